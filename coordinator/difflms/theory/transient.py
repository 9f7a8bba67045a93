"""The expected MSD and EMSE after every iteration, for any record of delays.

The recursion for any rule is in `linear/`. This has its quick form for the paper's model.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from difflms.plan import Plan, Size
from difflms.plan.variations import with_nodes
from difflms.record.disk_array import DiskArray
from difflms.record.rounds import Rounds, mean_over_nodes, nominal_slots
from difflms.record.trace import Record
from difflms.theory import budget
from difflms.theory.coverage import approximation, has_lms_form, uncovered
from difflms.theory.moments import Curve, Means, Moments
from difflms.theory.prediction import Transient
from difflms.theory.statistics import NoTheory, Statistics
from difflms.theory.wiring import Integers, Steps, Wiring, affordable_work, work_of
from difflms_node.agent import State
from difflms_node.values import Floats

__all__ = [
    "NoTheory",
    "Transient",
    "curve_work",
    "first_above",
    "require_affordable",
    "require_affordable_size",
    "transient",
    "transients",
]

_WORTH_A_THREAD = 4e5
_CALLS_OF_A_ROUND = 2e4
"""What NumPy's calls cost however small the network is, in multiplications."""
_CHUNK_WORK = 2e8
_CHUNK_MEANS = 1 << 17
_BATCH_MOMENTS = 2e5
"""Plans share a pass while one curve of each has this many moments in all: they fit a cache."""
_LARGEST_BATCH = 8


class _Stretch(NamedTuple):
    """Whole rounds, with no change of w* between their adaptations."""

    start: int
    state: Integers
    """[iteration, node]."""
    steps: Steps


def transient(plan: Plan, record: Record, *, mean_error: bool = False) -> Transient:
    """Raises NoTheory, before any long computation, where theory cannot give the answer."""
    if _takes_the_general_form(plan):
        from difflms.theory.linear.curves import curves

        return curves(plan, record, mean_error=mean_error)
    model = Statistics.of(plan)
    course = _Course(plan, model, record)
    return course.transients([model], mean_error=mean_error)[0]


def transients(plans: Sequence[Plan], record: Record) -> list[Transient]:
    """The same for plans of LMS that differ only in their step sizes, at less cost for each.

    No bit of a plan's result depends on which plans are beside it.
    """
    model, first = Statistics.of(plans[0]), _without_step_sizes(plans[0])
    if any(_without_step_sizes(plan) != first for plan in plans[1:]):
        raise ValueError("the plans differ in more than their step sizes")
    course = _Course(plans[0], model, record, padding=False)
    models = [
        replace(model, step_sizes=np.array([node.step_size for node in plan.nodes]))
        for plan in plans
    ]
    size = 1
    if model.block == 1 and not len(model.change_times):
        fitting = int(_BATCH_MOMENTS / (model.parts * course.wiring.slots**2))
        size = min(max(fitting, 1), _LARGEST_BATCH)
    batches = (models[first : first + size] for first in range(0, len(models), size))
    return [found for batch in batches for found in course.transients(batch)]


def first_above(plan: Plan, model: Statistics, record: Record, ceiling: float) -> int | None:
    """The first iteration in which the network's MSD under `model` is above `ceiling`."""
    course = _Course(plan, model, record)
    for stretch, levels, _ in course.follow([Curve(model, exact=True)], means=None):
        above = mean_over_nodes(levels[:, 0, :, 0], stretch.state) > ceiling
        if above.any():
            return stretch.start + int(above.argmax())
    return None


def require_affordable(plan: Plan) -> None:
    """Raises NoTheory from the plan alone, by the ψ that its nominal delays keep in flight."""
    budget.current().require_pass(curve_work(plan))


