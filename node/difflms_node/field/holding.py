"""Which of the neighbours' ψ a field node combines with each sample, and for how long."""

from typing import NamedTuple

from difflms_node.field.agents import Delivery
from difflms_node.field.neighbour import News
from difflms_node.presence import is_stale
from difflms_node.values import Floats

PATIENCE = 50
"""In samples, without `stale_after`: how long a ψ may wait in queues, or vote in a median."""

IN_STEP = 8
"""A neighbour keeps step with us once so many of its ψ in a row came at most two samples apart."""


class Offer(NamedTuple):
    """A neighbour's ψ, in the order of our own features. Times are in our own samples."""

    psi: Floats
    experience: int
    """The samples behind it: its node's own, on top of the most behind any ψ that it combined."""
    age: int = 0
    queued: int = 0
    """The part of its age that it spent in queues, beyond the link's usual delay."""
    number: int | None = None
    """Which of its sender's messages it is, if it stands: it is then offered with every sample."""
    news: News | None = None
    """As it came, for the record."""


class _Held(NamedTuple):
    psi: Floats
    made: int
    came: int
    heard: int
    """When it was last offered."""
    stale_after: int
    run: int
    """How many of its sender's ψ before it came in step."""
    number: int | None = None
    news: News | None = None


class Holding:
    """By default a ψ is used once: to count it again would tie a fast node to a slow one's past.

    There are two exceptions. At equal rates, jitter brings two ψ for one sample and none for the
    next, so that of a neighbour which keeps step may bridge one sample. And the median of two ψ is
    their mean, which shuts nobody out, so there all keep their votes, but a vote needs some news.

    A selective rule's last message *stands*, and counts whenever it is offered.
    """

    def __init__(self, stale_after: int | None, *, median: bool, send_every: int = 1) -> None:
        """The neighbours are taken to send as seldom as we do."""
        self._patience = max(PATIENCE, 10 * send_every) if stale_after is None else stale_after
        self._holds = median or stale_after is not None
        self._needs_news = median and stale_after is None
        self._held: dict[int, _Held] = {}
        self._news_in = -1
        self._unread: set[int] = set()
        self._delivered: dict[int, Delivery] = {}

    def is_timely(self, offer: Offer) -> bool:
        return offer.queued <= self._patience

    def has(self, place: int, offer: Offer) -> bool:
        """Whether `offer` is a standing one that was kept before."""
        held = self._held.get(place)
        return held is not None and offer.number is not None and held.number == offer.number

    def renew(self, i: int, place: int) -> None:
        """A standing ψ has been offered again."""
        self._news_in = i
        self._held[place] = self._held[place]._replace(heard=i)

    def keep(self, i: int, place: int, offer: Offer) -> None:
        self._news_in = i
        last = self._held.get(place)
        run = last.run + 1 if last and i - last.came <= 2 else 0
        more = self._patience - offer.queued if self._holds else int(run >= IN_STEP)
        made, stale_after = max(i - offer.age, 0), more if offer.number is None else 0
        self._held[place] = _Held(offer.psi, made, i, i, stale_after, run, offer.number, offer.news)
        self._unread.add(place)

    def deliver(self, i: int) -> dict[int, Delivery]:
        """The ψ that count in iteration `i`, by their senders' places."""
        votes = not self._needs_news or self._news_in == i
        self._delivered = {
            place: Delivery(held.psi, held.made, place in self._unread)
            for place, held in self._held.items()
            if votes and not is_stale(held.heard, i, held.stale_after)
        }
        return self._delivered

    def combined(self) -> dict[int, News]:
        """What the last combination had, by its senders' places."""
        return {place: news for place in self._delivered if (news := self._held[place].news)}

    def mark_read(self) -> None:
        """The last combination will not be undone, so its ψ are no longer fresh."""
        self._unread.difference_update(self._delivered)
