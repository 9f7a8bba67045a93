"""One point of a study: what a simulation and theory say of it, for one seed or for many."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import bdtrc

from difflms.evaluation.assessment import assess, learning_curves
from difflms.evaluation.notes import Kind, Note
from difflms.evaluation.windows import FALSE_ALARMS
from difflms.experiments import measures
from difflms.experiments.predictions import error_sums
from difflms.experiments.timing import READABLE_SHARE, arrival_for_good
from difflms.plan import Plan
from difflms.record.disk_array import DiskArray
from difflms.record.learning_curves import CurvesAsArrays, LearningCurves
from difflms.record.series import Series, Shelf
from difflms.record.trace import Trace, decibels, finite_or_none, powers, steady_state_db
from difflms.theory.long_run import settling_iterations, steady_msd
from difflms.theory.steady import SteadyNetwork
from difflms.theory.transient import NoTheory, Transient
from difflms_node.values import Floats

_ABOUT_THE_TIME = (Kind.TIMED_AFTER_EVENTS, Kind.TOO_LATE_TO_TIME)


@dataclass(frozen=True, eq=False)
class Figures:
    """NaN in an array, and None elsewhere, stands for "does not apply"."""

    status: str
    """complete or diverged."""
    verdict: str
    reason: str
    remarks: tuple[Note, ...] = field(repr=False)
    settled: bool | None = field(repr=False)
    steady_state_db: float | None
    """Simulated, over the last quarter of the run."""
    steady_state_error_db: float | None
    """Its standard error: across the seeds if there are several, and else across the trials."""
    theory_steady_state_db: float | None
    limit_db: float | None
    settling_iterations: int | None
    settling_error: float | None = field(repr=False)
    settling_from: str | None = field(repr=False)
    """theory, or where that has no answer, simulation."""
    learning: LearningCurves = field(repr=False)
    """Internal, like `sent` and `records`. A Curve gives them to users as arrays."""
    w: Floats = field(repr=False)
    """[node, M]: the final estimates of the first seed's first trial, in the data's own units."""
    prediction_rmse: Floats = field(repr=False)
    """[node]: of that trial's d - xᵀw, over the whole run."""
    error_sums: Floats = field(repr=False)
    """Internal, like the next: what `predictions.error_sums` gives. Empty on synthetic data."""
    error_correlation: Floats = field(repr=False)
    messages_per_node: float | None = field(repr=False)
    """Over the whole run, like the bytes. One that diverged stopped short, and has neither."""
    bytes_per_node: float | None = field(repr=False)
    sent: Series = field(repr=False)
    records: dict[str, Series] = field(repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences without which the figures could mislead."""
        return tuple(note.words for note in self.remarks)

    def has(self, *kinds: Kind) -> bool:
        return any(note.kind in kinds for note in self.remarks)

    def noting(self, note: Note) -> "Figures":
        return dataclasses.replace(self, remarks=(*self.remarks, note))

    def kept_on(self, shelf: Shelf) -> "Figures":
        records = {name: shelf.keep(each) for name, each in self.records.items()}
        return dataclasses.replace(
            self, learning=self.learning.kept_on(shelf), sent=shelf.keep(self.sent), records=records
        )


@dataclass(frozen=True, eq=False)
class Curve(Figures, CurvesAsArrays):
    """One strategy, or one point of a sweep."""

    label: str
    settings: dict[str, Any] = field(repr=False)
    """The value of each swept key."""
    scenario_toml: str = field(repr=False)
    plan: Plan = field(repr=False)
    """Internal. Like the scenario, it is the first seed's."""
    step_size_from: str | None = field(default=None, repr=False)
    """Where it was chosen for a level: limit, theory or simulation."""

    @cached_property
    def bits_sent(self) -> Floats:
        """By a node, up to the end of each iteration."""
        return self.sent.whole()

    @cached_property
    def recorded(self) -> dict[str, Floats]:
        """For each name given to `node.record`, its mean over the nodes in each iteration."""
        return {name: each.whole() for name, each in self.records.items()}

    @property
    def step_size(self) -> float | None:
        """Where the rule takes one, and all nodes have the same, or all that were given one."""
        step_sizes = {node.step_size for node in self.plan.nodes}
        if self.step_size_from:
            step_sizes.discard(0)
        return (
            step_sizes.pop()
            if len(step_sizes) == 1 and self.plan.description.uses_step_size
            else None
        )


def figures_of(
    plan: Plan, trace: Trace, predicted: Transient | NoTheory, rows: DiskArray | None
) -> Figures:
    """Their curves are read from `trace`, until they are kept on a shelf."""
    found, measured = assess(plan, trace, predicted), trace.msd()
    theory, diverged = found.theory, trace.divergence is not None
    constant = theory is not None and SteadyNetwork.of(plan).constant
    limit = steady_msd(plan) if constant else None
    messages, sizes = measures.traffic(plan, trace)
    sums, correlation = error_sums(plan, trace, rows)

    def level_db(msd: Floats | Series) -> float | None:
        return None if diverged else finite_or_none(steady_state_db(msd))

    figures = Figures(
        status="diverged" if diverged else "complete",
        verdict=found.verdict,
        reason=found.reason,
        remarks=found.notes,
        settled=found.settled,
        steady_state_db=level_db(measured),
        steady_state_error_db=found.standard_error_db,
        theory_steady_state_db=level_db(theory.msd) if theory else None,
        limit_db=float(decibels(limit)) if limit else None,
        settling_iterations=None,
        settling_error=None,
        settling_from=None,
        learning=learning_curves(trace, theory),
        w=np.full(trace.w.row_shape, np.nan) if diverged else trace.w[-1:][0],
        prediction_rmse=np.full(len(plan.nodes), np.nan) if diverged else trace.prediction_rmse(),
        error_sums=sums,
        error_correlation=correlation,
        messages_per_node=None if diverged else messages[-1:].mean(),
        bytes_per_node=None if diverged else sizes[-1:].mean(),
        sent=sizes.map(lambda piece: 8 * piece),
        records=measures.recorded_curves(trace),
    )
    if theory is None:
        return _read_off(figures, plan, measured, "simulation")
    if not constant:
        return _read_off(figures, plan, Series.of(theory.msd), "theory")
    if (settling := settling_iterations(plan, theory.msd)) is None:
        return figures
    figures = dataclasses.replace(figures, settling_iterations=settling, settling_from="theory")
    return figures.noting(Note.of(Kind.TIMED_AFTER_EVENTS)) if plan.events else figures


def timed_alike(runs: Sequence[Figures], plans: Sequence[Plan]) -> list[Figures]:
    """Times that stand in one column come from one method: theory only if it has them all."""
    if not any(run.settling_from == "simulation" for run in runs):
        return list(runs)

    def simulated(run: Figures, plan: Plan) -> Figures:
        remarks = tuple(note for note in run.remarks if note.kind not in _ABOUT_THE_TIME)
        untimed = dataclasses.replace(
            run, settling_iterations=None, settling_from=None, remarks=remarks
        )
        return _read_off(untimed, plan, run.learning.measured_db.map(powers), "simulation")

    return list(map(simulated, runs, plans))


def _read_off(figures: Figures, plan: Plan, msd: Series, source: str) -> Figures:
    """`figures` with the time at which `msd` nears its last quarter, where that means something."""
    if figures.settled is False or figures.status == "diverged":
        return figures
    if not plan.synthetic or plan.events:
        return figures
    if (settling := arrival_for_good(msd.whole())) > READABLE_SHARE * len(msd):
        return figures.noting(Note.of(Kind.TOO_LATE_TO_TIME))
    return dataclasses.replace(figures, settling_iterations=settling, settling_from=source)


def averaged(runs: Sequence[Figures], seeds: Sequence[int]) -> Figures:
    """Powers are averaged as they are, and not in dB. A figure that one seed lacks, all lack."""
    if len(runs) == 1:
        return runs[0]
    if len(set(map(_outcome, runs))) == 1:
        return runs[0].noting(Note.of(Kind.SEED_WITHOUT_EFFECT))
    changes: dict[str, Any] = {}
    for name in (each.name for each in dataclasses.fields(Figures) if each.name.endswith("_db")):
        values = [getattr(run, name) for run in runs]
        changes[name] = None if None in values else float(_mean_db(np.array(values)))
    alike = zip(*(run.learning for run in runs), strict=True)
    changes["learning"] = LearningCurves(*(Series.across(each, _mean_db) for each in alike))
    for name in ("messages_per_node", "bytes_per_node"):
        values = [getattr(run, name) for run in runs]
        changes[name] = None if None in values else float(np.mean(values))
    lasted = min(len(run.learning.measured_db) for run in runs)
    changes["sent"] = Series.across([run.sent[:lasted] for run in runs], lambda rows: rows.mean(1))
    changes["records"] = measures.over_seeds([run.records for run in runs], lasted)

    changes["steady_state_error_db"] = None
    if (level_db := changes["steady_state_db"]) is not None:
        ratios = 10 ** ((np.array([run.steady_state_db for run in runs]) - level_db) / 10)
        changes["steady_state_error_db"] = 10 / math.log(10) * _standard_error(ratios)
    times = np.array([run.settling_iterations for run in runs], float)
    known = not np.isnan(times).any()
    settled = [run.settled for run in runs]
    # Seeds make the same remark with other figures in it, so one seed speaks for all.
    seed, noted = max(zip(seeds, runs, strict=True), key=lambda pair: len(pair[1].remarks))
    return dataclasses.replace(
        runs[0],
        **changes,
        **_common_verdict(runs, seeds),
        settled=False if False in settled else None if None in settled else True,
        remarks=tuple(note._replace(seed=seed) for note in noted.remarks),
        settling_iterations=round(times.mean()) if known else None,
        settling_error=_standard_error(times) if known else None,
        settling_from=runs[0].settling_from if known else None,
    )


def _outcome(run: Figures) -> tuple[Any, ...]:
    digest = hashlib.sha256()
    for curve in run.learning.measured_db, run.sent, *run.records.values():
        for _, piece in curve.chunks():
            digest.update(piece.tobytes())
    return run.verdict, *run.records, digest.digest()


def _common_verdict(runs: Sequence[Figures], seeds: Sequence[int]) -> dict[str, Any]:
    def with_(word: str) -> list[tuple[int, Figures]]:
        pairs = zip(seeds, runs, strict=True)
        return [(seed, run) for seed, run in pairs if word in (run.status, run.verdict)]

    def speaking(pairs: list[tuple[int, Figures]]) -> dict[str, Any]:
        seed, run = pairs[0]
        alike = len(pairs) == len(runs) and len({each.reason for each in runs}) == 1
        whose = "" if alike else f"With {len(pairs)} of {len(runs)} seeds, the first {seed}: "
        return {"status": run.status, "verdict": run.verdict, "reason": whose + run.reason}

    if diverged := with_("diverged"):
        return speaking(diverged)
    # Among many seeds a false alarm is to be expected. Only more than chance explains count.
    alarms = with_("disagrees")
    if alarms and bdtrc(len(alarms) - 1, len(runs), FALSE_ALARMS) <= 2 * FALSE_ALARMS:
        return speaking(alarms)
    if unjudged := with_("not-applicable"):
        return speaking(unjudged)
    reason = f"The MSD is within statistical error of theory with {len(runs) - len(alarms)} of "
    reason += f"{len(runs)} seeds{', and chance explains the rest' if alarms else ''}."
    return {"status": "complete", "verdict": "agrees", "reason": reason}


def _mean_db(levels_db: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return decibels(powers(levels_db).mean(axis=-1))


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))
