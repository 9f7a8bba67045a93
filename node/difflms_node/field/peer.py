"""A neighbour that is another field node: listening to it, and dialling again when it is silent."""

import logging
import math
import time

import numpy as np
import zmq

from difflms_node.connections.backoff import Backoff
from difflms_node.connections.endpoints import parse
from difflms_node.connections.transport import Socket, Transport, drain, has_frame, has_more
from difflms_node.errors import InputError
from difflms_node.field import bulletin, publisher
from difflms_node.field.neighbour import Introduction, Neighbour, News, Ours
from difflms_node.field.pacing import Delay, Receipts
from difflms_node.values import Floats
from difflms_node.wire import Message, WireError

REDIAL_S = 10.0
"""ZeroMQ does not notice a peer that lost power, nor try again after its key was refused."""

_LONGEST_REDIALS = 9
"""Times REDIAL_S: the longest wait, which a handshake over the slowest link must fit into."""

_MOST_AT_ONCE = 2000


class Peer(Neighbour):
    def __init__(
        self, expected: str | None, endpoint: str, own_name: str, transport: Transport
    ) -> None:
        super().__init__(expected, endpoint, own_name)
        parse(endpoint)
        if transport.keyring is not None and expected is None:
            raise InputError(
                f"with keys, a neighbour needs the name of its key file: write NAME={endpoint}"
            )
        self._transport = transport
        self._socket: Socket | None = None
        self._refusals: Socket | None = None
        self._refused = False
        self._receipts = Receipts()
        self._backoff = Backoff(REDIAL_S, _LONGEST_REDIALS * REDIAL_S, time.monotonic())
        self._unread: list[tuple[bytes, Delay, float]] = []
        self._stands_until_s = -math.inf
        self._last: tuple[int, int] | None = None
        self._serial = self._frames = 0
        self._last_frame = b""
        self._dial()

    def descriptor(self) -> int | None:
        return None if self._socket is None else self._socket.fileno()

    def listen(self, ours: Ours | None) -> None:
        if self._socket is not None:
            self._receive(self._socket)
        while ours is not None and self._unread:
            self._read(*self._unread.pop(0), ours)

    def standing(self) -> News | None:
        return self.latest if time.monotonic() < self._stands_until_s else None

    def tend(self) -> None:
        now_s = time.monotonic()
        if self._refusals is not None and list(drain(self._refusals)):
            # It answered, so the link is not too slow, and there is no cause to back off.
            self._refused = True
            self._backoff.heard(now_s)
            self.say(logging.WARNING, f"refuses our key: copy {self._own_name}.key into its folder")
        if not self._backoff.due(now_s):
            return
        if self._socket is not None and not self._refused:
            self.say(logging.WARNING, f"is silent{self._hint()}")
        self._forget()
        self._hang_up()
        try:
            self._dial()
        except (InputError, OSError, zmq.ZMQError) as error:
            self.say(logging.WARNING, f"cannot be dialled: {error}")
        if self._socket is None:
            self._backoff.heard(now_s)

    def _hint(self) -> str:
        if failure := self._transport.lookup_failure(self.endpoint):
            return f": {failure}"
        if self.heard:
            return ""
        return ": is it running? If it is, the link may be slow, or its own log says why not"

    def _hang_up(self) -> None:
        if self._socket is not None and self._refusals is not None:
            self._socket.disable_monitor()
            self._refusals.close(linger=0)
        if self._socket is not None:
            self._socket.close()
        self._socket = self._refusals = None

    def _dial(self) -> None:
        keyring, name = self._transport.keyring, self._expected or ""
        key = keyring.public_key_of(name) if keyring else None
        if keyring is not None and key is None:
            file = keyring.file_of(name)
            self.say(logging.WARNING, f"is left out until its public key is copied to {file}")
            return
        # CONFLATE would keep only the newest message for us, but aborts on one of several parts.
        self._socket = socket = self._transport.socket(zmq.SUB)
        self._receipts, self._refused = Receipts(), False
        socket.maxmsgsize = bulletin.LARGEST_BYTES
        socket.subscribe(b"")
        socket.subscribe(self._receipts.token)
        if key is not None:
            self._refusals = socket.get_monitor_socket(
                zmq.EVENT_HANDSHAKE_FAILED_AUTH, f"inproc://refusals.{self._receipts.token.hex()}"
            )
        try:
            self._transport.dial(socket, self.endpoint, key)
        except InputError:
            self._hang_up()
            raise

    def _receive(self, socket: Socket) -> None:
        """Keep only the newest of what is waiting, however long our own input pauses."""
        now_s = time.monotonic()
        for _ in range(_MOST_AT_ONCE):
            if not has_frame(socket):
                break
            frame = socket.recv(zmq.NOBLOCK)
            self.heard = True
            self._backoff.heard(now_s)
            if has_more(socket):
                while has_more(socket):
                    socket.recv(copy=False)
                self._drop("multi-part")
                continue
            content, delay = self._receipts.open(frame, now_s)
            if bulletin.could_be_one(content):
                # A keep-alive must not replace the message that it stands for.
                bare = bulletin.is_keep_alive(content)
                earlier = self._unread[:1] if bare else []
                self._frames += not bare and content != self._last_frame
                self._last_frame = content
                self._unread = [*earlier, (content, delay, now_s)]
            else:
                self._drop("malformed")
        if receipt := self._receipts.receipt(now_s):
            socket.subscribe(receipt)
            socket.unsubscribe(receipt)

    def _read(self, frame: bytes, delay: Delay, came_s: float, ours: Ours) -> None:
        try:
            name, model, experience, psi, signature = bulletin.decode(frame)
        except WireError as error:
            self._drop(error.fault)
            return
        values = np.frombuffer(psi.values, f"<f{psi.width}")
        length = ours.length if ours.recipe.selective and not len(values) else len(values)
        if (positions := self._admit(Introduction(name, model, signature, length), ours)) is None:
            return
        if self._last is None or self._last[0] != psi.incarnation:
            self._stamp = None
        values = values[positions].astype(np.float64)
        # One connection keeps its order, so any other stamp is a later one, even after a restart.
        is_new = (psi.incarnation, psi.iteration) != self._last
        # Where a node may be silent, or is of an older release, its stamps count its messages.
        serial = psi.iteration if ours.recipe.selective else psi.time_ns or psi.iteration
        self._tally(serial, self._last is not None and self._last[0] == psi.incarnation)
        self._last = psi.incarnation, psi.iteration
        if ours.recipe.selective:
            self._stands_until_s, self._lull_s = came_s + REDIAL_S, publisher.REPEAT_S
            self._let_stand(psi, values, experience, delay, came_s, is_new=is_new)
        elif is_new:
            self._keep(values, experience, delay, self._last, came_s)
            self._count(psi.iteration)

    def _tally(self, serial: int, same_life: bool) -> None:
        """Count the frames since the last that was read. Some may have been repeats."""
        made = max(serial - self._serial, 0) if same_life else min(self._frames, 1)
        came = min(self._frames, made)
        self.received, self.missed = self.received + came, self.missed + made - came
        self._serial, self._frames = serial, 0

    def _let_stand(
        self,
        psi: Message,
        values: Floats,
        experience: int,
        delay: Delay,
        came_s: float,
        *,
        is_new: bool,
    ) -> None:
        """Take a selective rule's message, or a keep-alive for it."""
        held = self.latest
        # A node that resumes begins with its last message again, which we may have.
        if held and (not is_new or (psi.iteration == 0 and np.array_equal(values, held.psi))):
            self.latest = held._replace(experience=experience)
        elif len(values):
            self._keep(values, experience, delay, (psi.incarnation, psi.iteration), came_s)
        else:
            self.latest = None
        self._unused = False
        if psi.time_ns != self._stamp:
            self._count(psi.time_ns)

    def _drop(self, fault: str) -> None:
        self.dropped += 1
        # Ever more seldom, so that a broken neighbour cannot fill a log.
        if self.dropped.bit_count() == 1:
            count = f"{self.dropped} so far"
            self.say(logging.WARNING, f"sent a {fault} message, which is dropped ({count})")
