"""What the proxy does with messages on either clock. It has no sockets."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from difflms.channel.air import Air
from difflms.channel.link import Channel
from difflms.plan import Plan
from difflms_node.live.control import Tally
from difflms_node.selective import size_in
from difflms_node.wire import Message


class Delivery(NamedTuple):
    receiver: int
    iteration: int
    frames: list[bytes]


Route: TypeAlias = tuple[int, int, Channel]
"""A link, its receiver and its channel."""
Copy: TypeAlias = tuple[int, int, int]
"""A link, its receiver, and the latency that a ψ met on it."""
Heard: TypeAlias = tuple[int, int, int, int, bytes]
"""A link, its receiver, when a broadcast began, when it is due there, and its ψ."""


class Relay:
    """Passes each ψ through the channels of its sender's links, and keeps the counts."""

    def __init__(self, plan: Plan) -> None:
        self.rejected: Counter[str] = Counter()
        self._plan = plan
        self._channels = [Channel(plan, index) for index in range(len(plan.links))]
        self._route()
        self._air = Air(plan, self._channels) if plan.radio else None
        self._aired = 0
        """The first iteration that the air has not had."""
        self._offers: defaultdict[int, list[tuple[Message, bytes]]] = defaultdict(list)
        """By stamp, what waits to be offered to the air."""
        self._published = [0] * len(plan.nodes)
        self._lost = [0] * len(plan.links)
        self._forwarded = [0] * len(plan.links)
        self._latencies_ns: list[list[int]] = [[] for _ in plan.links]
        self._lateness_ns: list[int] = []

    @property
    def least_latency_ns(self) -> int:
        """No ψ is due sooner after its departure. Without links, it is a period."""
        return min((each.least_latency_ns for each in self._channels), default=self._plan.period_ns)

    def hold(self, hold_from: int | None) -> int | None:
        """Pass on nothing from that iteration on, or from the one returned. None ends that."""
        raise NotImplementedError

    def follow(self, plan: Plan) -> None:
        """Take up a plan that differs only from where the relay was held."""
        self._channels = [
            channel if old == new else Channel(plan, index, channel)
            for index, (channel, old, new) in enumerate(
                zip(self._channels, self._plan.links, plan.links, strict=True)
            )
        ]
        self._plan = plan
        self._route()
        if self._air is not None:
            self._air.follow(plan, self._channels)

    def tally(self) -> Tally:
        for index, latencies in enumerate(self._latencies_ns):
            self._forwarded[index] += len(latencies)
        tally = Tally(
            sent=[self._published[link.sender] for link in self._plan.links],
            lost=self._lost,
            forwarded=self._forwarded,
            latencies_ns=self._latencies_ns,
            lateness_ns=self._lateness_ns,
            rejected=self.rejected,
            air=self._air.tally() if self._air else None,
        )
        self._latencies_ns = [[] for _ in self._plan.links]
        self._lateness_ns = []
        return tally

    def _route(self) -> None:
        self._routes: list[list[Route]] = [[] for _ in self._plan.nodes]
        for index, link in enumerate(self._plan.links):
            self._routes[link.sender].append((index, link.receiver, self._channels[index]))

    def _air_one_more(self, air: Air) -> Iterator[Heard]:
        """What is heard in the next iteration, and arrives within the run."""
        plan = self._plan
        for stamp in sorted(stamp for stamp in self._offers if stamp <= self._aired):
            for psi, frame in self._offers.pop(stamp):
                size = np.array([size_in(psi, plan.trials)]) if plan.selective else None
                air.offer(stamp, np.array([psi.sender]), size, frame)
        self._aired += 1
        broadcasts, which, links, due_ns = air.carry(self._aired)
        columns = links, broadcasts.starts_ns[which], due_ns, broadcasts.payloads[which]
        for link, start_ns, due, frame in zip(*(each.tolist() for each in columns), strict=True):
            if due < plan.iterations * plan.period_ns:
                yield link, plan.links[link].receiver, start_ns, due, frame

    def _transit(self, psi: Message, departure_ns: int, routes: list[Route]) -> list[Copy]:
        """The copies that arrive within the run."""
        left_ns = self._plan.iterations * self._plan.period_ns - departure_ns
        copies, size = [], size_in(psi, self._plan.trials) if self._plan.selective else None
        for index, receiver, channel in routes:
            latency_ns = channel.transit(psi.iteration, departure_ns, size)
            if latency_ns is None:
                self._lost[index] += 1
            elif latency_ns < left_ns:
                copies.append((index, receiver, latency_ns))
        return copies
