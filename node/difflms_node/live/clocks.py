"""The two clocks that end a node's iterations."""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

import zmq

from difflms_node.connections.transport import drain
from difflms_node.live.control import Assignment, Start
from difflms_node.live.links import Links
from difflms_node.live.reporter import Reporter
from difflms_node.live.session import BEAT_NS, Session
from difflms_node.wire import Message

WINDOW_BATCHES = 4
"""On the virtual clock no node gets further than this ahead of what the coordinator has stored,
which bounds the memory of every process."""

_AWAITED_ROUNDS = 8
"""On the wall clock, a neighbour that has been silent for longer is not waited for."""
_BEAT_SLOTS = 32


class Clock(Protocol):
    def exchange(self, i: int, psi: bytes | None) -> list[Message]:
        """Publish ψ, wait for the end of iteration `i`, and return what arrived in it."""

    def reported(self, i: int) -> None:
        """A report has just left, with iteration `i` as its last."""


class VirtualClock:
    """An iteration ends when the proxy's delivery for it comes."""

    def __init__(
        self, session: Session, links: Links, reporter: Reporter, assignment: Assignment
    ) -> None:
        self._session, self._links, self._reporter = session, links, reporter
        self._period_ns = assignment.period_ns
        self._window = WINDOW_BATCHES * assignment.batch
        links.inlet.rcvtimeo = BEAT_NS // 1_000_000

    def exchange(self, i: int, psi: bytes | None) -> list[Message]:
        links = self._links
        links.publish(i, i * self._period_ns, psi)
        if time.monotonic_ns() >= self._session.due_ns:
            self._attend()
        while True:
            try:
                arrival, psis = links.read(links.inlet.recv())
            except zmq.Again:
                self._attend()
                # If a connection has broken, the probe makes both ends send again what was lost.
                links.beat(i)
                continue
            if arrival == i:
                return psis

    def reported(self, i: int) -> None:
        self._session.service()
        while i - (self._session.orders.acknowledged or 0) > self._window:
            self._session.wait()
            self._attend()

    def _attend(self) -> None:
        self._session.service()
        self._reporter.flush()


class WallClock:
    """Iterations end at absolute deadlines, so a node that falls behind catches up.

    Times here are the scenario's, which pass `start.slowdown` times as slowly as real ones.
    """

    def __init__(
        self,
        session: Session,
        links: Links,
        reporter: Reporter,
        assignment: Assignment,
        start: Start,
        early: Iterable[tuple[int, list[Message]]],
    ) -> None:
        """Returns at the node's first iteration. `early` is what it read before it knew `start`."""
        self._session, self._links, self._reporter = session, links, reporter
        self._period_ns, self._start = assignment.period_ns, start
        self._round_length, self._steady = assignment.agent.round_length, assignment.steady
        self._inbox: defaultdict[int, list[Message]] = defaultdict(list)
        self._latest = dict.fromkeys(assignment.agent.senders, start.first - 1)
        """For each sender, the last iteration for which a ψ of its has come."""
        self._heard_up_to = start.first - 1
        """The least of those."""
        self._i: int | None = None
        """The present iteration, from the first on."""
        self._beats = session.beats
        # Nodes that all reported at one moment would make each other late.
        slot = assignment.index % _BEAT_SLOTS
        session.due_ns = time.monotonic_ns() + BEAT_NS * slot // _BEAT_SLOTS
        for arrival, psis in early:
            self._file(arrival, psis)
        self._wait_until(start.first * self._period_ns)

    def exchange(self, i: int, psi: bytes | None) -> list[Message]:
        self._i, period_ns, now_ns = i, self._period_ns, self._now_ns()
        if psi is not None:
            self._links.publish(i, max(now_ns, 0), psi)
        lag_ns, end_ns = now_ns - i * period_ns, (i + 1) * period_ns
        self._reporter.overruns += lag_ns > period_ns // 2
        self._wait_until(end_ns)
        if self._links.direct:
            self._reporter.lags_ns.append(max(lag_ns, 0))
        else:
            # The proxy says in which iteration each ψ is due, so a little more time lets in none
            # too soon. It saves a ψ that was due just before the end. And after a stall of the
            # whole machine, it makes the nodes catch up in step, rather than each on its own.
            grace_end_ns = max(end_ns + period_ns // 8, now_ns + period_ns // 2)
            while self._lacks_a_psi(i) and self._now_ns() < grace_end_ns:
                self._sleep(grace_end_ns, watching=True)
        return self._inbox.pop(i, [])

    def reported(self, i: int) -> None:
        pass

    def _now_ns(self) -> int:
        return int((self._session.now_ns() - self._start.epoch_ns) / self._start.slowdown)

    def _lacks_a_psi(self, i: int) -> bool:
        """Whether iteration `i` combines, and has nothing new from a neighbour lately heard."""
        length = self._round_length
        if (i + 1) % length or self._heard_up_to > i - length:
            return False
        return any(length <= i - last <= _AWAITED_ROUNDS * length for last in self._latest.values())

    def _wait_until(self, deadline_ns: int) -> None:
        # With a proxy to say when each ψ arrived, the node need not wake for it. In direct mode
        # only the node can tell.
        self._sleep(deadline_ns, watching=self._links.direct)
        while self._now_ns() < deadline_ns:
            self._sleep(deadline_ns, watching=self._links.direct)

    def _sleep(self, deadline_ns: int, *, watching: bool) -> None:
        """Until the deadline at most, or if `watching` until a ψ comes. Then see to everything."""
        session, links = self._session, self._links
        real_ns = (deadline_ns - self._now_ns()) * self._start.slowdown
        if session.wait(real_ns, links.inlet) if watching else session.doze(real_ns):
            session.service()
            links.connect()
            self._steady &= session.orders.amendment is None
        for frame in drain(links.inlet):
            self._file(*links.read(frame))
            # To ask for one frame more, and be refused, is a tenth of a node's work.
            if self._steady and self._i is not None and self._heard_up_to >= self._i:
                break
        if self._beats != session.beats:
            self._beats = session.beats
            links.beat(self._start.first if self._i is None else self._i)
            self._reporter.flush()

    def _file(self, arrival: int, psis: list[Message]) -> None:
        """Put each ψ in the inbox of the iteration that is to get it."""
        if self._links.direct:
            for psi in psis:
                if self._file_under(psi.iteration, [psi]):
                    latency_ns = max(self._now_ns() - psi.time_ns, 0)
                    self._reporter.latencies_ns[psi.sender].append(latency_ns)
        elif arrival >= 0:  # Any other is from the end of the rehearsal.
            self._file_under(arrival, psis)

    def _file_under(self, due: int, psis: list[Message]) -> bool:
        """Returns whether they fall within this life."""
        latest, i = self._latest, self._i
        for psi in psis:
            if due > latest[psi.sender]:
                latest[psi.sender] = due
        self._heard_up_to = min(latest.values(), default=due)
        if due >= self._start.stop or (i is None and due < self._start.first):
            return False
        self._inbox[due if i is None or due > i else i] += psis
        return True
