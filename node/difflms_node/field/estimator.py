"""An agent among neighbours that come and go, and sensors that glitch. No sockets and no clock."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from difflms_node.algorithms.recursion import ESTIMATE
from difflms_node.errors import RunError
from difflms_node.field.blow_ups import BlowUps
from difflms_node.field.dissent import Dissent
from difflms_node.field.faults import all_finite, diverged
from difflms_node.field.hearing import hear
from difflms_node.field.holding import Holding, Offer
from difflms_node.field.learnt import Learnt, Step
from difflms_node.field.neighbour import News
from difflms_node.field.recipe import Recipe
from difflms_node.field.screen import Screen
from difflms_node.field.stepper import Stepper
from difflms_node.field.units import Units
from difflms_node.values import Floats


class Estimator:
    """Call `step` for each sample."""

    def __init__(
        self, recipe: Recipe, start: Learnt, i: int, neighbours: int, units: Units | None = None
    ) -> None:
        """Rows are in the data's own `units`. No w or ψ is."""
        options, dimension = recipe.options, len(start.w)
        self._recipe, self._dimension, self._units = recipe, dimension, units or Units()
        self._i, self._experience, self._said = i, start.experience, start.said
        self._stepper = Stepper(recipe, dimension, neighbours, i, start.memory)
        self._holding = Holding(
            options.stale_after, median=options.combiner == "median", send_every=options.send_every
        )
        self._screen = Screen(self._stepper, self._units, start, i, guard=options.guard)
        self._blow_ups = BlowUps()
        self._dissent = Dissent(recipe, dimension, neighbours, i)

    @property
    def learnt(self) -> Learnt:
        memory, screen = self._stepper.memory, self._screen
        w = memory[ESTIMATE][0].copy()
        return Learnt(w, self._experience, memory, screen.seen, screen.first_rows, self._said)

    def combined(self) -> dict[int, News]:
        """The ψ of the last step's combination, by their senders' places."""
        return self._holding.combined()

    @property
    def dissenters(self) -> Mapping[int, float]:
        """The neighbours that keep disagreeing, each with how many times larger its error is."""
        return self._dissent.dissenters

    @property
    def shunned(self) -> set[int]:
        """The neighbours to which the adaptive combiner has long given next to no weight."""
        return self._dissent.shunned

    def opening_psi(self) -> Floats | None:
        """What to publish before the first sample. Asking changes no private state."""
        return self._said if self._recipe.selective else self._stepper.opening_psi(self._i)

    def distance_to(self, psi: Floats) -> float:
        """From our estimate to the one that a neighbour's ψ stands for."""
        agent = self._stepper.agent
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(agent.estimate_of(psi) - agent.w))

    def step(self, x: Floats, d: float, news: Mapping[int, Offer]) -> Step:
        """`news` has the ψ that came since the last sample or still stand, by their places.

        A sample that is not finite, or is wild, is skipped, so that the node only combines.
        After a RunError, nothing has been learnt from the sample.
        """
        raw = np.empty(len(x) + 1)
        raw[:-1], raw[-1] = x, d
        try:
            with np.errstate(all="ignore"):
                spoke = self._hear(news) if news else ()
                step = self._take(raw)
            self._stepper.keep("combine")
        except RunError:
            self._stepper.undo(self._i)
            raise
        self._i += 1
        self._holding.mark_read()
        if self._recipe.selective and step.psi is not None:
            self._said = step.psi
        self._dissent.weigh(step.weights, news, spoke)
        return step

    def _hear(self, news: Mapping[int, Offer]) -> Collection[int]:
        """Returns the places of the ψ that were kept for the first time."""
        new, experience, must_join = hear(self._i, news, self._experience, self._holding)
        if must_join:
            self._stepper.join(self._i, self._holding.deliver(self._i))
            self._holding.mark_read()
        self._experience = experience
        self._dissent.hear(new, self._stepper.agent.w)
        return new

    def _take(self, raw: Floats) -> Step:
        """Learn from a row, or skip it if it is incomplete or wild, or its step blows up."""
        row = self._units.scaled(raw)
        prediction = self._units.raw_prediction(float(row[:-1].dot(self._stepper.agent.w)))
        if not all_finite(row):
            return self._skip(prediction)
        wild, followed, share = self._screen.judge(self._i, raw, row)
        if wild is not None:
            return self._skip(prediction, wild, followed)
        if step := self._learn(raw, row, share, prediction, followed):
            return step
        largest = int(np.abs(row[:-1]).argmax())
        return self._skip(prediction, largest, followed)._replace(blew_up=True)

    def _learn(
        self, raw: Floats, row: Floats, share: float, prediction: float, followed: int | None
    ) -> Step | None:
        """Step on a `share` of the row. None if that blew up, and has been undone."""
        i, stepper, error = self._i, self._stepper, raw.item(-1) - prediction
        row, raw_share = (row, raw) if share == 1 else (share * row, share * raw)
        psi, weights = stepper.iterate(i, row, raw, self._holding.deliver(i))
        if self._blow_ups.judge(stepper, row, psi):
            if self._blow_ups.are_lasting or not self._recipe.options.guard:
                raise diverged(self._recipe, self._dimension, float(row[:-1] @ row[:-1]))
            stepper.undo(i)
            return None

        psi, regretted = None if stepper.agent.silent else psi, 0
        self._experience += 1
        self._dissent.learn(i, row, stepper.agent)
        if relearnt := self._screen.admit(i, raw_share):
            psi = psi if relearnt.psi is None else relearnt.psi
            self._experience, regretted = relearnt.experience, relearnt.regretted
            self._blow_ups.go_by(relearnt.rows)
            self._dissent = self._dissent.afresh(i)
        return Step(psi, prediction, error, None, regretted, weights, followed, share != 1)

    def _skip(
        self, prediction: float, wild: int | None = None, followed: int | None = None
    ) -> Step:
        """Only combine."""
        psi, weights = self._stepper.iterate(self._i, None, None, self._holding.deliver(self._i))
        if psi is None:
            raise diverged(self._recipe, self._dimension)
        if not math.isfinite(prediction) or (wild is not None and wild < self._dimension):
            prediction = math.nan
        psi = None if self._stepper.agent.silent else psi
        return Step(psi, prediction, math.nan, wild, 0, weights, followed)
