"""From the [radio] table to a RadioPlan, and a warning where the air cannot carry its load."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from difflms.channel import airtime
from difflms.plan import LinkPlan
from difflms.plan.radio import RadioPlan
from difflms.scenario import limits
from difflms.scenario.algorithm import Rule
from difflms.scenario.schema import RadioTable
from difflms.scenario.units import FREQUENCY_HZ, RATE_BPS, time_in_words
from difflms_node.errors import InputError

_802_15_4_BPS = 250e3
_LEAST_ARRIVING, _ADVISED_ARRIVING = 0.5, 0.8
_ADVISED_SLACK = 1.1
"""With none, a node's duty cycle pins its moment to send, and two that collide always do."""


def radio_plan(
    table: RadioTable,
    rule: Rule,
    links: Sequence[LinkPlan],
    nodes: int,
    period_ns: int,
    send_every: int,
) -> RadioPlan:
    lora = table.kind == "lora"
    rate_bps = float(RATE_BPS.parse(table.rate)) if table.rate else _802_15_4_BPS
    radio = RadioPlan(
        kind=table.kind,
        rate_bps=None if lora else rate_bps,
        spreading_factor=(table.spreading_factor or 7) if lora else None,
        bandwidth_hz=float(FREQUENCY_HZ.parse(table.bandwidth or "125kHz")) if lora else None,
        header=table.header,
        value_bytes=rule.message_bytes if rule.states_its_size else 4 * rule.message_length,
        duty_cycle=table.duty_cycle,
        slots=_slots(links, nodes) if table.access == "slots" else None,
    )
    if radio.header >= (largest := airtime.LARGEST_FRAME[radio.kind]):
        raise InputError(f"header: leaves no room in a frame of {largest} bytes; lower it")
    limits.SECONDS.check(airtime.least_gap_ns(radio) // 10**9, "a broadcast and its silence")
    interval = send_every * math.ceil(max(_turn_ns(radio), 1) / (send_every * period_ns))
    radio = radio.model_copy(update={"interval": interval, "window": interval})
    limits.DELAY.check(
        airtime.usual_gap(radio, period_ns),
        f"the period of {time_in_words(period_ns / 1e9)} is too short for this radio",
    )
    return radio


def in_synchronous_rounds(radio: RadioPlan, period_ns: int, slowest: int) -> RadioPlan:
    """With the round for its interval: time for all to send, and `slowest` for that to arrive."""
    window = airtime.usual_gap(radio, period_ns)
    overhang = 0 if radio.slots else math.ceil(airtime.message_ns(radio) / period_ns)
    return radio.model_copy(update={"window": window, "interval": window + overhang + slowest})


def overload(
    radio: RadioPlan, links: Sequence[LinkPlan], period_ns: int, send_every: int
) -> str | None:
    """Why nodes cannot send every `send_every` iterations, and how often they can."""
    asked_ns, frame_ns = send_every * period_ns, airtime.message_ns(radio)
    crowd = int(airtime.heard_at_each(links, np.ones(1 + max(k.sender for k in links))).max())
    rivals = 0 if radio.slots else crowd - 1

    def causes() -> Iterator[str]:
        if (gap_ns := airtime.least_gap_ns(radio)) > asked_ns and radio.duty_cycle < 1:
            share, gap = f"{100 * radio.duty_cycle:.3g}%", time_in_words(gap_ns / 1e9)
            yield f"a duty cycle of {share} allows a node one in {gap}"
        elif crowd * frame_ns > asked_ns:
            yield f"{crowd} nodes in range would need {crowd * frame_ns / asked_ns:.0%} of the air"
        if _turn_ns(radio) > asked_ns:
            yield f"it takes {time_in_words(_turn_ns(radio) / 1e9)} for all to have a turn"
        usual_ns = airtime.usual_gap(radio, period_ns) * period_ns
        if (arriving := max(1 - 2 * frame_ns / usual_ns, 0) ** rivals) < _LEAST_ARRIVING:
            yield f"about {1 - arriving:.0%} of them collide at the busiest receiver"

    if not (found := list(causes())):
        return None
    needed_ns = max(_turn_ns(radio), airtime.least_gap_ns(radio) * _ADVISED_SLACK ** bool(rivals))
    if rivals:
        needed_ns = max(needed_ns, 2 * frame_ns / (1 - _ADVISED_ARRIVING ** (1 / rivals)))
    needed = math.ceil(needed_ns / period_ns)
    return (
        f"the radio cannot carry a broadcast of {time_in_words(frame_ns / 1e9)} from each node "
        f"every {time_in_words(asked_ns / 1e9)}: {', and '.join(found)}. An interval of "
        f"{time_in_words(needed * period_ns / 1e9)} would work: set algorithm.send_every = {needed}"
    )


def _turn_ns(radio: RadioPlan) -> int:
    """For every slot to come round once."""
    return (1 + max(radio.slots)) * airtime.message_ns(radio) if radio.slots else 0


def _slots(links: Sequence[LinkPlan], nodes: int) -> tuple[int, ...]:
    """Each node takes the first slot that is still quiet for itself and for all that hear it."""
    hearers = [[k] for k in range(nodes)]
    for link in links:
        hearers[link.sender].append(link.receiver)
    busy: list[set[int]] = [set() for _ in range(nodes)]
    slots = []
    for ears in hearers:
        taken = set[int]().union(*(busy[ear] for ear in ears))
        slots.append(next(slot for slot in range(nodes) if slot not in taken))
        for ear in ears:
            busy[ear].add(slots[-1])
    return tuple(slots)
