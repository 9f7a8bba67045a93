"""One point of a study: what a simulation and theory say of it, for one seed or for many."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.special import bdtrc

from difflms.evaluation.assessment import assess
from difflms.evaluation.settling import arrival
from difflms.evaluation.windows import FALSE_ALARMS
from difflms.plan import Plan
from difflms.record.trace import Trace, decibels, finite_or_none, steady_state_db
from difflms.theory.long_run import settling_iterations, steady_msd
from difflms.theory.steady import SteadyNetwork
from difflms.theory.transient import NoTheory, Transient
from difflms_node.values import Floats

REPEAT = "The swept value has no effect: this is the very experiment of"

_READABLE_SHARE = 2 / 3
"""Of a run. If it settles later, its last quarter is too high, and the time reads too short."""


@dataclass(frozen=True, eq=False)
class Figures:
    """NaN in an array, and None elsewhere, stands for "does not apply"."""

    status: str
    """complete or diverged."""
    verdict: str
    reason: str
    notes: tuple[str, ...] = field(repr=False)
    """Sentences without which the figures could mislead."""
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
    measured_db: Floats = field(repr=False)
    """The network's MSD after each iteration, like the next two."""
    theory_db: Floats = field(repr=False)
    theory_paper_db: Floats = field(repr=False)
    emse_db: Floats = field(repr=False)
    theory_emse_db: Floats = field(repr=False)
    w: Floats = field(repr=False)
    """[node, M]: the final estimates of the first seed's first trial, in the data's own units."""
    prediction_rmse: Floats = field(repr=False)
    """[node]: of that trial's d - xᵀw, over the whole run."""


@dataclass(frozen=True, eq=False)
class Curve(Figures):
    """One strategy, or one point of a sweep."""

    label: str
    settings: dict[str, Any] = field(repr=False)
    """The value of each swept key."""
    scenario_toml: str = field(repr=False)
    plan: Plan = field(repr=False)
    """Internal. Like the scenario, it is the first seed's."""

    @property
    def step_size(self) -> float | None:
        """Where all nodes have the same, and the rule takes one."""
        step_sizes = {node.step_size for node in self.plan.nodes}
        return step_sizes.pop() if len(step_sizes) == 1 and self.plan.uses_step_size else None


def figures_of(plan: Plan, trace: Trace, predicted: Transient | NoTheory) -> Figures:
    found, measured = assess(plan, trace, predicted), trace.msd()
    theory, diverged = found.theory, trace.divergence is not None
    nothing = np.full(len(measured), np.nan)
    limit, settling, settling_from, notes = None, None, "theory", found.notes
    if theory is not None and SteadyNetwork.of(plan).constant:
        limit, settling = steady_msd(plan), settling_iterations(plan, theory.msd)
        if plan.events and settling is not None:
            notes += ("The settling time is from zero, for the network as its events leave it.",)
    elif found.settled is not False and not diverged and plan.synthetic and not plan.events:
        settling = arrival(measured if theory is None else theory.msd)
        settling_from = "simulation" if theory is None else "theory"
        if settling > _READABLE_SHARE * len(measured):
            settling, notes = None, (*notes, "It settles too late to be timed. Raise iterations.")

    def level_db(msd: Floats) -> float | None:
        return None if diverged else finite_or_none(steady_state_db(msd))

    return Figures(
        status="diverged" if diverged else "complete",
        verdict=found.verdict,
        reason=found.reason,
        notes=notes,
        settled=found.settled,
        steady_state_db=level_db(measured),
        steady_state_error_db=found.standard_error_db,
        theory_steady_state_db=level_db(theory.msd if theory else nothing),
        limit_db=float(decibels(limit)) if limit else None,
        settling_iterations=settling,
        settling_error=None,
        settling_from=None if settling is None else settling_from,
        measured_db=decibels(measured),
        theory_db=decibels(theory.msd) if theory else nothing,
        theory_paper_db=decibels(theory.msd_paper) if theory else nothing,
        emse_db=decibels(trace.emse()),
        theory_emse_db=decibels(theory.emse) if theory else nothing,
        w=np.full(trace.w.row_shape, np.nan) if diverged else trace.w[-1:][0],
        prediction_rmse=np.full(len(plan.nodes), np.nan) if diverged else trace.prediction_rmse(),
    )


def averaged(runs: Sequence[Figures], seeds: Sequence[int]) -> Figures:
    """Powers are averaged as they are, and not in dB. A figure that one seed lacks, all lack."""
    if len(runs) == 1:
        return runs[0]
    if len({(run.verdict, run.measured_db.tobytes()) for run in runs}) == 1:
        note = "The seed changes nothing here. Data files keep their order without data.shuffle."
        return dataclasses.replace(runs[0], notes=(*runs[0].notes, note))
    changes: dict[str, Any] = {}
    for name in (each.name for each in dataclasses.fields(Figures) if each.name.endswith("_db")):
        values = [getattr(run, name) for run in runs]
        if isinstance(values[0], np.ndarray):
            by_iteration = np.array(list(zip_longest(*values, fillvalue=np.nan)))
            changes[name] = _mean_db(by_iteration.reshape(-1, len(runs)))
        else:
            changes[name] = None if None in values else float(_mean_db(np.array(values)))

    changes["steady_state_error_db"] = None
    if (level_db := changes["steady_state_db"]) is not None:
        ratios = 10 ** ((np.array([run.steady_state_db for run in runs]) - level_db) / 10)
        changes["steady_state_error_db"] = 10 / math.log(10) * _standard_error(ratios)
    times = np.array([run.settling_iterations for run in runs], float)
    known = not np.isnan(times).any()
    settled = [run.settled for run in runs]
    # Seeds make the same remark with other figures in it, so one seed speaks for all.
    seed, noted = max(zip(seeds, runs, strict=True), key=lambda pair: len(pair[1].notes))
    return dataclasses.replace(
        runs[0],
        **changes,
        **_common_verdict(runs, seeds),
        settled=False if False in settled else None if None in settled else True,
        notes=tuple(f"With seed {seed}: {note}" for note in noted.notes),
        settling_iterations=round(times.mean()) if known else None,
        settling_error=_standard_error(times) if known else None,
        settling_from=runs[0].settling_from if known else None,
    )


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
        return decibels((10 ** (levels_db / 10)).mean(axis=-1))


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))
