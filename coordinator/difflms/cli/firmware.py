import shlex
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from difflms.cli import options, terminal

if TYPE_CHECKING:
    from difflms.firmware.program import Program

_ASTRAY_DB = 20.0


class Target(StrEnum):
    C = "c"
    ARDUINO = "arduino"


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    scenario: options.ScenarioName = "paper",
    target: Annotated[
        Target, typer.Option(help="A project for make and CMake, or a library with sketches.")
    ] = Target.C,
    neighbours: Annotated[
        int | None, typer.Option(metavar="N", help="Leave room for more than any node has.")
    ] = None,
    settings: options.Settings = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the rule, but keep your programs and boards.")
    ] = False,
    checks: Annotated[
        bool, typer.Option(help="Measure its size, and what float32 costs in the long run.")
    ] = True,
) -> None:
    """Write C firmware whose agent runs the scenario's algorithm."""
    from difflms.firmware import project, tools
    from difflms.plan import pooling
    from difflms.scenario import Scenario
    from difflms.scenario.planning import build_plan

    plan = pooling.surveyed(build_plan(Scenario.load(scenario, settings)))
    for warning in plan.warnings:
        terminal.warn(warning)
    program = project.program_for(plan, neighbours)
    _check_the_class(program)
    files = project.files_of(program, "arduino" if target == Target.ARDUINO else "c")
    changed = project.columns_changed(files, out)
    for name in project.write(files, out, force=force):
        terminal.warn(f"{out / name} differs from the one that would be written, and is kept")
    if changed:
        terminal.warn(f"the target and features have changed {changed}: make your `sense` agree")

    def say(label: str, text: object) -> None:
        terminal.out.print(terminal.labelled(label, text))

    for label, text in _contents(program):
        say(label, text)
    if checks:
        with tools.scratch_project(program) as folder:
            for label, text in _sizes(folder, for_arduino=target == Target.ARDUINO):
                say(label, text)
            say("In float32", _accuracy(program, folder))
    say("The rule in C", out / project.RULE)
    if target == Target.ARDUINO:
        say("Next", f"put {out} into your Arduino libraries folder, and open one of its examples")
    else:
        folder_name = shlex.quote(str(out))
        say("Next", f"make -C {folder_name} && {shlex.quote(str(out / 'build/difflms-device'))}")


def _check_the_class(program: "Program") -> None:
    from difflms.authoring import checks, cross_check
    from difflms.firmware.counters import LARGEST_COUNT, endless_counters

    plan = program.plan
    for name in endless_counters(program.traced):
        days = LARGEST_COUNT * plan.period_ns / 1e9 / 86_400
        terminal.warn(
            f"node.{name} counts in float32, and so stops at {LARGEST_COUNT:,}: after {days:.3g} "
            "days, at one count a period. Go by node.i, or start it as np.zeros(1, int)"
        )
    # In firmware `heard` has a fixed length, so a rule must not go by the number of places.
    cross_check.require_agreement(plan)
    if cross_check.may_slip(plan) and program.traced.reads_places:
        trying = plan.algorithm(), plan.parameters, program.label.step_size, plan.dimension
        if fault := checks.fault_among_padding(*trying):
            terminal.warn(
                f"a device with fewer than {program.neighbours} neighbours may not do what the "
                f"class does, for that fails one of check-algorithm's checks. {fault}"
            )


def _contents(program: "Program") -> Iterator[tuple[str, str]]:
    from difflms.evaluation.wording import counted
    from difflms_node import wire

    plan, label = program.plan, program.label
    room = f"M = {plan.dimension}, and up to {counted(program.neighbours, 'neighbour')}"
    if label.nodes is not None:
        room += f". The rule goes by the network's {label.nodes} nodes, so it serves no other"
    yield "Rule", f"{plan.rule_label}, for {room}"
    message = wire.Message(wire.PSI, 0, 0, 0, 0, 0, 4, bytes(4 * label.values))
    when = ", when the rule speaks" * label.selective
    when += f", once in {plan.send_every:,} iterations" * (plan.send_every > 1)
    size = f"{len(wire.encode(message)):,} bytes{when}"
    yield "Message", f"{size}: {counted(label.values, 'float')} and the shortest header"
    if plan.fit is not None and plan.standardize:
        yield "Scaling", "a mote standardises its raw readings as the scenario does"


def _sizes(folder: Path, *, for_arduino: bool) -> Iterator[tuple[str, str]]:
    from difflms.firmware import tools

    for processor in tools.PROCESSORS:
        try:
            flash, state, stack = tools.size_on(processor, folder)
        except tools.Unmeasured as reason:
            yield processor.name, f"not measured: {reason}"
            continue
        ram = f"{state:,} of RAM and the stack" if stack is None else f"{state + stack:,} of RAM"
        yield processor.name, f"{flash:,} bytes of flash, and {ram}"
        # The stack and a board's own code need a good part of the rest.
        tight = processor.ram and (
            state > 0.6 * processor.ram or flash > (processor.flash or flash)
        )
        if for_arduino and tight:
            terminal.warn("this may not fit an Uno: take a smaller M, fewer neighbours or a Mega")


def _accuracy(program: "Program", folder: Path) -> str:
    from difflms.firmware.long_run import COSTLY_DB, long_run
    from difflms.firmware.tools import Unmeasured
    from difflms.record.trace import decibels, msd_scale

    try:
        iterations, narrow_db, wide_db = long_run(program, folder)
    except Unmeasured as reason:
        terminal.warn("some rules lose accuracy in float32, and this one was not tried")
        return f"not measured: {reason}"
    span = f"{iterations:,} iterations"
    if not wide_db < decibels(msd_scale(program.plan, program.plan.nodes)) + _ASTRAY_DB:
        terminal.warn(f"in this scenario the rule diverges within {span}, in float64 too")
        return "not measured, for it diverges"
    ending = f"ends at {narrow_db:.1f} dB" if narrow_db < float("inf") else "diverges"
    if not narrow_db <= wide_db + COSTLY_DB:
        loss = f"{narrow_db - wide_db:.1f} dB" if narrow_db < float("inf") else "all of it"
        terminal.warn(
            f"float32 costs this rule accuracy: {loss} within {span}. Rounding builds up in a sum "
            "that is never corrected, or in a counter; or the data have next to no noise"
        )
    return f"it {ending} after {span}, and in float64 at {wide_db:.1f} dB"
