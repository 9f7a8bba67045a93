"""Members that speak an earlier revision of the control messages, as hosts not yet upgraded do.

They take part in any run that needs nothing newer, and are told only the fields that they know.
"""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from difflms.plan import Plan
from difflms_node.live.control import Orders

AMENDABLE = 4
"""The first revision whose members take injected events."""

_AGENT = {
    *("dimension", "trials", "rule", "step_size", "self_weight", "senders", "weights"),
    *("stale_after", "round_length", "restarted"),
}
_SOURCE = {
    *("kind", "seed", "node", "w_star", "regressor_variance", "covariance", "noise_variance"),
    *("path", "target", "features", "missing", "intercept", "node_column", "scaling"),
    "shuffle_seed",
}
_AGENT_SINCE_3 = {"name", "seed", "out_degree", "selective", "keep_alive", "queued", "same_as"}
_SOURCE_SINCE_5 = {"sample_every", "time", "lags"}
_UNNEEDED = {"index", "nodes", "message_length", *_AGENT_SINCE_3}
"""Of an agent's newer fields, those that LMS and NLMS do without."""


def _whole(*fields: str) -> dict[str, Any]:
    return dict.fromkeys(fields, True)


_FIRST_ORDERS: dict[str, Any] = _whole(
    "echo_ns", "now_ns", "peers", "acknowledged", "resend", "end", "refusal"
) | {
    "briefing": _whole("network", "size", "direct") | {"survey": _SOURCE},
    "assignment": _whole("index", "incarnation", "device", "clock", "period_ns", "batch")
    | {"agent": _AGENT, "source": _SOURCE},
    "start": {"epoch_ns", "first", "stop"},
}
"""The fields of the first revision, in the form of pydantic's `include`."""


def known_fields(orders: Orders, revision: int) -> dict[str, Any]:
    if revision == 1:
        return orders.model_dump(include=_FIRST_ORDERS)
    unknown: dict[str, Any] = _whole("amendment") if revision < AMENDABLE else {}
    if revision == 2:
        unknown["assignment"] = {"agent": _AGENT_SINCE_3}
    return orders.model_dump(exclude=unknown)


def obstacle(plan: Plan, node: int | None, slowdown: float | None, revision: int) -> str | None:
    """Why such a member cannot be `node`, or for None the proxy, if it cannot."""
    if node is None:
        # The proxy is sent the whole plan.
        needs = [*dict.fromkeys(_optional_fields_in_use(plan))]
        needs += ["the centralised strategy"] * (plan.strategy == "centralised")
        needs = [name for name in needs if revision < 4 or name in _SOURCE_SINCE_5]
        if revision > 1 and not needs:
            return None
        lacks = f", and lacks {', '.join(needs)}" if needs else ""
        return f"this proxy is of an older version than the coordinator{lacks}: upgrade it"
    if revision > 1:
        needs = ["Message"] * (plan.selective and revision == 2)
        needs += ["send_every"] * (plan.send_every > 1 and revision < 4)
        of_its_source = _optional_fields_in_use(plan.nodes[node].source)
        return _lacking(needs + [name for name in of_its_source if name in _SOURCE_SINCE_5])
    needs = _set_beyond(plan.agent_config(node), _AGENT | _UNNEEDED)
    needs += _set_beyond(plan.nodes[node].source, _SOURCE)
    if plan.rule not in ("lms", "nlms"):  # Such a node is sent a name, and knows only these.
        needs.insert(0, f"the rule {plan.rule}")
    if plan.clock == "wall" and slowdown not in (None, 1):
        needs.append("slowdown")
    return _lacking(needs)


def _optional_fields_in_use(value: object) -> Iterator[str]:
    """The names of the `unless_default` fields that are written, at any depth."""
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            part = getattr(value, name)
            if field.exclude_if and not field.exclude_if(part):
                yield name
            yield from _optional_fields_in_use(part)
    elif isinstance(value, tuple):
        for part in value:
            yield from _optional_fields_in_use(part)


def _lacking(needs: list[str]) -> str | None:
    if not needs:
        return None
    return f"this node is of an older version, which lacks {', '.join(needs)}: upgrade it"


def _set_beyond(value: BaseModel, known: set[str]) -> list[str]:
    return list(value.model_dump(exclude=known, exclude_defaults=True))
