"""The words and numbers at the top of the page and of msd.png."""

import re
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from difflms.evaluation.answers import Answer, answers
from difflms.evaluation.scoring import measured_from
from difflms.evaluation.wording import counted
from difflms.plan import Plan
from difflms.record.trace import finite_or_none
from difflms.report.setting import approximate, setting, theory_name
from difflms.results.summary import Summary
from difflms_node.values import Floats

_ENGINES = {"live": "live network", "simulator": "simulation", "theory": "theory"}
_FOR_READERS = {"not-applicable": "not judged", "none": "nothing was run"}
"""The terminal prints the values that programs read."""


class Quantity(NamedTuple):
    label: str
    value: str
    note: str = ""


def three_answers(summary: Summary) -> list[Answer]:
    shown = []
    for answer in answers(summary):
        short = _FOR_READERS.get(answer.short, answer.short)
        details = list(answer.details)
        if answer.span:
            short = f"MSD {short}"
            details.insert(0, f"That is the mean over the {answer.span}.")
        short, details = _typeset(short[0].upper() + short[1:]), list(map(_typeset, details))
        shown.append(answer._replace(short=short, details=tuple(details)))
    return shown


def what_was_run(plan: Plan, summary: Summary) -> list[str]:
    engine = summary.engine
    return [
        _ENGINES[engine],
        *([f"{plan.clock} clock"] if engine == "live" else []),
        *setting(plan, trials=engine != "theory"),
        counted(summary.iterations, "iteration"),
    ]


def measured_name(summary: Summary) -> str:
    return "Simulated" if summary.engine == "simulator" else "Measured"


def theory_drawn(plan: Plan, summary: Summary) -> str:
    """Theory follows the ψ that were combined, and these may not be the planned ones."""
    if summary.status == "running":
        return f"{theory_name(plan)}, for the plan"
    return theory_name(plan) + (", for what happened" if summary.as_planned is False else "")


def planned_level(summary: Summary) -> tuple[Floats, Floats]:
    """A line over the last quarter, at the MSD that the plan gives. NaN if the run kept to it."""
    level_db = summary.cost.planned_db if summary.cost and summary.as_planned is False else None
    return np.array([0.75, 1]) * summary.iterations, np.array([level_db] * 2, float)


def quantities(plan: Plan, summary: Summary) -> list[Quantity]:
    if summary.status == "diverged":
        return list(_limits(summary))
    return [
        *_levels(plan, summary),
        *(_limits(summary) if summary.engine == "theory" else ()),
        *_fit(summary),
        *_radio(summary),
    ]


def _levels(plan: Plan, summary: Summary) -> Iterator[Quantity]:
    msd, emse, cost = summary.steady_state_db, summary.steady_state_emse_db, summary.cost
    measured = measured_name(summary)
    span = "latest iterations" if summary.status == "running" else "last quarter"
    if origin := measured_from(plan.origin):
        span += f",{origin}"
    theory = "an approximation" if approximate(plan) else "exact theory"
    if summary.theory_kind == "quadrature":
        theory = f"by quadrature, to {summary.theory_error_db:.1g} dB"
    elif summary.theory_kind is None:
        theory = theory_name(plan).lower()
    parts = summary.theory_parts_db
    if summary.as_planned is False:
        theory += ", for what happened"
    planned_db = finite_or_none(planned_level(summary)[1][0])
    for label, level_db, note in (
        (f"{measured} MSD", msd.measured, span),
        ("Predicted MSD", msd.theory, theory),
        ("Its bias", parts.bias if parts else None, "the mean error, squared"),
        ("Its variance", parts.variance if parts else None, ""),
        ("MSD of the plan", planned_db, f"by {cost.by}" if cost else ""),
        ("Paper's formula", msd.theory_paper, "for small steps"),
        (f"{measured} EMSE", emse.measured, span),
        ("Predicted EMSE", emse.theory, theory),
    ):
        if level_db is not None:
            yield Quantity(label, in_db(level_db), note)


def _limits(summary: Summary) -> Iterator[Quantity]:
    if (limit_db := summary.limit_db.theory) is not None:
        bias_db = summary.limit_parts_db.bias if summary.limit_parts_db else None
        note = "as i → ∞" if bias_db is None else f"of which {in_db(bias_db)} is bias"
        yield Quantity("In the limit", in_db(limit_db), note)
    if (settling := summary.settling_iterations) is not None and not summary.events:
        yield Quantity("Settles at", f"{settling:,}", "within 1 dB")
    if step := summary.stability.mean_square_step_limit:
        yield Quantity("Stable for μ below", f"{step:.4g}", "in the mean square")


def _radio(summary: Summary) -> Iterator[Quantity]:
    if radio := summary.radio:
        if not summary.algorithm.selective:
            size = f"{radio.frame_bytes:,} bytes"
            yield Quantity("Time on air", f"{radio.airtime_ms:.4g} ms", size)
        if radio.load is not None:
            yield Quantity("Load", f"{100 * radio.load:.3g}%", "at the busiest receiver")


def _fit(summary: Summary) -> Iterator[Quantity]:
    if summary.fit is None:
        return
    errors, span = prediction_errors(summary)
    scores = [node.r_squared for node in summary.nodes]
    for by_node, pooled, label, digits in (
        (errors, summary.fit.pooled_rmse, f"Prediction error (RMS, {span})", ".4g"),
        (scores, summary.fit.pooled_r_squared, "R² on all rows", ".3f"),
    ):
        kept = compress(by_node, (node.counted for node in summary.nodes))
        values = sorted(value for value in kept if value is not None)
        if values and pooled is not None:
            note = f"median node; pooled fit {pooled:{digits}}, on all rows"
            yield Quantity(label, f"{values[len(values) // 2]:{digits}}", note)


def prediction_errors(summary: Summary) -> tuple[list[float | None], str]:
    """Each node's, and what it covers. The whole run's error includes the start from zero."""
    recent = [node.prediction_rmse_last_quarter for node in summary.nodes]
    if any(error is not None for error in recent):
        return recent, "last quarter"
    span = "latest rows" if summary.status == "running" else "whole run"
    return [node.prediction_rmse for node in summary.nodes], span


def in_db(level: float) -> str:
    return _typeset(f"{level:.2f} dB")


def _typeset(text: str) -> str:
    """Gives levels a true minus sign. A name such as site-3 keeps its hyphen."""
    return re.sub(r"(?<!\S)-(?=[\d.]+ (dB|±))", "−", text)
