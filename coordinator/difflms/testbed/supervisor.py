"""The coordinator's dealings with a run's members: it starts them, answers them and misses them."""

import contextlib
import secrets
import threading
import time
from collections.abc import Iterator
from typing import Any

import zmq

from difflms.plan import Plan
from difflms.testbed import revisions
from difflms.testbed.collector import Collector
from difflms.testbed.launcher import Launcher
from difflms.testbed.membership import SILENCE_S, Membership
from difflms.testbed.seats import Member, Seat
from difflms.testbed.traffic import TrafficCounts
from difflms_node.connections.transport import Transport
from difflms_node.errors import InputError, RunError
from difflms_node.live import control
from difflms_node.live.control import Orders, Phase, Report, Status
from difflms_node.wire import WireError

_TICK_S = 0.25
_PING_AFTER_S = 2.0
_QUIET_S = 10.0
_UNREACHABLE_TICKS = 12
_SHUFFLE_TO_SURVEY = 10
"""Files that were slow to survey earn this many times as long for being shuffled."""

_LAST_TALLY_S = 10.0
_CONTROL_BYTES = 64 << 20


class Supervisor:
    """With a launcher it starts the members itself. Nothing happens but in calls of `turn`."""

    def __init__(
        self, plan: Plan, transport: Transport, listen: str, launcher: Launcher | None = None
    ) -> None:
        self.interruption: str | None = None
        """Set this, from a signal handler too, to end the run early."""
        self.roster = Membership(plan, secrets.randbits(32))
        self.ledger = TrafficCounts(plan)
        self.waited_s = 0.0
        """Grows with the time that the members have had to act, until the caller clears it."""
        self._socket = transport.socket(zmq.ROUTER)
        self._socket.router_mandatory = self._socket.router_handover = 1
        largest = _CONTROL_BYTES + 16 * plan.size.dimension * plan.trials
        self._endpoint = transport.listen(self._socket, listen, largest=largest)
        self._launcher = launcher
        self._killed: set[int] = set()
        self._ticked_s = time.monotonic()
        self._ending = False

    def assemble(self, wait_s: float) -> None:
        """Returns once every member's links are proven."""
        if self._launcher is not None:
            for name in sorted(self.roster.seats, key=lambda name: name is not None):
                self._launcher.start(name, self._endpoint, self.roster.plan)
        joined = False
        while self.roster.behind(Phase.READY):
            self.turn()
            if not joined and not self.roster.behind(Phase.NEW):
                joined, self.waited_s = True, 0.0  # Over a slow network, the links take as long.
            if self.waited_s > wait_s:
                absent = self.roster.behind(Phase.NEW)
                what = "did not join" if absent else "joined, but their links never came up"
                names = ", ".join(seat.label for seat in absent or self.roster.behind(Phase.READY))
                raise RunError(f"after {wait_s:g} s these {what}: {names}")

    def rehearse(self, wait_s: float) -> int:
        """Returns the shortest period, in nanoseconds, that the members can be trusted to keep."""
        roster, proxy = self.roster, self.roster.seats[None]
        roster.rehearsing = roster.news = True
        self.waited_s = 0.0
        # A member may be replaced meanwhile.
        while roster.behind(Phase.READY) or not (
            needed_ns := proxy.member and proxy.member.status.needed_period_ns
        ):
            self.turn()
            if self.waited_s > max(wait_s, SILENCE_S):
                silent = [seat.label for seat in roster.seats.values() if seat.silent_s > _QUIET_S]
                raise RunError(
                    f"the rehearsal had not ended after {self.waited_s:.0f} s"
                    + (f", with no word from {', '.join(silent)}" if silent else "")
                    + ". To do without one, give `slowdown` a number"
                )
        return needed_ns

    def begin(self, collector: Collector, epoch_ns: int, slowdown: float) -> None:
        self.roster.begin(collector, epoch_ns, slowdown)
        self.waited_s = 0.0
        self._broadcast()
        for seat in self.roster.seats.values():
            self._retire(seat)

    def hold(self, seats: list[Seat], hold_from: int) -> None:
        self.roster.hold(seats, hold_from)
        self._broadcast()

    def amend(self, plan: Plan) -> None:
        roster = self.roster
        self.ledger.follow(plan)
        for seat in roster.amend(plan):
            assert seat.index is not None
            name = plan.nodes[seat.index].name
            if self._launcher is None:  # Its process has come back as new, and is waiting.
                for member in [
                    each for each in roster.members.values() if each.status.name == name
                ]:
                    if member.end is None and member.start is None:
                        roster.hear(member.address, member.status)
            elif seat.pid not in self._killed:  # Otherwise its exit starts the next.
                self._launcher.start(name, self._endpoint, plan)
        self._broadcast()

    def turn(self) -> None:
        """Wait for something to happen, and deal with it."""
        sources: list[tuple[Any, int]] = [(self._socket, zmq.POLLIN)]
        if self._launcher is not None and not self._ending:
            sources.append((self._launcher.descriptor, zmq.POLLIN))
        ready: dict[Any, int] = dict(zmq.zmq_poll(sources, 100))
        for _ in range(4 * len(self.roster.seats)):
            try:
                address, *frames = self._socket.recv_multipart(zmq.NOBLOCK)
                self._receive(address, control.decode(frames[0]))
            except WireError as error:
                self.ledger.rejected[error.fault] += 1
            except zmq.Again:
                break
        if self._ending:
            return
        if self.interruption is not None:
            raise RunError(self.interruption)
        if self._launcher is not None and self._launcher.descriptor in ready:
            self._take_exits(self._launcher)
        if time.monotonic() >= self._ticked_s + _TICK_S:
            self._tick()
        if self.roster.news:
            self._broadcast()

    def acknowledge(self, stored: int) -> None:
        if self.roster.plan.clock == "virtual":
            frame = control.encode_unchecked(
                Orders, now_ns=time.monotonic_ns(), acknowledged=stored
            )
            for seat in self.roster.seats.values():
                if seat.member is not None and seat.index is not None:
                    self._send(seat.member, frame)

    def end(self, how: control.End) -> None:
        self._ending = True
        for member in self.roster.members.values():
            member.end = how
            self._order(member)

    def await_last_tally(self) -> None:
        proxy = self.roster.seats.get(None)
        deadline_s = time.monotonic() + _LAST_TALLY_S
        while proxy and proxy.member and proxy.phase != Phase.STOPPED and not proxy.dead:
            if time.monotonic() > deadline_s:
                return
            with contextlib.suppress(RunError):  # Nothing can spoil the run now.
                self.turn()

    @contextlib.contextmanager
    def holding_members(self) -> Iterator[None]:
        """After a run: answer the members from a thread, and at the end let them leave.

        In containers that must come last, for the first to exit takes the coordinator with it.
        """
        done = threading.Event()

        def answer() -> None:
            while not done.is_set():
                with contextlib.suppress(InputError, RunError):
                    self.turn()

        thread = threading.Thread(target=answer, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self._socket.linger = 1000
            self.end("dismiss")

    def _receive(self, address: bytes, message: control.Control) -> None:
        roster = self.roster
        if isinstance(message, Status):
            roster.hear(address, message)
            if seat := roster.seat_of(address):
                if message.tally is not None:
                    self.ledger.add_tally(message.tally)
                if seat.index is not None:
                    self.ledger.add_outages(seat.index, message.outages)
                if not self._ending:
                    self._retire(seat)  # One that was out of reach may be past its kill.
            if self._ending:
                roster.members[address].end = roster.members[address].end or "stop"
            self._order(roster.members[address], message.sent_ns)
            return
        seat = roster.seat_of(address)
        if not isinstance(message, Report) or address not in roster.members:
            raise WireError("foreign", "not from a member")
        if seat and seat.index is not None and roster.collector and not seat.dead:
            lane = roster.collector.lanes[seat.index]
            if lane.add(message):
                self.ledger.add_report(seat.index, lane.links, message)
                self._retire(seat)

    def _retire(self, seat: Seat) -> None:
        if (member := self.roster.retire(seat)) is None:
            return
        if self._launcher is None:
            member.end = "crash"
            self._order(member)
        else:
            self._killed.add(member.status.pid)
            self._launcher.kill(member.status.pid)

    def _take_exits(self, launcher: Launcher) -> None:
        for name, pid, how in launcher.exits():
            seat = self.roster.seats[name]
            if pid not in self._killed:
                self.roster.lose(seat, how)
                continue
            self._killed.remove(pid)
            if seat.lives:
                launcher.start(name, self._endpoint, self.roster.plan)

    def _tick(self) -> None:
        # Time in which this process did not run counts against nobody.
        now_s = time.monotonic()
        passed_s, self._ticked_s = min(now_s - self._ticked_s, 4 * _TICK_S), now_s
        roster = self.roster
        surveying = not roster.behind(Phase.NEW) and roster.behind(Phase.BRIEFED)
        if roster.collector or not surveying or roster.plan.synthetic:
            self.waited_s += passed_s
        else:
            self.waited_s -= _SHUFFLE_TO_SURVEY * passed_s
        for seat in roster.seats.values():
            seat.silent_s += passed_s
            if seat.member and seat.silent_s > _PING_AFTER_S and not seat.dead:
                seat.unreachable = 0 if self._order(seat.member) else seat.unreachable + 1
            expected = seat.index is None or bool(seat.lives)
            if seat.dead or not expected:
                continue
            if seat.member and seat.unreachable > _UNREACHABLE_TICKS:
                if roster.collector is None:
                    seat.member = None
                else:
                    roster.lose(seat, "closed its connection", for_certain=False)
            elif roster.collector and seat.silent_s > SILENCE_S:
                roster.lose(seat, f"was silent for {SILENCE_S:g} s", for_certain=False)

    def _order(self, member: Member, echo_ns: int | None = None) -> bool:
        orders = self.roster.orders(member, time.monotonic_ns())
        fields = revisions.known_fields(orders, member.status.revision) | {"echo_ns": echo_ns}
        return self._send(member, control.encode_unchecked(Orders, **fields))

    def _send(self, member: Member, frame: bytes) -> bool:
        """Returns whether there is a connection. Orders that are not sent now will be later."""
        try:
            self._socket.send_multipart((member.address, frame), zmq.NOBLOCK)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        return True

    def _broadcast(self) -> None:
        self.roster.news = False
        for seat in sorted(self.roster.seats.values(), key=lambda seat: seat.index is not None):
            if seat.member is not None:
                self._order(seat.member)
