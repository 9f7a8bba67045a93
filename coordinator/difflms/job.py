"""Takes a scenario through an engine to a saved Result."""

import dataclasses
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from difflms.plan import Plan, Size, inputs, pooling
from difflms.record.post import account
from difflms.record.schedule import schedule
from difflms.record.trace import Progress, Trace
from difflms.results import folder as files
from difflms.results import staging
from difflms.results.facts import Facts
from difflms.results.inbox import Inbox
from difflms.results.journal import Journal
from difflms.results.result import ResultData
from difflms.scenario import Scenario
from difflms.scenario.planning import build_plan
from difflms.theory.budget import Budget
from difflms.theory.long_run import step_size_warnings
from difflms.theory.statistics import NoTheory
from difflms_node.errors import InputError, RunError

if TYPE_CHECKING:
    from difflms.testbed.launcher import Launcher
    from difflms.testbed.lifecycle import Remote

Location: TypeAlias = str | os.PathLike[str]
Purpose: TypeAlias = Literal["run", "theory"] | None
"""What a job is for, where its size alone may rule that out: a run on this machine, or theory."""


class Observed(NamedTuple):
    """What an engine gives, before theory and the verdict."""

    plan: Plan
    trace: Trace
    facts: Facts


class Job:
    """A scenario on its way through one engine. Making one checks it, and starts nothing.

    Within `claiming`, call an engine, then `conclude`, and last `publish`.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        check_files: bool = True,
        purpose: Purpose = None,
        theory: bool | None = True,
        tell: Callable[[str], None] | None = None,
    ) -> None:
        """`theory` is in full, declined, or for None bounded. `tell` is given lines to show."""
        vet = purpose and {"run": _vet_run, "theory": _vet_theory}[purpose]
        self.plan = build_plan(scenario, check_files=check_files, vet=vet)
        self.folder: Path | None = None
        self._place: Path | None = None
        """Where its files are written, once there are any. `publish` moves them into `folder`."""
        self._scenario = scenario.without_cases()
        self._scenario_toml = self._scenario.to_toml()
        self._theory, self._budget, self._theory_s = theory, Budget(), 0.0
        self._tell = tell
        self._said: set[str] = set()

    @contextmanager
    def claiming(
        self, out: Location | None, *, force: bool, label: str | None = None
    ) -> Iterator[None]:
        """Save results in `out`; without it, in a new folder named after `label`, or nowhere."""
        if out is None and label is None:
            yield
            return
        inputs.require_storable(self.plan, self._scenario_toml)
        path = None if out is None else Path(out)
        with files.claimed(path, label or "", force=force) as self.folder:
            staging.require_no_inputs_in(self.folder, self._scenario_toml)
            yield

    def run(self, members: "Launcher | Remote", progress: Progress | None = None) -> Observed:
        if self.folder is None:
            return self._run(members, progress or _quiet, None)
        with files.writing_to(self.folder):
            inbox = Inbox(self.folder)
        with inbox:
            return self._run(members, progress or _quiet, inbox)

    def _run(
        self, members: "Launcher | Remote", progress: Progress, inbox: Inbox | None
    ) -> Observed:
        from difflms.testbed import lifecycle, memory, resources
        from difflms.testbed.launcher import Launcher

        inputs.require_storable(self.plan, self._scenario_toml)
        resources.require_open_files(self.plan)
        if isinstance(members, Launcher):
            memory.require_room(self.plan)
        if self.plan.code is not None:
            from difflms.authoring.cross_check import disagreement
            from difflms.authoring.shared_noise import algorithm_warnings

            # A live node's own numbers are real even so, and the replay will tell the rest.
            self._caution(*filter(None, [disagreement(self.plan)]), *algorithm_warnings(self.plan))
        self._check(live=True)
        journal = Journal(self.folder, self._scenario_toml, self._announce)
        with lifecycle.coordinating(self.plan, members) as coordinator:
            plan, trace, facts = coordinator.run(self._scenario, journal, inbox, progress)
        self._place, self._scenario_toml = journal.place, journal.scenario_toml
        with suppress(OSError):
            journal.update(facts)
        return Observed(plan, trace, facts)

    def simulate(self, threads: int | None = None, progress: Progress | None = None) -> Observed:
        from difflms.authoring.cross_check import require_agreement
        from difflms.authoring.shared_noise import algorithm_warnings
        from difflms.simulator import monte_carlo

        self.plan = pooling.surveyed(self.plan)
        monte_carlo.require_room(self.plan, threads)
        require_agreement(self.plan)
        self._caution(*algorithm_warnings(self.plan))
        self._check()
        planned = schedule(self.plan)
        trace = Trace(self.plan)
        started_s = time.monotonic()
        monte_carlo.simulate(self.plan, planned.record, trace, threads=threads, progress=progress)
        rate = len(trace) / (time.monotonic() - started_s)
        traffic = planned.traffic
        if self.plan.selective:
            traffic = account(self.plan, trace.record).traffic
        elif len(trace) < len(planned.record):
            traffic = schedule(self.plan, len(trace)).traffic
        facts = Facts(engine="simulator", traffic=traffic, iterations_per_second=rate)
        return Observed(self.plan, trace, facts)

    def predict(self) -> Observed:
        from difflms.theory.transient import require_affordable

        with _refusing_theory():
            require_affordable(self.plan)
        self._check()
        record = schedule(self.plan).record
        arrays = {**Trace(self.plan).arrays, "used": record.used, "state": record.state}
        return Observed(self.plan, Trace(self.plan, arrays), Facts(engine="theory"))

    def conclude(self, observed: Observed, progress: Progress | None = None) -> ResultData:
        """Apply theory, which reports its `progress` if it is long, and save the result."""
        from difflms.evaluation.conclusion import conclude
        from difflms.results import store

        started_s = time.monotonic()
        self._budget.progress = progress
        with self._budget.in_force(), _refusing_theory():
            result = conclude(*observed, self._scenario_toml, replay="unjudged")
        if self._tell is not None and self._theory is None and self._budget.noticeable:
            seconds = self._theory_s + time.monotonic() - started_s
            self._tell(f"Theory and the verdict took {seconds:.1f} s. --no-theory declines them.")
        self._warn(result.summary_model.warnings)
        if self.folder is None:
            return result
        try:
            self._place = self._place or staging.place_for(self.folder)
            return store.save(result, self._place)
        except OSError as error:
            rescue = ""
            if self._place is not None and (self._place / files.JOURNAL).exists():
                rescue = f". `difflms check {self._place}` reads what reached the disk"
            else:
                staging.discard(self.folder)
            raise files.unwritten(self.folder, error, rescue + self._what_stays()) from error

    def publish(
        self, result: ResultData, figure_format: str = "png"
    ) -> tuple[ResultData, list[Path]]:
        """Draw a saved result, and give its figures' paths. If whole, it replaces any before it."""
        if self.folder is None or self._place is None:
            return result, []
        from difflms.report.figure import write_figures
        from difflms.report.page import write_page
        from difflms.results import store

        try:
            figures = write_figures(result, self._place, figure_format)
            write_page([dataclasses.replace(result, path=self.folder)], self._place / files.PAGE)
        except OSError as error:
            raise RunError(
                f"the figures could not be written: {error.strerror}. The results are whole, and "
                f"`difflms report {self._place}` draws them{self._what_stays()}"
            ) from error
        home = self._place
        if home != self.folder and result.facts.stopped and (self.folder / files.SUMMARY).exists():
            self._warn([f"this run stopped early, so it is kept in {home}{self._what_stays()}"])
        elif home != self.folder:
            files.clear(home := self.folder, self._scenario_toml)
            staging.move_in(home, last=files.SUMMARY)
            result = store.with_archive(result, home)
        return result, [*(home / path.name for path in figures), home / files.PAGE]

    def _what_stays(self) -> str:
        return "" if self._place == self.folder else f". What {self.folder} held is unchanged"

    def _check(self, *, live: bool = False) -> None:
        if not self._theory:
            declined = self._theory is not None
            self._budget = Budget.declined() if declined else Budget.beside(self.plan, live=live)
        started_s = time.monotonic()
        with self._budget.in_force():
            self._caution(*step_size_warnings(self.plan))
        self._theory_s = time.monotonic() - started_s
        self._announce(self.plan)

    def _caution(self, *messages: str) -> None:
        self.plan = self.plan.model_copy(update={"warnings": (*self.plan.warnings, *messages)})

    def _announce(self, plan: Plan) -> None:
        if self._tell is not None:
            for reading in self._unsaid(plan.readings):
                self._tell(reading)
        self._warn(plan.warnings)

    def _warn(self, messages: Iterable[str]) -> None:
        for message in self._unsaid(messages):
            warnings.warn(message, stacklevel=6)

    def _unsaid(self, lines: Iterable[str]) -> list[str]:
        """A plan is announced again once its files are surveyed, and again with its result."""
        new = [line for line in dict.fromkeys(lines) if line not in self._said]
        self._said.update(new)
        return new


@contextmanager
def _refusing_theory() -> Iterator[None]:
    try:
        yield
    except NoTheory as reason:
        raise InputError(f"{reason}. `difflms simulate` can take it") from None


def _vet_theory(size: Size) -> None:
    from difflms.theory.transient import require_affordable_size

    with _refusing_theory():
        require_affordable_size(size)


def _vet_run(size: Size) -> None:
    from difflms.testbed.memory import require_room_for

    require_room_for(size)


def _quiet(_done: int, _total: int) -> None:
    pass
