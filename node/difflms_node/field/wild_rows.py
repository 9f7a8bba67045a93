"""Telling a sensor's glitch from a change in what it measures.

A row is judged against the range that each column has lately had, and not against the estimate, so
the judgement is the same for every rule, and a neighbour cannot sway it.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from difflms_node.values import Floats

WIDTHS = 5.0
"""A value is far out if it lies this many times the width of its column's range beyond it."""

ABSURD = 100.0
"""A value this many times the largest of its column (or 1) is wild, whatever else is true."""

LOOKS_BACK = (5, 30)
"""The first rows have little to be held against, so they are judged again after so many."""

FAULT_CODES = frozenset(
    sign * code
    for sign in (1, -1)
    for code in (999, 999.9, 9999, 99999, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
)
"""Where one of these is wild, it never makes a lasting change."""

_ROWS_TO_KNOW_A_RANGE = 10
_ROWS_IN_A_PERIOD, _FEWEST_IN_A_PERIOD = 1000, 100
"""The range is that of this period and the one before. A life's first period is shorter."""

_LEAST_WIDTH = 0.01
"""Of a column's size, so that a reading that has hardly varied may still move."""

_EARLY_RATIO = 1000.0
_SUDDEN, _STEADY = (10, 20), (50, 200)
"""A change lasts if so many rows are wild, among so many of the latest."""


class WildRows:
    """Ask for an `objection` to each row of finite numbers, and `admit` those that were used.

    A row is the regressor and then the target. `seen` is the `range` that an earlier life had
    after `earlier` rows.
    """

    def __init__(self, columns: int, seen: Floats | None = None, earlier: int = 0) -> None:
        self.range = np.repeat([[np.inf], [-np.inf]], columns, 1) if seen is None else seen
        """The least and the greatest of each column. It is replaced, and never changed in place."""
        self.admitted = 0 if seen is None else max(earlier, 1)
        self.followed: int | None = None
        """The column in which the last row judged showed a change to last, if it did."""
        self._period: list[Floats] = []
        self._judged = 0
        self._suspects: deque[tuple[int, Floats, bool]] = deque(maxlen=_STEADY[0])
        """Of the latest wild rows: when each came, the row, and whether its value was a new one."""

    def objection(self, row: Floats) -> int | None:
        """The column that makes `row` wild, if there is one."""
        self._judged, self.followed = self._judged + 1, None
        column = self._wild_column(row)
        if column is None or row[column] in FAULT_CODES:
            return column
        # A fault code stays the same while the fault lasts, which a changed signal does not.
        is_new = not self._suspects or self._suspects[-1][1][column] != row[column]
        self._suspects.append((self._judged, row, is_new))
        if not (lasting := self._lasting_change()):
            return column
        # The quartiles, for a true glitch may be among them.
        self.range = _range_of([*self.range, *np.quantile(lasting, [0.25, 0.75], axis=0)])
        self._suspects.clear()
        self.followed = column
        return self._wild_column(row)

    def admit(self, row: Floats) -> None:
        if not _is_within(self.range, row):
            self.range = np.array([np.minimum(self.range[0], row), np.maximum(self.range[1], row)])
        self.admitted += 1
        self._period.append(row)
        if self.admitted % _ROWS_IN_A_PERIOD == 0 and len(self._period) >= _FEWEST_IN_A_PERIOD:
            # Or a glitch that once got in would let in the next, and that the next, for ever.
            rows, self._period = np.array(self._period), []
            self.range = _range_of(rows[~wild_in_hindsight(rows, share=0.01)])

    def _lasting_change(self) -> list[Floats]:
        """The wild rows that show a change to last, or none."""
        now = self._judged
        sudden = [row for at, row, is_new in self._suspects if is_new and now - at < _SUDDEN[1]]
        # At the start, the rows that were admitted may be the odd ones.
        if len(sudden) >= min(_SUDDEN[0], self.admitted + 2):
            return sudden
        steady = [row for at, row, _ in self._suspects if now - at < _STEADY[1]]
        return steady if len(steady) >= _STEADY[0] else []

    def _wild_column(self, row: Floats) -> int | None:
        return _wild_column(row, self.range, self.admitted) if self.admitted else None


def wild_in_hindsight(rows: Floats, share: float = 0.1) -> NDArray[np.bool_]:
    """Which rows are wild, against their own range without a `share` of the values at each end."""
    ends = max(1, int(share * len(rows)))
    core = np.sort(rows, axis=0)[[ends, -1 - ends]]
    wild = np.array([_wild_column(row, core, len(rows)) is not None for row in rows])
    # With many columns, each row may be the odd one in some.
    return wild if 2 * wild.sum() < len(rows) else np.zeros_like(wild)


def _wild_column(row: Floats, bounds: Floats, rows_behind: int) -> int | None:
    if _is_within(bounds, row):
        return None
    least, greatest = bounds
    size, early = np.abs(bounds).max(axis=0), rows_behind < _ROWS_TO_KNOW_A_RANGE
    # A column's first few values may all lie near zero by chance.
    if (absurd := np.abs(row) > (_EARLY_RATIO if early else ABSURD) * np.maximum(size, 1)).any():
        return int(absurd.argmax())
    if early:
        return None

    beyond = np.maximum(least - row, row - greatest)
    varies = greatest > least
    far = beyond > WIDTHS * np.maximum(greatest - least, _LEAST_WIDTH * size)
    # When a pump starts, its flow and the target leap together, and that row is the one to
    # learn from. Two sensors that show the same number are more likely to be failing.
    if far[-1] and (far[:-1] & (row[:-1] != row[-1])).any():
        return None
    # A column that has been constant, such as rain in a drought, has no width to go by.
    return int((far & varies).argmax()) if (far & varies).any() else None


def _range_of(rows: Sequence[Floats] | Floats) -> Floats:
    return np.array([np.min(rows, axis=0), np.max(rows, axis=0)])


def _is_within(bounds: Floats, row: Floats) -> bool:
    return not (np.count_nonzero(row < bounds[0]) or np.count_nonzero(row > bounds[1]))
