"""Quantiles of a link's latencies, in bounded memory."""

from array import array
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

_BATCHES = cycle(range(384, 640))
"""Each link has its own, so that a run does not stop to fold them all at one moment."""
_BINS = 1024


class Latencies:
    """A histogram whose bins are single values until there are too many, and then widen.

    Widening drops a value's lowest floating-point bits, so the error is relative, and the
    quantiles depend neither on the order of the values nor on their batching.
    """

    def __init__(self) -> None:
        self._recent = array("q")
        self._batch = next(_BATCHES)
        self._bins = np.empty(0, np.int64)
        self._counts = np.empty(0, np.float64)
        self._dropped_bits = 0

    def add(self, ns: int) -> None:
        self._recent.append(ns)
        if len(self._recent) == self._batch:
            self.extend(())

    def extend(self, latencies_ns: ArrayLike, times: int = 1) -> None:
        # Two hosts' clocks can make a latency seem negative.
        values = np.concatenate([self._recent, latencies_ns], dtype=np.float64).clip(min=0)
        counts = np.full(len(values), float(times))
        counts[: len(self._recent)] = 1
        del self._recent[:]
        bins = np.concatenate([self._bins, values.view(np.int64) >> self._dropped_bits])
        order = bins.argsort(kind="stable")
        bins, counts = bins[order], np.concatenate([self._counts, counts])[order]
        steps = np.sort(bins[1:] ^ bins[:-1])
        if len(steps) >= _BINS:
            # Neighbours merge once the highest bit in which they differ is dropped.
            more = int(steps[-_BINS]).bit_length()
            bins >>= more
            self._dropped_bits += more
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        self._bins, self._counts = bins[firsts], np.add.reduceat(counts, firsts)

    def quantile_ms(self, q: float) -> float | None:
        """The least latency that the share `q` of all do not exceed, or None if there are none."""
        self.extend(())
        if not len(self._bins):
            return None
        seen = self._counts.cumsum()
        found = self._bins[np.searchsorted(seen, q * seen[-1])]
        middle = (found << self._dropped_bits) + (1 << self._dropped_bits) // 2
        return round(float(middle.view(np.float64))) / 1e6
