"""An agent among neighbours that come and go, and sensors that glitch. No sockets and no clock."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from difflms_node.agent import Agent, Outcome
from difflms_node.algorithms.recursion import PSI, Memory
from difflms_node.errors import RunError
from difflms_node.field.dissent import Dissent
from difflms_node.field.holding import Holding, Offer
from difflms_node.field.recipe import Recipe
from difflms_node.field.wild_rows import LOOKS_BACK, WildRows, wild_in_hindsight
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


class Learnt(NamedTuple):
    """All that an estimator needs to go on. Nothing in it is ever changed in place."""

    w: Floats
    """The estimate, of shape (M,)."""
    experience: int
    """The samples behind it: the node's own, on top of the most behind any ψ that it combined."""
    memory: Memory
    """The agent's. What it lacks begins afresh."""
    seen: Floats | None = None
    """The range of recent rows, as WildRows keeps it."""
    first_rows: tuple[Floats, ...] = ()
    """All the rows behind it, while they are still to be judged in hindsight."""


class Step(NamedTuple):
    psi: Floats
    """What to publish."""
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


class Estimator:
    """Call `step` for each sample.

    A green estimate is still near zero, and would drag the others back. So a green ψ is left out,
    and a node whose own estimate is green starts again from its neighbours'.
    """

    def __init__(self, recipe: Recipe, start: Learnt, i: int, neighbours: int) -> None:
        options = recipe.options
        self._recipe, self._neighbours, self._i = recipe, neighbours, i
        self._dimension = len(start.w)
        self._agent = self._recall(start.memory)
        self._memory, self._experience = self._agent.memory(), start.experience
        self._holding = Holding(options.stale_after, median=options.combiner == "median")
        self._guard = None
        if options.guard:
            self._guard = WildRows(self._dimension + 1, start.seen, len(start.first_rows) or i)
        self._start = Learnt(0 * start.w, 0, {}) if start.first_rows else start
        """As it was before the first rows."""
        self._first_rows = start.first_rows if start.first_rows or start.seen is None else None
        self._dissent = self._new_dissent()
        self._largest_target = 1.0
        self._blow_ups = 0
        self._astray = False

    @property
    def learnt(self) -> Learnt:
        seen = self._guard.range if self._guard and self._guard.admitted else None
        rows = self._first_rows if self._first_rows and not self._start.experience else ()
        return Learnt(self._agent.w[:, 0].copy(), self._experience, self._memory, seen, rows)

    @property
    def dissenters(self) -> Mapping[int, float]:
        """The neighbours that keep disagreeing, each with how many times larger its error is."""
        return self._dissent.dissenters if self._dissent else {}

    @property
    def shunned(self) -> set[int]:
        """The neighbours to which the adaptive combiner has long given next to no weight."""
        return self._dissent.shunned if self._dissent else set()

    def resting_psi(self) -> Floats | None:
        """What to publish with no sample, as at the start. Asking changes no private state."""
        values = self._recall(self._memory).adapt(self._i, None)
        return None if values is None else np.frombuffer(values)

    def distance_to(self, psi: Floats) -> float:
        """From our estimate to the one that a neighbour's ψ stands for."""
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(self._estimate_of(psi) - self._agent.w[:, 0]))

    def step(self, x: Floats, d: float, news: Mapping[int, Offer]) -> Step:
        """`news` has the ψ that came since the last sample, by the places of their senders.

        A sample that is not finite, or is wild, is skipped, so that the node only combines.
        After a RunError, nothing has been learnt from the sample.
        """
        try:
            with np.errstate(all="ignore"):
                self._hear(news)
                step = self._learn(np.concatenate([x, [d]]))
        except RunError:
            self._agent = self._recall(self._memory)
            raise
        self._memory = self._agent.memory()
        self._i += 1
        if self._dissent and self._recipe.options.combiner == "adaptive":
            self._dissent.weigh(step.weights)
        return step

    def _hear(self, news: Mapping[int, Offer]) -> None:
        if not (news := {k: offer for k, offer in news.items() if self._holding.is_fresh(offer)}):
            return
        best = max(self._experience, *(offer.experience for offer in news.values()))
        enough = max(1, min(SEASONED, GREEN_SHARE * best))
        news = {place: offer for place, offer in news.items() if offer.experience >= enough}
        self._holding.keep(self._i, news)
        if best > 0 and self._experience < enough:
            self._agent = self._recall(self._memory, joining=True)
            self._holding.deliver(self._i, self._agent)
            self._agent.combine(self._i)
            self._memory = self._agent.memory()
        self._experience = best
        if self._dissent:
            psis = {place: offer.psi for place, offer in news.items()}
            self._dissent.hear(psis, self._agent.w[:, 0])

    def _learn(self, row: Floats) -> Step:
        x, d = row[:-1], float(row[-1])
        prediction = float(x @ self._agent.w[:, 0])
        wild = followed = None
        if np.isfinite(row).all():
            if self._guard:
                wild, followed = self._guard.objection(row), self._guard.followed
            if wild is None and (tried := self._try(row)):
                psi, outcome = tried
                regretted = self._remember(row)
                if regretted and (afresh := self.resting_psi()) is not None:
                    psi = afresh
                error = d - prediction
                return Step(psi, prediction, error, None, regretted, _weights(outcome), followed)
            wild = int(np.abs(x).argmax()) if wild is None else wild
        unadapted, outcome = self._iterate(None)
        if unadapted is None:
            raise RunError(self._advice(0.0))
        if not math.isfinite(prediction) or (wild is not None and wild < len(x)):
            prediction = math.nan
        return Step(unadapted, prediction, math.nan, wild, 0, _weights(outcome), followed)

    def _try(self, row: Floats) -> tuple[Floats, Outcome] | None:
        """Learn from `row`. If that blows up, undo it, unless the trouble is a lasting one."""
        largest = max(self._largest_target, abs(row[-1]))
        psi, outcome = self._iterate(row)
        astray = _miss(row, outcome.w[:, 0]) > _ASTRAY_RATIO * largest
        if psi is not None and not (astray and self._blew_up(row, psi, largest)):
            self._largest_target, self._astray = largest, astray
            self._blow_ups = max(self._blow_ups - 1, 0)
            return psi, outcome
        self._blow_ups += 1
        if self._guard is None or self._blow_ups >= _MOST_BLOW_UPS or self._astray:
            raise RunError(self._advice(float(row[:-1] @ row[:-1])))
        self._agent = self._recall(self._memory)
        return None

    def _iterate(self, row: Floats | None) -> tuple[Floats | None, Outcome]:
        """Equation (5). The ψ is None if it, or the estimate, is not finite."""
        values = self._agent.adapt(self._i, None if row is None else (row[:-1, None], row[-1:]))
        self._holding.deliver(self._i, self._agent)
        outcome = self._agent.combine(self._i)
        if values is None or not np.isfinite(outcome.w).all():
            return None, outcome
        return np.frombuffer(values), outcome

    def _blew_up(self, row: Floats, psi: Floats, largest_target: float) -> bool:
        """Whether our own step is to blame for an enormous error. A neighbour's ψ may be."""
        # With consensus, what is published is not the result of the step.
        stepped = self._agent.memory().get(PSI, psi[None])
        before = _miss(row, self._estimate_of(self._memory["w"][0]))
        after = _miss(row, self._estimate_of(stepped[0]))
        return not (after <= DIVERGENCE_RATIO * largest_target or after < before)

    def _remember(self, row: Floats) -> int:
        """Take note of a row that was used. Returns how many earlier ones were unlearnt."""
        self._experience += 1
        if self._dissent:
            self._dissent.learn(self._i, row, self._agent.w[:, 0], self._estimate_of)
        if self._guard is None:
            return 0
        self._guard.admit(row)
        if self._first_rows is None:
            return 0
        rows = self._first_rows = (*self._first_rows, row)
        if len(rows) not in LOOKS_BACK:
            return 0
        sound = tuple(compress(rows, ~wild_in_hindsight(np.array(rows))))
        self._first_rows = sound if len(rows) < LOOKS_BACK[-1] else None
        if len(sound) < len(rows):
            self._start_again(sound)
        return len(rows) - len(sound)

    def _start_again(self, rows: tuple[Floats, ...]) -> None:
        self._agent, self._guard = self._recall(self._start.memory), WildRows(len(rows[0]))
        for row in rows:
            self._agent.adapt(self._i, (row[:-1, None], row[-1:]))
            self._agent.combine(self._i)
            self._guard.admit(row)
        self._memory, self._experience = self._agent.memory(), self._start.experience + len(rows)
        self._largest_target = max(1.0, *(abs(row[-1]) for row in rows))
        self._dissent = self._new_dissent()

    def _estimate_of(self, psi: Floats) -> Floats:
        if self._recipe.psi_is_an_estimate:
            return psi
        return self._agent.estimate_of(psi[:, None])[:, 0]

    def _recall(self, memory: Memory, *, joining: bool = False) -> Agent:
        recipe = self._recipe
        return recipe.agent(self._dimension, self._neighbours, self._i, memory, joining=joining)

    def _new_dissent(self) -> Dissent | None:
        # A user's `combine` may count on each neighbour's place. A built-in is quicker without.
        places = 0 if self._recipe.built_in else self._neighbours

        def lone_agent(i: int) -> Agent:
            return self._recipe.agent(self._dimension, places, i)

        return Dissent(self._neighbours, lone_agent, self._i) if self._neighbours else None

    def _advice(self, energy: float) -> str:
        recipe, step_size = self._recipe, self._recipe.options.step_size
        if not recipe.built_in:
            return f"the estimate diverged: check {recipe.name}, and its step size and parameters"
        if recipe.is_rls or step_size is None:
            return "the sums of products overflowed: check the size of the data at every node"
        rls = "Use --rule rls, which needs no step size and no scaling"
        if recipe.name == "nlms" or not energy:
            return f"the estimate diverged. {rls}, or a step size below 2 at every node"
        return (
            f"the estimate diverged: a step size of {step_size:g} is too large for features whose "
            f"squares add up to {energy:.3g}. {rls}. Or scale the features, or take a step size "
            f"below {1 / energy:.2g}, which a larger row may still upset"
        )


def _miss(row: Floats, w: Floats) -> float:
    return float(abs(row[-1] - row[:-1] @ w))


def _weights(outcome: Outcome) -> list[float]:
    if outcome.weights is not None:
        return [float(weight) for weight in outcome.weights]
    present = [stamp != LEFT_OUT for stamp in outcome.used]
    return [is_present / (1 + sum(present)) for is_present in present]
