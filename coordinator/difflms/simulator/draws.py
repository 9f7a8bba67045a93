"""The samples of one block of trials: the very ones that the nodes of a live run draw."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms.plan import Plan
from difflms.record.truth import Truth
from difflms_node.sources import files
from difflms_node.sources.spec import FileSource
from difflms_node.sources.synthetic import FillNormal, Stream, fill_normal, trial_blocks
from difflms_node.values import Floats


class Drawn(NamedTuple):
    """Consecutive iterations. Trials lie innermost, so that NumPy's loops are long ones."""

    samples: Floats
    """[node, iteration, M + 1, trial]: x, and then d."""
    usable: NDArray[np.bool_]
    """[iteration, node]: whether there is a sample."""
    reference: Floats
    """[iteration, node, M, trial], where an axis of one holds for all."""


def add_signal(samples: Floats, w_star: Floats) -> None:
    """Turns the last row of [iteration, M + 1, trial] from the noise v into d = xᵀw* + v."""
    if w_star.shape[-1] == 1:
        samples[:, -1:] += w_star.swapaxes(1, 2) @ samples[:, :-1]
    else:
        samples[:, -1] += np.einsum("imt,imt->it", samples[:, :-1], w_star)


class Sampler(NamedTuple):
    """NumPy's own, or compiled ones."""

    fill_normal: FillNormal = fill_normal
    add_signal: Callable[[Floats, Floats], None] = add_signal


def aligned(*shape: int) -> Floats:
    """Zeros that begin a cache line. Vector instructions that straddle two are slower."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


class Draws:
    def __init__(self, plan: Plan, block: int, sampler: Sampler | None = None) -> None:
        self._sampler = sampler or Sampler()
        self.trials = trial_blocks(plan.trials)[block]
        self.truth = Truth(plan, block)
        self._next, self._sample_every = 0, plan.sample_every[:, None]
        self._samples = np.empty((len(plan.nodes), 0, plan.dimension + 1, self.trials))
        self._streams = [
            _FileStream(node.source)
            if isinstance(node.source, FileSource)
            else Stream(node.source, block, self.trials, fill=self._sampler.fill_normal)
            for node in plan.nodes
        ]

    def take(self, count: int) -> Drawn:
        """The next iterations, which take the place of the last in memory."""
        if self._samples.shape[1] != count:
            self._samples = aligned(len(self._streams), count, *self._samples.shape[2:])
        samples = self._samples
        w_star, reference = self.truth.take(count)
        by_node = np.broadcast_to(w_star, (len(w_star), len(samples), *w_star.shape[2:]))
        for stream, out, truth in zip(self._streams, samples, by_node.swapaxes(0, 1), strict=True):
            stream.fill(out)
            if isinstance(stream, Stream):
                self._sampler.add_signal(out, np.array(truth, order="C"))
        samples[np.arange(self._next, self._next + count) % self._sample_every > 0] = np.nan
        self._next += count
        return Drawn(samples, ~np.isnan(samples[:, :, -1, 0]).T, reference)


class _FileStream:
    """A data file in the form of a `Stream`, with NaN for a row that is skipped."""

    def __init__(self, source: FileSource) -> None:
        self._samples = files.samples(source)

    def fill(self, out: Floats) -> None:
        out.fill(np.nan)
        for row, sample in zip(out, self._samples, strict=False):
            if sample is not None:
                row[:-1], row[-1] = sample