def curve_work(plan: Plan) -> float:
    """Of one `transient` at the nominal delays, in the units of a budget."""
    if _takes_the_general_form(plan):
        from difflms.theory.linear.course import nominal_work
        from difflms.theory.linear.rule import LinearRule

        return nominal_work(plan, LinearRule(plan), plan.iterations)
    rounds = -(-plan.iterations // plan.round_length)
    work = affordable_work(Statistics.of(plan), len(plan.links), nominal_slots(plan), rounds)
    return _pass_work(work, rounds)


def _takes_the_general_form(plan: Plan) -> bool:
    return not uncovered(plan) and not has_lms_form(plan)


def _pass_work(multiplications_a_round: float, rounds: int) -> float:
    return rounds * (multiplications_a_round + _CALLS_OF_A_ROUND)


def require_affordable_size(size: Size) -> None:
    """Raises NoTheory for what is too large even with white regressors and no delay."""
    work_of(size.nodes, size.links, slots=size.nodes, rounds=1, parts=1, block=1)


class _Course:
    """A record, ready for the moments to follow."""

    def __init__(self, plan: Plan, model: Statistics, record: Record, padding: bool = True) -> None:
        count = -(-len(record) // plan.round_length)
        # A slot for each node is the least that any record needs, and is known without reading it.
        least = affordable_work(model, len(plan.links), model.nodes, count)
        budget.current().require_pass(_pass_work(least, count))
        self._rounds = Rounds(plan, record)
        self._work = affordable_work(model, len(plan.links), self._rounds.slots, count)
        self._progress = budget.current().spend_on_pass(_pass_work(self._work, count))
        receivers = np.sort([*range(model.nodes), *(link.receiver for link in plan.links)])
        self.wiring = Wiring(model, receivers, self._rounds.slots, padding=padding)
        self._plan, self._model, self._approximation = plan, model, approximation(plan)

    def transients(self, models: list[Statistics], mean_error: bool = False) -> list[Transient]:
        """Several `models` cannot have a mean error or a change of w*."""
        model = models[0]
        means = Means(model, self.wiring) if mean_error or len(model.change_times) else None
        found = [
            Transient(
                msd=np.empty(self._rounds.iterations),
                msd_paper=np.empty(self._rounds.iterations),
                emse=np.empty(self._rounds.iterations),
                node_msd=DiskArray((model.nodes,), "<f8"),
                mean_error=DiskArray((model.nodes, model.dimension), "<f8") if mean_error else None,
                approximation=self._approximation,
            )
            for _ in models
        ]
        curves = [Curve(each, exact) for each in models for exact in (True, False)]
        for (start, state, _), levels, errors in self.follow(curves, means):
            span = slice(start, start + len(state))
            counted = np.where(model.counted, state, State.DOWN)
            for number, each in enumerate(found):
                exact, paper = levels[:, 2 * number], levels[:, 2 * number + 1]
                each.node_msd.append(exact[..., 0])
                each.msd[span] = mean_over_nodes(exact[..., 0], counted)
                each.emse[span] = mean_over_nodes(exact[..., 1], counted)
                each.msd_paper[span] = mean_over_nodes(paper[..., 0], counted)
                if each.mean_error is not None and errors is not None:
                    each.mean_error.append(
                        errors if model.basis is None else errors @ model.basis.T
                    )
            if self._progress:
                self._progress(span.stop, self._rounds.iterations)
        return found

    def follow(
        self, curves: list[Curve], means: Means | None
    ) -> Iterator[tuple[_Stretch, Floats, Floats | None]]:
        """Each stretch, its levels [iteration, curve, node, 2], and its mean errors if any."""
        model = curves[0].model
        # A small problem's time goes on calls, which the curves share. A large one's goes on sums.
        half = len(curves) // 2
        groups = [curves[:half], curves[half:]] if half * self._work > _WORTH_A_THREAD else [curves]
        moments = [Moments(group, self.wiring) for group in groups]
        most_rounds = int(_CHUNK_WORK // self._work)
        if means is not None:
            most_rounds = min(most_rounds, _CHUNK_MEANS // (means.rows.size * model.round_length))

        # Both begin with the last round of the stretch before.
        levels = np.zeros((1, len(curves), model.nodes, 2))
        errors = None if means is None else np.zeros((1, model.nodes, model.dimension))
        with threadpool_limits(1), ThreadPoolExecutor(len(groups)) as pool:
            for stretch in self._stretches(most_rounds + 1):
                if means is not None and errors is not None:
                    epochs = model.epochs(
                        [max(stretch.start - model.round_length, 0), stretch.start]
                    )
                    if (jump := model.w_stars[epochs[1]] - model.w_stars[epochs[0]]).any():
                        for each in moments:
                            each.shift(jump, means)
                        means.shift(jump)
                    errors = np.concatenate([errors[-1:], means.advance(stretch.steps)])
                new = list(pool.map(Moments.advance, moments, repeat(stretch.steps)))
                levels = np.concatenate([levels[-1:], np.concatenate(new, axis=1)])
                yield stretch, *_by_iteration(model, stretch, levels, errors)

    def _stretches(self, most_rounds: int) -> Iterator[_Stretch]:
        length, slowly = self._model.round_length, self._plan.samples_slowly
        first_to_adapt = -(-self._model.change_times // length)
        for chunk in self._rounds.chunks(most_rounds):
            count = len(chunk.targets)
            # A last round that is cut short never combines.
            joining = np.zeros(chunk.targets.shape, bool)
            combining = chunk.state[length - 1 :: length]
            joining[: len(combining)] = combining == State.JOINING
            cuts = np.clip(first_to_adapt - chunk.start // length, 0, count).tolist()
            for low, high in pairwise(sorted({0, *cuts, count})):
                part = slice(low, high)
                steps = self.wiring.steps(
                    chunk.targets[part], chunk.picks[part], chunk.weights[part], joining[part]
                )
                if slowly:
                    firsts = chunk.start + length * np.arange(low, high)
                    steps = steps._replace(idle=self._plan.idle(firsts))
                state = chunk.state[low * length : high * length]
                yield _Stretch(chunk.start + low * length, state, steps)


@np.errstate(all="ignore")
def _by_iteration(
    model: Statistics, stretch: _Stretch, levels: Floats, errors: Floats | None
) -> tuple[Floats, Floats | None]:
    """Spread the levels and mean errors of [1 + round] over the stretch's iterations.

    An estimate stays as it is from one combination to the next, while w* may move on.
    """
    state, length = stretch.state, model.round_length
    now = stretch.start + np.arange(len(state))
    combined, phases = np.divmod(now + 1, length)
    latest = combined - stretch.start // length
    levels, errors = levels[latest], None if errors is None else errors[latest]
    by_node = levels.swapaxes(1, 2)

    if length > 1:
        adapted_at, epochs = np.maximum(combined - 1, 0) * length, model.epochs(now)
        wander = model.levels_of_wander()
        by_node += np.multiply.outer(now - adapted_at, wander)[:, :, None]
        if errors is not None:
            before = model.levels_of_errors(errors)
            errors += (model.w_stars[epochs] - model.w_stars[model.epochs(adapted_at)])[:, None]
            by_node += (model.levels_of_errors(errors) - before)[:, :, None]

        # Until its first combination a node's estimate is zero, and its error is all of w*.
        zero = (combined == 0)[:, None] | ((state == State.JOINING) & (phases > 0)[:, None])
        when, who = zero.nonzero()
        if len(when):
            whole = model.levels_of_errors(np.repeat(model.w_stars[:, None], model.nodes, axis=1))
            by_node[zero] = (whole[epochs[when], who] + (now[when, None] + 1) * wander[who])[
                :, None
            ]
            if errors is not None:
                errors[zero] = model.w_stars[epochs[when]]

    levels[np.isnan(levels)] = np.inf
    by_node[state == State.DOWN] = np.nan
    if errors is not None:
        errors[state == State.DOWN] = np.nan
    return levels, errors


def _without_step_sizes(plan: Plan) -> Plan:
    return with_nodes(plan, step_size=1.0).model_copy(update={"warnings": ()})
