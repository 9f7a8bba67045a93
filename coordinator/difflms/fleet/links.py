"""Each link's delay, age and loss, over all the lives of its two nodes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from difflms.fleet.clocks import Axis
from difflms.fleet.life import Hearing, Life


class Link(NamedTuple):
    sender: str
    receiver: str
    received: int
    missed: int
    uses: int
    last_s: float
    """When a ψ of it was last combined, on the fleet's axis."""
    delay_s: float = math.nan
    """The median time from a ψ's making to its arrival."""
    jitter_s: float = math.nan
    """Half the span of the middle 68% of those times: for a normal one, the standard deviation."""
    age_s: float = math.nan
    """The mean time from a ψ's making to a combination with it."""
    doubt_s: float | None = None
    """By how much the clocks may put those off. None where they are pacing's estimates."""

    @property
    def name(self) -> str:
        return f"{self.sender} → {self.receiver}"

    @property
    def loss(self) -> float:
        return self.missed / (self.received + self.missed) if self.received else math.nan


def sender_of(hearing: Hearing, lives: Sequence[Life]) -> str:
    """One that never said its name goes by its address."""
    if hearing.name:
        return hearing.name
    numbers = set(hearing.kept()[:, 1].tolist())
    return next((life.name for life in lives if life.heading.life in numbers), hearing.address)


def links_of(lives: Sequence[Life], axis: Axis) -> list[Link]:
    # A neighbour that one life never heard may have told another its name.
    names = {(life.name, h.address): h.name for life in lives for h in life.hearings if h.name}
    hearings: dict[tuple[str, str], list[tuple[Life, Hearing]]] = {}
    for life in lives:
        for hearing in life.hearings:
            sender = sender_of(hearing, lives)
            if sender == hearing.address:
                sender = names.get((life.name, sender), sender)
            hearings.setdefault((sender, life.name), []).append((life, hearing))
    return [
        _link(ends, heard, [life for life in lives if life.name == ends[0]], axis)
        for ends, heard in sorted(hearings.items())
    ]


def _link(
    ends: tuple[str, str], heard: list[tuple[Life, Hearing]], senders: list[Life], axis: Axis
) -> Link:
    link = Link(
        *ends,
        received=sum(hearing.received for _, hearing in heard),
        missed=sum(hearing.missed for _, hearing in heard),
        uses=sum(hearing.uses for _, hearing in heard),
        last_s=max(float(axis.of[life]([hearing.last_s])[0]) for life, hearing in heard),
    )
    if not link.uses:
        return link
    parts, doubts = [], []
    for life, hearing in heard:
        t, numbers, stamps, paced, waited = hearing.kept().T
        measured = np.full(len(t), np.nan)
        for sender in senders:
            its = numbers == sender.heading.life
            if its.any() and (doubt_s := axis.doubt_s(life, sender)) is not None:
                made = axis.of[sender](sender.departures(stamps[its]))
                measured[its] = axis.of[life](t[its]) - made
                doubts.append(doubt_s)
        # Each use that was kept stands for so many.
        parts.append([measured, paced, waited, np.full(len(t), hearing.uses / max(len(t), 1))])
    measured, paced, waited, weights = np.concatenate(parts, axis=1)
    timed = np.isfinite(measured).any()
    ages = measured if timed else paced
    ages, waited, weights = (each[np.isfinite(ages)] for each in (ages, waited, weights))
    low, median, high = np.quantile(
        (ages - waited).clip(0), [0.16, 0.5, 0.84], weights=weights, method="inverted_cdf"
    ).tolist()
    return link._replace(
        delay_s=median,
        jitter_s=(high - low) / 2,
        age_s=max(float(np.average(ages, weights=weights)), 0.0),
        doubt_s=max(doubts) if timed else None,
    )
