"""All that the page shows of one run, as plain values. The scripts in assets/ only draw them."""

import math
from typing import Any

import numpy as np

from difflms.evaluation import answers
from difflms.evaluation.punctuality import punctuality
from difflms.evaluation.scoring import ORIGINS, measured_from
from difflms.evaluation.summary import summarise_links
from difflms.plan import Plan
from difflms.record.trace import Trace
from difflms.report import headline, series
from difflms.report.digest import Digest
from difflms.report.marks import marks
from difflms.report.parts import link_rows, node_rows
from difflms.report.series import Theories
from difflms.report.setting import approximate
from difflms.report.suspects import annotate, findings
from difflms.results.result import ResultData
from difflms.results.summary import Summary

MOST_LINKS = 5000
_FIRST_LIVE_AXIS = 2000


def saved_view(result: ResultData, label: str) -> dict[str, Any]:
    curves = result.learning
    theories = Theories(curves.theory_db, curves.theory_paper_db, curves.theory_emse_db)
    return view(label, result.plan, _summary(result), result.trace, Digest.of(result), theories)


def _summary(result: ResultData) -> Summary:
    """The links of a summary of format 1 do not say what was planned for them."""
    if result.summary_model.format > 1:
        return result.summary_model
    plan, trace, facts = result.plan, result.trace, result.facts
    links = summarise_links(plan, trace, facts, punctuality(plan, trace.record, facts))
    return result.summary_model.model_copy(update={"links": links})


def view(
    label: str,
    plan: Plan,
    summary: Summary,
    trace: Trace,
    digest: Digest,
    theories: Theories,
) -> dict[str, Any]:
    done, running = summary.iterations, summary.status == "running"
    nodes = node_rows(plan, summary, trace)
    links = link_rows(plan, summary, nodes)
    found = findings(plan, summary, nodes, links)
    annotate([*nodes, *links], found)
    for row, (x, y) in zip(nodes, digest.positions.tolist(), strict=True):
        row.update(x=x, y=y)
    if len(links) > MOST_LINKS:
        links = sorted(links, key=lambda row: (row["rank"], -row["weight"]))[:MOST_LINKS]

    axis_end = max(done, 1)
    if running:
        # The axis doubles when the curve reaches its end, so that the start of a long run shows.
        doublings = max(0, math.ceil(math.log2(axis_end / _FIRST_LIVE_AXIS)))
        axis_end = min(plan.iterations, _FIRST_LIVE_AXIS << doublings)
    words, tone = answers.headline(summary)
    theories = Theories(*(curve[:axis_end] for curve in theories))
    page: dict[str, Any] = plain(
        {
            "label": label,
            "running": running,
            "iterations": done,
            "planned": plan.iterations,
            "axis_end": axis_end,
            "headline": words,
            "tone": tone,
            "answers": [answer._asdict() for answer in headline.three_answers(summary)],
            "setting": headline.what_was_run(plan, summary),
            "figures": [each._asdict() for each in headline.quantities(plan, summary)],
            "findings": [
                {"text": each.text, "trouble": each.trouble} for each in found if each.text
            ],
            "measured_db": summary.steady_state_db.measured,
            "theory_db": summary.steady_state_db.theory,
            "measured_name": headline.measured_name(summary),
            "theory_name": headline.theory_drawn(plan, summary),
            "gap_note": _gap_note(plan, summary),
            "target": summary.fit.target if summary.fit else None,
            "measured_from": measured_from(plan.origin),
            "aim": "w*" if plan.origin == "own" else ORIGINS[plan.origin].removeprefix("the "),
            "curves": series.msd_curves(plan, summary, digest, theories),
            "emse": series.against_theory(digest.emse, theories.emse),
            "marks": [mark._asdict() for mark in marks(summary)],
            "nodes": nodes,
            "history": series.history(digest.node_msd, digest.counted),
            "links": links,
            "period_ms": summary.period_ms,
            "latency_name": _latency_name(plan, summary),
            "link_guide": _link_guide(plan, summary),
            "links_omitted": len(plan.links) - len(links),
            "coefficients": series.coefficients(summary, digest),
            "coefficients_note": _coefficients_note(plan, summary, digest),
        }
    )
    return page


def _gap_note(plan: Plan, summary: Summary) -> str:
    note = f"Below: what was {headline.measured_name(summary).lower()}, less theory."
    if approximate(plan):
        return (
            f"{note} Theory takes regressors to be independent over time, and a tapped delay "
            "line's are not, so a gap is no fault."
        )
    if plan.trials == 1:
        return f"{note} One trial gives no confidence band."
    return f"{note} A run that agrees keeps zero inside the band most of the time."


def _latency_name(plan: Plan, summary: Summary) -> str:
    if summary.engine != "live":
        return "Latency of the channel"
    return "Latency of the network" if plan.direct else "Latency in the proxy"


def _link_guide(plan: Plan, summary: Summary) -> str:
    rest = "The rest comes from lost and overtaken messages"
    if summary.engine == "live" and plan.clock == "wall":
        rest += ", and from time spent waiting in sockets and in nodes that run late"
    return (
        "What a node learns depends on the age of each ψ that it combines, in iterations of "
        f"{summary.period_ms:g} ms. The {_latency_name(plan, summary).lower()} is only one "
        f"part of that age. {rest}."
    )


def _coefficients_note(plan: Plan, summary: Summary, digest: Digest) -> str:
    if summary.engine == "theory":
        source = "The expected estimates, against the expected w*."
    else:
        source = "The first trial's estimates." if plan.synthetic else "In the data's own units."
    nodes = "nodes" if digest.counted.all() else "counted nodes"
    note = f"{source} The number beside a name is the {nodes}' last mean."
    if digest.coefficients < plan.dimension:
        note += f" These are the first {digest.coefficients} of {plan.dimension}."
    return note


def plain(value: Any) -> Any:
    """Strict JSON, with no more digits than the page has use for."""
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return plain(value.tolist())
    return value
