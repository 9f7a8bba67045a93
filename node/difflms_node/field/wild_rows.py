"""Telling a sensor's glitch from a change in what it measures.

A row is far out by the range that each column has lately had, and not by the estimate, so that is
the same for every rule, and a neighbour cannot sway it. It is wild unless it is a real event.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms_node.field.events import Events
from difflms_node.values import Floats

WIDTHS = 5.0
"""A value is far out if it lies this many times the width of its column's range beyond it."""

ABSURD = 100.0
"""A value this many times the largest of its column (or 1) is wild, whatever else is true."""

FAULT_CODES = frozenset(
    sign * code
    for sign in (1, -1)
    for code in (999, 999.9, 9999, 99999, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
)
"""Where one of these is wild, it is never an event, nor makes a lasting change."""

_NEVER_READINGS = frozenset(FAULT_CODES - {999, 999.9, 2**15 - 1, 2**15})
"""Wild even before there is a range. The others may be an air pressure, or an ADC's mid-scale."""

ROWS_TO_KNOW_A_RANGE = 10
_ROWS_IN_A_PERIOD, _FEWEST_IN_A_PERIOD = 1000, 100
"""The range is that of this period and the one before. A life's first period is shorter."""

_LEAST_WIDTH = 0.01
"""Of a column's size, so that a reading that has hardly varied may still move."""

_EARLY_RATIO = 1000.0
_SUDDEN, _STEADY = (10, 20), (50, 200)
"""A change lasts if so many rows are far out, among so many of the latest."""


class _Suspect(NamedTuple):
    at: int
    row: Floats
    is_new: bool
    """Whether its value differed from the last one's."""
    is_event: bool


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
        self.was_event = False
        """Whether the last row judged was far out, but real."""
        self._events = Events()
        self._period: list[Floats] = []
        self._judged = 0
        self._within: Floats | None = None
        """The last row judged, if it lay within the range. `admit` need not test it again."""
        self._suspects: deque[_Suspect] = deque(maxlen=_STEADY[0])

    def objection(self, row: Floats, w: Floats | None = None) -> int | None:
        """The column that makes `row` wild, if there is one. `w` is the node's estimate."""
        self._judged, self.followed, self.was_event = self._judged + 1, None, False
        is_usual = self.admitted >= ROWS_TO_KNOW_A_RANGE and _is_within(self.range, row)
        self._within = row if is_usual else None
        if is_usual:
            return None
        column, together = self._far_out(row)
        if column is None or (row[column] in FAULT_CODES and not together):
            return column
        # A fault code stays the same while the fault lasts, which a changed signal does not.
        is_new = not self._suspects or self._suspects[-1].row[column] != row[column]
        if together:
            self._events.note(row, is_event=True)
        self.was_event = together or self.is_event(row, w)
        self._suspects.append(_Suspect(self._judged, row, is_new, self.was_event))
        if lasting := self._lasting_change():
            # The quartiles, for a true glitch may be among them.
            quartiles = np.quantile([one.row for one in lasting], [0.25, 0.75], axis=0)
            self.range = _range_of([*self.range, *quartiles])
            self._suspects.clear()
            if 2 * sum(one.is_event for one in lasting) < len(lasting):
                self.followed = column
            column, _ = self._far_out(row)
        return None if self.was_event else column

    def is_event(self, row: Floats, w: Floats | None = None) -> bool:
        """Whether a row that is far out is real. Ask only once for each."""
        return FAULT_CODES.isdisjoint(row) and self._events.is_event(row, self.range, w)

    def admit(self, row: Floats) -> None:
        if self.was_event:
            # It leaves the range as it is, or glitches of five times its size would get in.
            return
        self._events.note_ordinary(row)
        if row is not self._within and not _is_within(self.range, row):
            self.range = np.array([np.minimum(self.range[0], row), np.maximum(self.range[1], row)])
        self.admitted += 1
        self._period.append(row)
        if self.admitted % _ROWS_IN_A_PERIOD == 0 and len(self._period) >= _FEWEST_IN_A_PERIOD:
            # Or a glitch that once got in would let in the next, and that the next, for ever.
            rows, self._period = np.array(self._period), []
            self.range = _range_of(rows[~wild_in_hindsight(rows, share=0.01)])

    def _lasting_change(self) -> list[_Suspect]:
        """The rows that show a change to last, or none."""
        steady = [one for one in self._suspects if self._judged - one.at < _STEADY[1]]
        skipped = [one for one in steady if one.is_new and not one.is_event]
        sudden = [one for one in skipped if self._judged - one.at < _SUDDEN[1]]
        # At the start, the rows that were admitted may be the odd ones.
        if len(sudden) >= min(_SUDDEN[0], self.admitted + 2):
            return sudden
        return steady if len(steady) >= _STEADY[0] else []

    def _far_out(self, row: Floats) -> tuple[int | None, bool]:
        if self.admitted < ROWS_TO_KNOW_A_RANGE:
            # A sensor that is warming up gives its code for as long as it likes.
            for column in (k for k, value in enumerate(row) if value in _NEVER_READINGS):
                return column, False
        return _far_out(row, self.range, self.admitted) if self.admitted else (None, False)


def wild_in_hindsight(rows: Floats, share: float = 0.1) -> NDArray[np.bool_]:
    """Which rows are wild, against their own range without a `share` of the values at each end."""
    ends = max(1, int(share * len(rows)))
    core = np.sort(rows, axis=0)[[ends, -1 - ends]]
    wild: NDArray[np.bool_] = ((rows < core[0]) | (rows > core[1])).any(axis=1)
    for k in np.flatnonzero(wild):
        column, together = _far_out(rows[k], core, len(rows))
        wild[k] = column is not None and not together
    # With many columns, each row may be the odd one in some.
    return wild if 2 * wild.sum() < len(rows) else np.zeros_like(wild)


def _far_out(row: Floats, bounds: Floats, rows_behind: int) -> tuple[int | None, bool]:
    """A column that is far out, if one is, and whether a feature and the target leapt together."""
    if _is_within(bounds, row):
        return None, False
    least, greatest = bounds
    size, early = np.abs(bounds).max(axis=0), rows_behind < ROWS_TO_KNOW_A_RANGE
    # A column's first few values may all lie near zero by chance.
    if (absurd := np.abs(row) > (_EARLY_RATIO if early else ABSURD) * np.maximum(size, 1)).any():
        return int(absurd.argmax()), False
    if early:
        return None, False

    beyond = np.maximum(least - row, row - greatest)
    varies = greatest > least
    far = beyond > WIDTHS * np.maximum(greatest - least, _LEAST_WIDTH * size)
    # When a pump starts, its flow and the target leap together, and that row is the one to
    # learn from. Two sensors that show the same number are more likely to be failing.
    together = bool(far[-1] and (far[:-1] & (row[:-1] != row[-1])).any())
    # A column that has been constant, such as rain in a drought, has no width to go by.
    return int((far & varies).argmax()) if (far & varies).any() else None, together


def _range_of(rows: Sequence[Floats] | Floats) -> Floats:
    return np.array([np.min(rows, axis=0), np.max(rows, axis=0)])


def _is_within(bounds: Floats, row: Floats) -> bool:
    return not (np.count_nonzero(row < bounds[0]) or np.count_nonzero(row > bounds[1]))
