"""What a field node knows of a neighbour, whether that is another field node or a mote."""

import logging
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

from difflms_node.field.pacing import Delay
from difflms_node.field.recipe import Recipe, Signature
from difflms_node.field.regression import Regression
from difflms_node.values import Floats

_RATE_POINTS, _RATE_SPACING_S = 20, 0.5

log = logging.getLogger("difflms_node")


class Ours(NamedTuple):
    """What a neighbour must have in common with us."""

    model: Regression
    recipe: Recipe
    length: int
    """Of a ψ."""


class Introduction(NamedTuple):
    """What a neighbour says of itself."""

    name: str
    model: Regression
    signature: Signature
    length: int


class News(NamedTuple):
    psi: Floats
    """In the order of our own features."""
    experience: int
    made_s: float
    queued_s: float
    stamp: tuple[int, int]
    """Its sender's incarnation, and the iteration in its message."""
    came_s: float


class Neighbour(ABC):
    def __init__(self, expected: str | None, endpoint: str, own_name: str) -> None:
        self.name, self.endpoint = expected, endpoint
        self.heard = False
        self.dropped = 0
        """The messages that could not be read."""
        self.received = self.missed = 0
        """Its messages with a new ψ that came, and those that it made and that never came."""
        self.latest: News | None = None
        self.kept = 0
        """How many ψ have been the `latest`."""
        self._lull_s = 0.0
        """For how long it may take samples without telling us."""
        self._expected, self._own_name = expected, own_name
        self._unused = False
        self._met: Introduction | None = None
        self._positions: list[int] | slice | None = None
        self._stamp: int | None = None
        self._samples = 0
        self._counts: deque[tuple[float, int]] = deque(maxlen=_RATE_POINTS)
        """Some recent times, each with `_samples` as it was then."""
        self._said = ""

    @abstractmethod
    def listen(self, ours: Ours | None) -> None:
        """Take in what has come. It is kept unread until our first sample has settled `ours`."""

    @abstractmethod
    def tend(self) -> None:
        """Look after the link. This is called many times a second."""

    def tell(self, psi: Floats, experience: int) -> None:  # noqa: B027
        """Our newest ψ, for a neighbour that does not fetch it from the publisher."""

    def descriptor(self) -> int | None:
        """One that becomes readable when a message has come."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release whatever the node's transport does not."""

    def take(self) -> News | None:
        """The newest ψ, once."""
        unused, self._unused = self._unused, False
        return self.latest if unused else None

    def standing(self) -> News | None:
        """The last message of a selective rule, for as long as its node shows signs of life."""
        return None

    def rate_hz(self) -> float:
        """How many samples a second it has lately taken."""
        if len(self._counts) < 2:
            return 0.0
        (first_s, first), (last_s, last) = self._counts[0], self._counts[-1]
        # The second bound takes over when it falls silent.
        known_s = max(time.monotonic() - self._lull_s, last_s)
        at_most = (self._samples - first + 1) / (known_s - first_s)
        return min((last - first) / (last_s - first_s), at_most)

    def say(self, level: int, what: str) -> None:
        """Log the end of a sentence about this neighbour, unless it was the last thing said."""
        if what != self._said:
            self._said = what
            name = f" {self.name!r}" if self.name else ""
            log.log(level, "neighbour%s at %s %s", name, self.endpoint, what)

    def _admit(self, it: Introduction, ours: Ours) -> list[int] | slice | None:
        """Where our numbers are in its ψ, or None if it is refused."""
        if it == self._met:
            return self._positions
        self._met, self.name = it, self._expected or it.name
        try:
            self._positions = ours.recipe.positions(ours.model, it.model)
            self._check(it, ours)
        except ValueError as error:
            self._positions = self.latest = None
            self.say(logging.WARNING, f"is refused: {error}")
            return None
        theirs, mine = it.signature.parameters, ours.recipe.signature.parameters
        if theirs == mine:
            self.say(logging.INFO, "is heard")
        else:
            self.say(logging.WARNING, f"is heard, but has the parameters {theirs!r}, not {mine!r}")
        return self._positions

    def _check(self, it: Introduction, ours: Ours) -> None:
        theirs, mine = it.signature, ours.recipe.signature
        if it.name != self.name:
            raise ValueError(f"it calls itself {it.name!r}")
        if it.name == self._own_name:
            raise ValueError("it has our own name")
        if theirs.rule != mine.rule:
            rule = "'lms' or 'nlms'" if theirs.rule == "lms" else repr(theirs.rule)
            raise ValueError(f"its rule is {rule}, and ours is {ours.recipe.name!r}")
        if theirs.code != mine.code:
            raise ValueError(
                f"its copy of {mine.rule} differs from ours (SHA-256 {theirs.code!r} there, "
                f"{mine.code!r} here). Copy the same file to both"
            )
        if it.length != ours.length:
            raise ValueError(f"its ψ has {it.length} numbers, and ours has {ours.length}")

    def _keep(
        self, psi: Floats, experience: int, delay: Delay, stamp: tuple[int, int], came_s: float
    ) -> None:
        """Take a new ψ, in our own order. `delay` is as it was when that came."""
        self.latest = News(psi, experience, came_s - delay.age_s, delay.queued_s, stamp, came_s)
        self._unused, self.kept = True, self.kept + 1

    def _count(self, stamp: int) -> None:
        """`stamp` counts its node's samples."""
        now_s = time.monotonic()
        self._samples += (
            stamp - self._stamp if self._stamp is not None and stamp > self._stamp else 1
        )
        self._stamp = stamp
        if not self._counts or now_s - self._counts[-1][0] >= _RATE_SPACING_S:
            self._counts.append((now_s, self._samples))

    def _forget(self) -> None:
        """The link is down: what has not been used is too old, and its return is news."""
        self._met, self._unused = None, False
