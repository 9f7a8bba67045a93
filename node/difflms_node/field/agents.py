"""An agent as a field node uses it: one trial, rows in, and only the ψ that it is handed."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from difflms_node import wire
from difflms_node.agent import Agent
from difflms_node.algorithms.base import Algorithm, NodeState
from difflms_node.algorithms.recursion import ESTIMATE, Memory
from difflms_node.field.faults import all_finite
from difflms_node.field.recipe import Recipe
from difflms_node.mailbox import LEFT_OUT, scaled_to_one
from difflms_node.values import Floats


class Delivery(NamedTuple):
    """A neighbour's ψ, for one combination."""

    psi: Floats
    made: int
    """On our own count of samples, which gives an algorithm the true age."""
    fresh: bool


class FieldAgent(Protocol):
    @property
    def w(self) -> Floats:
        """The estimate, of shape (M,)."""

    @property
    def silent(self) -> bool:
        """Whether the rule chose not to send what `adapt` last returned."""

    def adapt(self, i: int, row: Floats | None) -> Floats | None:
        """Returns ψ, or None if that is not finite. A row is the regressor and then the target."""

    def combine(self, i: int, deliveries: Mapping[int, Delivery]) -> Sequence[float]:
        """Takes ψ by their senders' places. Returns what each neighbour counted for."""

    def memory(self) -> Memory:
        """All that another agent needs to go on from here. No later step changes it."""

    def estimate_of(self, psi: Floats) -> Floats:
        """The coefficients that a ψ stands for."""


def new_agent(
    recipe: Recipe,
    dimension: int,
    neighbours: int,
    i: int,
    memory: Memory,
    *,
    joining: bool = False,
) -> FieldAgent:
    """Its life begins with sample `i`. What `memory` lacks begins afresh."""
    weights = tuple(recipe.weights(neighbours))
    if recipe.plain is not None and memory.keys() <= {"w", ESTIMATE}:
        w = memory["w"][0] if "w" in memory else np.zeros(dimension)
        estimate = memory[ESTIMATE][0] if ESTIMATE in memory else w
        return PlainAgent(recipe.plain, recipe.step_size, weights, w, estimate, joining=joining)
    agent = recipe.agent(dimension, neighbours, i, memory, joining=joining)
    return GeneralAgent(agent, weights, psi_is_an_estimate=recipe.psi_is_an_estimate)


class GeneralAgent:
    """Any rule, order and combiner, run by the Agent that the lab has."""

    def __init__(
        self, agent: Agent, weights: tuple[float, ...], *, psi_is_an_estimate: bool
    ) -> None:
        self._agent, self._weights, self._psi_is_an_estimate = agent, weights, psi_is_an_estimate
        self._combinations = 0

    @property
    def w(self) -> Floats:
        return self._agent.w[:, 0]

    @property
    def silent(self) -> bool:
        return self._agent.silent

    def adapt(self, i: int, row: Floats | None) -> Floats | None:
        values = self._agent.adapt(i, None if row is None else (row[:-1, None], row[-1:]))
        return None if values is None else np.frombuffer(values)

    def combine(self, i: int, deliveries: Mapping[int, Delivery]) -> Sequence[float]:
        agent, unread = self._agent, [False] * len(self._agent.senders)
        # An Agent takes only a ψ that is later than its sender's last, so each delivery passes for
        # a new incarnation.
        self._combinations = incarnation = self._combinations + 1
        for place, (psi, made, fresh) in deliveries.items():
            sender, unread[place] = agent.senders[place], fresh
            agent.receive(
                i, wire.Message(wire.PSI, 0, sender, incarnation, made, 0, 8, psi.tobytes())
            )
        outcome = agent.combine(i, unread)
        if outcome.weights is not None:
            return [float(weight) for weight in outcome.weights]
        present = tuple(place for place, stamp in enumerate(outcome.used) if stamp != LEFT_OUT)
        return _shares(self._weights, present, joining=False)[1]

    def memory(self) -> Memory:
        return self._agent.memory()

    def estimate_of(self, psi: Floats) -> Floats:
        return psi if self._psi_is_an_estimate else self._agent.estimate_of(psi[:, None])[:, 0]


class PlainAgent:
    """An accelerator of GeneralAgent for `Recipe.plain`, and tested against it.

    Such a rule remembers only w, which is replaced and never changed, so nothing is copied.
    """

    silent = False

    def __init__(
        self,
        rule: Algorithm,
        step_size: float,
        weights: tuple[float, ...],
        w: Floats,
        estimate: Floats,
        *,
        joining: bool,
    ) -> None:
        """`estimate` differs from `w` only if an earlier life had another order, or smoothing."""
        self._rule, self._weights, self._joining = rule, weights, joining
        self._node = NodeState(len(w), 0, np.array([0]), None)
        self._node.w, self._node.step_size = w, np.array([step_size])
        self._psi, self.w = w, estimate

    def adapt(self, i: int, row: Floats | None) -> Floats | None:
        node = self._node
        node.i = i
        self._psi = node.w if row is None else self._rule.adapt(node, row[:-1], row[-1:])
        return self._psi if all_finite(self._psi) else None

    def combine(self, i: int, deliveries: Mapping[int, Delivery]) -> Sequence[float]:
        present = tuple(sorted(deliveries))
        own, shares = _shares(self._weights, present, joining=self._joining)
        w = own * self._psi if present else self._psi
        for place in present:
            w += shares[place] * deliveries[place].psi
        self._node.w = self.w = w
        self._joining = False
        return shares

    def memory(self) -> Memory:
        return {"w": self._node.w[None], ESTIMATE: self.w[None]}

    def estimate_of(self, psi: Floats) -> Floats:
        return psi


@lru_cache(maxsize=1024)
def _shares(
    weights: tuple[float, ...], present: tuple[int, ...], *, joining: bool
) -> tuple[float, tuple[float, ...]]:
    """A node's own weight, and its neighbours', when only those at the `present` places count."""
    counts = np.zeros(len(weights))
    counts[0], counts[[1 + place for place in present]] = not joining, 1
    own, *others = scaled_to_one(counts * weights).tolist()
    return own, tuple(others)
