"""What a run has to show beside its error: the traffic of a node, and what its rule recorded."""

from collections.abc import Iterator, Sequence

import numpy as np

from difflms.channel.air import Air
from difflms.channel.airtime import bytes_on_air
from difflms.channel.rate import FRAMING_BYTES
from difflms.plan import Plan
from difflms.plan.radio import RadioPlan
from difflms.record.broadcasts import aired
from difflms.record.disk_array import DiskArray
from difflms.record.series import Series
from difflms.record.trace import Record, Trace, finite_or_none
from difflms_node.agent import State
from difflms_node.values import Floats, known_mean

RECORDED_COLUMN = "recorded."
"""Followed by the user's name. No scenario key starts so, and no other column."""

_NUMBERS_AT_ONCE = 1 << 16


def traffic(plan: Plan, trace: Trace) -> tuple[Series, Series]:
    """The messages and the bytes sent by the end of each iteration, as a mean over the nodes.

    A message counts once for each link, with its framing, as in a run's summary. On a radio it
    counts once.
    """
    record = trace.record
    each = _on_links(plan, record) if plan.radio is None else _broadcast(plan, plan.radio, record)
    totals, so_far = DiskArray((2,), "<f8"), np.zeros((1, 2))
    for sent in each:
        so_far = np.vstack([so_far[-1:], sent]).cumsum(axis=0)
        totals.append(so_far[1:] / len(plan.nodes))
    return Series.column(totals, 0), Series.column(totals, 1)


def _on_links(plan: Plan, record: Record) -> Iterator[Floats]:
    """[iteration, 2]: all nodes' messages, and their bytes."""
    senders = np.array([link.sender for link in plan.links], np.intp)
    out_degrees = np.bincount(senders, minlength=len(plan.nodes))
    step = max(1, _NUMBERS_AT_ONCE // len(plan.nodes))
    for first in range(0, len(record), step):
        stop = min(first + step, len(record))
        if record.messages is None or record.sizes is None:
            may_send = np.arange(first, stop) % plan.sending_interval == 0
            messages = 1.0 * (record.state[first:stop] == State.RUNNING) * may_send[:, None]
            sizes = messages * plan.message_bytes
        else:
            messages, sizes = record.messages[first:stop], record.sizes[first:stop]
        sent = np.stack([messages, sizes + FRAMING_BYTES * messages], axis=1)
        yield np.nansum(sent * out_degrees, axis=2)


def _broadcast(plan: Plan, radio: RadioPlan, record: Record) -> Iterator[Floats]:
    """Likewise. A broadcast counts in the iteration in which it ends."""
    sent = DiskArray((2,), "<f8")
    for first in range(0, len(record), _NUMBERS_AT_ONCE):
        sent.append(np.zeros((min(_NUMBERS_AT_ONCE, len(record) - first), 2)))
    for copies in aired(plan, record, Air(plan)):
        if len(ended_in := copies.broadcasts.ends_ns // plan.period_ns):
            first = int(ended_in.min())
            rows = sent[first : int(ended_in.max()) + 1]
            np.add.at(rows[:, 0], ended_in - first, 1)
            np.add.at(rows[:, 1], ended_in - first, bytes_on_air(radio, copies.broadcasts.sizes))
            sent.overwrite(first, rows)
    return (rows for _, rows in sent.chunks())


def recorded_curves(trace: Trace) -> dict[str, Series]:
    """For each name, the mean in each iteration over those counted nodes that recorded it."""
    return {name: trace.over_counted(rows) for name, rows in trace.recorded.items()}


def over_seeds(runs: Sequence[dict[str, Series]], length: int) -> dict[str, Series]:
    """The mean of those that have a value, for the `length` that all of them lasted."""
    return {
        name: Series.across(
            [run[name][:length] for run in runs if name in run], lambda rows: known_mean(rows, 1)
        )
        for name in sorted(set().union(*runs))
    }


def last_quarter(curve: Series) -> float | None:
    return finite_or_none(curve.last_quarter.mean())
