"""Whether a run's MSD is what theory predicts for its record: a statistical test.

Student's t across trials tests each of the run's windows. The trials' numbers are skewed, and
heavily so for small networks and large steps, so t settles only the plain cases. In a marginal
one, or with few trials, the same record is simulated with other seeds, and the run is held against
how far correct trials really stray.

To pass is not yet to agree: a test that could hardly have failed gives no verdict.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from difflms.evaluation.windows import (
    SHORTEST_RUN,
    Window,
    against_reference,
    against_theory,
    cut_into_windows,
    ratios_by_window,
    rounding_shares,
)
from difflms.plan import Plan
from difflms.plan.variations import with_sources
from difflms.record.trace import Trace, decibels, steady_state_db
from difflms.theory.phases import instability
from difflms.theory.transient import Transient
from difflms_node.seeds import generator
from difflms_node.sources.synthetic import TRIAL_BLOCK
from difflms_node.values import Floats

ENOUGH_TRIALS = 24
"""With fewer, the trials' own scatter is too poorly known to go by."""

MOST_STANDARD_ERRORS = 4.0
"""In a run that agrees, the measured and the predicted steady state are no further apart."""

HEAVY_TAILS_DB = 2.0
"""With the median trial so far below the expected MSD, standard errors cease to hold."""

_DOUBTFUL_TAILS_DB = 0.5
_LEAST_FEEDBACK_DB = 2.0
_IMPULSES_A_TRIAL = 0.5
_IMPULSES_IN_ALL = 100
_REFERENCE_TRIALS = 256
_REFERENCE_VALUES = 1.5e8
_MOST_REFERENCE_VALUES = 1.5e9

_FEWEST_FOR_SCATTER = 8


@dataclass(frozen=True)
class Judgement:
    agrees: bool | None
    """None where no test could be made."""
    reason: str
    steady_state_error_db: float | None = None
    """The standard error of the MSD measured over the last quarter, where that means something."""

    @property
    def verdict(self) -> str:
        return {True: "agrees", False: "disagrees", None: "not-applicable"}[self.agrees]


