from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from difflms.cli import options, terminal
from difflms.report import FigureFormat
from difflms_node.errors import RunError

if TYPE_CHECKING:
    from difflms.experiments.comparison import ComparisonData

_TERMINAL_WIDTH = 80
_STEP_FROM = {
    "limit": "The step size is that whose limit is {}, by theory.",
    "theory": "The step size is that whose last quarter is at {}, by theory.",
    "simulation": "The step size is that whose last quarter is at {} on these very samples. On "
    "others it would differ by about the ±.",
    None: "The rule has no step size, so it is not brought to {}.",
}


def command(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A scenario file, or a built-in name. Without it, the paper's experiments.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,…", help="Compare values of a key. Repeat it for a grid."),
    ] = None,
    over: Annotated[
        str | None, typer.Option(metavar="seed=A..B", help="Average each point over these seeds.")
    ] = None,
    equal_db: Annotated[
        float | None,
        typer.Option(metavar="X", help="Give each point the step size at which it ends at X dB."),
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    settings: options.Settings = None,
    figure_format: options.Format = FigureFormat.PNG,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    threads: options.Threads = None,
) -> None:
    """Set the strategies, a scenario's cases or a grid of settings side by side."""
    from difflms.cli.cooperation import print_cooperation
    from difflms.experiments.cases import plan_study
    from difflms.experiments.checkpoints import resuming
    from difflms.experiments.cluster import connected
    from difflms.experiments.equal_levels import equalised
    from difflms.experiments.running import run_study
    from difflms.report.comparison_folder import summarise, write_comparison

    study = plan_study(scenario, sweep or None, over, settings or (), equal_db)
    for line in dict.fromkeys(line for case in study.cases for line in case.plan.readings):
        terminal.err.print(line)
    label = f"compare-{Path(scenario or 'paper').stem}"
    with (
        connected(cluster) if cluster else nullcontext() as executor,
        resuming(study, out, label, force=force) as kept,
    ):
        try:
            if equal_db is not None:
                with terminal.progress_bar("tuning") as progress:
                    study = equalised(study, threads, progress, kept)
            with terminal.progress_bar("simulating") as progress:
                comparison = run_study(
                    study, threads=threads, progress=progress, executor=executor, checkpoints=kept
                )
        except (KeyboardInterrupt, RunError):
            if kept.holds_runs:
                terminal.err.print("The same command goes on from the runs that were finished.")
            raise
        folder = kept.folder
        figures = write_comparison(comparison, folder, figure_format)

    summary = summarise(comparison)
    if as_json:
        terminal.print_json(summary)
    else:
        if comparison.cooperation:
            print_cooperation(comparison.cooperation)
        if origin := comparison.distance_from:
            terminal.out.print(f"Distance from the {origin}, which is no prediction error:")
        _print_table(comparison, summary["curves"])
    failed = [c for c in comparison.curves if c.status == "diverged" or c.verdict == "disagrees"]
    console = terminal.err if as_json else terminal.out
    for curve in failed:
        console.print(f"{curve.label}: {curve.reason}", style="red")
    for line in _remarks(comparison):
        console.print(line)
    for label, path in [("Results", folder), *(("Figure", figure) for figure in figures)]:
        console.print(terminal.labelled(label, path))
    raise typer.Exit(int(bool(failed)))


