"""Whether two series of squared errors on the same rows differ by more than chance."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from difflms_node.values import Floats

FALSE_CLAIMS = 0.025
"""The chance of any, over all nodes together. Short or drifting series can nearly treble it."""

_FEWEST_ROWS = 16
_BATCHES = (8, 6, 4)
BLOCKS = math.lcm(*_BATCHES)
_LONG_BATCH = 50
"""In independent rows. The share of a shorter one is biased."""
_STANDARD_ERRORS = 3
"""By which a correlation may be higher than it reads."""


def p_value(
    rows: Floats, one: Floats, other: Floats, correlations: Sequence[float]
) -> float | None:
    """Two-sided, by batch means and Student's t. None if the rows are too few to tell.

    The arrays are sums over BLOCKS successive blocks. `correlations` are of successive errors.
    """
    low, high = sorted(map(abs, correlations))
    memory = _memory(high)
    batches = next((n for n in _BATCHES if rows.sum() >= n * (4 * memory - 2)), None)
    if batches is None or rows.sum() < _FEWEST_ROWS:
        return None
    counts, *sums = (each.reshape(batches, -1).sum(axis=1) for each in (rows, one, other))
    a, b = sums / counts / max(map(np.max, sums))
    if rows.sum() >= batches * _LONG_BATCH * memory:
        # As shares, or one stormy season would drown what all the others agree on.
        differences = (a - b) / np.where(a + b > 0, a + b, 1)
        if differences.mean() * (one.sum() - other.sum()) <= 0:
            return 1.0
        spread = differences.std(ddof=1)
    else:
        # Errors that were small by luck also vary little, so the spread is taken at one level too.
        differences = a - b
        levelled = (a / (a.mean() or 1) - b / (b.mean() or 1)) * (a.mean() + b.mean()) / 2
        spread = max(differences.std(ddof=1), levelled.std(ddof=1))
    with np.errstate(divide="ignore"):
        t = differences.mean() / spread * math.sqrt(batches)
        log_ratio = np.log(one.sum() / other.sum())
    return max(float(2 * stdtr(batches - 1, -abs(t))), _lull(log_ratio, rows.sum(), low, high))


def _memory(correlation: float) -> float:
    """Squares of AR(1) errors tell as much in this many rows as white ones do in one."""
    return (1 + correlation**2) / max(1 - correlation**2, 1e-12)


def _lull(log_ratio: float, rows: float, low: float, high: float) -> float:
    """The chance of that ratio of two levels, by the runs' correlations alone.

    Errors with a long memory can stay small through all the batches, which then agree by luck.
    As far as the other run's memory is shorter, it cannot share that luck.
    """
    unshared = 1 - _memory(low) / _memory(high)
    if not unshared:
        return 0.0
    # A lull also makes the correlation read too low. That is of twice as many rows.
    margin = math.tanh(_STANDARD_ERRORS * math.sqrt(_memory(high) / (2 * rows)))
    independent = rows / _memory((high + margin) / (1 + high * margin))  # Added in Fisher's z.
    return float(2 * stdtr(independent, -abs(log_ratio) / unshared * math.sqrt(independent / 2)))


def beyond_chance(p_values: Sequence[float | None]) -> set[int]:
    """The places of those that Hochberg's method rejects."""
    tested = sorted((p, place) for place, p in enumerate(p_values) if p is not None)
    passing = [
        rank for rank, (p, _) in enumerate(tested) if p * (len(tested) - rank) <= FALSE_CLAIMS
    ]
    return {place for _, place in tested[: max(passing, default=-1) + 1]}
