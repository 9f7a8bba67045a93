"""Long curves cut down to what a screen can show, without losing a spike."""

import numpy as np
from numpy.typing import NDArray

from difflms.record.series import Series
from difflms_node.values import Floats


class Envelope:
    """The least, greatest and mean value of several curves in each of at most `bins` bins.

    Rows are added as they come, and the bins double in width whenever they run out, so memory
    does not grow with the run. Values that are not finite count as gaps.
    """

    def __init__(self, curves: int, bins: int) -> None:
        self.length = 0
        self.width = 1
        self.starts: NDArray[np.int64] = np.empty(0, np.int64)
        """Each bin's first iteration."""
        self._bins = bins
        # [bin, side, curve]. The low side is negated, so that one maximum serves both.
        self._peaks: Floats = np.empty((0, 2, curves))
        self._peaks_at: NDArray[np.int64] = np.empty((0, 2, curves), np.int64)
        # [bin, (sum, count), curve]
        self._totals: Floats = np.empty((0, 2, curves))

    @classmethod
    def of(cls, curve: Series, bins: int) -> "Envelope":
        envelope = cls(1, bins)
        for _, piece in curve.chunks():
            envelope.add(piece[:, None])
        return envelope

    def add(self, rows: Floats) -> None:
        """Take the next iterations, of shape (iterations, curves)."""
        if not len(rows):
            return
        iterations = np.arange(self.length, self.length + len(rows))
        self.length += len(rows)
        while self.length > self._bins * self.width:
            self.width *= 2

        # Each new row is a bin of its own, and all bins are then merged to the present width.
        known = np.isfinite(rows)
        sides = np.where(known[:, None], np.stack([-rows, rows], axis=1), np.nan)
        peaks = np.concatenate([self._peaks, sides])
        at = np.concatenate(
            [self._peaks_at, np.broadcast_to(iterations[:, None, None], sides.shape)]
        )
        totals = np.concatenate([self._totals, np.stack([np.where(known, rows, 0), known], axis=1)])
        bin_of = np.concatenate([self.starts, iterations]) // self.width
        firsts = np.flatnonzero(np.diff(bin_of, prepend=-1))
        self.starts = bin_of[firsts] * self.width
        self._peaks = np.fmax.reduceat(peaks, firsts)
        is_peak = (peaks == self._peaks[bin_of]) | np.isnan(self._peaks[bin_of])
        self._peaks_at = np.maximum.reduceat(np.where(is_peak, at, -1), firsts)
        self._totals = np.add.reduceat(totals, firsts)

    @property
    def centres(self) -> Floats:
        return (self.starts + np.minimum(self.starts + self.width, self.length) - 1) / 2

    @property
    def low(self) -> Floats:
        """[bin, curve], like `high` and `mean`. NaN where a bin holds nothing but gaps."""
        return -self._peaks[:, 0]

    @property
    def high(self) -> Floats:
        return self._peaks[:, 1]

    @property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._totals[:, 0] / self._totals[:, 1]

    def points(self, curve: int = 0) -> tuple[NDArray[np.int64], Floats]:
        """Each bin's two extremes at their own iterations. A line through them keeps spikes."""
        values = np.stack([self.low[:, curve], self.high[:, curve]], axis=1).ravel()
        iterations, kept = np.unique(self._peaks_at[:, :, curve], return_index=True)
        return iterations, values[kept]
