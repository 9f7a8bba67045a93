"""When each node is on the air: its chances to send, and the silence that its duty cycle asks.

A node hands its radio each ψ that it publishes, in place of any that still waits there. At the
node's next chance that ψ goes out, unless the radio must still be silent.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from difflms.channel import airtime
from difflms.channel.link import Integers
from difflms.plan import Plan
from difflms.plan.radio import RadioPlan
from difflms_node.seeds import generator

_NOTHING = -1
"""In place of the stamp of a ψ that waits."""
_PASSED = 1 << 62
"""In place of the moment of a chance."""


class Frames(NamedTuple):
    """One entry for each broadcast, though its message may fill several frames of the radio."""

    senders: Integers
    stamps: Integers
    sizes: Integers
    """The bytes of values."""
    starts_ns: Integers
    ends_ns: Integers
    payloads: NDArray[np.object_]

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if not parts:
            none = np.empty(0, np.int64)
            return cls(none, none, none, none, none, np.empty(0, object))
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def chosen(self, which: NDArray[Any]) -> Self:
        return type(self)(*(column[which] for column in self))


class Transmitters:
    def __init__(self, plan: Plan, radio: RadioPlan) -> None:
        self._radio, self._period_ns = radio, plan.period_ns
        self._message_bytes, self._message_ns = plan.message_bytes, airtime.message_ns(radio)
        nodes = len(plan.nodes)
        self._has_hearers = np.isin(np.arange(nodes), [link.sender for link in plan.links])
        self._stamps = np.full(nodes, _NOTHING)
        self._sizes = np.full(nodes, radio.value_bytes)
        self._airtimes_ns = np.full(nodes, self._message_ns)
        self._payloads = np.empty(nodes, object)

        random = generator(plan.seed, "radio")
        # Nodes that their duty cycle holds back would keep in step, had they all begun at once.
        held_back_ns = max(airtime.least_gap_ns(radio) - radio.interval * plan.period_ns, 0)
        self._free_ns = (held_back_ns * random.random(nodes)).astype(np.int64)
        self._chances = _chances(radio, plan.period_ns, nodes, random)
        self._moments_ns = next(self._chances)
        self._next_ns = int(self._moments_ns.min())
        self._started: list[Frames] = []
        self._now = 0
        self.follow(plan)

    def follow(self, plan: Plan) -> None:
        """Take up the kills of a plan that differs only in what is yet to come."""
        stops = ((life.stop, k) for k, node in enumerate(plan.nodes) for life in node.lives)
        self._kills = sorted(((at, k) for at, k in stops if at and at >= self._now), reverse=True)

    def offer(self, i: int, nodes: Integers, sizes: Integers | None, payload: object) -> None:
        """`nodes` publish in iteration `i`. Without `sizes`, messages of the plan's own size."""
        self._advance(i)
        self._stamps[nodes] = np.where(self._has_hearers[nodes], i, _NOTHING)
        if sizes is not None:
            self._sizes[nodes] = np.where(
                sizes == self._message_bytes, self._radio.value_bytes, sizes
            )
            self._airtimes_ns[nodes] = airtime.airtime_ns(self._radio, self._sizes[nodes])
        boxed = np.empty(1, object)  # NumPy would spread a tuple over the nodes.
        boxed[0] = payload
        self._payloads[nodes] = boxed

    def started_before(self, stop: int) -> list[Frames]:
        """The broadcasts that begin before iteration `stop`, and were not yet asked for."""
        self._advance(stop)
        started, self._started = self._started, []
        return started

    def _advance(self, i: int) -> None:
        while self._kills and self._kills[-1][0] <= i:
            at, node = self._kills.pop()
            self._transmit(at * self._period_ns)
            self._stamps[node] = _NOTHING
        self._transmit(i * self._period_ns)
        self._now = max(self._now, i)

    def _transmit(self, until_ns: int) -> None:
        while self._next_ns < until_ns:
            due = self._moments_ns < until_ns
            ready = (self._stamps != _NOTHING) & (self._moments_ns >= self._free_ns)
            if len(going := np.flatnonzero(due & ready)):
                self._start(going)
            self._moments_ns[due] = _PASSED
            if self._moments_ns.min() == _PASSED:
                self._moments_ns = next(self._chances)
            self._next_ns = int(self._moments_ns.min())

    def _start(self, nodes: Integers) -> None:
        starts_ns, airtimes_ns = self._moments_ns[nodes], self._airtimes_ns[nodes]
        message = nodes, self._stamps[nodes], self._sizes[nodes]
        times_ns = starts_ns, starts_ns + airtimes_ns
        self._started.append(Frames(*message, *times_ns, self._payloads[nodes]))
        self._free_ns[nodes] = starts_ns + with_silence_ns(self._radio, airtimes_ns)
        self._stamps[nodes] = _NOTHING


def with_silence_ns(radio: RadioPlan, airtimes_ns: Integers) -> Integers:
    """From the start of a broadcast until its node may start another."""
    return np.round(airtimes_ns / radio.duty_cycle).astype(np.int64)


def _chances(
    radio: RadioPlan, period_ns: int, nodes: int, random: np.random.Generator
) -> Iterator[Integers]:
    """For each interval, the moment of each node's chance.

    Under random access that moment walks at random within the window, and is reflected at its
    ends. So it is uniform in every interval, and yet two chances never come closer than the duty
    cycle allows. Drawn anew each time, they would, and a legal load would lose broadcasts.
    """
    interval_ns, window_ns = radio.interval * period_ns, radio.window * period_ns
    if radio.slots is not None:
        offsets_ns = np.array(radio.slots) * airtime.message_ns(radio)
        yield from (start_ns + offsets_ns for start_ns in count(0, interval_ns))
    slack = (interval_ns - airtime.least_gap_ns(radio)) / window_ns
    stride = slack if 0 <= slack < 1 else 1.0  # At a stride of 1 the moments are independent.
    shares = random.random(nodes)
    for start_ns in count(0, interval_ns):
        yield start_ns + (shares * (window_ns - 1)).astype(np.int64)
        shares = 1 - np.abs(1 - np.abs(shares + random.uniform(-stride, stride, nodes)))
