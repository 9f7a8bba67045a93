"""A traced rule as two stages, each of which is affine in what differs from trial to trial."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from difflms.plan import Plan
from difflms.plan.variations import as_lms
from difflms.theory.coverage import outside
from difflms.theory.linear.dependence import givens_in
from difflms.theory.statistics import NoTheory
from difflms_node.algorithms.guard import Guarded
from difflms_node.algorithms.population import padded
from difflms_node.algorithms.recursion import ESTIMATE
from difflms_node.algorithms.told import KEY, Identity
from difflms_node.errors import AlgorithmError
from difflms_node.tracing import affine, steps
from difflms_node.tracing.describe import checked_trace
from difflms_node.tracing.graph import FLOAT, Graph, Shape, Untraceable, Value, obstacle_at
from difflms_node.tracing.operations import Array
from difflms_node.tracing.steps import ADAPT, AVERAGE, COMBINE, IDLE, JOIN, OWN, SENT, Slot, Traced
from difflms_node.tracing.symbol import ITERATION
from difflms_node.values import Floats

HEARD, WEIGHTS = "heard psi", "heard weights"
W_STAR = "true w"
"""An input of the adaptation, which meets it in d."""
REST = "rest"
"""The step of a node that does not take part in a stage."""


@dataclass(frozen=True, eq=False)
class Stage:
    """All that any node does as a round begins, or as it ends."""

    inputs: dict[str, Shape]
    outputs: dict[str, Shape]
    results: dict[str, list[Value]]
    """For each step, its outputs."""

    @cached_property
    def givens(self) -> dict[str, Value]:
        return givens_in([value for values in self.results.values() for value in values])

    @cached_property
    def known(self) -> list[str]:
        """What it reads that is the same in every trial."""
        names = {*self.givens, *[WEIGHTS] * (AVERAGE in self.givens)}
        return sorted(names - {*self.inputs, AVERAGE, steps.X, steps.D})


class Life(NamedTuple):
    """A node's memory as it starts."""

    state: Floats
    """The numbers of `LinearRule.state`, one after another."""
    settings: dict[str, Array]


