"""Every order, with or without smoothing, as the same two linear steps on a pool of vectors.

The nodes hold some *rows*, in groups of N. In each round,

1. the first group, the w_k, adapts, and every row is stored in a slot of the pool;
2. the rows become W times the pool.

Under adapt-then-combine that is all. Consensus adds a second copy of the w_k, which is published
without adapting. Where the estimate is not w, a last group holds it. Every row of W sums to one,
so the same steps hold for the errors w* - w.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from difflms.theory.statistics import NoTheory, Statistics
from difflms_node.values import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Integers: TypeAlias = NDArray[np.integer[Any]]

MOST_BYTES = 800e6
MOST_WORK = 3e11
"""Multiplications for one curve: a few minutes."""

_ZERO_SLOT = 0
_MOST_PADDED_WORK = 60_000
"""Up to so many multiplications a round, SciPy's faster product does not repay its import."""


class Steps(NamedTuple):
    """Consecutive rounds."""

    destinations: Integers
    """[round, row]: the slot that takes the row."""
    rows: Integers
    """[entry]: W's row indices, in rising order."""
    picks: Integers
    """[round, entry]: W's column indices."""
    weights: Floats
    """[round, entry]: W's values."""
    idle: NDArray[np.bool_] | None = None
    """[round, node]: who has no sample, so that its ψ is its w. None if all always have one."""


class _Padded(NamedTuple):
    """A sparse matrix whose rows are all as long as the longest."""

    picks: Integers
    """[row, place]."""
    weights: Floats
    """[row, 1, place]."""

    def __matmul__(self, other: Floats) -> Floats:
        return (self.weights @ other.take(self.picks, axis=0))[:, 0]


class Wiring:
    def __init__(
        self, model: Statistics, receivers: Integers, slots: int, *, padding: bool = True
    ) -> None:
        """`receivers` and `slots` are those of the combination alone, as in `Rounds`.

        Without `padding`, no bit of a curve depends on the curves beside it.
        """
        groups = _groups(model)
        self.rows, self.slots = groups * model.nodes, slots + (groups - 1) * model.nodes
        self.reported = slice(self.rows - model.nodes, self.rows)
        self._model, self._receivers = model, receivers
        self._private = np.arange(slots, self.slots).reshape(-1, model.nodes)
        self._padding = padding

    def contraction(self, model: Statistics) -> Floats:
        """[part, row, b, b]: what the adaptation multiplies each row's error by."""
        factors = np.tile(np.eye(model.block), (model.parts, self.rows, 1, 1))
        factors[:, : model.nodes] = model.contraction
        return factors

    def steps(
        self, targets: Integers, picks: Integers, weights: Floats, joining: NDArray[np.bool_]
    ) -> Steps:
        """From a record's combinations, and [round, node]: who is joining as it combines."""
        model, nodes = self._model, np.arange(self._model.nodes)
        running: Floats = np.where(joining, 0.0, 1.0)
        private = [np.broadcast_to(slots, targets.shape) for slots in self._private]

        # A group of rows is a list of terms: the node, the slot and the weight of each entry.
        w: list[tuple[Integers, Integers, Floats]] = [(self._receivers, picks, weights)]
        groups, destinations = [w], [targets]
        if model.consensus:
            # The node publishes w, keeps ψ to itself, and adds its own step, ψ - w.
            w += [(nodes, private[0], running), (nodes, targets, -running)]
            groups, destinations = [w, w], [private[0], targets]
        if not model.reports_w:
            # A joining node reports its w, and has no earlier estimate to smooth it with.
            of_psi = running * model.smoothing * (model.order == "cta")
            of_last = running * (1 - model.smoothing)
            of_w = joining + running * model.smoothing * (model.order != "cta")
            estimate = [(k, slot, weight * of_w[:, k]) for k, slot, weight in w]
            groups.append([*estimate, (nodes, targets, of_psi), (nodes, private[-1], of_last)])
            destinations.append(private[-1])

        terms = [
            (number * model.nodes + k, slot, weight)
            for number, group in enumerate(groups)
            for k, slot, weight in group
        ]
        rows, picks, weights = (np.concatenate(each, axis=-1) for each in zip(*terms, strict=True))
        order = np.argsort(rows, kind="stable")
        # What has no weight may have overflowed, and zero times infinity is not zero.
        picks = np.where(weights == 0, _ZERO_SLOT, picks).astype("i4")
        return Steps(
            np.hstack(destinations), rows[order], picks.take(order, 1), weights.take(order, 1)
        )

    def matrices(self, steps: Steps) -> Iterator["_Padded | csr_array[np.float64]"]:
        """Each round's W, which is valid until the next is asked for."""
        starts = np.searchsorted(steps.rows, np.arange(self.rows + 1)).astype("i4")
        entries = starts[:-1, None] + np.arange(np.diff(starts).max())
        work = entries.size * self.slots * self._model.parts * self._model.block**2
        if self._padding and work <= _MOST_PADDED_WORK:
            real = entries < starts[1:, None]
            picks = np.where(real, steps.picks.take(entries, 1, mode="clip"), np.intp(_ZERO_SLOT))
            weights = np.where(real, steps.weights.take(entries, 1, mode="clip"), 0.0)
            yield from map(_Padded, picks, weights[:, :, None])
            return
        from scipy.sparse import csr_array

        w = csr_array((steps.weights[0], steps.picks[0], starts), shape=(self.rows, self.slots))
        for w.indices, w.data in zip(steps.picks, steps.weights, strict=True):
            yield w


def affordable_work(model: Statistics, links: int, slots: int, rounds: int) -> float:
    """The multiplications in one round of one curve, if `rounds` of them can be afforded."""
    groups = _groups(model)
    slots += (groups - 1) * model.nodes
    return work_of(groups * model.nodes, groups * links, slots, rounds, model.parts, model.block)


def work_of(rows: int, links: int, slots: int, rounds: int, parts: int, block: int) -> float:
    values = parts * block**2
    memory = 2 * 8 * values * (slots**2 + 4 * rows * slots + 4 * rows**2)
    work = values * (slots + rows) * (links + rows * (8 + block / 8))
    require_within_reach(memory, work * rounds)
    return work


def require_within_reach(memory: float, work: float) -> None:
    if memory > MOST_BYTES:
        cost = f"{memory / 1e9:.1f} GB or more"
    elif work > MOST_WORK:
        cost = f"{work:.0e} multiplications or more"
    else:
        return
    raise NoTheory(
        f"the problem is too large for theory, which would need {cost}: it grows with the nodes, "
        "links, delays and iterations, and with M where the regressors are correlated"
    )


def _groups(model: Statistics) -> int:
    return 1 + model.consensus + (not model.reports_w)
