"""What a run has to show beside its error: the traffic of a node, and what its rule recorded."""

from collections.abc import Sequence

import numpy as np

from difflms.channel.air import Air
from difflms.channel.airtime import bytes_on_air
from difflms.channel.rate import FRAMING_BYTES
from difflms.plan import Plan
from difflms.plan.radio import RadioPlan
from difflms.record.broadcasts import aired
from difflms.record.trace import Record, Trace, finite_or_none
from difflms_node.agent import State
from difflms_node.values import Floats, known_mean

RECORDED_COLUMN = "recorded."
"""Followed by the user's name. No scenario key starts so, and no other column."""


def traffic(plan: Plan, trace: Trace) -> tuple[Floats, Floats]:
    """The messages and the bytes sent by the end of each iteration, as a mean over the nodes.

    A message counts once for each link, with its framing, as in a run's summary. On a radio it
    counts once.
    """
    if plan.radio is not None:
        return _broadcast(plan, plan.radio, trace.record)
    record, senders = trace.record, np.array([link.sender for link in plan.links], np.intp)
    out_degrees = np.bincount(senders, minlength=len(plan.nodes))
    totals = [np.empty((2, 0))]
    for first, state in record.state.chunks():
        stop = first + len(state)
        if record.messages is None or record.sizes is None:
            may_send = np.arange(first, stop) % plan.sending_interval == 0
            messages = 1.0 * (state == State.RUNNING) * may_send[:, None]
            sizes = messages * plan.message_bytes
        else:
            messages, sizes = record.messages[first:stop], record.sizes[first:stop]
        sent = np.stack([messages, sizes + FRAMING_BYTES * messages])
        totals.append(np.nansum(sent * out_degrees, axis=2))
    messages, sizes = np.hstack(totals).cumsum(axis=1) / len(plan.nodes)
    return messages, sizes


def _broadcast(plan: Plan, radio: RadioPlan, record: Record) -> tuple[Floats, Floats]:
    messages, sizes = np.zeros((2, len(record)))
    for copies in aired(plan, record, Air(plan)):
        ended_in = copies.broadcasts.ends_ns // plan.period_ns
        np.add.at(messages, ended_in, 1)
        np.add.at(sizes, ended_in, bytes_on_air(radio, copies.broadcasts.sizes))
    return messages.cumsum() / len(plan.nodes), sizes.cumsum() / len(plan.nodes)


def recorded_curves(plan: Plan, trace: Trace) -> dict[str, Floats]:
    """For each name, the mean in each iteration over those counted nodes that recorded it."""
    counted = plan.counted
    return {
        name: np.concatenate(
            [np.empty(0), *(known_mean(rows[:, counted], 1) for _, rows in kept.chunks())]
        )
        for name, kept in trace.recorded.items()
    }


def over_seeds(runs: Sequence[dict[str, Floats]], length: int) -> dict[str, Floats]:
    """The mean of those that have a value, for the `length` that all of them lasted."""
    return {
        name: known_mean(np.stack([run[name][:length] for run in runs if name in run], axis=1), 1)
        for name in sorted(set().union(*runs))
    }


def last_quarter(curve: Floats) -> float | None:
    return finite_or_none(known_mean(curve[3 * len(curve) // 4 :], 0))
