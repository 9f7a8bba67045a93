"""One more event for a scenario that is running, and the plan that then holds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from difflms.plan import Plan
from difflms.scenario import settings
from difflms.scenario.document import Scenario
from difflms.scenario.error_messages import explain
from difflms.scenario.planning import plan_again
from difflms.scenario.schema import Event
from difflms_node.errors import InputError

_NAMES = ("node", "from", "to")
_SHAPED_BY_EVENTS: dict[str, Any] = {
    "nodes": {"__all__": {"lives": True, "source": {"changes"}}},
    "links": {"__all__": {"changes"}},
    **dict.fromkeys(("events", "traces", "reference", "readings", "warnings", "described"), True),
}


class Planned(NamedTuple):
    scenario: Scenario
    plan: Plan
    """As `build_plan` gives it, before any files are surveyed."""


def event_table(given: Mapping[str, Any] | Sequence[str], folder: Path) -> dict[str, Any]:
    """From a table or from words such as "action=kill", with paths relative to `folder`."""
    if isinstance(given, Mapping):
        table = dict(given)
    else:
        table = {}
        for word in given:
            key, equals, text = str(word).partition("=")
            if not (key and equals and text) or key in table:
                raise InputError(f"{word}: write each key once, as KEY=VALUE, such as action=kill")
            table |= {key: text} if key in _NAMES else settings.parse([word])
    if "at" in table:
        raise InputError("at: an injected event acts as soon as it can; leave this key out")
    table = settings.anchored(table, [folder])
    try:
        Event.model_validate({"at": 0, **table}, context=folder)
    except ValidationError as error:
        raise InputError(explain(error, Event, table)) from None
    return table


def with_event(before: Planned, event: Mapping[str, Any], at: int) -> Planned:
    """Raises InputError if the scenario could not have had that event."""
    earlier = before.scenario.value_of("event") or []
    # Staleness and the length of a round were settled before the run, by its slowest link. Where
    # the event would have moved them, it says that it was not foreseen.
    for more in ({}, {"unforeseen": True}):
        scenario = before.scenario.replace({"event": [*earlier, {"at": at, **event, **more}]})
        plan = plan_again(scenario, before.plan)
        if len(plan.events) == len(before.plan.events):
            raise InputError(f"the {plan.strategy} strategy does not use the network's links")
        if _apart_from_events(plan) == _apart_from_events(before.plan):
            return Planned(scenario, plan)
    raise InputError("a file that the scenario reads has changed since the run began; restore it")


def amended(running: Plan, planned: Plan, new_warnings: Sequence[str]) -> Plan:
    """The plan of a run, with all that its survey added, and with the events of `planned`."""
    nodes = []
    for node, new in zip(running.nodes, planned.nodes, strict=True):
        source = new.source if new.source.kind == "synthetic" else node.source
        nodes.append(node.model_copy(update={"lives": new.lives, "source": source}))
    taken = {name: getattr(planned, name) for name in ("links", "events", "traces", "reference")}
    return running.model_copy(
        update={
            **taken,
            "nodes": tuple(nodes),
            "readings": tuple(dict.fromkeys([*running.readings, *planned.readings])),
            "warnings": (*running.warnings, *new_warnings),
        }
    )


def _apart_from_events(plan: Plan) -> dict[str, Any]:
    return plan.model_dump(exclude=_SHAPED_BY_EVENTS)
