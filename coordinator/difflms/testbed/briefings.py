"""What each member of a run is told of the plan."""

from difflms.plan import Plan
from difflms.testbed.resources import batch_length
from difflms_node.live.control import Assignment, Briefing


def briefing(plan: Plan, node: int | None, network: int) -> Briefing:
    """None is the proxy."""
    source = None if node is None else plan.nodes[node].source
    survey = source if source and source.kind == "file" and plan.fit is None else None
    return Briefing(network=network, size=plan.frame_length, direct=plan.direct, survey=survey)


def assignment(plan: Plan, node: int, incarnation: int) -> Assignment:
    links = [plan.links[index] for index in plan.links_into(node)]
    return Assignment(
        index=node,
        incarnation=incarnation,
        agent=plan.agent_config(node, restarted=incarnation > 0),
        source=plan.nodes[node].source,
        device=plan.nodes[node].device,
        clock=plan.clock,
        period_ns=plan.period_ns,
        batch=batch_length(plan),
        steady=not (plan.direct or plan.radio) and all(link.constant for link in links),
    )


def plan_for_proxy(plan: Plan) -> str:
    # A proxy has no use for the description, and an older one would refuse it.
    return plan.model_dump_json(exclude={"described"})
