"""Stepping an agent, so that a step can be taken back."""

from collections.abc import Iterable, Mapping, Sequence

from difflms_node.algorithms.chance import keys_of
from difflms_node.algorithms.recursion import PSI, Memory
from difflms_node.algorithms.told import KEY
from difflms_node.field.agents import Delivery, FieldAgent, new_agent
from difflms_node.field.faults import all_finite, not_finite, overflowed, require_finite
from difflms_node.field.outliers import is_no_measurement
from difflms_node.field.recipe import Recipe
from difflms_node.values import Floats


class Stepper:
    """After `iterate`, either `keep` or `undo`. Rows are in the units that the rule learns in."""

    def __init__(
        self, recipe: Recipe, dimension: int, neighbours: int, i: int, memory: Memory
    ) -> None:
        self._recipe, self._dimension, self._neighbours = recipe, dimension, neighbours
        self.agent = self._recall(i, memory)
        self.memory: Memory = {}
        """The agent's, as it was last kept."""
        self.keep("start")

    def keep(self, method: str) -> None:
        """`method` is the rule's that gave the agent its w, and is to blame if that is NaN."""
        require_finite(self._recipe, memory := self.agent.memory(), method)
        self.memory = memory

    def undo(self, i: int) -> None:
        self.agent = self._recall(i, self.memory)

    def iterate(
        self, i: int, row: Floats | None, raw: Floats | None, deliveries: Mapping[int, Delivery]
    ) -> tuple[Floats | None, Sequence[float]]:
        """Equation (5). Returns ψ, or None if it or w has overflowed, and the neighbours' weights.

        `raw` is the row as it was read, in which a sensor's fault code can be recognised.
        """
        agent = self.agent
        psi = agent.adapt(i, row)
        weights = agent.combine(i, deliveries)
        if psi is not None and all_finite(agent.w):
            return psi, weights
        step = self._recipe, self.memory, agent.memory(), row
        glitch = self._recipe.options.guard and raw is not None and is_no_measurement(raw)
        if glitch or overflowed(*step, sent=psi is not None):
            return None, weights
        raise not_finite(*step, sent=psi is not None)

    def join(self, i: int, deliveries: Mapping[int, Delivery]) -> None:
        """Start again from the neighbours' ψ alone, for good."""
        self.agent = self._recall(i, self.memory, joining=True)
        self.agent.combine(i, deliveries)
        self.keep("combine")

    def relearn(
        self, i: int, memory: Memory, said: Floats, rows: Iterable[Floats]
    ) -> Floats | None:
        """Go back to `memory`, when the last message was `said`, and learn from `rows` alone.

        Returns what is to replace the ψ that the neighbours have.
        """
        self.agent = agent = self._recall(i, memory)
        for row in rows:
            if (psi := agent.adapt(i, row)) is not None and not agent.silent:
                said = psi
            agent.combine(i, {})
        self.keep("adapt")
        return said if self._recipe.selective else self._recall(i, self.memory).adapt(i, None)

    def opening_psi(self, i: int) -> Floats | None:
        # It draws as a life that no node has. If it shared its noise with the first sample's
        # message, their difference would give that sample away.
        keys = keys_of(self._recipe.seed, self._recipe.options.name, -1, range(1))
        return self._recall(i, self.memory | {KEY: keys}).adapt(i, None)

    def misses(self, row: Floats, psi: Floats) -> tuple[float, float]:
        """The error on `row` before and after the adaptation that has just given `psi`."""
        return self._misses(row, self.agent, psi)

    def rehearse(self, i: int, row: Floats) -> tuple[float, float] | None:
        """What `misses` would be for a step on `row`, or None if its ψ would not be finite."""
        spare = self._recall(i, self.memory)
        psi = spare.adapt(i, row)
        return None if psi is None else self._misses(row, spare, psi)

    def _misses(self, row: Floats, agent: FieldAgent, psi: Floats) -> tuple[float, float]:
        # With consensus, what is published is not the result of the step.
        before, after = self.memory["w"][0], agent.memory().get(PSI, psi[None])[0]
        return miss(row, self.agent.estimate_of(before)), miss(row, self.agent.estimate_of(after))

    def _recall(self, i: int, memory: Memory, *, joining: bool = False) -> FieldAgent:
        shape = self._dimension, self._neighbours
        return new_agent(self._recipe, *shape, i, memory, joining=joining)


def miss(row: Floats, w: Floats) -> float:
    return abs(row.item(-1) - float(row[:-1].dot(w)))
