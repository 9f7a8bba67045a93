"""A member's connection to the coordinator."""

import contextlib
import math
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

import zmq

from difflms_node.connections.backoff import Backoff
from difflms_node.connections.transport import Socket, Transport, drain
from difflms_node.errors import InputError, RunError
from difflms_node.live import control
from difflms_node.live.control import COORDINATOR, REVISION, Amendment, Orders, Phase, Status, Tally
from difflms_node.live.offset import ClockOffset
from difflms_node.wire import WireError

T = TypeVar("T")

BEAT_NS = 1_000_000_000
"""Silence is counted in one's own beats, so that a process that was paused blames nobody."""

_REDIAL_BEATS = (3, 60)
"""The silence before the first redial, and the most between two."""
_JOINING_ROUND_TRIPS = 8
"""A connection with keys takes five round trips to come up, and two more to prove."""
_JOINING_WAIT_NS = 100_000_000
_GLANCE_NS = 200_000_000
"""The longest that a dozing member leaves its orders unread."""


class Ended(Exception):
    """The coordinator has ended this member's work. `Session.orders.end` says how."""


def may_go_dead(endpoint: str) -> bool:
    """TCP never misses a peer that a NAT or a tunnel has cut off, and a tunnel looks local."""
    return endpoint.startswith("tcp://")


