"""Where a plan's MSD ends, and how soon: by its limit, by theory's curve or by simulation."""

from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from difflms.authoring.cross_check import require_agreement
from difflms.evaluation.notes import Note
from difflms.evaluation.settling import settling
from difflms.evaluation.verdict import scatter_db
from difflms.experiments.timing import READABLE_SHARE, Approach
from difflms.experiments.tuning.search import UNSTABLE_DB
from difflms.plan import Plan
from difflms.record.schedule import schedule
from difflms.record.trace import Trace, decibels, msd_ceiling, steady_state_db
from difflms.simulator import accelerator
from difflms.simulator.monte_carlo import Run, require_room, simulate_together
from difflms.theory import long_run
from difflms.theory.coverage import uncovered
from difflms.theory.steady import SteadyNetwork
from difflms.theory.transient import NoTheory, transient
from difflms_node.values import Floats

T = TypeVar("T")

_ROUGHEST_THEORY_DB = 0.1
_NOTHING_DB = -400.0
"""In place of an MSD of zero."""


class Reading(NamedTuple):
    level_db: float
    error_db: float | None = None
    msd: Floats | None = None


class Timing(NamedTuple):
    settled: bool | None
    """Whether the level is a steady state. None where that cannot be told."""
    iterations: int | None = None
    error: float | None = None
    note: Note | None = None


class Gauge:
    """Raises NoTheory for a plan that its method does not serve."""

    method: ClassVar[str]

    def read(self, plan: Plan) -> Reading:
        raise NotImplementedError

    def time(self, plan: Plan, reading: Reading) -> Timing:
        """Off the curve, and only where its last quarter is a steady state."""
        if (msd := reading.msd) is None:
            return Timing(False)
        settled, note = settling(plan, msd, predicted=isinstance(self, TheoryCurve))
        if settled is False or not plan.synthetic:
            return Timing(settled, note=note)
        approach = Approach.of(msd)
        if (iterations := approach.settles_at()) > READABLE_SHARE * len(msd):
            return Timing(None)
        return Timing(True, iterations, None if reading.error_db is None else approach.error)


class Limit(Gauge):
    method = "limit"

    def __init__(self) -> None:
        self._has_served = False

    def read(self, plan: Plan) -> Reading:
        if uncovered(plan) or not SteadyNetwork.of(plan).constant:
            raise NoTheory("it has no limit by theory")
        if (msd := long_run.steady_msd(plan)) is not None:
            self._has_served = True
            _require_sharp(long_run.steady_error_db(plan))
            return Reading(max(float(decibels(msd)), _NOTHING_DB))
        # Once other steps have had a limit, one that is not even known to be stable is too near
        # the edge to be advised.
        stable = long_run.mean_square_stable(plan)
        if stable is False or (self._has_served and stable is None):
            return Reading(UNSTABLE_DB)
        raise NoTheory("its limit is not known")

    def time(self, plan: Plan, reading: Reading) -> Timing:
        return Timing(True, long_run.settling_iterations(plan))


class TheoryCurve(Gauge):
    method = "theory"

    def read(self, plan: Plan) -> Reading:
        if reason := uncovered(plan):
            raise NoTheory(reason)
        found = transient(plan, schedule(plan).record)
        if not (found.msd <= msd_ceiling(plan)).all():
            return Reading(UNSTABLE_DB)
        _require_sharp(found.error_db)
        return _last_quarter(found.msd)


class Simulation(Gauge):
    """Samples go by the plan's seed, so all that is tried is tried on the same."""

    method = "simulation"

    def __init__(self, runs: int, threads: int | None) -> None:
        self._runs, self._threads = runs, threads
        self._accelerated: bool | None = None

    def read(self, plan: Plan) -> Reading:
        require_room(plan, self._threads)
        if self._accelerated is None:
            require_agreement(plan)
            self._accelerated = accelerator.wanted([plan] * self._runs)
        run = Run(plan, schedule(plan).record, trace := Trace(plan))
        simulate_together([run], threads=self._threads, accelerated=self._accelerated)
        if trace.divergence is not None:
            return Reading(UNSTABLE_DB)
        return _last_quarter(trace.msd().whole(), scatter_db(trace))


def by_best_method(search: Callable[[Gauge], T], runs: int, threads: int | None) -> T:
    """A search that a method cannot see through starts again, so that it never mixes two.

    `runs` is about how many simulations the whole job would take.
    """
    for gauge in (Limit(), TheoryCurve()):
        with suppress(NoTheory):
            return search(gauge)
    return search(Simulation(runs, threads))


def _require_sharp(error_db: float | None) -> None:
    if (error_db or 0) > _ROUGHEST_THEORY_DB:
        raise NoTheory("its quadrature is rougher than a simulation")


def _last_quarter(msd: Floats, error_db: float | None = None) -> Reading:
    msd = np.maximum(msd, 10 ** (_NOTHING_DB / 10))
    return Reading(steady_state_db(msd), error_db, msd)
