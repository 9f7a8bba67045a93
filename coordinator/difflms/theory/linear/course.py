"""Takes a linear rule's moments along a record, in the cheapest form that holds for it."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from difflms.plan import Plan
from difflms.record.rounds import ZERO, Integers, nominal_slots
from difflms.record.stretch import Script, Stretch
from difflms.record.truth import Truth
from difflms.theory import budget
from difflms.theory.coverage import outside
from difflms.theory.linear.chance import Approach, Precision
from difflms.theory.linear.layout import Layout, layouts
from difflms.theory.linear.maps import SOURCE, Map, Misfit, StepMaps, stacked
from difflms.theory.linear.moments import Iteration, Maps, Moments, Move, Rows
from difflms.theory.linear.rule import HEARD, W_STAR, LinearRule, Stage
from difflms.theory.linear.situations import Knowledge, Situations
from difflms.theory.statistics import NoTheory
from difflms.theory.wiring import require_within_reach
from difflms_node.mailbox import LEFT_OUT
from difflms_node.sources.spec import SyntheticSource
from difflms_node.tracing.steps import ADAPT, COMBINE, OWN, SENT
from difflms_node.tracing.symbol import ITERATION
from difflms_node.values import Floats

T = TypeVar("T")

_CALLS_OF_A_ROUND = 2e5
_NUMBERS_OF_A_STRETCH = 1 << 19
_LONGEST_STRETCH = 256
_MOST_KEPT_NUMBERS = 1 << 22


class Form(NamedTuple):
    layout: Layout
    approach: Approach


class Levels(NamedTuple):
    """Each begins with the axes (iteration, node)."""

    msd: Floats
    emse: Floats
    bias: Floats
    """The MSD's part that is the square of the mean error."""
    mean_error: Floats


def forms(plan: Plan, rule: LinearRule) -> Iterator[Form]:
    """The cheapest first. The last assumes nothing of the rule."""
    for layout in layouts(_sources(plan)):
        if rule.fits(layout.unit):
            if layout.copies == plan.dimension and not rule.bends_d:
                yield Form(layout, Approach(along_axes=True))
            yield Form(layout, Approach(along_axes=False))


def in_the_first_form(plan: Plan, rule: LinearRule, work: Callable[[Form], T]) -> T:
    for form in forms(plan, rule):
        with suppress(Misfit):
            return work(form)
    raise AssertionError("the last form has no symmetry to lack")


def nominal_work(plan: Plan, rule: LinearRule, iterations: int) -> float:
    """At the nominal delays, if the rule has every symmetry that the data have."""
    form = next(forms(plan, rule))
    stages = [_StageMaps(plan, stage, form) for stage in (rule.adapting, rule.combining)]
    rows = Rows(rule, form.layout, len(plan.nodes), nominal_slots(plan), drifts=False)
    return _work(plan, rule, form.layout, rows, stages, iterations)


