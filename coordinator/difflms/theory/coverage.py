"""Which algorithms and signals theory covers. Whatever is not in this table is outside it.

A plan is covered if each of its fields is listed here and has a value that is listed. So a field
that is added to a plan later is outside theory, unless it is left at its default, until someone
has shown that the recursion holds for it and has listed it.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from difflms.plan import ChannelChange, EventPlan, Life, LinkPlan, NodePlan, Plan
from difflms.plan.channel import ChannelSpec
from difflms.plan.reach import reached
from difflms_node.algorithms.description import Obstacle
from difflms_node.sources.spec import Change, SyntheticSource


class Covered(NamedTuple):
    only: Mapping[str, tuple[object, ...]] = {}
    """Fields that are covered at these values."""
    free: str = ""
    """The names of the fields that are covered at any value."""


COVERED: dict[type[BaseModel], Covered] = {
    Plan: Covered(
        only={"order": ("atc", "cta", "consensus"), "combiner": ("fixed",)},
        free="smoothing dimension nodes links events strategy round_length stale_after traces "
        "iterations period_ns clock slowdown direct seed trials message_length message_bytes "
        "send_every radio geographic standardize fit reference readings warnings format "
        # `uncovered` asks the description what these come to.
        "rule parameters code described",
    ),
    NodePlan: Covered(free="step_size self_weight source lives name position device counted"),
    SyntheticSource: Covered(
        only={
            "regressors": ("independent", "tapped"),
            "noise": ("gaussian", "uniform", "laplace", "impulsive"),
        },
        free="w_star drift changes regressor_variance covariance correlation noise_variance "
        "impulse_rate impulse_variance sample_every kind seed node",
    ),
    Change: Covered(free="at w_star"),
    # The rest decide only which ψ is combined when, and theory follows any such record.
    Life: Covered(free="start stop"),
    LinkPlan: Covered(free="sender receiver weight channel changes"),
    ChannelChange: Covered(free="at channel"),
    ChannelSpec: Covered(
        free="latency_ns jitter_ns distribution loss burst rate_bps queue trace trace_least_ns cut "
        "shift_ns"
    ),
    EventPlan: Covered(
        only={"action": ("kill", "restart", "cut", "heal", "set", "change")}, free="at nodes"
    ),
}

_SHARED_BY_ALL_NODES = ("w_star", "changes", "drift")


def uncovered(plan: Plan) -> str | None:
    """Why theory does not cover the plan, or None if it does."""
    if not plan.synthetic:
        return "theory needs synthetic data, and these come from files"
    if plan.selective:
        return outside(plan, "it chooses when to send, or how many bits")
    if obstacle := plan.combiner == "fixed" and plan.description.not_affine:
        return outside(plan, obstacle)
    for part in _parts(plan):
        if type(part) not in COVERED:
            return f"theory does not cover {type(part).__name__}"
        for name, allowed in _restrictions(type(part)):
            if (value := getattr(part, name)) not in allowed:
                return _refusal(name, value)
    if len({getattr(node.source, "drift", 0) for node in plan.nodes}) > 1:
        return "theory does not cover nodes whose w* drift unlike"
    if not plan.counted.all():
        # Such a node could be unstable without harm to the network's MSD.
        ends = np.array([(link.receiver, link.sender) for link in plan.links], np.intp)
        for unheard in np.flatnonzero(~reached(plan.counted, *ends.reshape(-1, 2).T)):
            return (
                "theory does not cover an uncounted node that no counted node hears, as "
                f"{plan.nodes[unheard].name} is"
            )
    return None


def outside(plan: Plan, obstacle: Obstacle | str) -> str:
    """Why theory does not cover the plan's rule, on one line."""
    why = obstacle if isinstance(obstacle, str) else obstacle.reason.removesuffix(".")
    if isinstance(obstacle, Obstacle) and (line := obstacle.line) and plan.code is not None:
        why += f" ({line.file}, line {line.number}: {line.text})"
    if obstacle == plan.description.untraced and plan.code is None:
        why = "it is not known to be linear"  # The advice on tracing is for a rule's author.
    untraced = ", which is not traced" * bool(obstacle == plan.description.untraced)
    return f'theory does not cover rule = "{plan.rule_label}"{untraced}: {why}'


def has_lms_form(plan: Plan) -> bool:
    """Whether the recursion's quick form for LMS applies, to a plan that theory covers."""
    first = plan.nodes[0].source
    return (
        plan.description.plain_lms
        and plan.reference == "own"
        and all(
            getattr(node.source, name, None) == getattr(first, name, None)
            for node in plan.nodes
            for name in _SHARED_BY_ALL_NODES
        )
    )


def approximation(plan: Plan) -> str | None:
    """Why theory's figures for the plan are only an approximation, or None if they are exact."""
    if any(getattr(node.source, "regressors", None) == "tapped" for node in plan.nodes):
        return "tapped regressors are not independent over time, so theory is an approximation"
    return None


def _parts(plan: Plan) -> Iterator[BaseModel]:
    yield plan
    yield from plan.events
    for node in plan.nodes:
        yield from (node, node.source, *node.lives, *getattr(node.source, "changes", ()))
    for link in plan.links:
        yield from (link, link.channel)
        for change in link.changes:
            yield from (change, change.channel)


@cache
def _restrictions(kind: type[BaseModel]) -> list[tuple[str, tuple[object, ...]]]:
    """The fields that are not free, each with the values at which it is covered."""
    only, free = COVERED[kind]
    return [
        (name, only.get(name) or (field.get_default(call_default_factory=True),))
        for name, field in kind.model_fields.items()
        if name not in free.split()
    ]


def _refusal(name: str, value: object) -> str:
    if isinstance(value, str):
        return f'theory does not cover {name} = "{value}"'
    return f"theory does not cover {name}" + (f" = {value}" * isinstance(value, int | float))