@np.errstate(all="ignore")
def judge(plan: Plan, trace: Trace, predicted: Transient) -> Judgement:
    length = min(len(trace), len(predicted.msd))
    if (cause := instability(plan, trace.record)) or np.isinf(predicted.msd).any():
        reason = "The run is past the mean-square limit, so no variance is left to test by"
        return Judgement(None, f"{reason}: {cause}." if cause else f"{reason}.")
    rounding = rounding_shares(plan, predicted.msd[:length])
    windows = cut_into_windows(predicted, rounding)
    if not windows:
        reason = f"Too little to test: that takes {SHORTEST_RUN} iterations with an MSD above zero."
        return Judgement(None, reason)
    if not _sees_impulses(plan, windows[-1]):
        return Judgement(
            None,
            "The tails are too heavy to tell: impulses are so rare that most trials meet none in "
            "the last quarter. Run more iterations or more trials.",
        )
    windows = [window for window in windows if _sees_impulses(plan, window)]

    other_seeds = cache(lambda: _reference(plan, trace, length))
    few = plan.trials < ENOUGH_TRIALS
    measured = ratios_by_window(trace, windows)
    plain = not few and (against_theory(measured, windows, gross=False) <= 1).all()
    excess = against_theory(measured, windows, gross=True)
    reference = other_seeds() if not plain and (few or (excess <= 1).all()) else None
    if reference is not None:
        simulated = ratios_by_window(reference, windows)
        excess = np.maximum(
            against_reference(measured, simulated, windows),
            against_theory(simulated, windows, gross=True),
        )
    levels = _last_quarter(reference if few and reference else trace, length)
    error_db = _standard_error_db(levels, plan.trials)
    if reference is None and plan.trials < ENOUGH_TRIALS // 3:
        reason = (
            "There are too few trials to test, and simulating more would take too long; "
            f"run {ENOUGH_TRIALS} trials or more."
        )
        return Judgement(None, reason, error_db)
    if not (excess <= 1).all():
        return Judgement(False, _describe_worst(windows, excess, measured), error_db)

    # Theory's curve is NaN where no node is up, and sinks on where the arithmetic cannot.
    floor = np.flatnonzero(np.isnan(rounding) & ~np.isnan(predicted.msd[:length]))
    if len(late := floor[floor >= 3 * length // 4]):
        end = min(windows[-1].stop, int(late[0]))
        reason = f"The MSD follows theory until iteration {end}, where rounding errors take over."
        return Judgement(True, reason)
    return _steady_state(trace, predicted, length, levels, plan.trials, other_seeds)


def _steady_state(
    trace: Trace,
    predicted: Transient,
    length: int,
    levels: Floats,
    trials: int,
    other_seeds: Callable[[], Trace | None],
) -> Judgement:
    """For a run that passed: do its headline figure and its standard error mean what they say?"""
    theory_db = steady_state_db(predicted.msd[:length])
    gap_db = steady_state_db(trace.msd()[:length]) - theory_db
    error_db = _standard_error_db(levels, trials)
    # Bursts come from the error feeding back into the gradient's noise. The paper's approximation
    # leaves just that out, so where it is near the exact curve there are none.
    bursts = theory_db - steady_state_db(predicted.msd_paper[:length]) > _LEAST_FEEDBACK_DB

    # Trials that happened to miss the bursts have both a low mean and a low scatter.
    doubtful = bursts and _typical_db(levels) < theory_db - _DOUBTFUL_TAILS_DB
    if (doubtful or not _within(gap_db, error_db)) and (reference := other_seeds()):
        levels = _last_quarter(reference, length)
        error_db = max(error_db or 0, _standard_error_db(levels, trials) or 0)

    if bursts and _typical_db(levels) < theory_db - HEAVY_TAILS_DB:
        return Judgement(
            None,
            f"The tails are too heavy to tell: a typical trial ends at {_typical_db(levels):.2f} "
            f"dB, and rare bursts lift the expected MSD to {theory_db:.2f} dB. Lower step_size.",
        )
    if not _within(gap_db, error_db):
        return Judgement(
            None,
            f"The last quarter is {_side(gap_db)} theory, which is more than its scatter explains, "
            "but heavy tails might. Run more trials.",
        )
    return Judgement(True, "The MSD is within statistical error of theory.", error_db)


def _sees_impulses(plan: Plan, window: Window) -> bool:
    """Whether enough impulses fall into `window` for their mean effect to show."""
    sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
    rate = sum(
        source.impulse_rate
        for source in sources
        if source.total_noise_variance > 1.001 * source.noise_variance
    )
    expected = rate * (window.stop - window.start) / plan.round_length
    return not rate or expected >= _IMPULSES_A_TRIAL or expected * plan.trials >= _IMPULSES_IN_ALL


def _typical_db(levels: Floats) -> float:
    return float(decibels(np.median(levels)))


def _within(gap_db: float, error_db: float | None) -> bool:
    """A run with no node up in its last quarter has no gap, and prints no figure."""
    return math.isnan(gap_db) or abs(gap_db) <= MOST_STANDARD_ERRORS * (error_db or 0) + 1e-4


def _describe_worst(windows: list[Window], excess: Floats, measured: Floats) -> str:
    worst = int(np.nan_to_num(excess, nan=np.inf).argmax())
    start, stop, *_ = windows[worst]
    return (
        f"The MSD is {_side(float(decibels(measured[worst].mean())))} theory over iterations "
        f"{start} to {stop - 1}, which is more than chance explains."
    )


def _side(gap_db: float) -> str:
    return f"{abs(gap_db):.2f} dB {'below' if gap_db < 0 else 'above'}"


def _reference(plan: Plan, trace: Trace, length: int) -> Trace | None:
    """The trace's record, simulated with other seeds, if that can be afforded."""
    from difflms.simulator.monte_carlo import simulate

    # A block of trials has overheads worth a thousand values or so in each iteration.
    values = length * (len(plan.nodes) * (plan.dimension + 1) + len(plan.links) + 30)
    if values * TRIAL_BLOCK > _MOST_REFERENCE_VALUES:
        return None
    blocks = max(1, int(min(_REFERENCE_TRIALS, _REFERENCE_VALUES / values)) // TRIAL_BLOCK)
    seed = int(generator(plan.seed, "verdict").integers(1 << 62))
    other = with_sources(plan, seed=seed).model_copy(update={"trials": blocks * TRIAL_BLOCK})
    reference = Trace(other)
    simulate(other, trace.record, reference)
    return reference if len(reference) >= length else None


def _last_quarter(trace: Trace, length: int) -> Floats:
    """Each trial's mean MSD."""
    sums, counts = np.zeros((2, *trace.trial_msd.row_shape))
    for first, msd in trace.trial_msd.chunks(3 * length // 4):
        sums += np.nansum(msd[: max(length - first, 0)], axis=0)
        counts += np.count_nonzero(~np.isnan(msd[: max(length - first, 0)]), axis=0)
    levels: Floats = sums / counts
    return levels


def scatter_db(trace: Trace) -> float | None:
    """The standard error of the last quarter's MSD from the trials alone, where no theory helps.

    None with few trials, or where a few wild ones carry the mean, for it would then be too small.
    """
    if not len(trace):
        return None
    levels = _last_quarter(trace, len(trace))
    if len(levels) < _FEWEST_FOR_SCATTER or not levels.mean() > 0:
        return None
    if _typical_db(levels) < decibels(levels.mean()) - HEAVY_TAILS_DB:
        return None
    return _standard_error_db(levels, len(levels))


def _standard_error_db(levels: Floats, trials: int) -> float | None:
    """Of the mean of so many `trials`, from the scatter of `levels`, which may be more."""
    if len(levels) < 2 or not levels.mean() > 0:
        return None
    return 10 / math.log(10) * float(levels.std(ddof=1) / levels.mean()) / math.sqrt(trials)
