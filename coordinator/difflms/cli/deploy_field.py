"""`difflms deploy --target field`."""

import os
import shlex
from pathlib import Path

from difflms.authoring.cross_check import require_agreement
from difflms.cli import terminal
from difflms.deploy.field import SETTINGS, folders_of, leftovers, write_fleet
from difflms.deploy.fleet import expectation, fleet_of, may_send_apart, without_delay
from difflms.deploy.hosts import addresses_of
from difflms.evaluation.wording import counted
from difflms.plan import Plan
from difflms.scenario import Scenario
from difflms.scenario.units import time_in_words

_MEASURED_FROM = {
    "shared": "w*",
    "own": "each node's own w*",
    "global": "the best w for all nodes together",
    "pooled": "the pooled fit",
    "given": "data.reference",
}


def deploy_fleet(scenario: Scenario, hosts: Path | None, out: Path, *, force: bool) -> None:
    plan, caveats = fleet_of(scenario)
    addresses = addresses_of(plan, hosts)
    require_agreement(plan)
    for warning in plan.warnings:
        terminal.warn(warning)
    for file in write_fleet(plan, addresses, out, force=force):
        terminal.warn(f"{file} differs from the one that would be written, and is kept")
    for warning in leftovers(plan, out):
        terminal.warn(warning)

    def say(label: str, text: str) -> None:
        terminal.out.print(terminal.labelled(label, text))

    motes = f" and {counted(len(addresses.motes), 'mote')}" * bool(addresses.motes)
    say("Wrote", f"{out}: {counted(len(addresses.nodes), 'field node')}{motes}")
    folders = folders_of(plan, out)
    for node, folder in zip(plan.nodes, folders, strict=True):
        if folder.name != node.name:
            say("", f"{node.name!r} is in {folder}")
    for caveat in caveats:
        say("Does not hold", caveat)

    one_machine = all(address.local for address in addresses.nodes.values())
    near = without_delay(plan)
    cases = [(plan, "over links like the scenario's")]
    if near.links == plan.links and near.radio == plan.radio:
        cases = [(plan, "if the links add no delay")]
    elif one_machine:
        cases.insert(0, (near, "on this machine"))
    for number, (case, where) in enumerate(cases):
        say("" if number else "Expect", f"{_expected(case)}, {where}")
        if may_send_apart(case):
            together = _expected(case, sending_together=True)
            say("", f"  or {together}, if all start within one sample, and so send at once")
    units = ", in standardised units" * (plan.standardize and not plan.synthetic)
    period = time_in_words(plan.period_ns / 1e9)
    about = "about " * may_send_apart(plan)
    take, taken = ("take a row", "rows") if plan.samples_slowly else ("sample", "samples")
    say(
        "",
        f"That is for nodes that start {about}together and {take} every {period}, out of step. "
        f"The MSD is from {_MEASURED_FROM[plan.origin]}{units}, over the last quarter of "
        f"{plan.iterations:,} {taken}.",
    )
    for k in list(addresses.nodes)[:1]:
        source = plan.nodes[k].source
        rows = "ROWS.csv"
        if source.kind == "file" and not source.node_column:
            rows = shlex.quote(os.path.relpath(source.path))
        if one_machine:
            config = shlex.quote(str(folders[k] / SETTINGS))
            pace = scenario.period.replace(" ", "")
            say("Next", f"difflms-node --config {config} --file {rows} --pace {pace}, and so on")
        else:
            say("Next", "copy each folder to /etc/difflms/ on its host alone, and add its input")
    for k in addresses.motes:
        say("Next", f"write `sense` in {folders[k] / 'mote.c'}, and build it for your board")


def _expected(plan: Plan, *, sending_together: bool = False) -> str:
    msd_db, samples, by_theory = expectation(plan, sending_together=sending_together)
    method = "theory" if by_theory else f"simulated, {counted(plan.trials, 'trial')}"
    if msd_db is None:
        terminal.warn("this fleet is expected to end further off than w = 0: lower the step size")
        return f"no useful estimate ({method})"
    if samples is None:
        return f"{msd_db:.1f} dB, and not yet settled ({method})"
    seconds = time_in_words(samples * plan.period_ns / 1e9)
    taken = "rows" if plan.samples_slowly else "samples"
    return f"{msd_db:.1f} dB, settled after {samples:,} {taken} or {seconds} ({method})"
