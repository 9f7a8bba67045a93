"""What the proxy does with messages on the wall clock. Times come in; there are no sockets."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from difflms.plan import Plan
from difflms.testbed.relay import Delivery, Relay
from difflms_node.wire import PSI, Message, WireError

_EARLY_NS = 600_000
_GAP_TO_EARLY = 32

Origin: TypeAlias = tuple[int, int]
"""A copy's link, and when it departed."""


class Volley(NamedTuple):
    """The deliveries that are due at one instant."""

    due_ns: int
    deliveries: list[Delivery]
    origins: list[list[Origin]]


class WallRelay(Relay):
    """Holds each copy until its time, on the scenario's clock, which reads 0 at the start.

    A ψ departs at the start of the iteration that it is stamped with. So the time that it takes to
    reach the proxy is part of the latency that was asked for, not added to it.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.slowdown = 1.0
        self._times: list[int] = []
        self._held: dict[int, defaultdict[int, tuple[list[bytes], list[Origin]]]] = {}
        self._overdue: dict[int, int] = {}
        """For a time that was past when a copy came: when it came. The proxy is late from then."""
        self._last_due_ns = 0
        self._newest = [(-1, -1)] * len(plan.nodes)
        self._held_from = math.inf
        self._parked: list[tuple[Message, bytes, int]] = []
        """What has come for the iterations from `_held_from` on, and when."""
        self._aired_ns = 0
        """When the air last moved on."""

    @property
    def next_release_ns(self) -> float:
        """A little before the next copy is due, for a sleeper wakes late and has frames to make.

        The rest of that time is spent spinning, so it is kept to a small share of the whole.
        """
        if not self._times:
            return math.inf
        gap_ns = max(self._times[0] - self._last_due_ns, 0)
        return self._times[0] - min(_EARLY_NS / self.slowdown, gap_ns // _GAP_TO_EARLY)

    def accept(self, message: Message, frame: bytes, now_ns: int) -> None:
        period_ns = self._plan.period_ns
        stamp, departure_ns = (
            (message.incarnation, message.iteration),
            message.iteration * period_ns,
        )
        if (
            message.kind != PSI
            or message.sender >= len(self._newest)
            or departure_ns > now_ns + max(period_ns, 1_000_000_000)
        ):
            raise WireError("foreign", f"sender {message.sender} was not due to send {stamp}")
        if stamp <= self._newest[message.sender]:
            raise WireError("outdated", f"sender {message.sender} has sent a later ψ than {stamp}")
        self._newest[message.sender] = stamp
        self._published[message.sender] += 1
        self._pass_on(message, frame, now_ns)

    def hold(self, hold_from: int | None) -> int | None:
        parked, self._parked, self._held_from = self._parked, [], math.inf
        for each in parked:
            self._pass_on(*each)
        if hold_from is None:
            return None
        promise = max(hold_from, self._aired, *(stamp + 1 for _, stamp in self._newest))
        self._held_from = promise
        return promise

    def air_until(self, now_ns: int) -> float:
        """Let a radio go through the iterations that have begun. Returns when to call again.

        Each waits half a period for ψ that are missing, since any of them may collide with the
        rest. One that comes later still goes out at its node's next chance.
        """
        period_ns = self._plan.period_ns
        while self._air is not None and self._aired < min(self._held_from, self._plan.iterations):
            ready_ns = self._aired * period_ns
            if ready_ns <= now_ns and self._lacks_an_offer():
                ready_ns = max(ready_ns, self._aired_ns) + period_ns // 2
            if now_ns < ready_ns:
                return ready_ns
            self._aired_ns = now_ns
            for heard in self._air_one_more(self._air):
                self._keep(*heard, now_ns)
        return math.inf

    def release(self, now_ns: int) -> Volley | None:
        """The next deliveries, if it is time to make them ready. Say when they left with `sent`.

        They name the iteration in which they were due, however late they are. A receiver that is
        as late can then still combine them as planned, and any other takes them at once.
        """
        if self.next_release_ns > now_ns:
            return None
        self._last_due_ns = due_ns = heapq.heappop(self._times)
        held, iteration = self._held.pop(due_ns), due_ns // self._plan.period_ns
        deliveries = [Delivery(node, iteration, frames) for node, (frames, _) in held.items()]
        origins = [origins for _, origins in held.values()]
        return Volley(self._overdue.pop(due_ns, due_ns), deliveries, origins)

    def sent(self, volley: Volley, times_ns: Iterable[int]) -> None:
        for origins, sent_ns in zip(volley.origins, times_ns, strict=True):
            for index, departure_ns in origins:
                self._latencies_ns[index].append(sent_ns - departure_ns)
            self._lateness_ns += [sent_ns - volley.due_ns] * len(origins)

    def _lacks_an_offer(self) -> bool:
        i, nodes = self._aired, range(len(self._plan.nodes))
        if i % self._plan.sending_interval:
            return False
        awaited = (k for k in nodes if self._newest[k][1] < i)
        return any(start <= i < stop for k in awaited for start, stop in self._plan.spans(k))

    def _pass_on(self, psi: Message, frame: bytes, now_ns: int) -> None:
        if psi.iteration >= self._held_from:
            self._parked.append((psi, frame, now_ns))
        elif self._air is not None:
            self._offers[psi.iteration].append((psi, frame))
        else:
            departure_ns, routes = psi.iteration * self._plan.period_ns, self._routes[psi.sender]
            for link, receiver, latency_ns in self._transit(psi, departure_ns, routes):
                self._keep(link, receiver, departure_ns, departure_ns + latency_ns, frame, now_ns)

    def _keep(
        self, link: int, receiver: int, departure_ns: int, due_ns: int, frame: bytes, now_ns: int
    ) -> None:
        if due_ns not in self._held:
            self._held[due_ns] = defaultdict(lambda: ([], []))
            heapq.heappush(self._times, due_ns)
        if due_ns < now_ns:
            self._overdue[due_ns] = now_ns
        frames, origins = self._held[due_ns][receiver]
        frames.append(frame)
        origins.append((link, departure_ns))