class LinearRule:
    def __init__(self, plan: Plan, like: "LinearRule | None" = None) -> None:
        """This runs the rule's code. The trace of one that it is `like` may serve."""
        plan = as_lms(plan) if plan.description.plain_lms else plan
        if not plan.runnable:
            raise NoTheory(
                f"theory needs the code of {plan.rule_label}: use `difflms check --trust-code`"
            )
        try:
            self._key = plan.trace_key()
            serves = like is not None and like._key == self._key
            self.traced: Traced = like.traced if like and serves else checked_trace(plan.setting())
        except AlgorithmError as error:
            raise NoTheory(str(error)) from None
        except Untraceable as refusal:
            raise NoTheory(outside(plan, refusal.obstacle)) from None
        traced = self.traced
        if obstacle := affine.not_affine(traced):
            raise NoTheory(outside(plan, obstacle))
        self._plan, self._recursion = plan, plan.recursion()
        moving, wanted = affine.moving_names(traced), affine.wanted_names(traced)
        memory = {k: slot for k, slot in traced.memory.items() if k in wanted and k != KEY}
        self.settings: dict[str, Slot] = {k: slot for k, slot in memory.items() if k not in moving}
        """The memory that is the same in every trial."""
        self.state: dict[str, Shape] = {k: slot.shape for k, slot in memory.items() if k in moving}
        """The rest of it."""
        self.first_steps = [ADAPT, IDLE] if plan.samples_slowly else [ADAPT]
        """Those with which a round of this plan may begin."""
        firsts = [traced.steps[step].results for step in self.first_steps]
        self.message = memory["w"].shape
        if any(each[OWN] is not each[SENT] for each in firsts):
            self.state[OWN] = self.message
        keeps_w = all("w" not in each for each in firsts)
        self.estimate = "w" if traced.reports_w and keeps_w else ESTIMATE
        """The name of the state that is reported."""
        if self.estimate != ESTIMATE:
            del self.state[ESTIMATE]

        results = [value for name, value in traced.steps[ADAPT].results.items() if name in wanted]
        self.bends_d = affine.first_nonlinear(results, moving | {steps.D})
        """What keeps it from being affine in d too, and so in w* and the noise."""
        source = plan.nodes[0].source
        if self.bends_d and source.kind == "synthetic" and source.drift:
            reason = "w* drifts, and the rule is not linear in d"
            raise NoTheory(outside(plan, obstacle_at(self.bends_d.origin, reason)))
        w_star: dict[str, Shape] = {} if self.bends_d else {W_STAR: (plan.dimension,)}
        self.adapting = self._stage(self.first_steps, w_star)
        self.combining = self._stage([COMBINE, JOIN], {HEARD: (traced.sizes.places, *self.message)})
        self.life(plan.agent_config(0).identity, 0)  # It may be refused.

    def _stage(self, names: list[str], further: dict[str, Shape]) -> Stage:
        graph, by_step = Graph(()), {name: self.traced.steps[name].results for name in names}
        shapes = self.state | {SENT: self.message}
        outputs = {k: shapes[k] for k in shapes if any(k in each for each in by_step.values())}
        # What a step leaves alone stays as it is, and a node that rests sends nothing.
        unchanged = {name: graph.given(name, shape, FLOAT) for name, shape in outputs.items()}
        unchanged[SENT] = graph.constant(np.zeros(self.message))
        results = {
            step: [found.get(name, unchanged[name]) for name in outputs]
            for step, found in {REST: {}, **by_step}.items()
        }
        read = givens_in([value for values in results.values() for value in values])
        return Stage(
            {k: self.state[k] for k in self.state if k in read} | further, outputs, results
        )

    @cached_property
    def updates(self) -> dict[str, dict[str, Value]]:
        """For each step, what it makes of the settings."""
        return {
            step: {k: v for k, v in self.traced.steps[step].results.items() if k in self.settings}
            for step in (*self.first_steps, COMBINE, JOIN)
        }

    @cached_property
    def requirements(self) -> dict[str, list[Value]]:
        """For each step, those that can be told without a trial."""
        known = {*self.settings, *steps.HEARD, steps.INDEX, ITERATION} - {HEARD}
        return {
            step: [each for each in self.traced.steps[step].requirements if each.givens <= known]
            for step in self.updates
        }

    @cached_property
    def known(self) -> set[str]:
        """All that it reads that is the same in every trial."""
        others = [
            v for k in self.updates for v in (*self.updates[k].values(), *self.requirements[k])
        ]
        return {*self.adapting.known, *self.combining.known, *givens_in(others)}

    def fits(self, unit: int) -> bool:
        """Whether all of its state is made of vectors of that length."""
        return not any(math.prod(shape) % unit for shape in self.state.values())

    def life(self, node: Identity, i: int) -> Life:
        algorithm = self._recursion.algorithm
        draws = isinstance(algorithm, Guarded) and algorithm.draws
        try:
            memory = self._plan.new_life(self._recursion, node, i, range(1))
        except AlgorithmError as error:
            raise NoTheory(str(error)) from None
        if isinstance(algorithm, Guarded) and algorithm.draws != draws:
            raise NoTheory(
                outside(self._plan, "its `start`, or its first `estimate`, draws random numbers")
            )
        unlike = NoTheory(outside(self._plan, f"node {node.name} starts unlike the others"))
        reported = np.array_equal(memory[self.estimate], memory[ESTIMATE])
        if steps.form_of(memory) != self.traced.forms[0] or not reported:
            raise unlike

        def fitted(name: str, shape: Shape, dtype: np.dtype[np.generic]) -> Array:
            if (value := memory.get(name)) is None:
                return np.zeros(shape, dtype)
            try:
                whole = np.broadcast_to(padded(value[0], shape), shape)
                return whole.astype(dtype, casting="safe")
            except (TypeError, ValueError):
                raise unlike from None

        return Life(
            np.concatenate([fitted(k, shape, FLOAT).ravel() for k, shape in self.state.items()]),
            {name: fitted(name, *slot) for name, slot in self.settings.items()},
        )
