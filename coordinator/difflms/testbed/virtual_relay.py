"""What the proxy does with messages on the virtual clock, which it keeps. It has no sockets."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

from difflms.channel.air import Air
from difflms.plan import Plan
from difflms.testbed.relay import Relay, Route
from difflms.testbed.resources import batch_length
from difflms_node.live.control import Tally
from difflms_node.wire import LOOKAHEAD, PSI, Message, WireError

_NEVER = 1 << 62

Parcel: TypeAlias = tuple[int, int, list[bytes]]
"""The fields of a Delivery, which costs more to make."""


class _Cursor:
    """Steps through the iterations in which a node is up."""

    def __init__(self, spans: list[tuple[int, int]]) -> None:
        self.at = self.stop = self._ended = 0
        self.follow(spans)

    def follow(self, spans: list[tuple[int, int]]) -> None:
        """Go on through `spans`, which differ from those so far only in what is ahead."""
        self.stop = reached = self._ended if self.at == _NEVER else self.at
        self._spans = iter([(max(start, reached), stop) for start, stop in spans if stop > reached])
        self.next_life()

    def next_life(self) -> None:
        self._ended = self.stop
        self.at, self.stop = next(self._spans, (_NEVER, _NEVER))

    def move_to(self, iteration: int) -> None:
        self.at = iteration
        if iteration >= self.stop:
            self.next_life()

    def finish(self) -> None:
        self.at = self.stop = self._ended = _NEVER


class _Node:
    """All that the relay keeps for one node."""

    def __init__(self, index: int, spans: list[tuple[int, int]]) -> None:
        self.index = index
        self.expected = _Cursor(spans)
        """Its next message."""
        self.owed = _Cursor(spans)
        """Its next delivery."""
        self.senders: list[tuple[_Node, int]] = []
        """Each with the least age that its ψ can have here."""
        self.steady: list[tuple[int, _Node]] = []
        """The age and the receiver of each of its links whose latency never varies."""
        self.varying: list[Route] = []
        self.held: defaultdict[int, list[bytes]] = defaultdict(list)
        """What is due here, by iteration. An injected restart may yet give it one more life."""
        self.released: list[Parcel] = []
        """Its last deliveries. It has read all before them, or it would not have slept."""
        self.holds_up: list[tuple[int, int]] = []
        """The sleepers that can get nothing until this node has sent more."""

    def keep(self, arrival: int, frame: bytes) -> None:
        if arrival >= self.owed.at or self.owed.at == _NEVER:
            self.held[arrival].append(frame)


class VirtualRelay(Relay):
    """Releases a node's delivery for an iteration once nothing more could be due in it.

    Every node that is up sends one message an iteration, a ψ or a tick. Waking a process costs
    several times what an iteration does, so a node is left asleep while others keep the processors
    busy. Its links being late, it can then be sent several iterations' deliveries at once.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._nodes = [_Node(k, plan.spans(k)) for k in range(len(plan.nodes))]
        self._steady_ns: dict[int, int] = {}
        """By link. These need no channel, and are counted by their senders' messages."""
        self._connect()
        self._last_stamps: list[list[int]] = [[] for _ in plan.nodes]
        """Of each node's ψ that are so near the end that some may never arrive."""
        oldest = max(self._steady_ns.values(), default=0) // plan.period_ns
        self._near_the_end = plan.iterations - oldest
        self._lookahead = min(LOOKAHEAD, batch_length(plan))
        self._awake: set[int] = set()
        self._asleep: list[tuple[int, int]] = []
        """A heap of the iteration and the node of each sleeper that may have something due."""
        self._released_until = 0
        """No node has had a delivery for this iteration, or for any later."""
        self._holding = False

    def hold(self, hold_from: int | None) -> int | None:
        self._holding = hold_from is not None
        # A node that has had all its deliveries has begun one iteration more.
        return None if hold_from is None else max(hold_from, self._released_until + 1)

    def follow(self, plan: Plan) -> None:
        super().follow(plan)
        were_steady = self._steady_ns
        self._connect()
        for index in were_steady.keys() - self._steady_ns.keys():
            self._forwarded[index] = self._steadily_forwarded(index, were_steady[index])
        for node in self._nodes:
            node.expected.follow(plan.spans(node.index))
            node.owed.follow(plan.spans(node.index))
            self._forget_what_it_misses(node)
            self._free_those_held_up_by(node)

    def tidy(self) -> None:
        """Call it now and then, so that messages to nodes that are down do not pile up."""
        for node in self._nodes:
            if node.owed.at == _NEVER:
                self._forget_what_it_misses(node)

    def tally(self) -> Tally:
        tally = super().tally()
        for index, latency_ns in self._steady_ns.items():
            tally.forwarded[index] = self._steadily_forwarded(index, latency_ns)
            tally.latencies_ns[index] = [latency_ns] if tally.forwarded[index] else []
        return tally

    def accept(self, message: Message, frame: bytes) -> bool:
        """Returns whether the sender now waits, which is the time to `release`."""
        kind, _, sender, _, i, _, _, _ = message
        node = self._node(sender)
        if i != node.expected.at:
            if abs(i - node.expected.at) <= 2 * LOOKAHEAD or node.expected.at == _NEVER:
                return False  # A repeat, or it follows one that was lost: see `catch_up`.
            raise WireError("foreign", f"sender {sender} was not due to send iteration {i}")
        node.expected.move_to(i + 1)
        if kind == PSI:
            self._published[sender] += 1
            if i >= self._near_the_end:
                self._last_stamps[sender].append(i)
            for age, receiver in node.steady:
                if i + age >= receiver.owed.at:  # As a rule it is, and this saves a call.
                    receiver.held[i + age].append(frame)
                else:
                    receiver.keep(i + age, frame)
            if self._air is not None:
                self._offers[i].append((message, frame))
            elif node.varying:
                self._pass_through_channels(node, message, frame)
        self._free_those_held_up_by(node)
        if i != node.owed.at:
            return False
        self._awake.discard(sender)
        heapq.heappush(self._asleep, (i, sender))
        return True

    def catch_up(self, sender: int, i: int) -> tuple[list[Parcel], int]:
        """For a node that has waited long in iteration `i`, as after a broken connection.

        Returns the deliveries that it may have missed, and the first iteration missed of it.
        """
        node = self._node(sender)
        missed = [parcel for parcel in node.released if parcel[1] >= i]
        return missed, min(node.expected.at, self._plan.iterations)

    def bury(self, dead: Iterable[int]) -> None:
        """Wait no more for these nodes."""
        for index in dead:
            node = self._nodes[index]
            node.expected.finish()
            node.owed.finish()
            node.held.clear()
            self._awake.discard(index)
            self._free_those_held_up_by(node)

    def release(self, most_awake: float = math.inf) -> list[Parcel]:
        parcels: list[Parcel] = []
        if self._holding:
            return parcels
        if self._air is not None:
            return self._release_in_step(self._air, most_awake)
        while self._asleep and len(self._awake) < most_awake:
            i, index = sleeper = heapq.heappop(self._asleep)
            node = self._nodes[index]
            if node.owed.at != i:
                continue  # It has died.
            limit = i + self._lookahead
            for sender, least_age in node.senders:
                if sender.expected.at + least_age < limit:
                    limit = sender.expected.at + least_age
                    if limit <= i:
                        sender.holds_up.append(sleeper)
                        break
            else:
                parcels += self._wake(node, i, limit)
        return parcels

    def _release_in_step(self, air: Air, most_awake: float) -> list[Parcel]:
        """On a radio an iteration ends for all at once, when all have said what they send in it."""
        if not self._awake:
            complete = min(self._plan.iterations, *(node.expected.at for node in self._nodes))
            while self._aired < complete:
                for link, receiver, start_ns, due_ns, frame in self._air_one_more(air):
                    self._latencies_ns[link].append(due_ns - start_ns)
                    self._nodes[receiver].keep(due_ns // self._plan.period_ns, frame)
        parcels: list[Parcel] = []
        while self._asleep and self._asleep[0][0] < self._aired and len(self._awake) < most_awake:
            i, index = heapq.heappop(self._asleep)
            if self._nodes[index].owed.at == i:
                parcels += self._wake(self._nodes[index], i, i + 1)
        return parcels

    def _connect(self) -> None:
        self._steady_ns = {}
        for node in self._nodes:
            node.senders, node.steady, node.varying = [], [], []
        for node, routes in zip(self._nodes, self._routes, strict=True):
            for index, receiver, channel in routes:
                least_age = channel.least_latency_ns // self._plan.period_ns
                self._nodes[receiver].senders.append((node, least_age))
                if channel.constant_ns is None or self._air is not None:
                    node.varying.append((index, receiver, channel))
                else:
                    node.steady.append((least_age, self._nodes[receiver]))
                    self._steady_ns[index] = channel.constant_ns

    def _steadily_forwarded(self, link: int, latency_ns: int) -> int:
        sender = self._plan.links[link].sender
        too_late = self._plan.iterations - latency_ns // self._plan.period_ns
        return self._published[sender] - sum(i >= too_late for i in self._last_stamps[sender])

    def _forget_what_it_misses(self, node: _Node) -> None:
        down_until = self._released_until if node.owed.at == _NEVER else node.owed.at
        for missed in [arrival for arrival in node.held if arrival < down_until]:
            del node.held[missed]

    def _wake(self, node: _Node, i: int, limit: int) -> list[Parcel]:
        """The node's deliveries from iteration `i` up to `limit`."""
        owed, held = node.owed, node.held
        if limit >= owed.stop:
            # A life's last delivery goes alone, as proof that all that the node sent has arrived.
            limit = max(i + 1, owed.stop - 1)
        node.released = [(node.index, j, held.pop(j, [])) for j in range(i, limit)]
        if limit > self._released_until:
            self._released_until = limit
        if limit < owed.stop:
            owed.at = limit
            self._awake.add(node.index)
        else:
            owed.next_life()
            self._forget_what_it_misses(node)
        return node.released

    def _node(self, sender: int) -> _Node:
        try:
            return self._nodes[sender]
        except IndexError:
            raise WireError("foreign", f"there is no sender {sender}") from None

    def _pass_through_channels(self, node: _Node, psi: Message, frame: bytes) -> None:
        period_ns = self._plan.period_ns
        for index, k, latency_ns in self._transit(psi, psi.iteration * period_ns, node.varying):
            self._latencies_ns[index].append(latency_ns)
            self._nodes[k].keep(psi.iteration + latency_ns // period_ns, frame)

    def _free_those_held_up_by(self, node: _Node) -> None:
        while node.holds_up:
            heapq.heappush(self._asleep, node.holds_up.pop())
