"""An agent among neighbours that come and go, and sensors that glitch. No sockets and no clock."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from difflms_node.agent import Agent, Outcome
from difflms_node.algorithms.chance import keys_of
from difflms_node.algorithms.recursion import PSI, Memory
from difflms_node.algorithms.told import KEY
from difflms_node.errors import RunError
from difflms_node.field.dissent import Dissent
from difflms_node.field.faults import diverged, not_finite, overflowed, require_finite
from difflms_node.field.holding import Holding, Offer
from difflms_node.field.neighbour import News
from difflms_node.field.outliers import (
    OutlierGuard,
    Verdict,
    is_no_measurement,
    share_without_overshoot,
)
from difflms_node.field.recipe import Recipe
from difflms_node.field.units import Units
from difflms_node.mailbox import LEFT_OUT
from difflms_node.values import Floats

SEASONED = 1000
"""An estimate with this many samples behind it is as good as any other."""

GREEN_SHARE = 0.25
"""A younger one is green if it has less than this share of the samples behind the best."""

DIVERGENCE_RATIO = 1e6
"""A step blows up if it makes the error grow to this many times the largest target so far."""

_ASTRAY_RATIO = 100.0
"""A blow-up is no accident if the step before it left an error of this many times that target."""

_MOST_BLOW_UPS = 10

NOTHING: Floats = np.empty(0)
"""In place of a selective rule's message: its neighbours are to hold none."""


class Learnt(NamedTuple):
    """All that an estimator needs to go on. Nothing in it is ever changed in place."""

    w: Floats
    """The estimate, of shape (M,)."""
    experience: int
    """The samples behind it: the node's own, on top of the most behind any ψ that it combined."""
    memory: Memory
    """The agent's. What it lacks begins afresh."""
    seen: Floats | None = None
    """The range of recent rows, as the guard keeps it."""
    first_rows: tuple[Floats, ...] = ()
    """All the rows behind it, while they are still to be judged in hindsight."""
    said: Floats = NOTHING
    """A selective rule's last message, which it takes its neighbours to hold."""


class Step(NamedTuple):
    psi: Floats | None
    """What to publish, or None if the rule chose silence."""
    prediction: float
    """xᵀw before the sample was learnt from, or NaN if x is missing or wild."""
    error: float
    """d - xᵀw, or NaN if the sample was not used."""
    wild: int | None
    """For a wild sample, the place of the culprit in x, or M for the target."""
    regretted: int
    """How many of the first samples have now turned out to be wild, and been unlearnt."""
    weights: list[float]
    """What each neighbour's ψ counted for."""
    followed: int | None = None
    """The place of a column whose wild values are from now on taken for a lasting change."""
    shortened: bool = False
    """Whether the sample was a real event, but so large that a whole step would have overshot."""
    blew_up: bool = False
    """Whether the sample counts as wild only because its step blew up."""


