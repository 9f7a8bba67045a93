"""A scenario's rule, traced for firmware, with all that the firmware must say of itself."""

from dataclasses import dataclass, replace

from difflms.device.label import Label
from difflms.firmware.start import traced_start
from difflms.plan import Plan
from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.parameters import configured, parameter_types
from difflms_node.algorithms.told import RECORDED
from difflms_node.errors import InputError
from difflms_node.tracing.describe import checked_trace
from difflms_node.tracing.graph import Untraceable
from difflms_node.tracing.steps import Step, Traced

START = "start"
MOST = 4096
"""Of coefficients and of neighbours, as difflms.h has it."""


@dataclass(frozen=True, eq=False)
class Program:
    plan: Plan
    traced: Traced
    steps: dict[str, Step]
    """The traced ones, and START."""
    mote: int | None = None
    """The node whose settings it has. By default the first with a `device`, or else the first."""

    @classmethod
    def of(
        cls, plan: Plan, neighbours: int | None = None, *, knows_the_nodes: bool = True
    ) -> "Program":
        """With room for so many `neighbours`, or for the most that any node has."""
        most = max(plan.most_places() - 1, 1)
        neighbours = most if neighbours is None else neighbours
        if not most <= neighbours <= MOST:
            raise InputError(
                f"firmware for this scenario needs room for {most:,} to {MOST:,} neighbours, not "
                f"{neighbours:,}"
            )
        if plan.message_length > MOST:
            raise InputError(
                f"firmware holds messages of up to {MOST:,} numbers, not {plan.message_length:,}"
            )
        setting, count = plan.setting(), len(plan.nodes) if knows_the_nodes else None
        fullest = replace(setting.identities[0], degree=neighbours)
        setting = setting._replace(
            identities=[replace(each, nodes=count) for each in (*setting.identities, fullest)]
        )
        try:
            traced = checked_trace(setting)
            start = traced_start(traced, setting, [each.identity for each in plan.agent_configs()])
        except Untraceable as refusal:
            raise InputError(
                f"{plan.rule_label} cannot be traced, and so has no firmware: {refusal.obstacle}"
            ) from None
        return cls(plan, traced, {START: start, **traced.steps})

    @property
    def neighbours(self) -> int:
        return self.traced.sizes.places - 1

    @property
    def algorithm(self) -> Algorithm:
        return configured(self.plan.algorithm(), self.plan.parameters)

    @property
    def parameters(self) -> dict[str, object]:
        algorithm = self.algorithm
        return {name: getattr(algorithm, name, None) for name in parameter_types(type(algorithm))}

    @property
    def recorded(self) -> list[str]:
        return [k.removeprefix(RECORDED) for k in self.traced.memory if k.startswith(RECORDED)]

    @property
    def node(self) -> int:
        if self.mote is not None:
            return self.mote
        return next((k for k, node in enumerate(self.plan.nodes) if node.device), 0)

    @property
    def label(self) -> Label:
        config = self.plan.agent_config(self.node)
        return Label.of(config, self.algorithm, self.traced.sizes.nodes, self.recorded)
