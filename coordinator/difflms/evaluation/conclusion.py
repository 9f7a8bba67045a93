"""From what an engine observed to a Result: the plan kept or not, theory, verdict and summary."""

import dataclasses
import math
from contextlib import suppress
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from difflms.evaluation.air import overload_notes
from difflms.evaluation.assessment import Assessment, assess, learning_curves, predict
from difflms.evaluation.fidelity import Cost, fidelity
from difflms.evaluation.notes import Kind, Note
from difflms.evaluation.punctuality import Slip, punctuality
from difflms.evaluation.records import Method, spread_over_records
from difflms.evaluation.summary import add_remarks, parts_of, summarise
from difflms.evaluation.wording import listed, sentence
from difflms.plan import Plan
from difflms.record.series import Series, Shelf
from difflms.record.trace import Record, Trace, steady_state_db
from difflms.results.facts import Facts
from difflms.results.result import ResultData
from difflms.results.summary import Levels, MsdLevels, ReplaySummary
from difflms.theory import budget, long_run, phases
from difflms.theory.coverage import has_lms_form
from difflms.theory.transient import Transient, transient
from difflms_node.errors import InputError, RunError
from difflms_node.mailbox import INITIAL, LEFT_OUT

Replay: TypeAlias = Literal["never", "unjudged", "always"]
"""Which runs are replayed. A replay reads data files and runs the algorithm, a user's too."""

ENOUGH_OF_A_STOPPED_RUN = 500
"""A run that was stopped can agree once it has done so many iterations, or half of its own."""

_THRESHOLDS = (
    "Its replay cannot vouch for it: in float32 a device may take the other side of one of this "
    "rule's thresholds, and the two then part. `difflms conform` compares them step by step."
)


def conclude(
    plan: Plan, trace: Trace, facts: Facts, scenario_toml: str, *, replay: Replay = "never"
) -> ResultData:
    """For the theory engine, `trace` holds the planned record and nothing else."""
    predicting = facts.engine == "theory"
    if not predicting:
        trace.even_out()
    trace.divergence = facts.divergence or trace.divergence
    facts = facts.model_copy(update={"divergence": trace.divergence})
    record = trace.record
    predicted = transient(plan, record, mean_error=True) if predicting else predict(plan, record)
    theory = predicted if isinstance(predicted, Transient) else None

    nothing = Series.unknown(len(record))
    msd = {
        "measured": nothing if predicting else trace.msd(),
        "theory": Series.of(theory.msd) if theory else nothing,
        "theory_paper": Series.of(theory.msd_paper) if theory else nothing,
    }
    emse = {
        "measured": nothing if predicting else trace.emse(),
        "theory": Series.of(theory.emse) if theory else nothing,
    }

    timing = punctuality(plan, record, facts)
    cost_of = partial(cost, plan, msd, may_simulate=replay != "never")
    kept = fidelity(plan, facts, len(record), timing, cost_of)
    found = assess(plan, trace, predicted, as_planned=kept.as_planned)
    found = _overruled(found, plan, facts, len(record), timing.first_slip)
    replayed = None
    if _to_be_replayed(replay, plan, found, trace, facts):
        found, replayed = _replayed(found, plan, trace, must=replay == "always")

    arrays = {}
    if theory is not None:
        arrays["theory_node_msd"] = theory.node_msd
        if theory.mean_error is not None:
            arrays["mean_error"] = theory.mean_error
    limits, node_msd = long_run.limits(plan), arrays.get("theory_node_msd")
    summary = summarise(plan, trace, facts, timing, kept, limits, node_msd)
    summary.verdict, summary.reason, summary.replay = found.verdict, found.reason, replayed
    summary.theory_kind = found.theory_kind
    if theory is not None and theory.error_db is not None:
        summary.theory_error_db = max(theory.error_db, limits.error_db or 0)
    if theory is not None and theory.bias is not None:
        levels = (
            10 ** (np.float64(steady_state_db(each)) / 10) for each in (theory.msd, theory.bias)
        )
        summary.theory_parts_db = parts_of(*levels)
    summary.steady_state_db = MsdLevels(
        **_steady_states_db(msd), standard_error=found.standard_error_db
    )
    summary.steady_state_emse_db = Levels(**_steady_states_db(emse))
    if predicting:
        summary.settling_iterations = long_run.settling_iterations(plan, msd["theory"].whole())
    add_remarks(summary, found)
    summary.notes += [note.words for note in overload_notes(plan, record, facts.traffic)]
    if len(record) == plan.iterations and not trace.divergence:
        by: Method | None = "theory" if theory else None if replay == "never" else "simulation"
        if note := spread_over_records(plan, found.standard_error_db, by):
            summary.notes.append(note.words)
    if isinstance(predicted, budget.OverBudget):
        budget.current().leave_out("its curve and the verdict")
    if left_out := budget.current().left_out:
        summary.notes.append(Note.of(Kind.THEORY_LEFT_OUT, figures=listed(left_out[::-1])).words)
    return ResultData(
        summary=summary.stored(),
        learning=learning_curves(trace, theory).kept_on(Shelf()),
        scenario_toml=scenario_toml,
        path=None,
        plan=plan,
        trace=trace,
        facts=facts,
        predicted=arrays,
    )


