"""report.html: one file that holds its own script, style and data."""

import json
from collections.abc import Sequence
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

from difflms.report import style
from difflms.report.view import saved_view
from difflms.results.result import ResultData

_SHARED_SCRIPTS = ("text", "listing", "charts", "verdict", "network", "paths")
_RUN_SCRIPTS = ("learning", "weights", "nodes", "links", "hand", "page")


def write_page(results: Sequence[ResultData], path: Path) -> None:
    """Several results share the learning curve, and the reader picks whose details to see."""
    runs = [saved_view(*named) for named in zip(results, _labels(results), strict=True)]
    path.write_bytes(render(runs))


def render(runs: list[dict[str, Any]], *, live: bool = False) -> bytes:
    return _render("run", _RUN_SCRIPTS, {"runs": runs, "live": live})


def render_fleet(view: dict[str, Any] | None) -> bytes:
    """With no view, the page asks its server for them."""
    return _render("fleet", ["fleet"], {"fleet": view, "live": view is None})


def _render(body: str, scripts: Sequence[str], data: dict[str, Any]) -> bytes:
    assets = files("difflms.report") / "assets"
    scripts = [*_SHARED_SCRIPTS, *scripts]
    data = data | {"colours": style.COLOURS, "roles": style.ROLES}
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        style=(assets / "page.css").read_text("utf-8"),
        body=(assets / f"{body}.html").read_text("utf-8"),
        plotly=_plotly_script(),
        script="\n".join((assets / f"{name}.js").read_text("utf-8") for name in scripts),
        data=to_json(data),
    )
    return page.encode()


def to_json(value: Any) -> str:
    """One line with no `<` in it, so that no name can end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")


def _plotly_script() -> str:
    """Found without importing plotly, of which nothing else is used."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the page needs plotly: pip install plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _labels(results: Sequence[ResultData]) -> list[str]:
    """The shortest ends of the folders' paths that tell the runs apart."""
    paths = [
        result.path.resolve().parts if result.path else (f"run {number}",)
        for number, result in enumerate(results, 1)
    ]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return [str(Path(*parts[-depth:])) for parts in paths]
