"""The settings that give a steady-state MSD, and the time that they cost."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import get_args

from difflms.authoring.shared_noise import algorithm_warnings
from difflms.experiments.tuning.any_rule import Goal, tune_any_rule
from difflms.experiments.tuning.box import PARAMETER, Vary, ranges_of
from difflms.experiments.tuning.levels import outlook_with_a_limit
from difflms.experiments.tuning.lms import tune_lms
from difflms.experiments.tuning.result import Tuning
from difflms.experiments.tuning.steps import with_one_step
from difflms.plan import Plan, Strategy
from difflms.record.trace import Progress
from difflms.scenario import ScenarioLike, as_scenario
from difflms.scenario.planning import build_plan
from difflms.scenario.schema import spelt_our_way
from difflms.scenario.units import nanoseconds
from difflms.theory.coverage import has_lms_form, uncovered
from difflms.theory.statistics import NoTheory
from difflms_node.errors import InputError

__all__ = ["Tuning", "tune"]

_ONE_GOAL = "give one goal: --target-db X, such as -30, or --match STRATEGY"


def tune(
    scenario: ScenarioLike = "paper",
    *,
    target_db: float | None = None,
    match: str | None = None,
    fastest: bool = False,
    vary: Vary | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Find the step size, common to all nodes, at which the network's MSD ends at `target_db`.

    In place of a number, `match` names a strategy. The target is then where that strategy ends
    at the scenario's own step sizes. `vary` gives keys and their ranges, as
    ``{"algorithm.parameters.inertia": (0, 0.95)}``, and these are chosen too, so as to settle
    soonest. `fastest` does that for the smoothing. Under drift or with data files the goal may be
    left out, and is then the lowest MSD. A node whose step size is zero keeps that.
    """
    goals = (target_db is not None) + (match is not None)
    if goals > 1 or ((fastest or vary) and not goals):
        raise InputError(_ONE_GOAL)
    match = spelt_our_way(match)
    if match is not None and match not in get_args(Strategy):
        raise InputError(f"--match {match}: choose from {', '.join(get_args(Strategy))}")
    if target_db is not None and not math.isfinite(target_db):
        raise InputError(f"--target-db {target_db}: give a finite number, such as -30")
    scenario = as_scenario(scenario)
    ranges = ranges_of(vary or (), scenario)
    # A parameter with no default has a value only from its range.
    if lacking := {r.key: r.low for r in ranges if r.own is None and r.key.startswith(PARAMETER)}:
        scenario = scenario.replace(lacking)
    plan = build_plan(with_one_step(scenario))
    drifting = any(getattr(node.source, "drift", 0) for node in plan.nodes)
    if not goals and plan.synthetic and not drifting:
        raise InputError(_ONE_GOAL)

    found = None
    if not uncovered(plan) and has_lms_form(plan) and not plan.samples_slowly:
        try:
            _require_a_level(plan, drifting)
        except NoTheory as reason:
            raise InputError(
                f"{scenario.origin}: cannot tune, for {reason}. To try step sizes instead, use "
                "`difflms compare --sweep algorithm.step_size=A,B,C`"
            ) from None
        # What that search adds for random channels does not hold for long pauses.
        if not ranges and not plan.intermittent:
            with suppress(NoTheory):  # It is too large.
                found = tune_lms(scenario, plan, target_db, match, fastest)
    goal = Goal(target_db, match, fastest, ranges)
    tuning, notes = found or tune_any_rule(scenario, goal, threads, progress)
    for note in dict.fromkeys(
        [*([] if ranges else plan.warnings), *algorithm_warnings(plan), *notes]
    ):
        warnings.warn(note, stacklevel=2)
    if tuning.settling_iterations is None:
        return tuning
    period_ns = nanoseconds(scenario.replace(tuning.settings).period)
    return replace(tuning, settling_seconds=tuning.settling_iterations * period_ns / 1e9)


def _require_a_level(plan: Plan, drifting: bool) -> None:
    model = outlook_with_a_limit(plan).model
    if not (drifting or model.noise_variances[model.adapting].any()):
        raise NoTheory("without noise every stable step size ends at an MSD of zero")
