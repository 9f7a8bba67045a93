"""Noticing a neighbour whose estimate keeps contradicting our own samples.

Distances between estimates do not show it: fixed weights keep them all close together, however far
a faulty sensor drags them. So a second agent learns from our samples alone, and shows how well they
can be predicted. If the neighbours' estimates do far worse, and are not on their way to doing
better, then the one to blame is the one whose ψ pull ours the wrong way.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from difflms_node.field.agents import FieldAgent, new_agent
from difflms_node.field.recipe import Recipe
from difflms_node.values import Floats

BLOCK = 50
"""Neighbours are judged after every so many samples, times `send_every`: it takes messages, not
samples, for estimates to come together."""

FAR_WORSE, NEAR_ENOUGH = 10.0, 3.0
"""In mean square error: suspicion begins above the one ratio, and ends below the other."""

STRIKES = 3
"""A suspect is named once it has failed to improve in so many more blocks than it improved."""

SLIGHT, SHUNNED_AFTER = 0.05, 200
"""A neighbour is shunned once so many more of its weights were under this share of the largest
than were not, and until they are even again."""

_IMPROVING = 0.98
_NEGLIGIBLE = 1e-3
"""Of the target's variance. On data without noise, any ratio of errors can occur."""


@dataclass
class _Record:
    heard: list[tuple[Floats, Floats]] = field(default_factory=list)
    """Each ψ of this block, with our own estimate when it came."""
    best: Floats | None = None
    """Its best estimate since it became a suspect."""
    strikes: int = 0
    pull: float = 0.0
    """How much worse its estimates have lately fitted our samples than our own have."""


class Dissent:
    """Tell it what the node hears, learns and weighs. Without neighbours it does nothing."""

    def __init__(self, recipe: Recipe, dimension: int, neighbours: int, i: int) -> None:
        self._recipe, self._dimension, self._neighbours = recipe, dimension, neighbours
        self.dissenters: dict[int, float] = {}
        """By a neighbour's place: its estimate's error on our samples, over what ours could be."""
        self.shunned: set[int] = set()
        """By the adaptive combiner. Under rls only this shows a fault: a row hardly moves a fit."""
        self._slights = [0] * neighbours
        self._alone = self._lone_agent(i) if neighbours else None
        self._records = [_Record() for _ in range(neighbours)]
        self._rows: list[Floats] = []
        self._send_every, self._learnt = recipe.options.send_every, 0

    def afresh(self, i: int) -> "Dissent":
        """One that knows nothing of the samples before `i`."""
        return Dissent(self._recipe, self._dimension, self._neighbours, i)

    def hear(self, news: Mapping[int, Floats], w: Floats) -> None:
        for place, psi in news.items():
            if len(heard := self._records[place].heard) < BLOCK:
                heard.append((psi, w))

    def weigh(
        self, weights: Sequence[float], offered: Collection[int], spoke: Collection[int]
    ) -> None:
        """Take what the combiner gave each neighbour, which is zero for one not heard.

        A selective rule's neighbour is silent if it is among the `offered`, but not among those
        that `spoke`. It is no fault of the silent that their old messages get little weight.
        """
        if self._recipe.options.combiner != "adaptive" or not weights:
            return
        if self._send_every > 1:
            return  # Between messages even sound estimates part by far more than one step.
        silent = {*offered} - {*spoke} if self._recipe.selective else ()
        least = SLIGHT * max(1 - sum(weights), *weights)
        for place, weight in enumerate(weights):
            if weight:
                count = self._slights[place] + (1 if weight < least and place not in silent else -1)
                self._slights[place] = min(max(count, 0), SHUNNED_AFTER)
                if count >= SHUNNED_AFTER:
                    self.shunned.add(place)
                elif count <= 0:
                    self.shunned.discard(place)

    def learn(self, i: int, row: Floats, ours: FieldAgent) -> None:
        """Take a row, the regressor and then the target, that `ours` has just learnt from."""
        if self._alone is None:
            return
        if self._alone.adapt(i, row) is None:
            self._alone = self._lone_agent(i + 1)
        else:
            self._alone.combine(i, {})
        self._learnt += 1
        if self._learnt % self._send_every == 0:
            self._rows.append(row)
        if len(self._rows) == BLOCK:
            self._judge(np.array(self._rows), ours.w, self._alone.w, ours.estimate_of)
            self._rows = []

    def _lone_agent(self, i: int) -> FieldAgent:
        # A rule may count on each neighbour's place. One that only steps is quicker without.
        places = 0 if self._recipe.description(self._dimension).only_steps else self._neighbours
        return new_agent(self._recipe, self._dimension, places, i, {})

    def _judge(
        self, rows: Floats, ours: Floats, alone: Floats, estimate_of: Callable[[Floats], Floats]
    ) -> None:
        x, d = rows[:, :-1], rows[:, -1]

        def miss(w: Floats) -> float:
            return float((errors := d - x @ w) @ errors) / len(d)

        attainable = min(miss(ours), miss(alone))
        floor = _NEGLIGIBLE * float(d.var() + 1e-6 * np.mean(d**2)) / FAR_WORSE
        attainable = max(attainable, floor, 1e-300)
        # Once our own estimate is good, as when the suspect is shut out, improving is no excuse.
        unsettled = miss(ours) > NEAR_ENOUGH * attainable
        ratios = {}
        for place, record in enumerate(self._records):
            if not record.heard:
                continue
            ratios[place] = ratio = miss(estimate_of(record.heard[-1][0])) / attainable
            if ratio > (FAR_WORSE if record.best is None else NEAR_ENOUGH):
                # Both on the same samples, which neither has learnt from, so that even a slow
                # improvement stands out.
                first = estimate_of(record.heard[0][0])
                if record.best is None or (
                    unsettled and miss(first) < _IMPROVING * miss(record.best)
                ):
                    record.best, record.strikes = first, max(record.strikes - 1, 0)
                else:
                    record.strikes += 1
                worse = np.mean([miss(estimate_of(psi)) - miss(w) for psi, w in record.heard])
                if math.isfinite(worse):
                    record.pull += (float(worse) - record.pull) / 4
                record.heard = []
            else:
                self._records[place] = _Record()
                self.dissenters.pop(place, None)

        # A healthy neighbour is dragged along as we are, but it pulls back.
        strongest = max(record.pull for record in self._records)
        for place, ratio in ratios.items():
            record = self._records[place]
            if record.strikes >= STRIKES and record.pull > strongest / 2 > 0:
                self.dissenters.setdefault(place, math.sqrt(ratio))