def cost(plan: Plan, msd: dict[str, Series], planned: Record, *, may_simulate: bool) -> Cost | None:
    """Theory against theory, or the same samples on both records, so that no chance is in it."""
    found = None
    if msd["theory"].known:
        if isinstance(own := predict(plan, planned), Transient):
            found = Cost(steady_state_db(msd["theory"]), steady_state_db(own.msd), "theory")
    elif may_simulate:
        from difflms.evaluation.replaying import simulated_steady_state_db

        with suppress(InputError, RunError):
            planned_db = simulated_steady_state_db(plan, planned)
            found = Cost(steady_state_db(msd["measured"]), planned_db, "simulation")
    return found if found and math.isfinite(found.db) else None


def _steady_states_db(curves: dict[str, Series]) -> dict[str, float]:
    return {name: steady_state_db(curve) for name, curve in curves.items()}


def _overruled(
    found: Assessment, plan: Plan, facts: Facts, iterations: int, slip: Slip | None
) -> Assessment:
    """What a live run's facts, or a lack of theory, can say against the verdict on its curve."""
    # The plan knows nothing of an unplanned death, so it binds only up to the first.
    binding = min((death.iteration for death in facts.deaths), default=plan.iterations)
    if plan.clock == "virtual" and slip is not None and slip.iteration < binding:
        return dataclasses.replace(found, verdict="disagrees", reason=_describe_slip(plan, slip))
    if found.verdict == "disagrees" and budget.current().refused and phases.unproven(plan):
        reason = f"{found.reason} But its step size may be past the limit, which was not sought."
        return dataclasses.replace(found, verdict="not-applicable", reason=reason)
    if found.verdict == "agrees" and iterations < min(ENOUGH_OF_A_STOPPED_RUN, plan.iterations / 2):
        reason = f"Too little of the run was done to judge: {iterations:,} iterations."
        return dataclasses.replace(found, verdict="not-applicable", reason=reason)
    return found


def _describe_slip(plan: Plan, slip: Slip) -> str:
    def psi(stamp: int) -> str:
        special = {INITIAL: "the initial zero", LEFT_OUT: "no ψ"}
        return special.get(stamp, f"the ψ of iteration {stamp}")

    link = plan.links[slip.link]
    return (
        f"The ψ combined were not the planned ones: in iteration {slip.iteration}, "
        f"{plan.nodes[link.receiver].name} used {psi(slip.used)} from "
        f"{plan.nodes[link.sender].name}, in place of {psi(slip.planned)}."
    )


def _to_be_replayed(
    replay: Replay, plan: Plan, found: Assessment, trace: Trace, facts: Facts
) -> bool:
    if replay == "always":
        return facts.engine != "theory"
    # A replay holds every digit, so beyond the paper's model it goes along with the verdict.
    vouched_for = found.verdict != "not-applicable" and has_lms_form(plan)
    whole = len(trace) > 0 and not trace.divergence
    return replay == "unjudged" and facts.engine == "live" and whole and not vouched_for


def _replayed(
    found: Assessment, plan: Plan, trace: Trace, *, must: bool
) -> tuple[Assessment, ReplaySummary | None]:
    from difflms.evaluation.replaying import replay

    try:
        summary, mismatch = replay(plan, trace)
    except (InputError, RunError) as error:
        # A coordinator often lacks the nodes' data files, and that must not cost it the run.
        if must:
            raise
        why = sentence(f"it could not be replayed here: {str(error).splitlines()[0]}")
        return dataclasses.replace(found, reason=f"{found.reason} {why}"), None
    if mismatch and any(node.device for node in plan.nodes):
        if plan.description.has_thresholds:
            return dataclasses.replace(found, reason=f"{found.reason} {_THRESHOLDS}"), summary
        mismatch += " A device computes in float32, and `difflms firmware` shows what that costs."
    if mismatch:
        found = dataclasses.replace(found, verdict="disagrees", reason=mismatch)
    return found, summary
