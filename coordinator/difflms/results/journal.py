"""A run on disk while it lasts: raw rows, appended as they come, that outlive any crash."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from difflms.plan import FORMAT, Plan, inputs
from difflms.record.disk_array import DiskArray, KeptOpen
from difflms.record.trace import Trace, extra_form, layout
from difflms.results import folder as files
from difflms.results import staging
from difflms.results.facts import Facts
from difflms_node.errors import InputError

_IN_HEX = "0x"


class Journal:
    """Records a live run in `folder`, or for None in scratch space."""

    def __init__(
        self, folder: Path | None, scenario_toml: str, starting: Callable[[Plan], None]
    ) -> None:
        """`starting` is called first, once the run is sure to start."""
        self._folder, self.scenario_toml, self._starting = folder, scenario_toml, starting
        self.place: Path | None = None
        """Where it is written, once it has begun: `folder`, or the staging folder within it."""

    def begin(self, plan: Plan) -> Trace:
        """The run starts now. Its plan is final, for any data files have been surveyed."""
        self._starting(plan)
        if self._folder is None:
            return Trace(plan)
        try:
            self.place = staging.place_for(self._folder)
            (self.place / files.JOURNAL).mkdir()
            trace = Trace(plan, new_array=partial(_new_array, self.place))
            write_inputs(self.place, plan, Facts(engine="live"), self.scenario_toml)
        except OSError as error:
            staging.discard(self._folder)
            raise files.unwritten(self._folder, error) from error
        return trace

    def amend(self, plan: Plan, scenario_toml: str) -> None:
        """An event has been injected."""
        if self.place is not None:
            _write_plan(self.place, plan, scenario_toml)
        self.scenario_toml = scenario_toml

    def update(self, facts: Facts) -> None:
        if self.place is not None:
            files.write_text(self.place / files.FACTS, facts.model_dump_json())


def write_inputs(folder: Path, plan: Plan, facts: Facts, scenario_toml: str) -> None:
    _write_plan(folder, plan, scenario_toml)
    files.write_text(folder / files.FACTS, facts.model_dump_json())


def _write_plan(folder: Path, plan: Plan, scenario_toml: str) -> None:
    plan, scenario_toml = inputs.stow(plan, scenario_toml, folder)
    files.write_text(folder / files.PLAN, plan.model_dump_json())
    files.write_text(folder / files.SCENARIO, scenario_toml)


def read_journal(folder: Path) -> tuple[Plan, Trace, Facts] | None:
    """A run as far as it is on disk. None before its start, and once its results are saved."""
    started = (folder / files.JOURNAL).is_dir() and (folder / files.FACTS).exists()
    if not started or (folder / files.SUMMARY).exists():
        return None
    plan, facts = read_plan_and_facts(folder)
    trace = _stored_trace(folder, plan)
    trace.even_out()
    return plan, trace, facts


def read_scenario(folder: Path) -> str:
    with files.reading(folder / files.SCENARIO) as path:
        return path.read_text(encoding="utf-8")


def read_plan_and_facts(folder: Path) -> tuple[Plan, Facts]:
    with files.reading(folder / files.PLAN) as path:
        stored = path.read_bytes()
        require_known_format(folder, json.loads(stored), default=1)
        plan = inputs.anchored(Plan.model_validate_json(stored), folder)
    with files.reading(folder / files.FACTS) as path:
        return plan, Facts.model_validate_json(path.read_bytes())


def require_known_format(folder: Path, stored: Any, default: int | None = None) -> None:
    """`stored` is the content of a summary or a plan. A plan of format 1 does not name it."""
    found = stored["format"] if default is None or "format" in stored else default
    if not 1 <= found <= FORMAT:
        raise InputError(
            f"{folder} is in format {found}, and this difflms reads up to format {FORMAT}: "
            "upgrade difflms"
        )


def _new_array(folder: Path, name: str, shape: tuple[int, ...], dtype: str) -> DiskArray:
    """Each write opens its file anew, so no buffer is left with what a full disk refused."""
    path = _file_of(folder, name)
    path.touch()
    return DiskArray(shape, dtype, partial(_for_writing, path))


def _file_of(folder: Path, name: str) -> Path:
    """Not every file system can hold a user's name for a curve, or tell it from its capitals."""
    stem = name if name.isidentifier() else _IN_HEX + name.encode().hex()
    return folder / files.JOURNAL / f"{stem}.bin"


def _names_in(folder: Path) -> list[str]:
    stems = sorted(path.stem for path in (folder / files.JOURNAL).glob("*.bin"))
    return [
        bytes.fromhex(stem.removeprefix(_IN_HEX)).decode() if stem.startswith(_IN_HEX) else stem
        for stem in stems
    ]


def _for_writing(path: Path) -> IO[bytes]:
    return path.open("r+b")


def _stored_trace(folder: Path, plan: Plan) -> Trace:
    """Its files stay open, so that it keeps its own rows when the folder is saved or replaced."""
    arrays: dict[str, DiskArray] = {}
    extras = {name: form for name in _names_in(folder) if (form := extra_form(plan, name))}
    for name, (shape, dtype) in (layout(plan) | extras).items():
        opening, size = None, 0
        with suppress(FileNotFoundError):
            file = _file_of(folder, name).open("rb")
            opening, size = KeptOpen(file), file.seek(0, os.SEEK_END)
        row_bytes = DiskArray(shape, dtype).row_bytes
        # A network with no links has rows of no bytes, as many as there are rows of w.
        length = size // row_bytes if row_bytes else len(arrays["w"])
        arrays[name] = DiskArray(shape, dtype, opening, length=length)
    return Trace(plan, arrays)
