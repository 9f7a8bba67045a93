"""Whether two series of squared errors on the same rows differ by more than chance."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from difflms_node.values import Floats

FALSE_CLAIMS = 0.05
"""The chance of any, over all nodes together."""

_FEWEST_ROWS = 16
_BATCHES = (8, 6, 4)
BLOCKS = math.lcm(*_BATCHES)


def p_value(rows: Floats, one: Floats, other: Floats, correlation: float) -> float | None:
    """Two-sided, by batch means and Student's t. None if the rows are too few to tell.

    The arrays are sums over BLOCKS successive blocks. `correlation` is that of successive errors.
    """
    # Squares of AR(1) errors tell as much in this many rows as white ones do in one.
    memory = (1 + correlation**2) / max(1 - correlation**2, 1e-12)
    batches = next((n for n in _BATCHES if rows.sum() >= n * (4 * memory - 2)), None)
    if batches is None or rows.sum() < _FEWEST_ROWS:
        return None
    counts, *sums = (each.reshape(batches, -1).sum(axis=1) for each in (rows, one, other))
    a, b = sums / counts / max(map(np.max, sums))
    # Errors that were small by luck also vary little, so the spread is taken at one level too.
    levelled = (a / (a.mean() or 1) - b / (b.mean() or 1)) * (a.mean() + b.mean()) / 2
    error = max(np.std(a - b, ddof=1), np.std(levelled, ddof=1)) / math.sqrt(batches)
    with np.errstate(divide="ignore"):
        return float(2 * stdtr(batches - 1, -abs(a.mean() - b.mean()) / error))


def beyond_chance(p_values: Sequence[float | None]) -> set[int]:
    """The places of those that Holm's method rejects."""
    tested = sorted((p, place) for place, p in enumerate(p_values) if p is not None)
    found = set()
    for rank, (p, place) in enumerate(tested):
        if not p * (len(tested) - rank) <= FALSE_CLAIMS:
            break
        found.add(place)
    return found
