"""`difflms report`: draw stored results again, several in one page, or a fleet's records."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from difflms.cli import ctrl_c, options, terminal
from difflms.report import FigureFormat
from difflms_node.errors import InputError


def command(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR... | RECORD...", help="Folders of results, or records of field nodes."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where the page goes.",
            show_default="DIR/report.html, overlay.html for several, or fleet.html",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
    figure_format: Annotated[
        FigureFormat,
        typer.Option("--format", case_sensitive=False, help="Of the figures, beside the page."),
    ] = FigureFormat.PNG,
    serve: Annotated[
        int | None,
        typer.Option(
            metavar="[PORT]",
            min=0,
            max=65535,
            help="Follow records on a live page, and write no file.",
        ),
    ] = None,
    serve_host: options.ServeHost = "127.0.0.1",
) -> None:
    """Draw a stored result again, overlay several, or show a fleet. No algorithm's code is run."""
    records = [place for place in folders if _holds_records(place)]
    results = [place for place in folders if place.is_dir() and place not in records]
    if not (records or results) and serve is None and folders[0].suffix == ".jsonl":
        raise InputError(f"{folders[0]} does not exist")
    if records and results:
        raise InputError(
            f"{records[0]} is taken for a field node's record, and {results[0]} for a result. "
            "Give only records, or only folders of results"
        )
    if serve is not None and results:
        raise InputError(f"--serve follows records of field nodes, and {results[0]} holds none")
    if serve is not None and out:
        raise InputError("--serve writes no page. Give it or --out, and not both")
    if not records and serve is None:
        _draw_results(folders, out, force, figure_format)
    elif figure_format != FigureFormat.PNG:
        raise InputError("--format is for the figures of results. A fleet has only its page")
    elif serve is None:
        _draw_fleet(folders, out or Path("fleet.html"), force)
    else:
        _serve_fleet(folders, serve_host, serve)


def _holds_records(place: Path) -> bool:
    from difflms.fleet.reading import records_in
    from difflms_node.field.record_file import older_half

    if place.is_dir():
        return not (place / "facts.json").exists() and bool(records_in(place))
    return place.exists() or older_half(place).exists()


def _draw_fleet(places: list[Path], page: Path, force: bool) -> None:
    from difflms.fleet.fleet import Fleet
    from difflms.fleet.reading import Records
    from difflms.report.fleet_view import fleet_view
    from difflms.report.page import render_fleet

    records = Records(places).read()
    _check_target(page, force)
    view = fleet_view(Fleet(records))
    with _writing(page):
        page.write_bytes(render_fleet(view))
    lines = [f"{view['headline']}: {' · '.join(view['setting'])}"]
    lines += [terminal.labelled(f["label"], f"{f['value']} ({f['note']})") for f in view["figures"]]
    for line in [*lines, *(finding["text"] for finding in view["findings"])]:
        # A name must not be able to steer the terminal.
        terminal.out.print("".join(c if c.isprintable() else "?" for c in line))
    terminal.out.print(f"Page: {page}")


def _serve_fleet(places: list[Path], host: str, port: int) -> None:
    from difflms.fleet.reading import Records
    from difflms.report.fleet_server import FleetServer
    from difflms.report.server import listen, url_of

    records = Records(places)
    for record in records.read():
        if not record.found:
            terminal.warn(f"{record.path} does not exist yet")
    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        terminal.out.print(f"Live page: {url_of(listener)}")
        FleetServer(listener, records).serve_forever()
    ctrl_c.leave_threads_behind(0)


def _draw_results(
    folders: list[Path], out: Path | None, force: bool, figure_format: FigureFormat
) -> None:
    import difflms
    from difflms.report import figure, style
    from difflms.report.page import write_page

    results = [difflms.load(folder) for folder in folders]
    own_page = folders[0] / "report.html" if len(folders) == 1 else None
    page = out or own_page or _free_name()
    redrawn = own_page is not None and page.resolve() == own_page.resolve()
    # Away from a run's folder, figures for a journal go beside the page and take its name.
    beside: dict[style.Measure, Path] = {}
    if not redrawn:
        _check_target(page, force)
        if figure_format != FigureFormat.PNG:
            for measure in figure.shared_measures(results):
                beside[measure] = page.with_name(f"{page.stem}-{measure}.{figure_format}")
                _check_free(beside[measure], force)
    with _writing(page):
        write_page(results, page)
        terminal.out.print(f"Page: {page}")
        paths = figure.write_figures(results[0], folders[0], figure_format) if redrawn else []
        for measure, path in beside.items():
            paths.append(style.save(figure.journal_figure(results, measure), path))
        for path in paths:
            terminal.out.print(f"Plot: {path}")


@contextmanager
def _writing(page: Path) -> Iterator[None]:
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or page}: {error.strerror or error}. "
            "Give another place with --out FILE"
        ) from None


def _free_name() -> Path:
    page, number = Path("overlay.html"), 1
    while page.exists():
        number += 1
        page = Path(f"overlay-{number}.html")
    return page


def _check_target(page: Path, force: bool) -> None:
    if page.is_dir():
        raise InputError(f"--out {page} is a folder. Name a file, such as {page / 'overlay.html'}")
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {page}: the page is HTML, so give a name that ends in .html")
    target = page.resolve()
    if target.name == "report.html" and target.with_name("summary.json").exists():
        raise InputError(f"--out {page} is the page of the run in that folder. Give another name")
    _check_free(page, force)


def _check_free(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists. Give --out another name, or --force to replace it")
