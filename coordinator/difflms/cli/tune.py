import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from difflms.cli import options, terminal

if TYPE_CHECKING:
    from difflms.experiments.tuning import Tuning

_METHODS = {
    "theory": "theory's curve for this run, for no limit is known",
    "simulation": "simulation, on the same samples for all that was tried",
}


def command(
    scenario: options.ScenarioName = "paper",
    target_db: Annotated[
        float | None, typer.Option(metavar="X", help="The steady-state MSD to reach, in dB.")
    ] = None,
    match: Annotated[
        str | None,
        typer.Option(metavar="STRATEGY", help="Reach that strategy's steady state, such as ideal."),
    ] = None,
    fastest: Annotated[
        bool, typer.Option("--fastest", help="Choose the smoothing too, so as to settle soonest.")
    ] = False,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=LOW..HIGH",
            help="Choose this key too, so as to settle soonest. May be repeated.",
        ),
    ] = None,
    settings: options.Settings = None,
    as_json: options.AsJson = False,
    threads: options.Threads = None,
) -> None:
    """Find the step size that reaches a steady-state MSD, and the time that it takes.

    It goes by theory where that applies, and otherwise by simulation. Where w* drifts, or with
    data files, leave the goal out to find the step size with the lowest MSD.
    """
    from difflms.experiments.tuning import tune
    from difflms.scenario import Scenario

    loaded = Scenario.load(scenario, settings)
    with terminal.progress_bar("tuning") as progress:
        tuning = tune(
            loaded,
            target_db=target_db,
            match=match,
            fastest=fastest,
            vary=vary,
            threads=threads,
            progress=progress,
        )
    if as_json:
        terminal.print_json({key: v for key, v in vars(tuning).items() if key != "theory_db"})
        return
    for label, text in _lines(tuning, fastest and not vary):
        terminal.out.print(terminal.labelled(label, text))


def _lines(tuning: "Tuning", fastest: bool) -> Iterator[tuple[str, str]]:
    from difflms.scenario.settings import is_step_size

    if tuning.step_size is not None:
        yield "Step size", f"{tuning.step_size:.4g}"
    chosen = {key: value for key, value in tuning.settings.items() if not is_step_size(key)}
    if chosen.pop("algorithm.smoothing", None) or tuning.smoothing < 1:
        yield "Smoothing", f"{tuning.smoothing:.4g}"
    if chosen:
        yield "Chosen", "\n".join(f"{key} = {value}" for key, value in chosen.items())

    is_lowest = tuning.lowest_db is not None and tuning.step_size == tuning.lowest_step_size
    limit = tuning.level_from == "limit"
    remark = f", the lowest that any step size gives{' under this drift' * limit}" * is_lowest
    if tuning.match is not None:
        remark = f", like the {tuning.match} strategy"
    if tuning.settled is False:
        remark += ", which is no steady state"
    level = f"{tuning.limit_db:.2f}{_error(tuning.error_db, '.2f')} dB{remark}"
    yield "In the limit" if limit else "Last quarter", level
    if tuning.settling_iterations is not None:
        time = f"{tuning.settling_iterations:,}{_error(tuning.settling_error, '.2g')}"
        text = f"within 1 dB of that after {time} iterations"
        if (seconds := tuning.settling_seconds or 0) >= 60:
            text += (
                f", which is {seconds / 60:,.0f} minutes"
                if seconds >= 120
                else f", which is {seconds:.0f} s"
            )
            text += f" or {seconds / 3600:,.1f} hours" * (seconds >= 3600)
        if tuning.match_settling_iterations is not None:
            text += f" ({tuning.match}: {tuning.match_settling_iterations:,})"
        yield "Settles", text
    if fastest and tuning.step_size is not None:
        yield "Gain", _gain(tuning)
    if tuning.lowest_db is not None and not is_lowest:
        step = f"at a step size of {tuning.lowest_step_size:.4g}"
        yield "Lowest", f"{tuning.lowest_db:.2f} dB under this drift, {step}"
    if not limit:
        yield "Found by", _METHODS[tuning.level_from]

    options = (
        f"{key}={_step(value) if is_step_size(key) else value}"
        for key, value in tuning.settings.items()
    )
    yield "To use it", " ".join(f"--set {shlex.quote(option)}" for option in options)


def _error(error: float | None, form: str) -> str:
    return "" if error is None else f" ± {float(format(error, form)):g}"


def _step(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_step, value))}]"
    return "" if value is None else f"{value:.4g}"


def _gain(tuning: "Tuning") -> str:
    """What smoothing gains over the step size alone."""
    if tuning.unsmoothed_step_size is None:
        return "the step size alone cannot reach this limit"
    if tuning.smoothing == 1:
        return "none: here the step size alone settles as soon as with any smoothing"
    alone = f"the step size alone ({tuning.unsmoothed_step_size:.4g})"
    smoothed, unsmoothed = tuning.settling_iterations, tuning.unsmoothed_settling_iterations
    if smoothed is None or unsmoothed is None:
        return f"raise iterations to see how much sooner this settles than {alone}"
    if smoothed >= unsmoothed:
        return f"none with this run's random delays: {alone} takes {unsmoothed:,} iterations"
    return f"{1 - smoothed / unsmoothed:.0%} fewer iterations than the {unsmoothed:,} of {alone}"
