"""What the files' time stamps decide before a run: the step, or that rows do not meet by number."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, wraps
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from difflms.scenario.schema import Data
from difflms.scenario.units import nanoseconds
from difflms_node.errors import InputError
from difflms_node.sources.reading import Reading
from difflms_node.sources.spec import FileSource, Time
from difflms_node.tables.clock_columns import time_columns
from difflms_node.tables.head import HEAD_LINES
from difflms_node.tables.stamps import DAY, SECOND, Stamps, Times, move, run_backwards

T = TypeVar("T")

_MOST_MARKS = 512
_APART_STEPS = 0.9
"""Sensors that are read in turn are less than a step apart, and their rows do meet."""


def with_time(data: Data, sources: list[FileSource]) -> list[FileSource]:
    if data.time is None:
        for key in data.given("every", "zone", "date_order"):
            raise InputError(f"data.{key} needs data.time, which names the column of time stamps")
        return sources
    time = Time(columns=data.time, zone=data.zone, date_order=data.date_order)
    sources = [source.model_copy(update={"time": time}) for source in sources]
    step_us = nanoseconds(data.every) / 1e3 if data.every else _shortest_step_us(sources)
    time = time.model_copy(update={"step_us": step_us})
    return [source.model_copy(update={"time": time}) for source in sources]


def step_as_a_setting(step_us: float) -> str:
    units = {"d": DAY, "h": 3600 * SECOND, "min": 60 * SECOND, "s": SECOND, "ms": 1e3, "us": 1}
    unit = next((unit for unit, length in units.items() if step_us % length == 0), "us")
    return f"{step_us / units[unit]:.15g}{unit}"


def unheeded_stamps(sources: Sequence[FileSource]) -> list[str]:
    """Warnings, where rows go by their numbers and their stamps speak against that."""
    if not sources or sources[0].time or not (sources[1:] or sources[0].lags):
        return []
    stamped = [(source, marks) for source in sources if (marks := _marks(source))]
    backwards = [
        f"{source.path} has its newest rows first, so its lags are later values, and not earlier "
        f"ones. Set data.time = {marks.setting}"
        for source, marks in stamped
        if source.lags and run_backwards([*marks.times.values()][:HEAD_LINES])
    ]
    return backwards[:1] + _disagreement(stamped)


def _disagreement(stamped: list[tuple[FileSource, "_Marks"]]) -> list[str]:
    for (first, ours), (source, theirs) in ((stamped[0], other) for other in stamped[1:]):
        for row in sorted(ours.times.keys() & theirs.times.keys()):
            if abs(move(ours.times[row], theirs.times[row])) > _APART_STEPS * min(
                ours.step_us, theirs.step_us
            ):
                one, other = (marks.texts[row] for marks in (ours, theirs))
                return [
                    f"rows meet by their numbers, but row {row + 1:,} is of {one} at node "
                    f"{first.node!r} and of {other} at {source.node!r}. To bring them together "
                    f"by their stamps, set data.time = {ours.setting}"
                ]
    return []


def _while_unchanged(compute: Callable[[FileSource], T]) -> Callable[[FileSource], T]:
    """A study plans the same files many times."""

    @lru_cache(maxsize=256)
    def remembered(source: FileSource, _version: object) -> T:
        return compute(source)

    @wraps(compute)
    def answer(source: FileSource) -> T:
        version = Path(source.path).stat()
        unshuffled = source.model_copy(update={"shuffle_seed": None})
        return remembered(unshuffled, (version.st_ino, version.st_size, version.st_mtime_ns))

    return answer


def _shortest_step_us(sources: list[FileSource]) -> float:
    for source in sources:
        if not Path(source.path).is_file():
            raise InputError(f'{source.path} is not here to tell the step: give data.every = "1h"')
    if not (steps := [step for source in sources if (step := _usual_step_us(source))]):
        raise InputError("data.time: no file has two different stamps")
    return min(steps)


@_while_unchanged
def _usual_step_us(source: FileSource) -> float | None:
    with Reading(source).timeline() as (timeline, _):
        return timeline.usual_step()


class _Marks(NamedTuple):
    """The stamps of some rows, by their numbers."""

    columns: list[str]
    times: dict[int, Times]
    texts: dict[int, str]
    step_us: float

    @property
    def setting(self) -> str:
        names = ", ".join(f'"{name}"' for name in self.columns)
        return f"[{names}]" if self.columns[1:] else names


@_while_unchanged
def _marks(source: FileSource) -> _Marks | None:
    """Of the first rows, and then of rows that lie ever further apart."""
    with suppress(InputError, StopIteration):  # The survey says what is wrong with a file.
        reading = Reading(source)
        first = next(blocks := reading.blocks())
        if not (places := time_columns(reading.table, [*first.rows()][:HEAD_LINES], reading.used)):
            return None
        names = [reading.table.columns[place] for place in places]
        stamps, times, texts, seen = Stamps(names, "UTC"), {}, {}, 0
        for block in chain([first], blocks):
            columns = [block.column(place) for place in places]
            stride = 1 << (seen // _MOST_MARKS).bit_length()
            for k in range(-seen % stride, len(block.lines), stride):
                with suppress(ValueError):
                    cells = [column[k].strip() for column in columns]
                    times[seen + k], texts[seen + k] = stamps.read(cells), " ".join(cells)
            seen += len(block.lines)
        steps = np.abs([move(*pair) for pair in pairwise([*times.values()][:HEAD_LINES])])
        return _Marks(names, times, texts, float(np.median(steps[steps > 0])))
    return None