class Course:
    """Raises NoTheory for what is too large, and as it goes Misfit."""

    def __init__(self, script: Script, rule: LinearRule, form: Form) -> None:
        plan, layout = script.plan, form.layout
        self.script, self.rule, self.form = script, rule, form
        self.drift = _sources(plan)[0].drift
        self.rows = rows = Rows(rule, layout, len(plan.nodes), script.rounds.slots, self.drift > 0)
        self._stages = [_StageMaps(plan, stage, form) for stage in (rule.adapting, rule.combining)]
        self.work = _work(plan, rule, layout, rows, self._stages, script.rounds.iterations)
        self._knowledge, self._truth = Knowledge(rule, script), Truth(plan, block=0)
        self.moments = Moments(layout, rows, self.drift)
        self.moments.means[:, rows.one] = 1.0
        states = np.array([life.state for life in self._knowledge.first_lives])
        self.moments.means[:, rows.memory] = layout.folded(states).swapaxes(0, 1)

    @property
    def last_change(self) -> int:
        """The latest iteration, of the stretches so far, in which a step changed a setting."""
        return self._knowledge.last_change

    @property
    def precision(self) -> Precision:
        return max(stage.precision for stage in self._stages)

    def stretches(self) -> Iterator[tuple[Stretch, list[Iteration]]]:
        plan, end = self.script.plan, self.script.rounds.iterations
        numbers = sum(stage.numbers_a_round for stage in self._stages)
        span = min(_NUMBERS_OF_A_STRETCH // (numbers * plan.round_length) + 1, _LONGEST_STRETCH)
        for start in range(0, end, span * plan.round_length):
            stretch = self.script.stretch(start, min(start + span * plan.round_length, end))
            yield stretch, self._iterations(stretch)

    def play(self, start: int, iterations: list[Iteration]) -> Levels:
        """What the nodes' estimates come to in these iterations, of which `start` is the first."""
        layout, estimates = self.form.layout, self.rows.estimates
        walks = not isinstance(self.script.plan.reference, tuple)
        found = []
        for iteration in iterations:
            self.moments.play([iteration])
            found.append(self.moments.of(estimates, less_the_walk=walks))
        means, covariances = (np.array(each).swapaxes(1, 2) for each in zip(*found, strict=True))
        reference = self._truth.without_drift(start, len(iterations)).reference[..., 0]
        errors = layout.folded(reference) - means
        bias = np.einsum("ikgac,ikgac->ik", errors, errors)
        excess = np.einsum("ikgac,ikgac->ik", layout.covariances @ errors, errors)
        # Rounding can leave a variance of zero slightly below that.
        excess += np.maximum(np.einsum("ikgab,kgab->ik", covariances, layout.covariances), 0)
        variance = np.maximum(np.einsum("ikgaa->ik", covariances), 0)
        return Levels(bias + variance, excess, bias, layout.unfolded(errors))

    def _iterations(self, stretch: Stretch) -> list[Iteration]:
        layout, count = self.form.layout, len(stretch.state)
        length, (nodes, _) = self.script.plan.round_length, self.rows.w_star.shape
        adapting, combining, lives = self._knowledge.through(stretch)
        w_star = self._truth.without_drift(stretch.start, count).w_star[..., 0]
        by_node = np.broadcast_to(w_star, (count, nodes, w_star.shape[2]))
        adapting.givens[W_STAR] = by_node[::length]

        chunk, combined = stretch.rounds, len(combining.steps)
        heard = self.rows.slots[self._knowledge.by_place(chunk.picks[:combined], ZERO)]
        if OWN in self.rows.state:
            has_its_own = chunk.stamps[:combined, self.script.rounds.row_starts[:-1]] != LEFT_OUT
            heard[:, :, 0] = np.where(has_its_own[..., None], self.rows.state[OWN], ZERO)
        places = self.rows.state | {
            W_STAR: self.rows.w_star,
            SENT: self.rows.slots[chunk.targets],
            HEARD: heard.reshape(combined, nodes, heard.shape[2] * heard.shape[3]),
        }
        moves: list[list[Move]] = [[] for _ in range(count)]
        stages = zip(self._stages, (adapting, combining), (0, length - 1), strict=True)
        for stage, situations, phase in stages:
            for row, move in enumerate(stage.moves(situations, places, self.rows)):
                moves[row * length + phase].append(move)
        self._require_affordable_maps()

        changed = np.append(True, (w_star[1:] != w_star[:-1]).any(axis=(1, 2))).nonzero()[0]
        w_stars = {at: layout.folded(by_node[at]).swapaxes(0, 1) for at in changed.tolist()}
        return [
            Iteration(
                w_stars.get(offset),
                [(node, layout.folded(life.state)) for node, life in lives.get(offset, ())],
                moves[offset],
            )
            for offset in range(count)
        ]

    def _require_affordable_maps(self) -> None:
        """How many situations a record holds shows only as it is followed."""
        spent = sum(stage.spent for stage in self._stages)
        require_within_reach(0, spent)
        budget.current().require_pass(spent)


class _StageMaps:
    """Each situation's map is worked out once."""

    def __init__(self, plan: Plan, stage: Stage, form: Form) -> None:
        self._plan, self._stage, sources = plan, stage, _sources(plan)
        self._steps = [
            StepMaps(stage, step, form.layout, sources, form.approach) for step in stage.results
        ]
        usual = self._steps[1]
        self.precision, self.spent = max(step.precision for step in self._steps), 0.0
        self.work, self.numbers = usual.work, usual.numbers
        self.inputs, self.outputs = (
            sum(map(math.prod, shapes.values())) // form.layout.unit
            for shapes in (stage.inputs, stage.outputs)
        )
        self.numbers_a_round = len(plan.nodes) * form.layout.parts * self.inputs * self.outputs
        self._names, self._sources = stage.known, None
        if ADAPT in stage.results:
            self._names = [*stage.known, SOURCE, *[W_STAR] * (W_STAR not in stage.inputs)]
            alike = [
                source.model_copy(
                    update={"node": "", "w_star": (), "changes": (), "sample_every": 1}
                )
                for source in sources
            ]
            firsts: dict[SyntheticSource, int] = {}
            self._sources = np.array([firsts.setdefault(s, k) for k, s in enumerate(alike)])
        self._kept: dict[bytes, Map] = {}

    def moves(
        self, situations: Situations, places: dict[str, Integers], rows: Rows
    ) -> Iterator[Move]:
        """`places` has the rows of each input and output, as [node, row] or [round, node, row]."""
        if not (shape := situations.steps.shape)[0]:
            return

        def joined(arrays: list[Integers]) -> Integers:
            return np.concatenate([np.broadcast_to(a, (*shape, a.shape[-1])) for a in arrays], 2)

        sources = joined([*(places[name] for name in self._stage.inputs), np.array([rows.one])])
        targets = joined([places[name] for name in self._stage.outputs])
        table, numbers = self._maps(situations)
        made: dict[bytes, Maps] = {}
        for row, columns in enumerate(rows.varying[sources]):
            if (key := numbers[row].tobytes()) not in made:
                made[key] = Maps(Map(*(array[numbers[row]] for array in table)), rows)
            yield Move(made[key], sources[row], columns, targets[row])

    def _maps(self, situations: Situations) -> tuple[Map, Integers]:
        """Those that occur, and [round, node] of which."""
        steps, givens = situations
        if self._sources is not None:
            givens = givens | {SOURCE: np.broadcast_to(self._sources, steps.shape)}
        parts = [givens[name].reshape(*steps.shape, -1) for name in self._names]
        described = np.concatenate([steps[..., None], *parts], axis=2, dtype=float)
        described[steps == 0] = 0
        new = np.ones(steps.shape, bool)
        new[1:] = (described[1:] != described[:-1]).any(axis=2)
        rounds, nodes = new.nonzero()
        keys = [row.tobytes() for row in described[new]]

        if (
            sum(each.spread.size + each.mean.size for each in self._kept.values())
            > _MOST_KEPT_NUMBERS
        ):
            self._kept.clear()
        places = dict(zip(keys, zip(rounds, nodes, strict=True), strict=True))
        for number, step in enumerate(self._steps):
            lacking = [k for k, at in places.items() if steps[at] == number and k not in self._kept]
            if lacking:
                at = tuple(np.array([places[key] for key in lacking]).T)
                found = step({name: givens[name][at] for name in self._names}, len(lacking))
                self._kept |= zip(lacking, found, strict=True)
                self.spent += len(lacking) * step.work
        table = stacked([self._kept[key] for key in places])
        if not all(np.isfinite(array).all() for array in table):
            raise NoTheory(outside(self._plan, "some of its coefficients are not finite"))
        numbered = {key: number for number, key in enumerate(places)}
        numbers = np.zeros(steps.shape, np.intp)
        numbers[new] = [numbered[key] for key in keys]
        latest = np.maximum.accumulate(np.where(new, np.arange(len(new))[:, None], 0), axis=0)
        return table, np.take_along_axis(numbers, latest, axis=0)


def _work(
    plan: Plan, rule: LinearRule, layout: Layout, rows: Rows, stages: list[_StageMaps], end: int
) -> float:
    """Of `end` iterations, in the units of a budget."""
    nodes, rounds = len(plan.nodes), -(-end // plan.round_length)
    adapting, combining = stages
    made = nodes * (adapting.outputs + combining.outputs)
    entries = nodes * adapting.inputs * adapting.outputs + len(plan.links) * combining.outputs
    a_round = _CALLS_OF_A_ROUND + layout.parts * (rows.random + made) * (entries + 5 * made) / 2
    a_round += 30 * layout.parts * adapting.numbers_a_round
    timed = ITERATION in rule.known or any(
        rule.updates[step] for step in (*rule.first_steps, COMBINE)
    )
    maps = nodes * (adapting.work * (rounds if timed else 1) + combining.work)
    numbers = layout.parts * rows.random * (rows.random + 2 * made)
    numbers += 6 * max(stage.numbers for stage in stages)
    require_within_reach(8 * numbers, rounds * a_round + maps)
    return rounds * a_round + maps


def _sources(plan: Plan) -> list[SyntheticSource]:
    return [node.source for node in plan.nodes if isinstance(node.source, SyntheticSource)]
