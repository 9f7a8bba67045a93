"""A field node's side of its talk with a mote, with no port and no clock.

The node asks and the mote answers, each with its newest ψ. The next request waits for that answer,
so no queue can form however slow the line is, and the mote needs no clock.

A mote first introduces itself with a card. A request that carries a ψ quotes the card's tag, and a
mote answers any other tag with its card again. So no ψ crosses the line until the node has checked
what the mote estimates, even if its firmware is changed between two requests.
"""

import math
import struct
from typing import NamedTuple

import numpy as np

from difflms_node import wire
from difflms_node.motes.framing import Deframer, frame
from difflms_node.motes.requests import (
    GENERATED,
    NUMBERS,
    REPLY,
    RULES,
    Command,
    Status,
    Trait,
    narrow,
    widen,
)
from difflms_node.values import Floats

POLL_S = 0.25
"""With no new ψ of our own, the mote is asked for its ψ this often."""

SILENT_S = 10.0
"""A mote that has not answered for this long, or for four round trips, is said to be silent."""

_FIRST_PATIENCE_S = 0.25
_LEAST_PATIENCE_S = 0.05
_LONGEST_BACKOFF_S = 2.0
_LONGEST_PATIENCE_S = 30.0
_LARGEST_REPLY = 1 << 17
_LARGEST_U32 = 0xFFFF_FFFF
_BARE_PSI = bytes([0x99, wire.VERSION, wire.PSI])
"""How a message of the wire format begins."""

_CARD_HEAD = struct.Struct("<IB?")
_PSI_HEAD = struct.Struct("<3I")


class Card(NamedTuple):
    """What a mote says of itself."""

    name: str
    target: str | None
    features: tuple[str, ...]
    intercept: bool
    rule: str
    tag: int
    code: str = ""
    """Like the next three, of a generated rule: the start of the hash of a user's file."""
    parameters: str = ""
    length: int | None = None
    traits: tuple[str, ...] = ()

    @property
    def scaling(self) -> str:
        """The fingerprint of the centres and scales that it standardises by, if it does."""
        named = (trait.partition("=") for trait in self.traits)
        return next((value or "unknown" for name, _, value in named if name == Trait.SCALED), "")

    @property
    def numbers(self) -> int:
        """In its ψ."""
        return self.length or self.intercept + len(self.features)


class News(NamedTuple):
    card: Card
    psi: Floats
    """In the order of the card's features, after any intercept."""
    experience: int
    """How many samples stand behind the ψ."""
    stamp: int
    """The mote's count of its own samples, which starts again when it is reset."""
    age_s: float


class _Request(NamedTuple):
    sent_s: float
    card: Card | None
    """The card that it quoted."""


