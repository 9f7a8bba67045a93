"""The proxy's process: a relay between two sockets."""

import math
import select
import time
from collections.abc import Callable, Iterable

import zmq

from difflms.machine import cores
from difflms.plan import Plan
from difflms.testbed.rehearsal import Rehearsal
from difflms.testbed.relay import Delivery, Relay
from difflms.testbed.resources import require_open_files
from difflms.testbed.virtual_relay import Parcel, VirtualRelay
from difflms.testbed.wall_relay import WallRelay
from difflms_node import wire
from difflms_node.connections.endpoints import is_local
from difflms_node.connections.keys import Keyring
from difflms_node.connections.transport import Transport, drain, send_plainly
from difflms_node.live.addresses import Addresses
from difflms_node.live.attendance import attend
from difflms_node.live.control import Amendment, Briefing, Peer, Phase, Start
from difflms_node.live.links import queue_length
from difflms_node.live.session import Session

_OVERSIZE_BYTES = 4 << 20
"""A frame too long by up to this much is read and counted. A longer one ends its connection."""

_ATTEND_NS = 50_000_000
_AWAKE_A_CORE = 3
_INTAKES_A_PERIOD = 4


def serve(
    coordinator: str,
    *,
    keyring: Keyring | None = None,
    insecure: bool = False,
    listen: str | None = None,
    advertise: str | None = None,
    wait_s: float = 120,
    launched: bool = False,
) -> None:
    """Be a run's proxy until the coordinator ends it."""
    addresses = Addresses(coordinator, listen, advertise)

    def live(session: Session, transport: Transport) -> None:
        transport.require_safe(addresses.to_bind())
        briefing = session.expect(lambda orders: orders.briefing)
        proxy = _Proxy(session, transport, briefing, addresses)
        plan = Plan.model_validate_json(session.expect(lambda orders: orders.plan))
        require_open_files(plan)
        if plan.clock == "wall":
            proxy.run_wall(plan)
        else:
            # Only on this machine are the nodes' processors known.
            most_awake = _AWAKE_A_CORE * cores() if is_local(coordinator) else math.inf
            proxy.run_virtual(VirtualRelay(plan), most_awake)

    attend(
        None,
        coordinator,
        live,
        keyring=keyring,
        insecure=insecure,
        wait_s=wait_s,
        launched=launched,
    )


