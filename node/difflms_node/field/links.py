"""All of a field node's connections: the publisher, and a link to each neighbour."""

import math
import re
from typing import NamedTuple

from difflms_node.connections.transport import Transport
from difflms_node.errors import InputError
from difflms_node.field import bulletin
from difflms_node.field.holding import Offer
from difflms_node.field.neighbour import Neighbour, Ours
from difflms_node.field.peer import Peer
from difflms_node.field.publisher import Publisher
from difflms_node.options import NodeOptions
from difflms_node.values import Floats

_PEER = re.compile(r"(?:(.+?)=)?((?:tcp|ipc)://.+)")
_MOTE = re.compile(r"(?:([^/?:]+?)=)?(.+)")
"""A serial URL may hold "=" itself, as in /dev/ttyUSB0?baud=9600."""

_ROOM_FOR_NAMES = 1 << 20


class _Unsent(NamedTuple):
    """What the samples since the last sending one have left to tell."""

    psi: Floats | None = None
    experience: int = 0
    samples: int = 0


class Links:
    """Not for two threads at once."""

    def __init__(self, options: NodeOptions) -> None:
        self.neighbours: list[Neighbour] = []
        self._ours: Ours | None = None
        self._publisher: Publisher | None = None
        self._sampled_s: float | None = None
        self._period_s = math.inf
        self._send_every = options.send_every
        self._unsent = _Unsent()
        self._transport = Transport(options.keyring(), insecure=options.insecure)
        try:
            if options.listen:
                self._publisher = Publisher(options.name, options.listen, self._transport)
            for address in dict.fromkeys(options.neighbours):
                self.neighbours.append(self._neighbour(address, options.name))
        except BaseException:
            self.close()
            raise

    @property
    def endpoint(self) -> str | None:
        return self._publisher.endpoint if self._publisher else None

    @property
    def incarnation(self) -> int | None:
        return self._publisher.incarnation if self._publisher else None

    def begin(self, ours: Ours) -> None:
        most = (bulletin.LARGEST_BYTES - _ROOM_FOR_NAMES) // 8
        if ours.length > most and (self._publisher or self.neighbours):
            raise InputError(
                f"a ψ of {ours.length:,} numbers is too long to send: {most:,} at most"
            )
        self._ours = ours

    def news(self, now_s: float) -> dict[int, Offer]:
        """The ψ that came since the last sample or still stand, by their senders' places."""
        self._note_a_sample(now_s)
        offers = {}
        for place, neighbour in enumerate(self.neighbours):
            neighbour.listen(self._ours)
            if news := neighbour.standing():
                # However long it was queued, nothing newer may come to take its place.
                age = self._in_samples(now_s - news.made_s)
                offers[place] = Offer(
                    news.psi, news.experience, age, number=neighbour.kept, news=news
                )
            elif news := neighbour.take():
                age, queued = self._in_samples(now_s - news.made_s), self._in_samples(news.queued_s)
                offers[place] = Offer(news.psi, news.experience, age, queued, news=news)
        return offers

    def offer(self, i: int, psi: Floats | None, experience: int) -> int | None:
        """Take sample `i`'s ψ, or None if the rule chose silence. Returns any stamp published."""
        # The rule believes that it has spoken, so a later silence must not undo that.
        newest = self._unsent.psi if psi is None else psi
        self._unsent = _Unsent(newest, experience, self._unsent.samples + 1)
        if i % self._send_every == 0:
            unsent, self._unsent = self._unsent, _Unsent()
            self.publish(*unsent)
            if self._publisher and unsent.psi is not None:
                return self._publisher.stamp
        return None

    def publish(self, psi: Floats | None, experience: int, samples: int = 1) -> None:
        assert self._ours is not None
        if self._publisher:
            self._publisher.publish(self._ours, psi, experience, samples)
        if psi is not None:
            for neighbour in self.neighbours:
                neighbour.tell(psi, experience)

    def descriptors(self) -> list[int]:
        return [each for one in self.neighbours if (each := one.descriptor()) is not None]

    def tend(self) -> None:
        self._transport.service()
        if self._publisher:
            self._publisher.tend()
        for neighbour in self.neighbours:
            neighbour.listen(self._ours)
            neighbour.tend()

    def close(self) -> None:
        with self._transport:
            if self._unsent.psi is not None:
                self.publish(*self._unsent)
            if self._publisher:
                self._publisher.flush()
            for neighbour in self.neighbours:
                neighbour.close()

    def _neighbour(self, address: str, own_name: str) -> Neighbour:
        if match := _PEER.fullmatch(address):
            return Peer(match[1], match[2], own_name, self._transport)
        # Only a node with a mote waits for pyserial to load.
        from difflms_node.field.mote import Mote
        from difflms_node.motes.link import is_serial

        if (match := _MOTE.fullmatch(address)) and is_serial(match[2]):
            return Mote(match[1], match[2], own_name)
        raise InputError(
            f"the neighbour {address!r} should look like tcp://HOST:PORT or NAME=tcp://HOST:PORT, "
            "or be a mote's serial port, such as /dev/ttyUSB0 or socket://HOST:PORT"
        )

    def _note_a_sample(self, now_s: float) -> None:
        if self._sampled_s is not None:
            gap_s = max(now_s - self._sampled_s, 1e-6)
            known = math.isfinite(self._period_s)
            self._period_s = self._period_s + (gap_s - self._period_s) / 20 if known else gap_s
        self._sampled_s = now_s

    def _in_samples(self, seconds: float) -> int:
        return max(0, int(seconds / self._period_s))
