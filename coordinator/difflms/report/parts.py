"""A row of facts for each node and each link: the page's tables, markers and hover labels."""

from typing import Any, TypeAlias

from difflms.evaluation.wording import short_names
from difflms.plan import LinkPlan, Plan
from difflms.record.trace import Trace
from difflms.report.headline import prediction_errors
from difflms.report.setting import step_size
from difflms.results.summary import Summary
from difflms_node.agent import State

Row: TypeAlias = dict[str, Any]

_AS_IN_THE_SUMMARY = {"sent", "planned_age", "on_schedule", "left_out", "final_weight"}


def node_rows(plan: Plan, summary: Summary, trace: Trace) -> list[Row]:
    done = summary.iterations
    last = trace.record.state[max(done - 1, 0) : done]
    short = short_names([node.name for node in plan.nodes])
    errors, _ = prediction_errors(summary)
    stepping = step_size(plan) is not None
    rows = []
    for k, node in enumerate(summary.nodes):
        measured, theory = node.steady_state_db.measured, node.steady_state_db.theory
        state = State(last[0, k]) if len(last) else State.RUNNING
        rows.append(
            {
                "name": node.name,
                "short": short[k],
                "state": "up" if state == State.RUNNING else state.name.lower(),
                "counted": node.counted,
                "distrusted": node.name in summary.distrusted,
                "measured_db": measured,
                "theory_db": theory,
                "gap_db": None if measured is None or theory is None else measured - theory,
                "step_size": plan.nodes[k].step_size if stepping else None,
                "prediction_rmse": errors[k],
                **node.model_dump(include={"noise_variance", "skipped", "r_squared"}),
                "broadcasts": node.broadcasts if plan.intermittent else None,
                "duty_cycle": node.duty_cycle,
            }
        )
    return rows


def link_rows(plan: Plan, summary: Summary, nodes: list[Row]) -> list[Row]:
    return [
        {
            "name": f"{nodes[link.sender]['name']} → {nodes[link.receiver]['name']}",
            "short": f"{nodes[link.sender]['short']} → {nodes[link.receiver]['short']}",
            "sender": link.sender,
            "receiver": link.receiver,
            "state": _link_state(link, summary.iterations, nodes),
            "weight": link.weight,
            "asked_ms": found.asked.latency_ms,
            "planned_ms": found.planned.latency_ms,
            "p50_ms": found.latency_ms.p50,
            "p99_ms": found.latency_ms.p99,
            "asked_loss": found.asked.loss,
            "planned_loss": found.planned.loss,
            "loss": found.share(found.lost),
            "collided": found.share(found.collided),
            "dropped": found.share(found.dropped) or None,
            # A prediction has only the ages of its plan.
            "mean_age": None if summary.engine == "theory" else found.mean_age,
            **found.model_dump(include=_AS_IN_THE_SUMMARY),
        }
        for link, found in zip(plan.links, summary.links, strict=True)
    ]


def _link_state(link: LinkPlan, done: int, nodes: list[Row]) -> str | None:
    cuts = [link.channel.cut, *(change.channel.cut for change in link.changes if change.at < done)]
    if cuts[-1]:
        return "cut"
    if "down" in (nodes[link.sender]["state"], nodes[link.receiver]["state"]):
        return "node down"
    return "healed" if any(cuts) else None
