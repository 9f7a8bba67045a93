"""Rows with time stamps, put in order on a grid of equal steps. They wait on disk."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Self

import numpy as np
from numpy.typing import NDArray

from difflms_node.errors import InputError
from difflms_node.scratch import using_scratch_space
from difflms_node.tables.records import BLOCK_ROWS
from difflms_node.tables.stamps import DAY, ORDERS, SECOND, DateOrder, in_words
from difflms_node.values import Floats

LONGEST_STEP = 20 * 365 * DAY
MOST_STEPS = 100_000_000

_STAMPS_TO_JUDGE = 20_000
_BINS = 200
_LONG_GAP_STEPS, _LONG_GAP_SHARE = 10_000, 0.9
_WINDOW_ROWS = 128
_FIRST_VALUE = 1 + len(ORDERS)


def usual_step(times: Sequence[float] | Floats) -> float | None:
    """Of distinct times in order. Jitter, and months of unlike lengths, are averaged out."""
    if not len(steps := np.diff(times)):
        return None
    median = np.sort(steps)[(len(steps) - 1) // 2]
    mean = float(steps[abs(steps - median) <= median / 2].mean())
    for unit in (DAY, 3600 * SECOND, 60 * SECOND, SECOND):
        rounded = unit * float(f"{mean / unit:.2g}")
        if abs(rounded - mean) < 0.005 * mean and (unit == SECOND or rounded % unit == 0):
            return float(round(rounded))
    return float(round(mean))


def is_implausible_gap(gap: float, span: float, step: float) -> bool:
    """One that is nearly the whole record comes from a wrong stamp, and would take long to run."""
    return gap > _LONG_GAP_STEPS * step and gap > _LONG_GAP_SHARE * span


class Timeline:
    def __init__(self, name: str, blocks: Iterable[Floats]) -> None:
        """A row of `blocks` is its line's number, its time in each of ORDERS, and its values."""
        self._name, self._width = name, 0
        self.placed = self.repeats = self.first_repeat = 0
        """The rows that `on_grid` found a free step for, the rest, and the first line of those."""
        unread, earliest = np.zeros(len(ORDERS)), np.full(len(ORDERS), np.inf)
        latest = -earliest
        with using_scratch_space():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            try:
                for block in blocks:
                    self._file.write(block.tobytes())
                    self._width, times = block.shape[1], block[:, 1:_FIRST_VALUE]
                    unread += np.isnan(times).sum(axis=0)
                    earliest = np.fmin(earliest, np.fmin.reduce(times, initial=np.inf))
                    latest = np.fmax(latest, np.fmax.reduce(times, initial=-np.inf))
                self._file.flush()
            except BaseException:
                self._file.close()
                raise
        fitting, spans = np.flatnonzero(unread == unread.min()).tolist(), latest - earliest
        self.orders = tuple(ORDERS[k] for k in fitting)
        """All that fit as many of the stamps."""
        self.is_guessed = len({(earliest[k], latest[k]) for k in fitting}) > 1
        """Whether they give different times."""
        if self.is_guessed:
            # Read in the wrong order, dates leave gaps. If they leave none, days became months.
            steps = [spans[k] / (self._usual_step(k) or math.inf) for k in fitting]
            fitting = [k for k, n in zip(fitting, steps, strict=True) if n <= 1.2 * min(steps)]
        self._column = best = min(fitting, key=spans.__getitem__)
        self.earliest, self.latest = float(earliest[best]), float(latest[best])
        self.order: DateOrder = ORDERS[best]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def unread_lines(self) -> Iterator[int]:
        """Those whose stamps are dates only in another order."""
        for chunk in self._chunks():
            yield from chunk[np.isnan(chunk[:, 1 + self._column]), 0].astype(int).tolist()

    def usual_step(self) -> float | None:
        if (step := self._usual_step(self._column)) and step > LONGEST_STEP:
            raise self._too_far_apart(*self.widest_gap())
        return step

    def widest_gap(self) -> tuple[float, float]:
        """The times on its two sides. It is sure to be found only if it is a hundredth of all."""
        if not (span := self.latest - self.earliest):
            return self.earliest, self.latest
        firsts, lasts = np.full(_BINS + 1, np.inf), np.full(_BINS + 1, -np.inf)
        for _, times, _ in self._rows():
            bins = ((times - self.earliest) / span * _BINS).astype(int)
            np.minimum.at(firsts, bins, times)
            np.maximum.at(lasts, bins, times)
        ends, starts = lasts[np.isfinite(lasts)][:-1], firsts[np.isfinite(firsts)][1:]
        widest = np.argmax(starts - ends)
        return float(ends[widest]), float(starts[widest])

    def first_step(self, step: float) -> int:
        """Counted from 1970, so that all files count alike."""
        return math.floor(self.earliest / step + 0.5)

    def on_grid(self, step: float) -> Iterator[Floats]:
        """From the earliest row on. Each goes to its nearest step, where the first stays."""
        count, width = self._steps(step), self._width - _FIRST_VALUE + 1
        with using_scratch_space(), tempfile.TemporaryFile() as grid:
            # A row there ends in its line's number, so the zeros of a hole mean no row.
            for lines, times, values in self._rows():
                places = np.floor((times - self.earliest) / step + 0.5).astype(np.int64)
                order = np.argsort(places, kind="stable")
                places, rows = places[order], np.column_stack([values, lines])[order]
                breaks = np.flatnonzero(np.diff(places // _WINDOW_ROWS)) + 1
                for part in zip(np.split(places, breaks), np.split(rows, breaks), strict=True):
                    self._place(grid, *part)
            for first in range(0, count, BLOCK_ROWS):
                rows = _read(grid, first, min(BLOCK_ROWS, count - first), width)
                yield np.where(rows[:, -1:] > 0, rows[:, :-1], np.nan)

    def _place(self, grid: IO[bytes], places: NDArray[np.int64], rows: Floats) -> None:
        first = int(places[0])
        window = _read(grid, first, int(places[-1]) - first + 1, rows.shape[1])
        free = (window[places - first, -1] == 0) & (np.diff(places, prepend=-1) > 0)
        window[places[free] - first] = rows[free]
        grid.seek(first * window[0].nbytes)
        grid.write(window.tobytes())
        self.placed += int(free.sum())
        if len(late := rows[~free, -1]):
            self.first_repeat = int(min(self.first_repeat or np.inf, late.min()))
            self.repeats += len(late)

    def _usual_step(self, column: int) -> float | None:
        earliest = np.empty(0)
        for chunk in self._chunks():
            times = chunk[~np.isnan(chunk[:, 1 + column]), 1 + column]
            if len(earliest) < _STAMPS_TO_JUDGE or (times < earliest[-1]).any():
                earliest = np.union1d(earliest, times)[:_STAMPS_TO_JUDGE]
        return usual_step(earliest)

    def _steps(self, step: float) -> int:
        span, (before, after) = self.latest - self.earliest, self.widest_gap()
        if is_implausible_gap(after - before, span, step):
            raise self._too_far_apart(before, after)
        if span / step >= MOST_STEPS:
            raise InputError(
                f"{self._name}: from {in_words(self.earliest)} to {in_words(self.latest)} are over "
                f"{MOST_STEPS:,} steps. Give a longer data.every"
            )
        return math.floor(span / step + 0.5) + 1

    def _too_far_apart(self, before: float, after: float) -> InputError:
        lines = [
            next(int(lines[times == time][0]) for lines, times, _ in self._rows() if time in times)
            for time in (before, after)
        ]
        return InputError(
            f"{self._name}: no row lies between {in_words(before)} (line {lines[0]}) and "
            f"{in_words(after)} (line {lines[1]}), which is nearly all of its time. Correct the "
            "stamp that is wrong, or split the file"
        )

    def _rows(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The lines, the times and the values."""
        for chunk in self._chunks():
            if len(chunk := chunk[~np.isnan(chunk[:, 1 + self._column])]):
                yield chunk[:, 0], chunk[:, 1 + self._column], chunk[:, _FIRST_VALUE:]

    def _chunks(self) -> Iterator[Floats]:
        self._file.seek(0)
        while content := self._file.read(8 * self._width * 4 * BLOCK_ROWS):
            yield np.frombuffer(content).reshape(-1, self._width)


def _read(file: IO[bytes], first: int, count: int, width: int) -> Floats:
    rows = np.zeros((count, width))
    file.seek(first * width * 8)
    content = np.frombuffer(file.read(rows.nbytes))
    rows.flat[: len(content)] = content
    return rows
