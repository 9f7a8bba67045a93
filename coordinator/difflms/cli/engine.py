"""What the commands that start an engine have in common."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from difflms.cli import terminal
from difflms.cli.options import ClockName

if TYPE_CHECKING:
    from difflms.job import Job, Purpose


@contextmanager
def open_job(
    scenario: str,
    settings: list[str] | None,
    out: Path | None,
    force: bool,
    *,
    clock: ClockName | None = None,
    page: tuple[str, int | None] = ("", None),
    check_files: bool = True,
    purpose: "Purpose" = None,
    theory: bool | None = True,
) -> Iterator["Job"]:
    """A checked scenario with a folder for its results, and its live `page` if that has a port."""
    from difflms.job import Job
    from difflms.scenario import Scenario

    settings = [*(settings or ()), *([f"clock={clock}"] if clock else ())]
    job = Job(
        Scenario.load(scenario, settings),
        check_files=check_files,
        purpose=purpose,
        tell=terminal.err.print,
        theory=theory,
    )
    with job.claiming(out, force=force, label=Path(scenario).stem), ExitStack() as stack:
        host, port = page
        if port is not None and job.folder is not None:
            from difflms.report.server import serving

            token = secrets.token_urlsafe(16)
            address = stack.enter_context(serving(job.folder, host, port, token))
            terminal.err.print(f"Live page: {address}")
            terminal.err.print(f"To change the run from it: {address}#token={token}")
        if host and out is None and (port is not None or job.plan.clock == "wall"):
            terminal.err.print(f"Its folder, for `difflms inject`: {job.folder}")
        yield job
