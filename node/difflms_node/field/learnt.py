"""What a field node has learnt, and what one sample did to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from difflms_node.algorithms.recursion import Memory
from difflms_node.values import Floats

NOTHING: Floats = np.empty(0)
"""In place of a selective rule's message: its neighbours are to hold none."""


class Learnt(NamedTuple):
    """All that an estimator needs to go on. Nothing in it is ever changed in place."""

    w: Floats
    """The estimate, of shape (M,)."""
    experience: int
    """The samples behind it: the node's own, on top of the most behind any ψ that it combined."""
    memory: Memory
    """The agent's. What it lacks begins afresh."""
    seen: Floats | None = None
    """The range of recent rows, as the guard keeps it."""
    first_rows: tuple[Floats, ...] = ()
    """All the rows behind it, while they are still to be judged in hindsight."""
    said: Floats = NOTHING
    """A selective rule's last message, which it takes its neighbours to hold."""


class Step(NamedTuple):
    psi: Floats | None
    """What to publish, or None if the rule chose silence."""
    prediction: float
    """xᵀw before the sample was learnt from, or NaN if x is missing or wild."""
    error: float
    """d - xᵀw, or NaN if the sample was not used."""
    wild: int | None
    """For a wild sample, the place of the culprit in x, or M for the target."""
    regretted: int
    """How many of the first samples have now turned out to be wild, and been unlearnt."""
    weights: Sequence[float]
    """What each neighbour's ψ counted for."""
    followed: int | None = None
    """The place of a column whose wild values are from now on taken for a lasting change."""
    shortened: bool = False
    """Whether the sample was a real event, but so large that a whole step would have overshot."""
    blew_up: bool = False
    """Whether the sample counts as wild only because its step blew up."""
