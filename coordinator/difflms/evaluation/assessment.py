"""What theory makes of a trace, and what a reader must know of its figures.

Runs, simulations and comparisons all come through here, so that they are judged alike.
"""

from dataclasses import dataclass

import numpy as np

from difflms.evaluation import trust
from difflms.evaluation.divergence import describe_divergence
from difflms.evaluation.fit import data_ended, far_from_pooled_fit
from difflms.evaluation.notes import Kind, Note
from difflms.evaluation.reuse import reused_messages
from difflms.evaluation.scoring import scoring_notes, stuck_nodes
from difflms.evaluation.settling import Settling, is_exact, settling
from difflms.evaluation.uneven import few_make_the_figure
from difflms.evaluation.verdict import Judgement, judge, scatter_db
from difflms.evaluation.wording import listed, sentence
from difflms.plan import Plan
from difflms.record.learning_curves import LearningCurves
from difflms.record.series import Series
from difflms.record.trace import Record, Trace, decibels
from difflms.results.summary import TheoryKind, Verdict
from difflms.theory.coverage import approximation
from difflms.theory.transient import NoTheory, Transient, transient
from difflms_node.values import Floats


@dataclass(frozen=True)
class Remarks:
    settled: bool | None
    distrusted: tuple[str, ...]
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Assessment(Remarks):
    verdict: Verdict
    reason: str
    standard_error_db: float | None
    theory: Transient | None
    theory_kind: TheoryKind | None


def predict(plan: Plan, record: Record) -> Transient | NoTheory:
    """Theory's curves for `record`, or the reason that there are none."""
    if not len(record):
        return NoTheory("no iteration was completed")
    try:
        return transient(plan, record)
    except NoTheory as reason:
        return reason


def assess(
    plan: Plan,
    trace: Trace,
    predicted: Transient | NoTheory | None = None,
    *,
    as_planned: bool = True,
) -> Assessment:
    """`predicted` saves working theory out again. A trace with only a record is a prediction."""
    if predicted is None:
        predicted = predict(plan, trace.record)
    theory = predicted if isinstance(predicted, Transient) else None
    judgement = _judgement(plan, trace, predicted)
    said = remarks(plan, trace, theory.msd if theory else None, as_planned=as_planned)
    return Assessment(
        **vars(said),
        verdict=judgement.verdict,
        reason=judgement.reason,
        standard_error_db=judgement.steady_state_error_db,
        theory=theory,
        theory_kind=_kind_of(theory) if theory else None,
    )


def learning_curves(trace: Trace, theory: Transient | None) -> LearningCurves:
    """They are read from `trace`. One with only a record has measured nothing."""
    nothing = Series.unknown(len(trace.record))
    msd, emse = (trace.msd(), trace.emse()) if len(trace) else (nothing, nothing)
    exact, paper, excess = (theory.msd, theory.msd_paper, theory.emse) if theory else [nothing] * 3
    return LearningCurves(*(Series.of(x).map(decibels) for x in (msd, exact, paper, emse, excess)))


def _kind_of(theory: Transient) -> TheoryKind:
    if theory.approximation:
        return "approximation"
    return "exact" if theory.error_db is None else "quadrature"


def remarks(
    plan: Plan, trace: Trace, theory_msd: Floats | Series | None, *, as_planned: bool
) -> Remarks:
    if trace.divergence is not None:
        return Remarks(None, (), ())
    if is_exact(plan, trace.msd()):
        state = Settling(
            True, Note.of(Kind.EXACT if plan.reference == "own" else Kind.AT_THE_REFERENCE)
        )
    elif theory_msd is not None:
        state = settling(plan, theory_msd, predicted=True, as_planned=as_planned)
    elif plan.description.sends_sums_of_products and not plan.synthetic:
        state = Settling(None)  # It nears the pooled fit until the last row, by design.
    else:
        state = settling(plan, trace.msd(), predicted=False)
    shunned = trust.distrusted(plan, trace)
    notes = (
        stuck_nodes(plan),
        trust.describe_distrust(plan, shunned) if shunned else None,
        few_make_the_figure(plan, trace, shunned),
        data_ended(plan, len(trace)),
        state.note,
        far_from_pooled_fit(plan, trace) if len(trace) == plan.iterations else None,
        *scoring_notes(plan),
        reused_messages(plan, trace.record),
        _infinite_records(trace),
    )
    names = tuple(plan.nodes[node].name for node in shunned)
    return Remarks(state.settled, names, tuple(filter(None, notes)))


def _infinite_records(trace: Trace) -> Note | None:
    names = [
        repr(name)
        for name, values in trace.recorded.items()
        if any(np.isinf(rows).any() for _, rows in values.chunks(3 * len(trace) // 4))
    ]
    return Note.of(Kind.RECORDED_INFINITY, names=listed(names)) if names else None


def _judgement(plan: Plan, trace: Trace, predicted: Transient | NoTheory) -> Judgement:
    if trace.divergence is not None:
        return Judgement(None, describe_divergence(plan, trace.divergence))
    if isinstance(predicted, NoTheory):
        return Judgement(None, sentence(str(predicted)), scatter_db(trace))
    if not len(trace):
        return Judgement(None, "This is a prediction: nothing was measured.")
    if inexact := approximation(plan):
        return Judgement(None, sentence(inexact), scatter_db(trace))
    return judge(plan, trace, predicted)
