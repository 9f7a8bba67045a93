"""When a curve that may be noisy, and may overshoot, settles at its last quarter."""

from typing import NamedTuple, Self

import numpy as np

from difflms.evaluation.settling import arrival
from difflms.record.series import Series
from difflms.record.trace import decibels, steady_state_db
from difflms.theory.settling import BAND_DB
from difflms_node.values import Floats

READABLE_SHARE = 2 / 3
"""Of a run. If it settles later, its last quarter is too high, and the time reads too short."""

_CHANCE = 5
"""A settled curve seldom strays by so many times its own scatter."""


class Approach(NamedTuple):
    above_db: Floats
    """The curve, less its last quarter."""
    scatter_db: float
    """Within that quarter."""

    @classmethod
    def of(cls, msd: Floats) -> Self:
        with np.errstate(invalid="ignore"):  # An MSD may be zero.
            above_db = decibels(msd) - steady_state_db(msd)
            return cls(above_db, float(above_db[3 * len(msd) // 4 :].std()))

    def settles_at(self, band_db: float = BAND_DB) -> int:
        """When it enters the band, after the last time that it is out by more than chance."""
        strays = np.flatnonzero(np.abs(self.above_db) > max(band_db, _CHANCE * self.scatter_db))
        if not len(strays):
            return 0
        rest = self.above_db[strays[-1] :]
        inside = np.sign(rest[0]) * rest <= band_db
        return int(strays[-1] + inside.argmax()) if inside.any() else len(self.above_db)

    @property
    def error(self) -> float:
        """Of that time: how far the scatter moves it."""
        late, soon = (self.settles_at(BAND_DB + side * self.scatter_db) for side in (-1, 1))
        return max(late - soon, 1) / 2


def arrival_for_good(msd: Floats) -> int:
    """Its arrival, unless it only passes through the band then. A late burst does not count."""
    first, approach = arrival(Series.of(msd)), Approach.of(msd)
    soon_after_db = np.abs(approach.above_db[first : 3 * first])
    overshoots = (soon_after_db > BAND_DB + _CHANCE * approach.scatter_db).any()
    return approach.settles_at() if overshoots else first
