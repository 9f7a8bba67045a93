"""Whose ψ a field node takes in, and when it is itself too green to go on from its own.

A green estimate is still near zero, and would drag the others back. So a green ψ is left out, and a
node whose own estimate is green starts again from its neighbours'.
"""

from collections.abc import Mapping
from typing import NamedTuple

from difflms_node.field.holding import Holding, Offer
from difflms_node.values import Floats

SEASONED = 1000
"""An estimate with this many samples behind it is as good as any other."""

GREEN_SHARE = 0.25
"""A younger one is green if it has less than this share of the samples behind the best."""


class Hearing(NamedTuple):
    new: dict[int, Floats]
    """The ψ that were kept for the first time, by their senders' places."""
    experience: int
    """The most samples behind any estimate, our own included."""
    must_join: bool
    """Whether our own estimate is green."""


def hear(i: int, news: Mapping[int, Offer], experience: int, holding: Holding) -> Hearing:
    """Put into `holding` the ψ that are neither late nor green. `experience` is our own."""
    timely = {place: offer for place, offer in news.items() if holding.is_timely(offer)}
    if not timely:
        return Hearing({}, experience, False)
    best = max(experience, *[offer.experience for offer in timely.values()])
    enough = max(1, min(SEASONED, GREEN_SHARE * best))
    new = {}
    for place, offer in timely.items():
        # A silent neighbour's count reaches us seldom, so its message must not turn green later.
        if holding.has(place, offer):
            holding.renew(i, place)
        elif offer.experience >= enough:
            holding.keep(i, place, offer)
            new[place] = offer.psi
    return Hearing(new, best, best > 0 and experience < enough)
