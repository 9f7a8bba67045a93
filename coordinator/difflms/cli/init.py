"""`difflms init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from difflms.cli import terminal
from difflms_node.errors import InputError


def command(
    more_data: Annotated[list[str] | None, typer.Argument(metavar="FILES", hidden=True)] = None,
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="FILES", help="A file, a folder or a pattern such as 'site-*.csv'."),
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column to predict.")
    ] = None,
    features: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="What to predict from.", show_default="all usable"),
    ] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(metavar="[COLUMN=]WORD", help="Marks a missing value. May be repeated."),
    ] = None,
    node_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Names the node of each row.")
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="Time stamps, in one column or several.", show_default="found"
        ),
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="TIME", help="The data's time between iterations.")
    ] = None,
    zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of stamps that name none: Europe/Berlin.")
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="Of dates that could mean two things.")
    ] = None,
    lag: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=1,2,24", help="Earlier values as features. May be repeated."),
    ] = None,
    rule: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="lms, or rls, which needs no step size.", show_default="lms"
        ),
    ] = None,
    from_field: Annotated[
        list[Path] | None,
        typer.Option(metavar="RECORD...", help="Records of field nodes, or a folder of them."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "scenario.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented scenario: for your data files, like a fleet, or a synthetic one."""
    from difflms.scenario.from_data.draft import Rule, draft, synthetic
    from difflms_node.sources.lags import typed_lags

    if rule not in (None, "lms", "rls"):
        raise InputError(f"init writes --rule lms or rls, not {rule!r}. Set others in the scenario")
    chosen: Rule = "rls" if rule == "rls" else "lms"
    given = {"time": _names(time or ""), "every": every, "zone": zone, "date_order": date_order}
    of_time = {key: value for key, value in given.items() if value}
    if out.is_dir():
        out /= "scenario.toml"
    if out.exists() and not force:
        raise InputError(f"{out} exists. Name another file with --out, or replace it with --force")
    if from_field:
        from difflms.fleet import scenario
        from difflms.fleet.fleet import Fleet
        from difflms.fleet.reading import Records

        if data or target or features or missing or node_column or rule or of_time or lag:
            raise InputError("--from-field takes all from the records: give only --out and --force")
        records = Records([*from_field, *map(Path, more_data or ())]).read()
        if any(out.resolve() == record.path.resolve() for record in records):
            raise InputError(f"--out {out} is one of the records. Name another file")
        result = scenario.draft(Fleet(records))
    elif data:
        if features == "" and not lag:
            terminal.warn("an empty --features counts only with --lag, so init chooses them")
        # A pattern without quotes reaches us as one --data and many arguments.
        result = draft(
            [*data, *(more_data or ())],
            out.parent,
            target=target,
            features=_names(features) if features or (features == "" and lag) else None,
            missing=missing or (),
            node_column=node_column,
            rule=chosen,
            time=of_time,
            lags=typed_lags(lag or ()),
        )
    elif more_data or target or features or missing or node_column or of_time or lag:
        raise InputError("name the data files with --data, and the file to write with --out")
    else:
        result = synthetic(chosen)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(result.toml.encode())
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from error
    for finding in result.findings:
        terminal.out.print(f"{finding}.")
    for warning in result.warnings:
        terminal.warn(warning)
    terminal.out.print(f"Wrote {out}. Next: difflms run {shlex.quote(str(out))}")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []
