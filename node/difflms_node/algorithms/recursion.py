"""An algorithm with its order, combiner and smoothing: all the arithmetic of an iteration.

The agent runs it for one node and the simulator for many at once, so the two cannot differ.
"""

from typing import Any, TypeAlias

import numpy as np

from difflms_node.algorithms import combiners
from difflms_node.algorithms.base import Algorithm, Heard, NodeState
from difflms_node.algorithms.guard import Guarded
from difflms_node.algorithms.rls import RLS, fit_of
from difflms_node.algorithms.rules import BUILT_IN, Combiner, Order
from difflms_node.errors import InputError
from difflms_node.values import Floats

Memory: TypeAlias = dict[str, Any]
"""All that a node remembers, as in `vars(node)`."""

# What the recursion itself keeps there, under names that no attribute of a user's can have.
ESTIMATE = "reported estimate"
PSI = "latest psi"
DISTANCES = "neighbour distances"
WEIGHTS = "neighbour weights"


class Recursion:
    def __init__(
        self,
        algorithm: Algorithm,
        order: Order = "atc",
        combiner: Combiner = "fixed",
        smoothing: float = 1.0,
    ) -> None:
        _refuse_nonsense(algorithm, order, combiner)
        self.order, self.combiner, self.smoothing = order, combiner, smoothing
        built_in = type(algorithm) in BUILT_IN.values()
        self.algorithm = algorithm if built_in else Guarded(algorithm, combiner)

    def start(
        self, dimension: int, step_size: float, index: int, nodes: int | None, i: int
    ) -> Memory:
        """A node's memory as a life begins, with no leading axes: all trials start alike."""
        node = NodeState(dimension, i, np.array([index]), nodes)
        node.w, node.step_size = np.zeros(dimension), np.array([step_size])
        self.algorithm.start(node)
        memory = vars(node)
        for name, value in memory.items():
            if type(value) in (bool, int, float):
                memory[name] = np.array([value], bool if type(value) is bool else float)
        memory[ESTIMATE] = self.algorithm.estimate(node)
        if self.combiner == "adaptive":
            memory[DISTANCES] = memory[WEIGHTS] = np.zeros((1, 1))
        return memory

    def adapt(self, node: NodeState, sample: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
        """What the node will combine as its own, and what it sends."""
        psi = node.w if sample is None else self.algorithm.adapt(node, *sample)
        if self.order != "atc":
            vars(node)[PSI] = psi
        own = node.w if self.order == "consensus" else psi
        return own, self.algorithm.send(node, own)

    def combine(self, node: NodeState, heard: Heard, *, joining: bool = False) -> None:
        """Sets `node.w` and the ESTIMATE. A node that is joining has not adapted."""
        memory = vars(node)
        if self.combiner == "median":
            heard = combiners.Median(heard, heard.weights)
        elif self.combiner == "adaptive":
            if not joining:
                gaps = self._gaps(node, heard)
                memory[DISTANCES] = combiners.updated_distances(memory[DISTANCES], heard, gaps)
            memory[WEIGHTS] = combiners.adaptive_weights(memory[DISTANCES], heard)
            heard = combiners.Reweighted(heard, memory[WEIGHTS])
        w = self.algorithm.combine(node, heard)
        if self.order == "consensus" and not joining:
            w = w + (memory[PSI] - node.w)

        # CTA is the same recursion as ATC, looked at half a step earlier.
        node.w = memory[PSI] if self.order == "cta" and not joining else w
        estimate = self.algorithm.estimate(node)
        node.w = w
        if self.smoothing < 1 and not joining:
            estimate = (1 - self.smoothing) * memory[ESTIMATE] + self.smoothing * estimate
        memory[ESTIMATE] = estimate

    def _gaps(self, node: NodeState, heard: Heard) -> Floats:
        """ψ_l - w_k, for each place."""
        psis, w = heard.psi, node.w[..., None, :]
        if not isinstance(self.algorithm, RLS):
            return psis - w
        # Every row adds about as much to the sums, so a false one shows only in the fit that it
        # moves. That moves as 1 / i, and unscaled, the first rows' gaps would long drown the rest.
        return (node.i + 1) * (fit_of(psis, node.dimension) - fit_of(w, node.dimension))


def with_trials(value: Any, trials: int) -> Any:
    """An array once for each trial, along a new first axis that lies innermost in memory."""
    return np.moveaxis(np.repeat(np.asarray(value)[..., None], trials, axis=-1), -1, 0)


def _refuse_nonsense(algorithm: Algorithm, order: Order, combiner: Combiner) -> None:
    if order == "consensus" and combiner == "adaptive":
        raise InputError(
            "the adaptive combiner weighs each ψ by its distance from w, and with order "
            '"consensus" a node combines w itself; use order "atc" or "cta", or "median"'
        )
    if isinstance(algorithm, RLS) and (order == "consensus" or combiner == "median"):
        choice = 'order "consensus"' if order == "consensus" else 'the combiner "median"'
        raise InputError(
            f"rls needs a weighted average of its sums of products, which {choice} does not "
            'give; use order "atc" or "cta", with the combiner "fixed" or "adaptive"'
        )