class Session:
    """Keeps the coordinator told of `status`, and `orders` up to date with all that it has said."""

    def __init__(self, transport: Transport, endpoint: str, name: str | None, wait_s: float):
        self.status = Status(name=name, pid=os.getpid(), revision=REVISION)
        self.orders = Orders()
        self.reported = 0
        self.beats = 0
        self.due_ns = 0
        """When `service` should next be called, on this process's monotonic clock."""
        self.tally: Callable[[], Tally | None] = lambda: None
        self.socket = transport.socket(zmq.DEALER, queue=0)
        self.socket.routing_id = os.urandom(8).hex().encode()
        self._transport, self._endpoint, self._wait_s = transport, endpoint, wait_s
        self._offset = ClockOffset()
        self._amend: Callable[[Amendment], int | None] | None = None
        self._glance_ns = 0
        self._heard_at: int | None = None
        """The beat in which the coordinator last spoke."""
        self._backoff = self.backoff(0)
        self._dialled, self._key = False, self._coordinators_key()
        self._dial()

    @property
    def in_touch(self) -> bool:
        return self._heard_at is not None and self._backoff.redials == 0

    def now_ns(self) -> int:
        """The coordinator's monotonic clock. Nobody's time of day plays any part in a run."""
        return time.monotonic_ns() + self._offset.ns

    def backoff(self, beat: int) -> Backoff:
        """For a connection dialled in `beat`. It leaves room to join over the round trip so far."""
        first, longest = _REDIAL_BEATS
        joining = _JOINING_ROUND_TRIPS * self._offset.round_trip_ns / BEAT_NS
        return Backoff(min(max(first, joining), longest), longest, beat)

    def send(self, frame: bytes) -> None:
        # What cannot be queued now is said again later.
        with contextlib.suppress(zmq.Again):
            self.socket.send(frame, zmq.NOBLOCK)

    def note(self, **fields: Any) -> None:
        """Change the status, for the next beat to tell."""
        self.status = self.status.model_copy(update=fields)

    def tell(self, **fields: Any) -> None:
        """Change the status, and tell it now."""
        self.note(
            **fields,
            reported=self.reported,
            tally=self.tally(),
            round_trip_ns=self._offset.round_trip_ns,
            sent_ns=time.monotonic_ns(),
        )
        self.send(control.encode(self.status))

    def exchange(self) -> None:
        """Take in orders, and beat if it is time."""
        self._transport.service()
        for frame in drain(self.socket):
            with contextlib.suppress(WireError):
                if isinstance(orders := control.decode(frame), Orders):
                    self._take(orders)
        self._take_amendment()
        self._glance_ns = time.monotonic_ns() + _GLANCE_NS
        if time.monotonic_ns() >= self.due_ns:
            self._beat()

    def heed(self, amend: Callable[[Amendment], int | None]) -> None:
        """From now on, give `amend` each new amendment. If that holds, it returns its promise."""
        self._amend = amend
        self._take_amendment()

    def service(self) -> None:
        """`exchange`, for a member at work: raises Ended once the work is over."""
        self.exchange()
        if self.orders.refusal is not None:
            raise InputError(self.orders.refusal)
        if self.orders.end is not None:
            raise Ended

    def wait(self, timeout_ns: float = math.inf, *others: Socket) -> bool:
        """Sleep until time is up, one of `others` can be read, or `service` has work to do.

        Returns whether it has. It may also return early, for no reason.
        """
        self._transport.service()
        if self.status.phase < Phase.READY:
            timeout_ns = min(timeout_ns, _JOINING_WAIT_NS)  # A name may be found at any moment.
        timeout_ns = max(0, min(timeout_ns, self.due_ns - time.monotonic_ns()))
        sockets = [(socket, zmq.POLLIN) for socket in (self.socket, *others)]
        # Polls count whole milliseconds. To be a fraction late is cheaper than to wake twice.
        ready = dict(zmq.zmq_poll(sockets, math.ceil(timeout_ns / 1e6)))
        return self.socket in ready or time.monotonic_ns() >= self.due_ns

    def doze(self, timeout_ns: float) -> bool:
        """`wait`, at a third of the cost. Orders that answer no beat wait for a moment."""
        if self._heard_at != self.beats:
            return self.wait(timeout_ns)
        self._transport.service()
        look_ns = min(self.due_ns, self._glance_ns) - time.monotonic_ns()
        if (sleep_ns := min(timeout_ns, look_ns)) > 0:
            time.sleep(sleep_ns / 1e9)
        return look_ns <= timeout_ns

    def expect(self, pick: Callable[[Orders], T | None]) -> T:
        """Wait until the orders hold what `pick` looks for."""
        while True:
            self.service()
            if (found := pick(self.orders)) is not None:
                return found
            self.wait()

    def take_resend(self) -> bool:
        """Whether the coordinator has missed a report since this was last asked."""
        asked = self.orders.resend
        if asked:
            self.orders = self.orders.model_copy(update={"resend": False})
        return asked

    def _take(self, orders: Orders) -> None:
        if orders.echo_ns is not None:
            self._offset.observe(orders.echo_ns, orders.now_ns, time.monotonic_ns())
        self._heard_at, self._backoff = self.beats, self.backoff(self.beats)
        news = {key: value for key, value in vars(orders).items() if value is not None}
        news["resend"] = orders.resend or self.orders.resend
        self.orders = self.orders.model_copy(update=news)

    def _take_amendment(self) -> None:
        amendment = self.orders.amendment
        if self._amend and amendment and amendment.number > self.status.amended:
            self.tell(amended=amendment.number, promise=self._amend(amendment))

    def _beat(self) -> None:
        unanswered = self.beats - (self._heard_at or 0)
        if unanswered * BEAT_NS >= self._wait_s * 1e9:
            self._heard_at = None
            raise RunError(self._silence())
        if unanswered:
            self._dial_if_stuck()
        self.beats += 1
        self.due_ns = time.monotonic_ns() + BEAT_NS
        if self._dialled:
            self.tell()

    def _dial_if_stuck(self) -> None:
        # ZeroMQ does not try again after a refusal, though our key may have been listed since.
        doubtful = self._heard_at is None or may_go_dead(self._endpoint)
        # The coordinator may have made its key only now, as it does in each new container.
        if (key := self._coordinators_key()) != self._key:
            self._key, self._backoff = key, self.backoff(self.beats)
            self._dial()
        elif doubtful and self._backoff.due(self.beats):
            self._dial()

    def _coordinators_key(self) -> bytes | None:
        keyring = self._transport.keyring
        return keyring.public_key_of(COORDINATOR) if keyring else None

    def _dial(self) -> None:
        if self._transport.keyring is None or self._key is not None:
            self._transport.hang_up(self.socket, self._endpoint)
            self._transport.dial(self.socket, self._endpoint, self._key)
            self._dialled = True

    def _silence(self) -> str:
        keyring = self._transport.keyring
        if keyring and not self._dialled:
            return f"the coordinator's public key is not in {keyring.file_of(COORDINATOR)}"
        message = f"no word from the coordinator at {self._endpoint} for {self._wait_s:g} s"
        if self.orders.now_ns:
            return message
        hint = "is it running? If it turned this role away, its output says why"
        return f"{message}: {self._transport.lookup_failure(self._endpoint) or hint}"
