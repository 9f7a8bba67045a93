import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from difflms.cli import options, terminal
from difflms_node.errors import InputError


class Target(StrEnum):
    COMPOSE = "compose"
    SWARM = "swarm"
    FIELD = "field"


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    scenario: options.ScenarioName = "paper",
    target: Annotated[
        Target, typer.Option(help="Containers on one host or on many, or a fleet of field nodes.")
    ] = Target.COMPOSE,
    hosts: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help='For a fleet: lines such as roof = "192.0.2.7".'),
    ] = None,
    settings: options.Settings = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a deployment, but keep its keys and results.")
    ] = False,
) -> None:
    """Write the files that run a scenario in containers, or as a fleet of field nodes."""
    from difflms.deploy.folder import write_deployment
    from difflms.scenario import Scenario

    if target == Target.FIELD:
        from difflms.cli.deploy_field import deploy_fleet

        deploy_fleet(Scenario.load(scenario, settings), hosts, out, force=force)
        return
    if hosts is not None:
        raise InputError("--hosts is for --target field")
    swarm = target == Target.SWARM
    plan = write_deployment(Scenario.load(scenario, settings), out, swarm=swarm, force=force)
    file = out / ("stack.yaml" if swarm else "compose.yaml")
    terminal.out.print(f"Wrote {file}: {len(plan.nodes)} nodes on the {plan.clock} clock.")
    if swarm:
        terminal.out.print("Next: the commands at the top of that file.")
    else:
        up = "docker compose up --exit-code-from coordinator"
        terminal.out.print(f"Next: cd {shlex.quote(str(out))} && {up}")
