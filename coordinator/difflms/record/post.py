"""What the links do with the messages of a selective algorithm, which no schedule can foresee.

A node's trials share one frame a round, and a link treats that frame alike in them all. So what
the nodes sent, with the channels, says what should have arrived when.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms.channel.air import Air
from difflms.channel.latencies import Latencies
from difflms.channel.link import LOST, Channel
from difflms.channel.rate import FRAMING_BYTES
from difflms.plan import Plan
from difflms.record.broadcasts import aired, with_air
from difflms.record.disk_array import DiskArray
from difflms.record.trace import NEVER, LinkTraffic, Record
from difflms_node.agent import State
from difflms_node.values import Floats


class Post:
    def __init__(self, plan: Plan) -> None:
        self.senders = np.array([link.sender for link in plan.links], np.intp)
        self._period_ns = plan.period_ns
        self._channels = [Channel(plan, index) for index in range(len(plan.links))]
        self._constants_ns = np.array([each.constant_ns or 0 for each in self._channels], np.int64)
        self._varies = np.array([each.constant_ns is None for each in self._channels], bool)

    def latencies(self, i: int, sending: NDArray[np.bool_], sizes: Floats) -> NDArray[np.int64]:
        """[link], or LOST, given [node] whether it sends a frame, and the bytes of its values."""
        used = sending[self.senders]
        latencies = np.where(used, self._constants_ns, LOST)
        varying = np.flatnonzero(used & self._varies)
        transits = (
            self._channels[link].transit(i, i * self._period_ns, int(size))
            for link, size in zip(varying.tolist(), sizes[self.senders[varying]], strict=True)
        )
        latencies[varying] = [LOST if ns is None else ns for ns in transits]
        return latencies


class Stray(NamedTuple):
    """A frame that did not arrive as planned. Either time may be NEVER."""

    stamp: int
    link: int
    arrived: int
    due: int


class Account(NamedTuple):
    traffic: tuple[LinkTraffic, ...]
    """As means over the trials, and with the latencies that the channels gave."""
    frames: Floats
    """[link]: how many it was given."""
    strays: Floats
    """[link]: how many of those were strays."""
    first_stray: Stray | None


def account(plan: Plan, record: Record, start: int = 0) -> Account:
    """Of the frames from iteration `start` on, or of all where earlier ones bear on those.

    A record without `arrivals` is the simulator's, in which all arrive as planned.
    """
    start = 0 if plan.radio or any(link.queues for link in plan.links) else start
    assert record.messages is not None
    assert record.sizes is not None
    post, end = Post(plan), len(record)
    receivers = np.array([link.receiver for link in plan.links], np.intp)
    sent, delivered, lost, dropped, payload, frames, strays = np.zeros((7, len(plan.links)))
    histograms, first_stray = [Latencies() for _ in plan.links], None
    on_air = _OnAir(plan, record) if plan.radio else None
    for first, rows in record.used.chunks(start):
        if first >= end:
            break
        span = slice(first, min(first + len(rows), end))
        messages, sizes = np.nan_to_num(record.messages[span]), np.nan_to_num(record.sizes[span])
        stamps = np.arange(span.start, span.stop)
        if on_air:
            latencies, due = on_air.fates[span].swapaxes(0, 1)
        else:
            latencies = np.array(list(map(post.latencies, stamps.tolist(), messages > 0, sizes)))
            due = stamps[:, None] + latencies // plan.period_ns
        passed = (latencies != LOST) & (due < end)
        due = np.where(passed & _listening(record, first, due, passed, receivers), due, NEVER)
        arrived = due if record.arrivals is None else record.arrivals[span]
        arrived = np.where(arrived < end, arrived, NEVER)  # A run may have been cut short.

        shares = messages[:, post.senders]
        sent += shares.sum(axis=0)
        payload += sizes[:, post.senders].sum(axis=0)
        delivered += (shares * (arrived != NEVER)).sum(axis=0)
        lost += (shares * ((latencies == LOST) & (arrived == NEVER))).sum(axis=0)
        dropped += (shares * (passed & (arrived == NEVER))).sum(axis=0)
        for link, histogram in enumerate(histograms):
            histogram.extend(latencies[passed[:, link], link])
        astray = (shares > 0) & (arrived != due)
        frames += (shares > 0).sum(axis=0)
        strays += astray.sum(axis=0)
        if first_stray is None and astray.any():
            row, link = map(int, np.argwhere(astray)[0])
            first_stray = Stray(first + row, link, int(arrived[row, link]), int(due[row, link]))
    traffic = tuple(
        LinkTraffic(
            sent=_count(sent[link]),
            delivered=_count(delivered[link]),
            lost=_count(lost[link]),
            dropped=_count(dropped[link]),
            bytes=_count(payload[link] + FRAMING_BYTES * sent[link]),
            latency_p50_ms=histogram.quantile_ms(0.5),
            latency_p99_ms=histogram.quantile_ms(0.99),
        )
        for link, histogram in enumerate(histograms)
    )
    if on_air:
        traffic = with_air(plan, traffic, on_air.tally)
    return Account(traffic, frames, strays, first_stray)


class _OnAir:
    def __init__(self, plan: Plan, record: Record) -> None:
        self.fates = DiskArray((2, len(plan.links)), "i8")
        """[stamp, 2, link]: the frame's latency and when it is due, or LOST if it never is."""
        for _, rows in record.used.chunks():
            self.fates.append(np.full((len(rows), *self.fates.row_shape), LOST))
        air = Air(plan)
        for copies in aired(plan, record, air):
            if len(stamps := copies.stamps):
                first = int(stamps.min())
                fates = self.fates[first : int(stamps.max()) + 1]
                fates[stamps - first, 0, copies.links] = copies.latencies_ns
                fates[stamps - first, 1, copies.links] = copies.due_ns // plan.period_ns
                self.fates.overwrite(first, fates)
        self.tally = air.tally()


def counted_by_trial(
    plan: Plan, record: Record, of_frames: tuple[LinkTraffic, ...]
) -> tuple[LinkTraffic, ...]:
    """A live run counts frames, and a selective algorithm's goes out if any of its trials sends."""
    if not plan.selective or not of_frames:
        return of_frames
    timings = {"latency_p50_ms", "latency_p99_ms"}
    return tuple(
        counts.model_copy(update=frames.model_dump(include=timings))
        for counts, frames in zip(account(plan, record).traffic, of_frames, strict=True)
    )


def _listening(
    record: Record,
    first: int,
    due: NDArray[np.int64],
    passed: NDArray[np.bool_],
    receivers: NDArray[np.intp],
) -> NDArray[np.bool_]:
    """Whether the receiver of each frame that `passed` was up when it was due."""
    rows = np.where(passed, due - first, 0)
    state = record.state[first : first + int(rows.max(initial=0)) + 1]
    up: NDArray[np.bool_] = state[rows, receivers] != State.DOWN
    return up


def _count(mean: float) -> int | float:
    rounded = round(float(mean), 6)
    return int(rounded) if rounded.is_integer() else rounded
