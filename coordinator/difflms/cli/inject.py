from pathlib import Path
from typing import Annotated

import typer

from difflms.cli import terminal


def command(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The run's --out folder.")],
    event: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="The keys of an [[event]] but `at`, as in: action=set from=n0 to=n1 latency=300ms",
        ),
    ],
) -> None:
    """Apply an event to a run that is going. It joins the run's stored scenario."""
    from difflms.results.inbox import submit

    outcome = submit(results, event)
    for warning in outcome.warnings:
        terminal.warn(warning)
    terminal.out.print(f"Takes effect at iteration {outcome.at}")
