"""Random streams, drawn the same way by a live node and by the simulator.

Stored runs are replayed from these streams, so the layout of the draws is part of the result
format: for each iteration, M rows for x and then one for v, each with a value for every trial.
Whatever else a signal needs comes from a stream of its own, so x is the same under any noise.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from difflms_node.seeds import generator
from difflms_node.sources.spec import SyntheticSource
from difflms_node.sources.w_star import Walk, without_drift
from difflms_node.values import Floats, Sample

TRIAL_BLOCK = 128
"""Trials are drawn in blocks of this many, each block from a stream of its own."""

EPOCH = 1024
"""A stream is seeded afresh after this many iterations, so a restart need not draw them all."""

_CHUNK_VALUES = 1 << 13

FillNormal: TypeAlias = Callable[[np.random.Generator, Floats, Floats], object]


def trial_blocks(trials: int) -> list[int]:
    """The number of trials in each block."""
    return [min(TRIAL_BLOCK, trials - first) for first in range(0, trials, TRIAL_BLOCK)]


def fill_normal(random: np.random.Generator, out: Floats, deviations: Floats) -> None:
    """`out` is [iteration, row, trial], and `deviations` is [row, trial]."""
    random.standard_normal(out=out)
    out *= deviations


class Stream:
    """One node's regressors and noise for one block of trials."""

    def __init__(
        self,
        source: SyntheticSource,
        block: int,
        trials: int,
        epoch: int = 0,
        fill: FillNormal = fill_normal,
    ) -> None:
        """`fill` may be a quicker way to the very numbers that NumPy draws."""
        self._source, self._block, self._fill_normal = source, block, fill
        self._iteration = epoch * EPOCH
        self._line = _DelayLine(source, block, trials) if source.regressors == "tapped" else None
        self._root = None
        if source.covariance is not None and self._line is None:
            self._root = np.linalg.cholesky(source.covariance)
        x_variance = source.regressor_variance if self._root is None else 1.0
        v_variance = source.noise_variance if source.noise == "gaussian" else 1.0
        deviations = np.sqrt([*[x_variance] * len(source.w_star), v_variance])
        # One for each value of an iteration, since NumPy is slow to broadcast along short rows.
        self._deviations = np.repeat(deviations[:, None], trials, axis=1)

    def fill(self, out: Floats) -> None:
        """Draw the next iterations into `out`, of shape (iterations, M + 1, trials): x, then v."""
        source, done = self._source, 0
        while done < len(out):
            epoch, offset = divmod(self._iteration, EPOCH)
            if offset == 0:
                labels = (source.node, self._block, epoch)
                self._random = generator(source.seed, "samples", *labels)
                if source.noise != "gaussian":
                    self._noise_random = generator(source.seed, "noise", *labels)
            part = out[done : done + EPOCH - offset]
            self._fill_normal(self._random, part, self._deviations)
            if source.noise != "gaussian":
                part[:, -1] = _noise(source, part[:, -1], self._noise_random)
            done += len(part)
            self._iteration += len(part)
        if self._root is not None:
            out[:, :-1] = self._root @ out[:, :-1]
        if self._line is not None:
            out[:, :-1] = self._line.shift_in(out[:, 0])


def _noise(source: SyntheticSource, normal: Floats, random: np.random.Generator) -> Floats:
    variance = source.noise_variance
    if source.noise == "uniform":
        return random.uniform(-1, 1, normal.shape) * math.sqrt(3 * variance)
    if source.noise == "laplace":
        return random.laplace(0, 1, normal.shape) * math.sqrt(variance / 2)
    # Gaussian noise with a Gaussian impulse on top is Gaussian again, with the variances' sum.
    struck = random.random(normal.shape) < source.impulse_rate
    return normal * np.sqrt(variance + struck * source.impulse_variance)


class _DelayLine:
    """The last M values of an AR(1) input, newest first. It is full from the first iteration on."""

    def __init__(self, source: SyntheticSource, block: int, trials: int) -> None:
        self._correlation, self._length = source.correlation, len(source.w_star)
        random = generator(source.seed, "taps", source.node, block)
        past = math.sqrt(source.regressor_variance) * random.standard_normal((self._length, trials))
        self._inputs = np.concatenate([past[:1], self._correlated(past[0], past[1:])])

    def shift_in(self, white: Floats) -> Floats:
        """[iteration, M, trial], from [iteration, trial] of white input with the right variance."""
        inputs = np.concatenate([self._inputs[1:], self._correlated(self._inputs[-1], white)])
        self._inputs = inputs[-self._length :]
        return sliding_window_view(inputs, self._length, axis=0)[..., ::-1].swapaxes(1, 2)

    def _correlated(self, last: Floats, white: Floats) -> Floats:
        inputs = white * math.sqrt(1 - self._correlation**2)
        for row in inputs:
            row += self._correlation * last
            last = row
        return inputs


def samples(source: SyntheticSource, trials: int, start: int = 0) -> Iterator[Sample | None]:
    """The samples of iterations `start`, `start` + 1, and so on for ever; None for one without."""
    for i, sample in enumerate(every_sample(source, trials, start), start):
        yield None if i % source.sample_every else sample


def every_sample(source: SyntheticSource, trials: int, start: int = 0) -> Iterator[Sample]:
    """The same, whatever `sample_every` is."""
    rows = len(source.w_star) + 1
    chunk = max(1, min(EPOCH, _CHUNK_VALUES // (rows * trials)))
    # A walk and a delay line depend on all that went before, so they are drawn from the beginning.
    epoch = 0 if source.drift or source.regressors == "tapped" else start // EPOCH
    sizes = list(enumerate(trial_blocks(trials)))
    blocks = [(Stream(source, *size, epoch), np.empty((chunk, rows, size[1]))) for size in sizes]
    walks = [Walk(source, *size) for size in sizes if source.drift]

    def from_the_epoch() -> Iterator[Sample]:
        for first in count(epoch * EPOCH, chunk):
            for stream, out in blocks:
                stream.fill(out)
            drawn = np.concatenate([out for _, out in blocks], axis=-1)
            x, v = drawn[:, :-1], drawn[:, -1]
            d = (without_drift(source, first, chunk)[:, None] @ x)[:, 0] + v
            if walks:
                drift = np.concatenate([walk.take(chunk) for walk in walks], axis=-1)
                d += np.einsum("imt,imt->it", x, drift)
            yield from zip(x, d, strict=True)

    return islice(from_the_epoch(), start - epoch * EPOCH, None)
