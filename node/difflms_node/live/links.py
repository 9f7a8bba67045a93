"""A node's two sockets for ψ, and the watch that it keeps on them."""

from collections import Counter, deque
from dataclasses import dataclass

import zmq

from difflms_node import wire
from difflms_node.connections.backoff import Backoff
from difflms_node.connections.transport import Transport, send_plainly
from difflms_node.live.addresses import Addresses
from difflms_node.live.control import Assignment, Briefing, Outage, Peer, Phase
from difflms_node.live.session import Session, may_go_dead
from difflms_node.wire import PROBE, PSI, TICK, Message, WireError

_SUBSCRIPTION_BYTES = 1024
_OUTAGES_TOLD = 32
"""The coordinator keeps those that it has heard of, so a status holds only the latest."""


def queue_length(size: int) -> int:
    """How many messages of `size` numbers may wait for one peer before more are dropped."""
    return max(64, min(1000, (16 << 20) // (8 * size)))


@dataclass
class _Line:
    """The connection to one peer."""

    peer: Peer
    backoff: Backoff
    heard_in: int | None = None
    """The iteration of the last probe that came over it."""
    outage: Outage | None = None


class Links:
    """Publishes to the proxy and subscribes to it; in direct mode, to the neighbours themselves.

    A probe proves a path from end to end. The proxy sends a node's probes back to it, which tries
    both directions, and in direct mode a node hears its neighbours' probes.
    """

    def __init__(
        self, session: Session, transport: Transport, briefing: Briefing, addresses: Addresses
    ) -> None:
        self.inlet = transport.socket(zmq.SUB, queue=queue_length(briefing.size))
        self.rejected: Counter[str] = Counter()
        self.direct = briefing.direct
        self.peer: Peer | None = None
        """Where this node listens, in direct mode."""
        self._outlet = transport.socket(zmq.PUB, queue=queue_length(briefing.size))
        self._session, self._transport = session, transport
        self._network, self._size = briefing.network, briefing.size
        self._origin = (self._network, 0, 0)
        """The network, sender and incarnation of this node's messages."""
        self._senders: frozenset[int] = frozenset()
        self._lines: dict[int | None, _Line] = {}
        self._beats = self._iteration = 0
        self._sent: deque[tuple[int, bytes]] = deque(maxlen=0)
        """The stamps and frames that the virtual clock's proxy may yet ask for."""
        if self.direct:
            bound = transport.listen(self._outlet, addresses.to_bind(), largest=_SUBSCRIPTION_BYTES)
            key = transport.keyring.public if transport.keyring else None
            self.peer = Peer(outlet=addresses.to_tell(bound), key=key)

    def assign(self, assignment: Assignment) -> None:
        self._origin = (self._network, assignment.index, assignment.incarnation)
        self._senders = frozenset(assignment.agent.senders)
        if assignment.clock == "virtual":
            self._sent = deque(maxlen=min(wire.LOOKAHEAD, assignment.batch) + 1)
        self.inlet.subscribe(b"" if self.direct else wire.topic(assignment.index))

    def connect(self) -> None:
        """Dial the peers in the orders that are new, or have moved."""
        for peer in self._session.orders.peers or ():
            line = self._lines.get(peer.node)
            if line is None or line.peer != peer:
                if line is not None:
                    self._hang_up(line.peer)
                self._dial(peer)
                backoff = self._session.backoff(self._beats)
                self._lines[peer.node] = _Line(peer, backoff, outage=line.outage if line else None)

    @property
    def proven(self) -> bool:
        return all(line.heard_in is not None for line in self._lines.values())

    def publish(self, i: int, time_ns: int, psi: bytes | None) -> None:
        """Send ψ, or for None a tick."""
        frame = wire.encode(
            (TICK if psi is None else PSI, *self._origin, i, time_ns, 8, psi or b"")
        )
        send_plainly(self._outlet, frame)
        self._sent.append((i, frame))

    def rehearse(self, turn: int, psi: bytes | None) -> None:
        """Answer a cue. With no ψ to send, zeros of the same length do as well."""
        network, sender, _ = self._origin
        values = psi or bytes(8 * self._size)
        self._outlet.send(wire.encode((PSI, network, sender, wire.REHEARSAL, turn, 0, 8, values)))

    def probe(self) -> None:
        self._outlet.send(wire.encode(Message(PROBE, *self._origin, self._iteration, 0)))

    def beat(self, i: int = 0) -> None:
        """Probe, and dial again where a connection has been silent for too many such beats."""
        self._beats += 1
        self._iteration = i
        self.connect()
        for line in self._lines.values():
            # ZeroMQ does not try again after a refusal, though our key may have been listed since.
            doubtful = line.heard_in is None or may_go_dead(line.peer.outlet)
            if doubtful and line.backoff.due(self._beats):
                self._hang_up(line.peer)
                self._dial(line.peer)
                if line.outage is None and self._session.status.phase == Phase.RUNNING:
                    line.outage = Outage(peer=line.peer.node, start=line.heard_in or 0, noticed=i)
                    self._tell(line.outage)
        self.probe()

    def read(self, frame: bytes) -> tuple[int, list[Message]]:
        """A frame's sound ψ, and the iteration in which they are due. It is below 0 if none is."""
        psis = []
        try:
            if self.direct:
                arrival, fields = -1, (wire.unpack(frame, self._size),)
            else:
                arrival, fields = wire.decode_delivery(frame, self._network)
                if arrival >= 0:
                    return arrival, wire.passed_on(fields)
        except WireError as error:
            self.rejected[error.fault] += 1
            return -1, []
        for item in fields:
            try:
                message = wire.parse(item, self._network, self._size)
                if message.kind == PSI and message.sender in self._senders:
                    psis.append(message)
                else:
                    self._take_probe(message)
            except WireError as error:
                self.rejected[error.fault] += 1
        return arrival, psis

    def _take_probe(self, probe: Message) -> None:
        line = self._lines.get(probe.sender if self.direct else None)
        if probe.kind != PROBE or line is None:
            raise WireError("foreign", f"from sender {probe.sender}")
        if not self.direct and (probe.network, probe.sender, probe.incarnation) != self._origin:
            return  # It is from an earlier life.
        line.backoff.heard(self._beats)
        line.heard_in = self._iteration
        if line.outage is not None:
            self._tell(line.outage.model_copy(update={"stop": self._iteration}))
            line.outage = None
        # The virtual clock's proxy answers with the first iteration that it lacks of this node.
        for stamp, frame in self._sent:
            if stamp >= probe.iteration:
                self._outlet.send(frame)

    def _tell(self, outage: Outage) -> None:
        told = self._session.status.outages
        others = [each for each in told if (each.peer, each.start) != (outage.peer, outage.start)]
        self._session.tell(outages=(*others, outage)[-_OUTAGES_TOLD:])

    def _dial(self, peer: Peer) -> None:
        self._transport.dial(self.inlet, peer.outlet, peer.key)
        if peer.inlet:
            self._transport.dial(self._outlet, peer.inlet, peer.key)

    def _hang_up(self, peer: Peer) -> None:
        self._transport.hang_up(self.inlet, peer.outlet)
        if peer.inlet:
            self._transport.hang_up(self._outlet, peer.inlet)
