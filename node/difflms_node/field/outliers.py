"""The guard against outliers: which rows a node learns from, and which first rows it takes back.

wild_rows.py says which rows are far out, and events.py which of those are real all the same.
"""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from difflms_node.field import wild_rows
from difflms_node.field.wild_rows import WildRows
from difflms_node.values import Floats

LOOKS_BACK = (5, 30)
"""The first rows have little to be held against, so they are judged again after so many."""

_UNMEASURABLE = 1e30
_ROUNDING = 1e-6


class Verdict(NamedTuple):
    outlier: int | None = None
    """The column for which the row is to be skipped."""
    followed: int | None = None
    """A column whose outliers are from now on taken for a lasting change."""
    is_event: bool = False
    """Whether the row is far out, but real."""


class OutlierGuard:
    """`judge` each row of finite numbers, and `admit` those that were learnt from."""

    def __init__(
        self, columns: int, seen: Floats | None, first_rows: tuple[Floats, ...], i: int
    ) -> None:
        """`seen` and `first_rows` are those of an earlier life, which ended before sample `i`."""
        self.first_rows = first_rows
        """The rows learnt from so far, while they are still to be judged in hindsight."""
        self._looks_back = bool(first_rows) or seen is None
        self._rows = WildRows(columns, seen, len(first_rows) or i)

    @property
    def seen(self) -> Floats | None:
        """The range of recent rows."""
        return self._rows.range if self._rows.admitted else None

    def judge(self, row: Floats, w: Floats) -> Verdict:
        return Verdict(self._rows.objection(row, w), self._rows.followed, self._rows.was_event)

    def admit(self, row: Floats) -> tuple[tuple[Floats, ...], int]:
        """After a look back, gives the first rows that are sound, and how many were outliers."""
        self._rows.admit(row)
        if not self._looks_back:
            return (), 0
        rows = self.first_rows = (*self.first_rows, row)
        if len(rows) not in LOOKS_BACK:
            return (), 0
        sound = tuple(compress(rows, self._look_back(np.array(rows))))
        self._looks_back = len(rows) < LOOKS_BACK[-1]
        self.first_rows = sound if self._looks_back else ()
        return sound, len(rows) - len(sound)

    def _look_back(self, rows: Floats) -> list[bool]:
        """Which rows are sound. The range forgets those that are far out."""
        far = wild_rows.wild_in_hindsight(rows)
        if far.any():
            self._rows = WildRows(rows.shape[1])
            for row in rows[~far]:
                self._rows.admit(row)
        # Among the very first, even a real event has had a step that nothing kept in bounds.
        return [
            not far[k] or (k >= wild_rows.ROWS_TO_KNOW_A_RANGE and self._rows.is_event(row))
            for k, row in enumerate(rows)
        ]


def share_without_overshoot(row: Floats, error_before: float, error_after: float) -> float:
    """Below 1 if a step on `row` adds to its error: so much of it that LMS ends with none."""
    if error_before > 0 and error_before + _ROUNDING * abs(row[-1]) < error_after < math.inf:
        return 1 / math.sqrt(1 + error_after / error_before)
    return 1.0


def is_no_measurement(row: Floats) -> bool:
    """Whether `row` is to blame if a rule fails on it, even with no range to hold it against."""
    return any(value in wild_rows.FAULT_CODES or abs(value) > _UNMEASURABLE for value in row)
