"""What becomes of a scenario in the field, and what to expect of that fleet."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms.evaluation.settling import settling
from difflms.evaluation.wording import counted, listed
from difflms.experiments.timing import READABLE_SHARE, arrival_for_good
from difflms.plan import LinkPlan, Plan, pooling
from difflms.plan.channel import ChannelSpec
from difflms.record.disk_array import DiskArray
from difflms.record.schedule import schedule
from difflms.record.trace import Record, Trace, decibels, msd_scale, steady_state_db
from difflms.scenario import Scenario
from difflms.scenario.channels import out_of_step
from difflms.scenario.planning import build_plan
from difflms.simulator import monte_carlo
from difflms.theory.budget import Budget
from difflms.theory.transient import NoTheory, transient
from difflms_node.errors import InputError
from difflms_node.mailbox import INITIAL, LEFT_OUT
from difflms_node.seeds import generator
from difflms_node.values import Floats

_ASTRAY = 2.0
_MOST_DRAWS, _TURNS_TO_AVERAGE = 4, 24
"""A large network has all kinds of turns in one draw."""


class FleetPlan(NamedTuple):
    plan: Plan
    caveats: list[str]
    """What the scenario has, and the field cannot."""


class Expectation(NamedTuple):
    msd_db: float | None
    """Over the last quarter of the scenario's iterations. None if that is far above w = 0's."""
    settles_after: int | None
    """Samples, until it is within 1 dB of that. None if the run is too short to tell."""
    by_theory: bool


def fleet_of(scenario: Scenario) -> FleetPlan:
    strategy = scenario.algorithm.strategy
    if strategy == "centralised":
        raise InputError('the centralised strategy is a yardstick, and no fleet: take "delayed"')
    changes: dict[str, object] = {"in_step": False, "direct": False}
    if strategy != "noncooperative":
        changes["algorithm.strategy"] = "delayed"
    if scenario.data.shuffle:
        changes["data.shuffle"] = False
    lasting = scenario.without_cases().model_copy(update={"event": []})
    plan = pooling.surveyed(build_plan(lasting.replace(changes)))
    wired = _wired(plan)
    if scenario.direct:
        wired = without_delay(wired)
    return FleetPlan(wired, [*_caveats(scenario, plan), *_mote_caveats(plan, wired)])


def without_delay(plan: Plan) -> Plan:
    """`plan`, if messages come at once, as they do within one machine."""

    def at_once(link: LinkPlan) -> LinkPlan:
        ends = plan.nodes[link.sender].name, plan.nodes[link.receiver].name
        channel = out_of_step(ChannelSpec(), ends, plan.seed, plan.period_ns)
        return link.model_copy(update={"channel": channel})

    return plan.model_copy(update={"links": tuple(map(at_once, plan.links)), "radio": None})


def may_send_apart(plan: Plan) -> bool:
    """Whether that can be allowed for. A rule that may be silent makes its own record."""
    return plan.send_every > 1 and bool(plan.links) and not plan.selective


def expectation(plan: Plan, *, sending_together: bool = False) -> Expectation:
    records, curves = [_from_a_cold_start(plan)], None
    if may_send_apart(plan) and not sending_together:
        records = _sending_apart(plan, records[0])
    with suppress(NoTheory), Budget.beside(plan, live=False).in_force():
        curves = [transient(plan, record).msd for record in records]
    by_theory = curves is not None
    curves = curves or [_simulated(plan, record) for record in records]
    lasted = min(map(len, curves))
    msd = np.mean([curve[:lasted] for curve in curves], axis=0)
    scale = msd_scale(plan, plan.nodes)
    if len(msd) < plan.iterations or not steady_state_db(msd) <= decibels(_ASTRAY * scale):
        return Expectation(None, None, by_theory)
    arrival = arrival_for_good(msd)
    readable = arrival <= READABLE_SHARE * len(msd)
    settled = readable and settling(plan, msd, predicted=False).settled is not False
    return Expectation(steady_state_db(msd), arrival if settled else None, by_theory)


def _simulated(plan: Plan, record: Record) -> Floats:
    trace = Trace(plan)
    monte_carlo.simulate(plan, record, trace)
    return trace.msd().whole()


def _sending_apart(plan: Plan, record: Record) -> list[Record]:
    """The lab's nodes all send in the same iterations. A fleet's each count from their own start.

    A node then passes on what it has just heard, which can save a quarter of the time. These are
    a few draws of the nodes' turns.
    """
    draws = min(_MOST_DRAWS, math.ceil(_TURNS_TO_AVERAGE / len(plan.nodes)))
    turns = generator(plan.seed, "turns").integers(plan.send_every, size=(draws, len(plan.nodes)))
    senders = [link.sender for link in plan.links]
    return [_later(record, each[senders]) for each in turns]


def _later(record: Record, turns: NDArray[np.int64]) -> Record:
    """Each link's messages leave so many iterations later. Its very first is also sent at once."""
    used = DiskArray(record.used.row_shape, "<i4")
    for first, stamps in record.used.chunks():
        start, stop = max(first - int(turns.max()), 0), first + len(stamps)
        then = np.arange(first, stop)[:, None] - turns
        earlier = np.take_along_axis(record.used[start:stop], np.maximum(then - start, 0), axis=0)
        until_then = np.where(stamps == 0, 0, LEFT_OUT)
        used.append(np.where((then >= 0) & (earlier >= 0), earlier + turns, until_then))
    return replace(record, used=used)


