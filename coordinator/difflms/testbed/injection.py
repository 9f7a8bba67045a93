"""Takes injected events into a run's plan, one at a time.

An event must take effect where no member has yet acted on the plan without it. So the members that
it concerns are asked to hold. Each promises an iteration that it will not begin until it hears
more, and the event goes at the latest of those. On the wall clock they are asked to hold a little
ahead of the present, and as a rule hear more before they get there.
"""

import time
from dataclasses import dataclass
from typing import Any

from difflms.results.inbox import Inbox, Outcome, Request
from difflms.results.journal import Journal
from difflms.scenario.amending import Planned, amended, event_table, with_event
from difflms.testbed.revisions import AMENDABLE
from difflms.testbed.seats import Seat
from difflms.testbed.supervisor import Supervisor
from difflms_node.errors import InputError

_POLL_S = 0.05
_LEAD_NS = 500_000_000
"""For the orders to go round twice, and for a node's process to start."""
_PATIENCE_S = 30.0
_TOO_LATE = "the run ends before that could take effect, so nothing was injected"


@dataclass
class _Proposal:
    request: Request
    event: dict[str, Any]
    at: int
    planned: Planned
    deadline_s: float


class Injector:
    def __init__(
        self, planned: Planned, members: Supervisor, journal: Journal, inbox: Inbox
    ) -> None:
        self._planned, self._members, self._journal, self._inbox = planned, members, journal, inbox
        self._proposal: _Proposal | None = None
        self._poll_s = 0.0
        self._last_at = 0

    def attend(self) -> None:
        """Call it often, once the run has begun."""
        if self._proposal is None and time.monotonic() >= self._poll_s:
            self._poll_s = time.monotonic() + _POLL_S
            if request := self._inbox.take():
                try:
                    self._proposal = self._propose(request)
                except InputError as refusal:
                    self._inbox.answer(request, refusal)
        if proposal := self._proposal:
            try:
                if outcome := self._decide(proposal):
                    self._proposal = None
                    self._inbox.answer(proposal.request, outcome)
            except InputError as refusal:
                self._members.hold([], 0)
                self._proposal = None
                self._inbox.answer(proposal.request, refusal)

    def close(self) -> None:
        if self._proposal is not None:
            self._inbox.answer(self._proposal.request, InputError(_TOO_LATE))

    def _propose(self, request: Request) -> _Proposal:
        event, at = event_table(request.event, request.folder), self._soonest()
        if "node" in event:  # A node cannot be killed in the iteration of its restart.
            at = max(at, self._last_at + 1)
        planned = self._with(event, at)
        self._members.hold(self._concerned(planned), at)
        return _Proposal(request, event, at, planned, time.monotonic() + _PATIENCE_S)

    def _decide(self, proposal: _Proposal) -> Outcome | None:
        roster = self._members.roster
        assert roster.collector is not None
        promises = roster.promises()
        if silent := [label for label, promise in promises.items() if promise is None]:
            if time.monotonic() > proposal.deadline_s:
                raise InputError(f"{', '.join(silent)} did not answer, so nothing was injected")
            return None
        at = max(proposal.at, roster.collector.stored, *filter(None, promises.values()))
        planned = proposal.planned if at == proposal.at else self._with(proposal.event, at)
        self._concerned(planned)  # A node may have died meanwhile.
        known = {*self._planned.plan.warnings, *roster.plan.warnings}
        warnings = [warning for warning in planned.plan.warnings if warning not in known]
        plan = amended(roster.plan, planned.plan, warnings)
        # It is on disk before any member acts on it, so that a run that is cut short replays.
        self._journal.amend(plan, planned.scenario.to_toml())
        self._members.amend(plan)
        self._planned, self._last_at = planned, at
        return Outcome(at, warnings)

    def _soonest(self) -> int:
        roster = self._members.roster
        assert roster.collector is not None
        soonest = roster.collector.settled
        if roster.plan.clock == "wall":
            soonest = roster.iteration_after(time.monotonic_ns() + _LEAD_NS + roster.round_trip_ns)
        return max(soonest, self._last_at)

    def _with(self, event: dict[str, Any], at: int) -> Planned:
        if at >= self._members.roster.plan.iterations:
            raise InputError(_TOO_LATE)
        return with_event(self._planned, event, at)

    def _concerned(self, planned: Planned) -> list[Seat]:
        """The proxy, and the nodes whose own course the newest event changes."""
        seats, event = self._members.roster.seats, planned.scenario.event[-1]
        if event.node is not None and seats[event.node].dead:
            raise InputError(f"node {event.node} has died unplanned, and takes no more events")
        concerned = [
            seat
            for name, seat in seats.items()
            if name is None or (event.action in ("kill", "change") and event.node in (None, name))
        ]
        for seat in concerned:
            if seat.member and seat.member.status.revision < AMENDABLE:
                raise InputError(f"{seat.label} is of a version that takes no events: upgrade it")
        return concerned