class _Proxy:
    def __init__(
        self, session: Session, transport: Transport, briefing: Briefing, addresses: Addresses
    ) -> None:
        self._session = session
        self._rehearsal: Rehearsal | None = None
        self._network, self._size = briefing.network, briefing.size
        self._inlet = transport.socket(zmq.SUB, queue=queue_length(self._size))
        self._inlet.subscribe(b"")
        self._outlet = transport.socket(zmq.PUB, queue=queue_length(self._size))
        largest = wire.HEADER_BYTES + 8 * self._size + _OVERSIZE_BYTES
        inlet, outlet = (
            addresses.to_tell(transport.listen(socket, addresses.to_bind(n), largest=largest), n)
            for n, socket in enumerate((self._inlet, self._outlet))
        )
        key = transport.keyring.public if transport.keyring else None
        session.tell(phase=Phase.BRIEFED, peer=Peer(inlet=inlet, outlet=outlet, key=key))

    def run_virtual(self, relay: VirtualRelay, most_awake: float) -> None:
        self._begin(relay)
        self._inlet.rcvtimeo = _ATTEND_NS // 1_000_000
        attend_ns = 0
        while True:
            try:
                frame = self._inlet.recv()
                message = wire.decode(frame, self._network, self._size)
                if message.kind == wire.PROBE:
                    missed, lacking = relay.catch_up(message.sender, message.iteration)
                    self._deliver(missed)
                    self._echo(message._replace(iteration=lacking))
                elif relay.accept(message, frame):
                    self._deliver(relay.release(most_awake))
            except wire.WireError as error:
                relay.rejected[error.fault] += 1
            except zmq.Again:
                # Those that are awake are not busy, but paused or waiting for a device.
                self._deliver(relay.release())
            if time.monotonic_ns() >= attend_ns:
                attend_ns = time.monotonic_ns() + _ATTEND_NS
                self._session.service()
                relay.bury(self._session.orders.dead or ())
                relay.tidy()
                self._deliver(relay.release(most_awake))

    def run_wall(self, plan: Plan) -> None:
        session, relay = self._session, WallRelay(plan)
        self._begin(relay)
        start = self._await_start(plan, relay)
        relay.slowdown = start.slowdown

        def now_ns() -> int:
            return int((session.now_ns() - start.epoch_ns) / start.slowdown)

        # Waking for each ψ would cost more than all the rest, so they gather while none is due.
        gather_ns = min(plan.period_ns, relay.least_latency_ns) // _INTAKES_A_PERIOD
        # ZeroMQ's own polls count whole milliseconds; select on its descriptors does not. They
        # signal changes only, so the inlet is drained first and the session is also timed.
        inlet_fd, session_fd = self._inlet.fileno(), session.socket.fileno()
        attend_ns, ready = 0, []
        while True:
            if session_fd in ready or time.monotonic_ns() >= attend_ns:
                attend_ns = time.monotonic_ns() + _ATTEND_NS
                session.service()
            taken_ns = now_ns()
            stamps = [self._take(relay, frame, taken_ns) for frame in drain(self._inlet)]
            airing_ns = relay.air_until(taken_ns)
            self._deliver_due(relay, now_ns)
            timeout_ns = min(relay.next_release_ns, airing_ns) - now_ns()
            watched = [session_fd, inlet_fd]
            # A node that is catching up, and so sends stamps of the past, is not kept waiting.
            if stamps and min(stamps) >= taken_ns // plan.period_ns:
                timeout_ns, watched = min(timeout_ns, gather_ns), [session_fd]
            timeout_s = min(max(timeout_ns, 0) * start.slowdown, _ATTEND_NS) / 1e9
            ready = select.select(watched, [], [], timeout_s)[0]

    def _begin(self, relay: Relay) -> None:
        def amend(amendment: Amendment) -> int | None:
            if amendment.plan is not None:
                relay.follow(Plan.model_validate_json(amendment.plan))
            return relay.hold(amendment.hold_from)

        self._session.tally = relay.tally
        self._session.heed(amend)
        self._session.tell(phase=Phase.READY)

    def _await_start(self, plan: Plan, relay: WallRelay) -> Start:
        """Answer probes, and hold the rehearsal if the coordinator asks for one."""
        session = self._session
        while (start := session.orders.start) is None:
            if session.orders.rehearse and self._rehearsal is None:
                self._rehearsal = Rehearsal(plan)
            if rehearsal := self._rehearsal:
                self._deliver(rehearsal.cues(time.monotonic_ns()))
                if rehearsal.needed_period_ns != session.status.needed_period_ns:
                    session.tell(needed_period_ns=rehearsal.needed_period_ns)
            if session.wait(_ATTEND_NS, self._inlet):
                session.service()
            for frame in drain(self._inlet):
                self._take(relay, frame, 0)
        return start

    def _take(self, relay: WallRelay, frame: bytes, now_ns: int) -> float:
        """Returns the stamp of a ψ of the run, and infinity for anything else."""
        try:
            message = wire.decode(frame, self._network, self._size)
            if message.kind == wire.PROBE:
                self._echo(message)
            elif message.incarnation == wire.REHEARSAL and self._rehearsal is not None:
                self._rehearsal.accept(message, frame)
            else:
                relay.accept(message, frame, now_ns)
                return message.iteration
        except wire.WireError as error:
            relay.rejected[error.fault] += 1
        return math.inf

    def _echo(self, probe: wire.Message) -> None:
        self._deliver([Delivery(probe.sender, -1, [wire.encode(probe)])])

    def _deliver_due(self, relay: WallRelay, now_ns: Callable[[], int]) -> None:
        while volley := relay.release(now_ns()):
            frames = [wire.encode_delivery(self._network, *each) for each in volley.deliveries]
            while now_ns() < volley.due_ns:
                pass
            times_ns = []
            for frame in frames:
                times_ns.append(now_ns())
                send_plainly(self._outlet, frame)
            relay.sent(volley, times_ns)

    def _deliver(self, deliveries: Iterable[Parcel]) -> None:
        for delivery in deliveries:
            send_plainly(self._outlet, wire.encode_delivery(self._network, *delivery))
