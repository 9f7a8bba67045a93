"""A run in progress, as far as its journal goes, in the form that the page has for a result."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from difflms.evaluation.fidelity import fidelity
from difflms.evaluation.punctuality import punctuality
from difflms.evaluation.recovery import load
from difflms.evaluation.summary import summarise
from difflms.evaluation.trust import final_weights
from difflms.plan import EventPlan, Plan
from difflms.record.schedule import Schedule, schedule
from difflms.record.series import Series
from difflms.record.trace import Trace, decibels
from difflms.report.digest import Digest
from difflms.report.series import Theories
from difflms.report.view import saved_view, view
from difflms.results import staging
from difflms.results.facts import Facts
from difflms.results.journal import read_journal
from difflms.results.summary import PlannedTraffic, Summary
from difflms.theory.budget import Budget
from difflms.theory.long_run import Limits
from difflms_node.errors import InputError
from difflms_node.values import Floats, known_mean

_LATEST_ITERATIONS = 100
_FIRST_SCHEDULE = 1000
_THEORY_CELLS = 3e8
"""Second moments that may be worked out for a preview of theory: a second or two."""
_THEORY_WORK = 1e10
"""The same as a budget, for rules that cost more than LMS."""
_THEORY_ITERATIONS = 8000


class LiveRun:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._label = folder.resolve().name
        self._digest: Digest | None = None
        self._theories = Theories()
        self._predicting = threading.Thread()
        self._foreseen = 0
        """How far theory has been asked for, with `_events`."""
        self._events: tuple[EventPlan, ...] = ()
        self._planned: Schedule | None = None
        self._view: dict[str, Any] | None = None

    def view(self) -> dict[str, Any] | None:
        """None until the run starts."""
        # The journal's files go when the run ends, which may be in the middle of this.
        with suppress(OSError):
            if journal := read_journal(self._folder / staging.FOLDER) or read_journal(self._folder):
                plan, trace, facts = journal
                if self._digest is None:
                    self._digest = Digest(plan)
                if plan.events != self._events:
                    self._digest.follow(plan)
                    self._events, self._planned, self._foreseen = plan.events, None, 0
                if (
                    self._foreseen <= min(len(trace), plan.iterations - 1)
                    and not self._predicting.is_alive()
                ):
                    self._foreseen = max(_THEORY_ITERATIONS, 2 * len(trace))
                    self._predicting = threading.Thread(
                        target=self._predict, args=(plan, self._foreseen), daemon=True
                    )
                    self._predicting.start()
                self._digest.read(trace)
                summary = _summary_so_far(plan, trace, facts, self._schedule(plan, len(trace)))
                self._view = view(self._label, plan, summary, trace, self._digest, self._theories)
        return self._view

    def final_view(self) -> dict[str, Any] | str:
        try:
            staged = self._folder / staging.FOLDER  # A run that stopped early replaces nothing.
            return saved_view(load(staged if staged.exists() else self._folder), self._label)
        except (InputError, OSError):
            return "failed"

    def _schedule(self, plan: Plan, done: int) -> Schedule | None:
        """The plan, for twice as far as is needed, so that it is seldom worked out again."""
        if not plan.direct and (self._planned is None or len(self._planned.record) < done):
            self._planned = schedule(plan, min(max(2 * done, _FIRST_SCHEDULE), plan.iterations))
        return self._planned

    def _predict(self, plan: Plan, wanted: int) -> None:
        """Theory for the planned record, as far into the run as is cheap."""
        if not plan.synthetic:
            return
        from difflms.theory.transient import NoTheory, transient

        ages = [link.channel.latency_ns // plan.period_ns for link in plan.links]
        white = all(getattr(node.source, "covariance", None) is None for node in plan.nodes)
        side = len(plan.nodes) * (1 if white else plan.dimension)
        affordable = int(_THEORY_CELLS / (side**2 * (max(ages, default=0) + 1)))
        with suppress(NoTheory), Budget(_THEORY_WORK).in_force():
            if iterations := min(plan.iterations, affordable, wanted):
                predicted = transient(plan, schedule(plan, iterations).record)
                curves = predicted.msd, predicted.msd_paper, predicted.emse
                self._theories = Theories(*(Series.of(decibels(each)) for each in curves))


def _summary_so_far(plan: Plan, trace: Trace, facts: Facts, planned: Schedule | None) -> Summary:
    """A summary whose averages are over the latest iterations, so that old rows are not read."""
    done = len(trace)
    latest = slice(max(done - min(done // 4 + 1, _LATEST_ITERATIONS), 0), done)
    timing = punctuality(plan, trace.record, facts, planned=planned, start=latest.start)
    kept = fidelity(plan, facts, done, timing, lambda _: None)
    summary = summarise(plan, Trace(plan), facts, timing, kept, Limits())

    def level_db(rows: Floats) -> float:
        return float(decibels(known_mean(rows.ravel(), 0)))

    summary.status, summary.iterations = "running", done
    summary.reason = f"{done:,} of {plan.iterations:,} iterations are done."
    summary.steady_state_db.measured = level_db(trace.trial_msd[latest])
    if trace.node_emse is not None:
        summary.steady_state_emse_db.measured = level_db(trace.node_emse[latest][:, plan.counted])

    levels_db = decibels(known_mean(trace.node_msd[latest], 0))
    errors = np.sqrt(known_mean(trace.squared_error[latest], 0))
    for node, node_db, error in zip(summary.nodes, levels_db, errors, strict=True):
        node.steady_state_db.measured = node_db
        if plan.fit:
            node.prediction_rmse = error

    weights = final_weights(plan, trace)
    for link, found, weight in zip(plan.links, summary.links, weights, strict=True):
        found.final_weight = weight
        # The schedule's traffic is summed beyond the present, over changes that may be yet to come.
        if link.changes:
            found.planned = PlannedTraffic()
    return summary