class Conversation:
    """Send what `request` gives, and pass what comes to `hear`. Times are on any steady clock.

    `first_stamp` should be drawn at random, since the mote outlives us and remembers our last.
    """

    def __init__(self, first_stamp: int) -> None:
        self.card: Card | None = None
        self.wild = 0
        """The samples that the mote's guard has skipped since its start."""
        self._stamp = first_stamp
        self._told: tuple[Card, int, bytes] | None = None
        self._news: tuple[News, float] | None = None
        self._its_stamp: int | None = None
        self._deframer = Deframer(_LARGEST_REPLY)
        self._number = 0
        self._round_trip_s, self._patience_s = 0.0, _FIRST_PATIENCE_S
        self.begin(0.0)

    def begin(self, now_s: float) -> None:
        """The line has just been opened."""
        self.answered = False
        """Whether the mote has answered since then."""
        self._unanswered: dict[int, _Request] = {}
        self._asked_s, self._answered_s = -math.inf, now_s
        self._urgent = False
        self._stray_bytes = 0
        self._complaint: str | None = None

    @property
    def dropped(self) -> int:
        """The frames that came damaged."""
        return self._deframer.dropped

    @property
    def awaiting(self) -> bool:
        return self._number in self._unanswered

    @property
    def due_s(self) -> float:
        """When the next request is to go."""
        if self.awaiting:
            return self._asked_s + self._patience_s
        return self._asked_s + (0 if self._urgent else POLL_S)

    def tell(self, card: Card, psi: Floats, experience: int) -> bool:
        """Have `psi` go with the next request, if the mote still has `card`. Was it news?"""
        told = card, min(experience, _LARGEST_U32), narrow(psi)
        if told == self._told:
            return False
        # The mote counts a stamp once. It is never 0, which to a mote stands for none yet.
        self._told, self._stamp, self._urgent = told, self._stamp % _LARGEST_U32 + 1, True
        return True

    def take(self, now_s: float) -> News | None:
        """The mote's newest ψ, once."""
        if self._news is None:
            return None
        (news, asked_s), self._news = self._news, None
        return news._replace(age_s=now_s - asked_s)

    def request(self, now_s: float) -> bytes:
        """The bytes to send now, which may be none."""
        if now_s < self.due_s:
            return b""
        if self.awaiting:
            # Either noise took a frame or the line is slower than we thought. Waiting longer
            # each time keeps the second case from building a queue.
            doubled_s = min(2 * self._patience_s, _LONGEST_BACKOFF_S)
            self._patience_s = max(self._patience_s, doubled_s)
        card, body = None, b""
        if self._told is not None and self._told[0] == self.card:
            card, experience, values = self._told
            body = _PSI_HEAD.pack(card.tag, self._stamp, experience) + values
        self._number = (self._number + 1) % NUMBERS
        self._unanswered[self._number] = _Request(now_s, card)
        self._asked_s, self._urgent = now_s, False
        return frame(bytes([self._number, Command.EXCHANGE]) + body)

    def hear(self, data: bytes, now_s: float) -> None:
        self._stray_bytes += len(data)
        for payload in self._deframer.feed(data):
            if payload.startswith(_BARE_PSI):
                self._complaint = (
                    "sends bare ψ messages, as motes do among themselves: to be a field node's "
                    "neighbour, its loop must call difflms_mote_step and difflms_mote_answer"
                )
            elif len(payload) > 2 and payload[1] == Command.EXCHANGE | REPLY:
                if (request := self._unanswered.pop(payload[0], None)) is None:
                    continue
                self.answered, self._answered_s, self._stray_bytes = True, now_s, 0
                self._round_trip_s = min(now_s - request.sent_s, _LONGEST_PATIENCE_S)
                self._patience_s = _LEAST_PATIENCE_S + 2 * self._round_trip_s
                self._complaint = self._read(request, payload[2], payload[3:])

    def silent(self, now_s: float) -> bool:
        return now_s - self._answered_s > max(SILENT_S, 4 * self._round_trip_s)

    def trouble(self, now_s: float) -> str | None:
        """What is wrong with the mote, as the end of a sentence about it."""
        if not self.silent(now_s):
            return self._complaint
        if self._stray_bytes:
            return self._complaint or (
                "sends bytes, but no answer: does it run a mote's loop, and is the line's speed "
                "right (add ?baud=N to the URL)?"
            )
        return "is silent: is it running, and is the line's speed right (add ?baud=N to the URL)?"

    def _read(self, request: _Request, status: int, body: bytes) -> str | None:
        """Take in a reply. Returns what is wrong with the mote, if anything."""
        if status in (Status.OUT_OF_ORDER, Status.NOT_CONFIGURED, Status.REFUSED):
            return (
                "runs the testbed's firmware, which learns only from a bridge: "
                "in the field it needs a loop of its own, such as examples/embedded/field_mote.c"
            )
        if status == Status.DIVERGED:
            self._news = None
            return "has diverged, and stopped learning: give it a smaller step size, or NLMS"
        try:
            if status == Status.INTRODUCING:
                self._meet(_decode_card(body))
            elif status == Status.DONE and request.card is not None:
                self._keep(request.card, body, request.sent_s)
            else:
                raise ValueError(f"its status is {status}")
        except (ValueError, struct.error) as error:
            return f"sent a malformed answer, which is dropped: {error}"
        return None

    def _meet(self, card: Card) -> None:
        if card != self.card:
            self.card, self._news, self._its_stamp = card, None, None

    def _keep(self, card: Card, body: bytes, asked_s: float) -> None:
        stamp, experience, wild = _PSI_HEAD.unpack_from(body)
        psi, dimension = widen(body[_PSI_HEAD.size :]), card.numbers
        if len(psi) != dimension or not np.isfinite(psi).all():
            raise ValueError(f"its ψ is not {dimension} finite numbers")
        self.wild = wild
        # A line keeps its order, so any other stamp is a later one, even after a reset.
        # A generated rule's is 0 until it has spoken.
        if stamp != self._its_stamp and (stamp or card.length is None):
            self._its_stamp = stamp
            self._news = News(card, psi, experience, stamp, 0.0), asked_s


def _decode_card(body: bytes) -> Card:
    tag, code, intercept = _CARD_HEAD.unpack_from(body)
    *texts, rest = body[_CARD_HEAD.size :].decode().split("\0")
    if len(texts) != (8 if code == GENERATED else 3) or rest:
        raise ValueError("its card does not hold a name, a target and features")
    if code > GENERATED:
        raise ValueError(f"its rule has the unknown code {code}")
    name, target, features = texts[:3]
    model = name, target or None, tuple(each.strip() for each in features.split(",")), intercept
    if code != GENERATED:
        return Card(*model, RULES[code], tag)
    rule, file, parameters, length, traits = texts[3:]
    return Card(*model, rule, tag, file, parameters, int(length), tuple(traits.split(",")))
