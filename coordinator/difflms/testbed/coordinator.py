"""The course of a live run, which the coordinator starts and stores. It passes on no ψ."""

import logging
import time

from difflms.plan import Plan
from difflms.record.post import counted_by_trial
from difflms.record.trace import Progress, Trace
from difflms.results.facts import Facts
from difflms.results.inbox import Inbox
from difflms.results.journal import Journal
from difflms.scenario import Scenario
from difflms.scenario.amending import Planned
from difflms.scenario.units import time_in_words
from difflms.testbed import pace
from difflms.testbed.collector import Collector
from difflms.testbed.injection import Injector
from difflms.testbed.membership import SILENCE_S, StartError
from difflms.testbed.resources import batch_length
from difflms.testbed.supervisor import Supervisor
from difflms_node.errors import InputError, RunError

_log = logging.getLogger("difflms")

_STORE_S = 0.5
_STALL_S = 2 * SILENCE_S
_LAST_REPORTS_S = 10.0
"""After an algorithm's error, how long the other nodes may take to report anything more."""
_FACTS_SHARE = 0.005
"""Of a processor, at most, goes into keeping the journal's facts up to date."""


class Coordinator:
    """It waits `wait_s` for the members to join."""

    def __init__(self, members: Supervisor, wait_s: float = 120) -> None:
        self._members, self._wait_s = members, wait_s
        self._created_s = self._started_s = self._progressed_s = time.monotonic()
        self._needed_ms: float | None = None
        self._injector: Injector | None = None

    def run(
        self, scenario: Scenario, journal: Journal, inbox: Inbox | None, progress: Progress
    ) -> tuple[Plan, Trace, Facts]:
        """Raises if the run cannot start. After that, whatever happens is in the facts."""
        members, stopped = self._members, None
        if inbox is not None:
            self._injector = Injector(
                Planned(scenario, members.roster.plan), members, journal, inbox
            )
            inbox.attend_while_injecting(self._turn)
        try:
            members.assemble(self._wait_s)
            plan = members.roster.plan
            slowdown = self._find_slowdown(plan)
            trace = journal.begin(plan)
            try:
                self._collect(plan, slowdown, trace, journal, progress)
            except RunError as error:
                stopped = str(error)
            except OSError as error:
                stopped = f"the results could not be written: {error.strerror}"
            if members.roster.failures and trace.divergence is None:
                stopped = min(members.roster.failures.values()).message
        except (InputError, RunError, OSError) as error:
            members.roster.cancelled = error.cause if isinstance(error, StartError) else str(error)
            raise
        finally:
            members.end("stop")
            if self._injector is not None:
                self._injector.close()
        members.await_last_tally()
        return members.roster.plan, trace, self._facts(trace, stopped)

    def _find_slowdown(self, plan: Plan) -> float:
        if plan.clock == "virtual" or plan.direct:
            return 1.0
        slowdown, why = plan.slowdown, "as the scenario asks"
        if slowdown is None and (older := self._members.roster.of_first_revision()):
            slowdown, why = 1.0, f"since {older[0].label} is of a version that cannot rehearse"
        elif slowdown is None:
            needed_ns = self._members.rehearse(self._wait_s)
            slowdown = pace.slowdown_for(needed_ns, plan.period_ns)
            self._needed_ms = needed_ns / 1e6
            why = f"since a rehearsal found that a period needs {self._needed_ms:,.1f} ms here"
        period_ms = plan.period_ns / 1e6
        _log.info(
            f"Slowdown {slowdown:g}, {why}. Each period of {period_ms:g} ms takes "
            f"{slowdown * period_ms:g} ms, and the run "
            f"{time_in_words(slowdown * period_ms * plan.iterations / 1e3)}."
        )
        return slowdown

    def _collect(
        self, plan: Plan, slowdown: float, trace: Trace, journal: Journal, progress: Progress
    ) -> None:
        members, collector, batch = self._members, Collector(plan, trace), batch_length(plan)
        lead_ns = 0
        if plan.clock == "wall":
            # For the order to reach every node, and for each to make ready.
            lead_ns = int(slowdown * (100_000_000 + 2_000_000 * len(plan.nodes)))
            lead_ns = min(lead_ns, 2_000_000_000) + members.roster.round_trip_ns
        epoch_ns = time.monotonic_ns() + lead_ns
        self._started_s = self._progressed_s = epoch_ns / 1e9
        members.begin(collector, epoch_ns, slowdown)
        progress(0, plan.iterations)
        store_s = update_s = 0.0
        while collector.stored < plan.iterations and trace.divergence is None:
            settled, now_s = collector.settled, time.monotonic()
            failure = min(members.roster.failures.values(), default=None)
            if failure and (settled >= failure.iteration or members.waited_s > _LAST_REPORTS_S):
                collector.store(min(settled, failure.iteration))
                self._progressed_s = now_s
                return
            waited_for = plan.clock == "virtual" and settled - collector.stored >= batch
            if settled > collector.stored and (
                waited_for or now_s >= store_s or settled == plan.iterations
            ):
                collector.store(settled)
                self._progressed_s, members.waited_s, store_s = now_s, 0.0, now_s + _STORE_S
                members.acknowledge(collector.stored)
                progress(collector.stored, plan.iterations)
                continue
            if now_s >= update_s:
                began_s = time.thread_time()
                journal.update(self._facts(trace, None))
                update_s = now_s + max(1.0, (time.thread_time() - began_s) / _FACTS_SHARE)
            if plan.clock == "virtual" and members.waited_s > _STALL_S:
                cut_off = self._names(members.ledger.cut_off(still=True))
                cause = f": {cut_off} cannot reach the proxy" if cut_off else ""
                raise RunError(f"no progress for {_STALL_S:g} s{cause}")
            try:
                self._turn()
            except RunError:
                collector.store(collector.settled)
                raise

    def _turn(self) -> None:
        self._members.turn()
        if self._injector is not None:
            self._injector.attend()

    def _facts(self, trace: Trace, stopped: str | None) -> Facts:
        roster, ledger = self._members.roster, self._members.ledger
        plan, iterations = roster.plan, len(trace)
        elapsed_s = self._progressed_s - self._started_s
        wall = plan.clock == "wall" and iterations > 0
        traffic = ledger.traffic(settled=iterations == plan.iterations)
        traffic = counted_by_trial(plan, trace.record, traffic)
        overrun = min(ledger.overruns / (iterations * len(plan.nodes)), 1) if wall else None
        if plan.direct and overrun is not None:
            self._needed_ms = pace.direct_period_ms(
                max((link.latency_p99_ms or 0 for link in traffic), default=0),
                ledger.lags.quantile_ms(0.99) or 0,
                1e3 * elapsed_s / iterations,
                overrun,
            )
        warnings = roster.warnings()
        if plan.clock == "virtual" and (cut_off := self._names(ledger.cut_off(still=False))):
            warnings += (
                f"the proxy fell silent for {cut_off}, and was dialled again. On the virtual "
                "clock that loses no ψ",
            )
        return Facts(
            engine="live",
            traffic=traffic,
            pids=tuple(roster.seats[node.name].pid for node in plan.nodes),
            deaths=tuple(roster.deaths),
            silences=ledger.silences(roster.deaths) if plan.clock == "wall" else (),
            stopped=stopped,
            rejected=ledger.all_rejected(),
            iterations_per_second=iterations / elapsed_s if elapsed_s > 0 else None,
            startup_seconds=self._started_s - self._created_s,
            lateness_p50_ms=ledger.lateness.quantile_ms(0.5),
            lateness_p99_ms=ledger.lateness.quantile_ms(0.99),
            overrun=overrun,
            slowdown=roster.slowdown,
            needed_period_ms=self._needed_ms,
            warnings=warnings,
        )

    def _names(self, nodes: list[int]) -> str:
        return ", ".join(self._members.roster.plan.nodes[node].name for node in nodes)