def _from_a_cold_start(plan: Plan) -> Record:
    """A field node leaves out a neighbour that it has not heard, where the lab's takes zeros."""
    record = schedule(plan).record
    used = DiskArray(record.used.row_shape, "<i4")
    for _, stamps in record.used.chunks():
        used.append(np.where(stamps == INITIAL, LEFT_OUT, stamps))
    return replace(record, used=used)


def _wired(plan: Plan) -> Plan:
    """A mote has one serial line, which goes to the first field node that is to hear it."""
    motes = {k for k, node in enumerate(plan.nodes) if node.device}
    if not motes:
        return plan
    lines: dict[int, LinkPlan] = {}
    for link in plan.links:
        if link.sender in motes and link.receiver not in motes:
            lines.setdefault(link.sender, link)
    links = [link for link in plan.links if not motes & {link.sender, link.receiver}]
    for mote, link in lines.items():
        back = {"sender": link.receiver, "receiver": mote, "weight": plan.nodes[mote].self_weight}
        links += [link, link.model_copy(update=back)]
    totals = defaultdict(float, {k: node.self_weight for k, node in enumerate(plan.nodes)})
    for link in links:
        totals[link.receiver] += link.weight

    def share(weight: float, node: int) -> float:
        return weight / totals[node] if totals[node] else 0.5 if node in lines else 1.0

    nodes = [
        node.model_copy(update={"self_weight": share(node.self_weight, k)})
        for k, node in enumerate(plan.nodes)
    ]
    links = [k.model_copy(update={"weight": share(k.weight, k.receiver)}) for k in links]
    return plan.model_copy(update={"nodes": tuple(nodes), "links": tuple(links)})


def _caveats(scenario: Scenario, plan: Plan) -> Iterator[str]:
    if (strategy := scenario.algorithm.strategy) in ("synchronous", "ideal"):
        yield f'strategy = "{strategy}": field nodes never wait for each other, as in "delayed"'
    if scenario.event:
        yield f"{counted(len(scenario.event), 'event')}: nothing in the field brings them about"
    if scenario.case:
        yield f"{counted(len(scenario.case), 'case')}: the fleet runs the scenario without them"
    if plan.radio:
        yield "[radio]: field nodes talk over TCP, and keep to no slot or duty cycle"
    if any(link.channel.latency_ns > link.channel.shift_ns for link in plan.links) or not all(
        link.channel.constant for link in plan.links
    ):
        yield "the links' delays and losses: nothing injects them, and the real network has its own"
    if plan.selective:
        yield "stale_after: a silent node's last message counts for as long as the node lives"
    if plan.combiner == "fixed" and plan.description.reads_places:
        yield (
            "that every message is combined: a newer one may replace it first, which a rule that "
            "conserves a sum does not survive"
        )
    if slow := [node.name for node in scenario.node if (node.sample_every or 1) > 1]:
        yield (
            "sample_every: a field node sends and combines only when it has a row, so give "
            f"{listed(slow)} an empty row in each period without a sample. Write nan in each of "
            "its cells, since a blank row is passed over"
        )
    source = plan.nodes[0].source
    if scenario.data.shuffle:
        yield "data.shuffle: a field node takes its rows as they come"
    if source.kind == "file" and source.node_column:
        yield "data.node_column: give each field node its own rows alone"
    if plan.fit and any(s.timing and s.timing.placed < s.rows for s in plan.fit.surveys):
        yield "steps with no row: a field node combines only when a row comes"
    if source.kind == "synthetic" and source.noise == "impulsive":
        yield "the impulses: a field node skips the largest as outliers, unless guard = false"


def _mote_caveats(plan: Plan, wired: Plan) -> Iterator[str]:
    def partners(of: Plan, mote: int) -> set[int]:
        ends = ({link.sender, link.receiver} for link in of.links)
        return {other for pair in ends if mote in pair for other in pair - {mote}}

    for k, node in enumerate(plan.nodes):
        if node.device and (lost := partners(plan, k) - partners(wired, k)):
            names = listed([plan.nodes[other].name for other in sorted(lost)])
            yield f"{node.name}'s links with {names}: a mote has one line, to a field node"
    if any(node.device for node in plan.nodes):
        if (source := plan.nodes[0].source).kind == "file" and source.lags:
            yield "a mote's lags: your `sense` must keep the earlier values itself"
        yield "a mote's weights and stale_after: it averages each ψ with its own, once"