def _remarks(comparison: "ComparisonData") -> Iterator[str]:
    """What the table alone would hide. Curves with the same remark are named together."""
    from difflms.channel.rate import FRAMING_BYTES
    from difflms.evaluation.notes import NOT_YET_SETTLED

    if any(curve.bytes_per_node for curve in comparison.curves):
        yield f"Traffic is for the whole run, on all links, with {FRAMING_BYTES}-byte headers."
    if comparison.distance_from and not comparison.cooperation:
        yield (
            "The RMSE is of predictions before learning, on each point's own rows. To see whom "
            "cooperation helps, compare with no cases, --sweep or --equal-db."
        )
    if comparison.recorded_names:
        yield "Recorded values are means over the nodes and the last quarter."
    if comparison.seeds > 1 and any(each.steady_state_error_db for each in comparison.curves):
        yield f"Each row is the mean of {comparison.seeds} seeds, ± its standard error."
    labels: dict[str, list[str]] = {}
    for curve in comparison.curves:
        # Each curve words its own lack of settling with its own figures. Here one line serves.
        remarks = [note.words for note in curve.remarks if note.kind not in NOT_YET_SETTLED]
        if curve.has(*NOT_YET_SETTLED) and not curve.plan.synthetic:
            remarks.append("The distance has not settled by the end.")
        elif curve.has(*NOT_YET_SETTLED):
            way_out = "" if curve.limit_db is None else "go by the limit, or "
            remarks.append(f"Not settled by the end, so {way_out}raise iterations.")
        if comparison.equal_db is not None:
            remarks.append(_STEP_FROM[curve.step_size_from].format(f"{comparison.equal_db:g} dB"))
        if curve.settling_from == "simulation":
            remarks.append("The settling time is read off the simulated curve.")
        if curve.status == "complete" and curve.verdict == "not-applicable":
            remarks.append(f"No verdict. {curve.reason}")
        for remark in remarks:
            labels.setdefault(remark, []).append(curve.label)
    for remark, those in labels.items():
        if len(those) == len(comparison):
            yield remark
        elif len(comparison.keys_swept) > 1:
            rows = [str(number) for number, label in enumerate(comparison, 1) if label in those]
            yield f"Row{'s' * (len(rows) > 1)} {', '.join(rows)}: {remark}"
        else:
            yield f"{'; '.join(those)}: {remark}"


def _print_table(comparison: "ComparisonData", curves: list[dict[str, Any]]) -> None:
    """Columns that apply to no curve are left out."""
    rows = [_row(comparison, curve) for curve in curves]
    columns = [
        [heading, *(row[heading] or "-" for row in rows)]
        for heading in rows[0]
        if any(row[heading] for row in rows)
    ]
    names, width = columns[0], max(_TERMINAL_WIDTH, _width(columns))
    # The first table can fill a terminal, so the rest stand below it, in as many as they need.
    tables = [columns, [names]]
    for column in _further_columns(comparison, curves):
        if len(tables[-1]) > 1 and _width([*tables[-1], column]) > width:
            tables.append([names])
        tables[-1].append(column)
    for table in tables:
        terminal.print_table(list(zip(*table, strict=True)))
        terminal.out.print()


def _further_columns(
    comparison: "ComparisonData", curves: list[dict[str, Any]]
) -> Iterator[list[str]]:
    def column(heading: str, values: list[float | None], form: str) -> list[str]:
        return [heading, *("-" if value is None else format(value, form) for value in values)]

    if comparison.distance_from and not comparison.cooperation:
        errors = [curve["fit"]["prediction_rmse_last_quarter"] for curve in curves]
        yield column("RMSE, last quarter", errors, ".4g")
    yield column("messages a node", [curve["messages_per_node"] for curve in curves], ",.1f")
    yield column("bytes a node", [curve["bytes_per_node"] for curve in curves], ",.0f")
    for name in comparison.recorded_names:
        yield column(name, [curve["recorded"].get(name) for curve in curves], ".4g")


def _width(columns: list[list[str]]) -> int:
    return sum(max(map(len, column)) + 2 for column in columns) - 2


def _row(comparison: "ComparisonData", curve: dict[str, Any]) -> dict[str, str]:
    fit, point = curve["fit"] or {}, comparison[curve["label"]]
    names = {"": point.label}
    if len(comparison.keys_swept) > 1:
        names = {"": str(1 + list(comparison).index(point.label))}
        names |= {key: "" if value is None else str(value) for key, value in point.settings.items()}
    level, gain = ("distance", "nearer by") if comparison.distance_from else ("MSD", "gain")
    numbers = {
        "step size": (point.step_size if point.step_size_from else None, ".4g"),
        f"{level}, dB": (curve["steady_state_db"]["measured"], ".2f"),
        "±": (point.steady_state_error_db, ".2f"),
        "theory": (curve["steady_state_db"]["theory"], ".2f"),
        "limit": (curve["limit_db"]["theory"], ".2f"),
        f"{gain}, dB": (curve["gain_db"], ".1f"),
        "settles at": (curve["settling_iterations"], ","),
        "lowest R²": (fit.get("lowest_r_squared"), ".4f"),
        "highest RMSE": (fit.get("highest_prediction_rmse"), ".4g"),
    }
    cells = {name: "" if x is None else format(x, form) for name, (x, form) in numbers.items()}
    outcome = "diverged" if curve["status"] == "diverged" else curve["verdict"]
    return {**names, **cells, "verdict": outcome.removeprefix("not-applicable")}