class Estimator:
    """Call `step` for each sample.

    A green estimate is still near zero, and would drag the others back. So a green ψ is left out,
    and a node whose own estimate is green starts again from its neighbours'.
    """

    def __init__(
        self, recipe: Recipe, start: Learnt, i: int, neighbours: int, units: Units | None = None
    ) -> None:
        """Rows are in the data's own `units`, and so is all that the guard keeps. No w or ψ is."""
        options = recipe.options
        self._recipe, self._neighbours, self._i = recipe, neighbours, i
        self._dimension, self._units = len(start.w), units or Units()
        self._fixed_weights = recipe.weights(neighbours)
        self._agent = self._recall(start.memory)
        self._memory, self._experience = self._agent.memory(), start.experience
        require_finite(recipe, self._memory, "start")
        self._said = start.said
        median = options.combiner == "median"
        self._holding = Holding(
            neighbours, options.stale_after, median=median, send_every=options.send_every
        )
        guard = OutlierGuard(self._dimension + 1, start.seen, start.first_rows, i)
        self._guard = guard if options.guard else None
        self._start = Learnt(0 * start.w, 0, {}) if start.first_rows else start
        """As it was before the first rows."""
        self._dissent = self._new_dissent()
        self._largest_target = 1.0
        self._blow_ups = 0
        self._astray = False

    @property
    def learnt(self) -> Learnt:
        seen = self._guard.seen if self._guard else None
        rows = self._guard.first_rows if self._guard and not self._start.experience else ()
        w = self._agent.w[:, 0].copy()
        return Learnt(w, self._experience, self._memory, seen, rows, self._said)

    def combined(self) -> dict[int, News]:
        """The ψ of the last step's combination, by their senders' places."""
        return self._holding.combined()

    @property
    def dissenters(self) -> Mapping[int, float]:
        """The neighbours that keep disagreeing, each with how many times larger its error is."""
        return self._dissent.dissenters if self._dissent else {}

    @property
    def shunned(self) -> set[int]:
        """The neighbours to which the adaptive combiner has long given next to no weight."""
        return self._dissent.shunned if self._dissent else set()

    def opening_psi(self) -> Floats | None:
        """What to publish before the first sample. Asking changes no private state."""
        recipe = self._recipe
        if recipe.selective:
            return self._said
        # It draws as a life that no node has. If it shared its noise with the first sample's
        # message, their difference would give that sample away.
        keys = keys_of(recipe.seed, recipe.options.name, -1, range(1))
        return self._resting_psi(self._memory | {KEY: keys})

    def distance_to(self, psi: Floats) -> float:
        """From our estimate to the one that a neighbour's ψ stands for."""
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(self._estimate_of(psi) - self._agent.w[:, 0]))

    def step(self, x: Floats, d: float, news: Mapping[int, Offer]) -> Step:
        """`news` has the ψ that came since the last sample or still stand, by their places.

        A sample that is not finite, or is wild, is skipped, so that the node only combines.
        After a RunError, nothing has been learnt from the sample.
        """
        try:
            with np.errstate(all="ignore"):
                spoke = self._hear(news)
                step = self._learn(np.concatenate([x, [d]]))
            require_finite(self._recipe, memory := self._agent.memory(), "combine")
        except RunError:
            self._agent = self._recall(self._memory)
            raise
        self._memory = memory
        self._i += 1
        self._holding.mark_read()
        if self._recipe.selective and step.psi is not None:
            self._said = step.psi
        if self._dissent and self._recipe.options.combiner == "adaptive":
            self._dissent.weigh(
                step.weights, silent=news.keys() - spoke if self._recipe.selective else ()
            )
        return step

    def _hear(self, news: Mapping[int, Offer]) -> set[int]:
        """Returns the places of the ψ that were kept for the first time."""
        if not (news := {k: offer for k, offer in news.items() if self._holding.is_timely(offer)}):
            return set()
        best = max(self._experience, *(offer.experience for offer in news.values()))
        enough = max(1, min(SEASONED, GREEN_SHARE * best))
        # A silent neighbour's count reaches us seldom, so its message must not turn green later.
        old = {place: offer for place, offer in news.items() if self._holding.has(place, offer)}
        new = {k: offer for k, offer in news.items() if k not in old and offer.experience >= enough}
        self._holding.keep(self._i, old | new)
        if best > 0 and self._experience < enough:
            self._agent = self._recall(self._memory, joining=True)
            self._holding.combine(self._i, self._agent)
            require_finite(self._recipe, self._agent.memory(), "combine")
            self._memory = self._agent.memory()
            self._holding.mark_read()
        self._experience = best
        if self._dissent:
            psis = {place: offer.psi for place, offer in new.items()}
            self._dissent.hear(psis, self._agent.w[:, 0])
        return set(new)

    def _learn(self, raw: Floats) -> Step:
        units, row = self._units, self._units.scaled(raw)
        x, w, finite = row[:-1], self._agent.w[:, 0], np.isfinite(row).all()
        prediction = units.raw_prediction(float(x @ w))
        wild, followed, is_event = (
            self._guard.judge(raw, units.raw_w(w)) if self._guard and finite else Verdict()
        )
        share = self._share_to_take(row) if is_event else 1.0
        used = row if share == 1 else share * row
        if finite and wild is None and (tried := self._try(used, raw)):
            psi, weights = None if self._agent.silent else tried[0], tried[1]
            sound, regretted = self._remember(used, raw if share == 1 else share * raw)
            if regretted and (afresh := self._start_again(sound)) is not None:
                psi = afresh
            error = float(raw[-1]) - prediction
            return Step(psi, prediction, error, None, regretted, weights, followed, share != 1)
        if blew_up := bool(finite and wild is None):
            wild = int(np.abs(x).argmax())
        unadapted, outcome = self._iterate(None, None)
        if unadapted is None:
            raise diverged(self._recipe, self._dimension)
        if not math.isfinite(prediction) or (wild is not None and wild < len(x)):
            prediction = math.nan
        psi, weights = None if self._agent.silent else unadapted, self._weights(outcome)
        return Step(psi, prediction, math.nan, wild, 0, weights, followed, blew_up=blew_up)

    def _share_to_take(self, row: Floats) -> float:
        trial = self._recall(self._memory)
        if (values := trial.adapt(self._i, _sample(row))) is None:
            return 1.0
        return share_without_overshoot(row, *self._misses(row, trial, np.frombuffer(values)))

    def _try(self, row: Floats, raw: Floats) -> tuple[Floats, list[float]] | None:
        """Learn from `row`. If that blows up, undo it, unless the trouble is a lasting one."""
        largest = max(self._largest_target, abs(row[-1]))
        psi, outcome = self._iterate(row, raw)
        astray = _miss(row, outcome.w[:, 0]) > _ASTRAY_RATIO * largest
        if psi is not None and not (astray and self._blew_up(row, psi, largest)):
            self._largest_target, self._astray = largest, astray
            self._blow_ups = max(self._blow_ups - 1, 0)
            return psi, self._weights(outcome)
        self._blow_ups += 1
        if self._guard is None or self._blow_ups >= _MOST_BLOW_UPS or self._astray:
            raise diverged(self._recipe, self._dimension, float(row[:-1] @ row[:-1]))
        self._agent = self._recall(self._memory)
        return None

    def _iterate(self, row: Floats | None, raw: Floats | None) -> tuple[Floats | None, Outcome]:
        """Equation (5). The ψ is None if it, or the estimate, has overflowed."""
        values = self._agent.adapt(self._i, None if row is None else _sample(row))
        outcome = self._holding.combine(self._i, self._agent)
        if values is not None and np.isfinite(outcome.w).all():
            return np.frombuffer(values), outcome
        step = self._recipe, self._memory, self._agent.memory(), row
        glitch = self._guard and raw is not None and is_no_measurement(raw)
        if glitch or overflowed(*step, sent=bool(values)):
            return None, outcome
        raise not_finite(*step, sent=bool(values))

    def _blew_up(self, row: Floats, psi: Floats, largest_target: float) -> bool:
        """Whether our own step is to blame for an enormous error. A neighbour's ψ may be."""
        before, after = self._misses(row, self._agent, psi)
        return not (after <= DIVERGENCE_RATIO * largest_target or after < before)

    def _misses(self, row: Floats, agent: Agent, psi: Floats) -> tuple[float, float]:
        """The error on `row` before and after the adaptation for which `agent` published `psi`."""
        # With consensus, what is published is not the result of the step.
        before, after = self._memory["w"][0], agent.memory().get(PSI, psi[None])[0]
        return _miss(row, self._estimate_of(before)), _miss(row, self._estimate_of(after))

    def _remember(self, row: Floats, raw: Floats) -> tuple[tuple[Floats, ...], int]:
        """Take note of a row that was used. Returns what `OutlierGuard.admit` does."""
        self._experience += 1
        if self._dissent:
            self._dissent.learn(self._i, row, self._agent.w[:, 0], self._estimate_of)
        return self._guard.admit(raw) if self._guard else ((), 0)

    def _start_again(self, rows: tuple[Floats, ...]) -> Floats | None:
        """Learn from `rows` alone. Returns what is to replace the ψ that the neighbours have."""
        self._agent, said = self._recall(self._start.memory), self._start.said
        rows = tuple(map(self._units.scaled, rows))
        for row in rows:
            if (values := self._agent.adapt(self._i, _sample(row))) and not self._agent.silent:
                said = np.frombuffer(values)
            self._agent.combine(self._i)
        require_finite(self._recipe, self._agent.memory(), "adapt")
        self._memory, self._experience = self._agent.memory(), self._start.experience + len(rows)
        self._largest_target = max(1.0, *(abs(row[-1]) for row in rows))
        self._dissent = self._new_dissent()
        return said if self._recipe.selective else self._resting_psi(self._memory)

    def _resting_psi(self, memory: Memory) -> Floats | None:
        values = self._recall(memory).adapt(self._i, None)
        return None if values is None else np.frombuffer(values)

    def _estimate_of(self, psi: Floats) -> Floats:
        if self._recipe.psi_is_an_estimate:
            return psi
        return self._agent.estimate_of(psi[:, None])[:, 0]

    def _weights(self, outcome: Outcome) -> list[float]:
        if outcome.weights is not None:
            return [float(weight) for weight in outcome.weights]
        own, *fixed = self._fixed_weights
        present = [a * (stamp != LEFT_OUT) for a, stamp in zip(fixed, outcome.used, strict=True)]
        total = own + sum(present) or 1.0
        return [weight / total for weight in present]

    def _recall(self, memory: Memory, *, joining: bool = False) -> Agent:
        recipe = self._recipe
        return recipe.agent(self._dimension, self._neighbours, self._i, memory, joining=joining)

    def _new_dissent(self) -> Dissent | None:
        if not self._neighbours:
            return None
        # A rule may count on each neighbour's place. One that only steps is quicker without.
        places = 0 if self._recipe.description(self._dimension).only_steps else self._neighbours

        def lone_agent(i: int) -> Agent:
            return self._recipe.agent(self._dimension, places, i)

        return Dissent(self._neighbours, lone_agent, self._i, self._recipe.options.send_every)


def _sample(row: Floats) -> tuple[Floats, Floats]:
    return row[:-1, None], row[-1:]


def _miss(row: Floats, w: Floats) -> float:
    return float(abs(row[-1] - row[:-1] @ w))
