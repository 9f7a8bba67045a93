"""Telling whoever listens about our newest ψ."""

import secrets
import time

import zmq

from difflms_node import wire
from difflms_node.connections.transport import Transport, drain, send_plainly
from difflms_node.field import bulletin, pacing
from difflms_node.field.neighbour import Ours
from difflms_node.values import Floats

REPEAT_S = 2.0
"""The last bulletin is repeated this often, to show that the link is alive. That of a selective
rule is repeated as a keep-alive, to all who have its values."""

_SUBSCRIBE = b"\1"


class Publisher:
    """A listener with a token is paced, as pacing.py explains. Any other gets every bulletin."""

    def __init__(self, name: str, endpoint: str, transport: Transport) -> None:
        # ZeroMQ counts a queue as full from half its size on, at worst.
        self._socket = transport.socket(zmq.XPUB, queue=2 * pacing.MOST_ON_THE_WAY + 2)
        self._socket.sndbuf = 1 << 14
        # We say what each listener gets, or one that asks for everything would get others' frames.
        self._socket.xpub_manual = True
        self._socket.linger = 200
        self.endpoint = transport.listen(self._socket, endpoint, largest=4096)
        self._name = name
        # Drawn, not read from a clock: a Raspberry Pi wakes up not knowing the time.
        self.incarnation = secrets.randbits(32)
        self.stamp = self._samples = self._messages = -1
        self._selective = False
        self._values = b""
        self._paces: dict[bytes, pacing.Pace] = {}
        self._was_asked = False
        """Whether anyone has ever subscribed to everything. Until then such frames reach nobody."""
        self._ours: Ours | None = None
        """None until there is something to tell."""
        self._experience = 0
        self._frames: dict[bool, bytes] = {}
        self._made_s = self._announced_s = 0.0

    def publish(self, ours: Ours, psi: Floats | None, experience: int, samples: int = 1) -> None:
        """After so many more `samples`. With no `psi`, only the next repeat tells the counts."""
        self._selective, self._samples = ours.recipe.selective, self._samples + samples
        if psi is not None:
            self._values = psi.astype("<f8", copy=False).tobytes()
            self.stamp = (self.stamp + (1 if self._selective else samples)) % (1 << 32)
            self._messages += 1
        self._ours, self._experience = ours, experience
        self._frames.clear()
        if psi is None:
            return
        self._made_s = time.monotonic()
        has_room = True
        for pace in self._paces.values():
            pace.has_values = False
            has_room &= pace.has_room
        if not has_room:
            self._read_notices()
        self._announce(has_values=False)
        self._send_what_is_owed()

    def tend(self) -> None:
        """A new listener need not wait for our next sample, which may be an hour away."""
        newcomer = self._read_notices()
        if newcomer or time.monotonic() - self._announced_s >= REPEAT_S:
            self._announce(has_values=not newcomer)
        self._send_what_is_owed()

    def flush(self) -> None:
        """Before closing: the last ψ will not be replaced, so it need not wait for room."""
        self._send_what_is_owed(regardless=True)

    def _read_notices(self) -> bool:
        """Returns whether a listener has come. Options set here go for the last notice's sender."""
        newcomer = False
        for notice in drain(self._socket):
            subscribes, topic = notice.startswith(_SUBSCRIBE), notice[1:]
            token = topic[: pacing.TOKEN_BYTES]
            if not (topic.startswith(pacing.MARK) and len(token) == pacing.TOKEN_BYTES):
                for start in bulletin.FIRST_BYTES if subscribes else ():
                    self._socket.subscribe(start)
                    newcomer = self._was_asked = True
            elif topic != token:
                if subscribes and token in self._paces:
                    self._paces[token].acknowledge(topic, time.monotonic())
            elif subscribes:
                # It has just asked for everything too, in case we do not pace.
                for start in bulletin.FIRST_BYTES:
                    self._socket.unsubscribe(start)
                self._socket.subscribe(token)
                self._paces[token] = pacing.Pace(token)
            else:
                self._paces.pop(token, None)
        return newcomer

    def _frame(self, *, has_values: bool) -> bytes:
        """For a listener that has the values, or has not."""
        ours, bare = self._ours, has_values and self._selective
        assert ours is not None
        if bare not in self._frames:
            # A listener needs both counts: of samples for our rate, and of messages for its losses.
            clock = self._samples if self._selective else self._messages
            values = b"" if bare else self._values
            psi = wire.Message(
                wire.PSI, bulletin.NETWORK, 0, self.incarnation, self.stamp, clock, 8, values
            )
            self._frames[bare] = bulletin.encode(
                bulletin.Bulletin(
                    self._name, ours.model, self._experience, psi, ours.recipe.signature
                )
            )
        return self._frames[bare]

    def _announce(self, *, has_values: bool) -> None:
        """`has_values` speaks for the listeners that are not paced."""
        if self._ours is not None:
            if self._was_asked:
                send_plainly(self._socket, self._frame(has_values=has_values))
            self._announced_s = time.monotonic()
            for pace in self._paces.values():
                pace.owed = True

    def _send_what_is_owed(self, *, regardless: bool = False) -> None:
        for pace in self._paces.values():
            if self._ours is not None and pace.owed and (pace.has_room or regardless):
                frame, now_s = self._frame(has_values=pace.has_values), time.monotonic()
                send_plainly(self._socket, pace.address(frame, now_s, now_s - self._made_s))
                pace.has_values = True
