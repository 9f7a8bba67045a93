"""A result in a few lines, and the exit status that goes with it."""

from collections.abc import Iterable, Iterator
from typing import NoReturn

import typer

from difflms.cli import terminal
from difflms.cli.tables import link_lines, print_fit
from difflms.evaluation.answers import Answer, answers
from difflms.evaluation.wording import counted
from difflms.experiments.measures import last_quarter, recorded_curves
from difflms.job import Job, Observed
from difflms.report import FigureFormat
from difflms.results.result import ResultData
from difflms.results.summary import LimitLevels, MsdLevels, Parts, Summary
from difflms.theory.long_run import has_a_stable_step, mean_square_stable
from difflms.theory.phases import stable_step

_STYLES = {"good": "green", "bad": "red", "plain": None}
_PLACES = {".html": "Page"}


def finish(
    job: Job,
    observed: Observed,
    as_json: bool,
    strict: bool = False,
    figure_format: FigureFormat = FigureFormat.PNG,
) -> NoReturn:
    """Say what an engine found, and only then draw it, which takes longer than many a run."""
    with terminal.progress_bar("theory") as progress:
        result = job.conclude(observed, progress)
    try:
        show(result, as_json)
    finally:
        result, drawn = job.publish(result, figure_format)
    places = [(_PLACES.get(path.suffix, "Plot"), path) for path in drawn]
    for label, path in [("Results", result.path), *places]:
        (terminal.err if as_json else terminal.out).print(terminal.labelled(label, path))
    raise typer.Exit(exit_status(result, strict))


def exit_status(result: ResultData, strict: bool) -> int:
    failed = result.status != "complete" or result.verdict == "disagrees"
    return int(failed or (strict and result.summary_model.as_planned is False))


def show(result: ResultData, as_json: bool) -> None:
    """The three answers in their order, each with the figures that bear on it."""
    summary = result.summary_model
    said = answers(summary)
    if as_json:
        terminal.print_json(result.summary)
        for answer in said:
            if answer.tone == "bad":
                _print_answer(answer, as_json)
        return

    predicting = summary.engine == "theory"
    if not predicting:
        _print_answer(said.planned)
    nodes, links = counted(len(summary.nodes), "node"), len(summary.links)
    _print_lines([("Network", f"{nodes}, {counted(links, 'directed link')}"), *link_lines(summary)])
    _print_answer(said.outcome, aside=_paper(summary.steady_state_db) if predicting else "")
    if summary.status != "diverged":
        _print_lines([*_figures(summary), *_recorded(result)])
        if summary.fit is not None and summary.iterations:
            print_fit(summary.fit, summary.nodes)
    if predicting:
        _print_lines(_limits(result))
    elif summary.status != "diverged" or summary.replay or said.agreement.tone == "bad":
        _print_answer(said.agreement)


def _print_answer(answer: Answer, as_json: bool = False, aside: str = "") -> None:
    # A word is followed by its reason. A figure stands alone, with its notes beneath.
    inline = 0 if answer.span else 1
    first = ". ".join([answer.line + aside, *answer.details[:inline]])
    console, style = terminal.err if as_json else terminal.out, _STYLES[answer.tone]
    console.print(terminal.labelled(answer.label, first), style=style)
    for detail in answer.details[inline:]:
        console.print(terminal.labelled("", detail), style=style)


def _print_lines(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        terminal.out.print(terminal.labelled(label, text))


def _figures(summary: Summary) -> Iterator[tuple[str, str]]:
    steady, emse = summary.steady_state_db, summary.steady_state_emse_db
    if summary.engine != "theory" and steady.theory is not None:
        whose = "" if summary.as_planned or not summary.cost else " for the ψ combined"
        yield "Predicted MSD", f"{steady.theory:.2f} dB{whose}{_paper(steady)}"
    if parts := summary.theory_parts_db:
        yield "", f"Of theory's figure, {_parts(parts)}."
    if summary.theory_kind == "quadrature":
        yield "", f"Theory is by quadrature here, and holds to {summary.theory_error_db:.1g} dB."
    if summary.theory_kind == "approximation":
        yield "", "Theory is only an approximation here, for it takes regressors to be independent."
    named = {"measured": emse.measured, "predicted": emse.theory}
    if levels := [f"{db:.2f} dB {name}" for name, db in named.items() if db is not None]:
        yield "EMSE", ", ".join(levels)


def _recorded(result: ResultData) -> Iterator[tuple[str, str]]:
    curves = recorded_curves(result.trace)
    for number, (name, curve) in enumerate(curves.items()):
        mean = last_quarter(curve)
        level = "no mean" if mean is None else f"a mean of {mean:.4g}"
        yield "" if number else "Recorded", f"{name}: {level} over the last quarter"


def _paper(levels: MsdLevels | LimitLevels) -> str:
    paper = levels.theory_paper
    return "" if paper is None else f" (the paper's approximation: {paper:.2f} dB)"


def _parts(parts: Parts) -> str:
    variance = "there is no" if parts.variance is None else f"{parts.variance:.2f} dB is"
    return f"{parts.bias:.2f} dB is bias and {variance} variance"


def _limits(result: ResultData) -> Iterator[tuple[str, str]]:
    summary = result.summary_model
    stable, limit = summary.stability, summary.limit_db
    if mean_square_stable(result.plan) is False:
        blame = has_a_stable_step(result.plan)
        cause = "The step size is past the mean-square limit" if blame else "The rule is unstable"
        yield "In the limit", f"unbounded. {cause}."
    elif limit.theory is not None:
        yield "In the limit", f"{limit.theory:.2f} dB{_paper(limit)}"
        if parts := summary.limit_parts_db:
            yield "", f"Of that, {_parts(parts)}."
    if (settling := summary.settling_iterations) is not None:
        start = ", if started from zero as the last event leaves it" if summary.events else ""
        yield "Settles", f"within 1 dB of its limit after {counted(settling, 'iteration')}{start}"
    if stable.spectral_radius is not None:
        yield "ρ(B)", f"{stable.spectral_radius:.6g}"

    exact, throughout = stable.mean_square_step_limit, stable_step(result.plan)
    if exact is not None and throughout is not None and throughout < 0.999 * exact:
        text = f"{throughout:.4g} for the whole run, and {exact:.4g} after its last event"
        yield "Step limit", f"in the mean square, {text}"
    elif exact is not None:
        yield "Step limit", f"in the mean square, {exact:.4g}"
    elif throughout is not None:
        yield "Step limit", f"in the mean square, at least {throughout:.4g}"
    if stable.mean_step_limit is not None:
        yield "Step limit", f"in the mean, {stable.mean_step_limit:.4g}"
    if summary.no_limit_reason:
        yield "Not given", summary.no_limit_reason
