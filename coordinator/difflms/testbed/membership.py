"""Who holds which role in a run, and what each is to do next. No sockets; times come in."""

import difflib
from typing import Any, NamedTuple

from difflms.plan import Plan, pooling
from difflms.results.facts import Death
from difflms.testbed import briefings, revisions
from difflms.testbed.collector import Collector
from difflms.testbed.seats import Member, Seat
from difflms_node.errors import AlgorithmError, InputError, RunError
from difflms_node.live.control import (
    REVISION,
    Amendment,
    Orders,
    Peer,
    Phase,
    Start,
    Status,
)

SILENCE_S = 60.0
"""A member that says nothing for this long is taken for dead. On the wall clock it may return."""

_CONTESTED_SILENCE_S = 5.0
"""The same, where another process asks for its name."""

_REJOIN_NS = 200_000_000


class StartError(RunError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"the run could not start: {cause}")
        self.cause = cause


class Failure(NamedTuple):
    """An algorithm's error, which ends the run. The earliest is the least."""

    iteration: int
    """The first that its node did not complete."""
    node: int
    message: str


class Membership:
    def __init__(self, plan: Plan, network: int) -> None:
        self.plan = plan
        self.seats: dict[str | None, Seat] = {
            node.name: Seat(index, f"node {node.name}", list(node.lives))
            for index, node in enumerate(plan.nodes)
        }
        if not plan.direct:
            self.seats[None] = Seat(None, "the proxy")
        self.members: dict[bytes, Member] = {}
        self.deaths: list[Death] = []
        self.failures: dict[int, Failure] = {}
        """By node."""
        self.collector: Collector | None = None
        self.epoch_ns = 0
        self.slowdown = 1.0
        self.rehearsing = False
        self.cancelled: str | None = None
        """Why the run never started, once that is sure."""
        self.news = False
        """Set when members' orders have changed, for the caller to send them and clear."""
        self._network = network
        self._assigning = False
        self._amendments = 0
        self._plan_amended_by = 0
        """The number of the amendment that last changed the plan."""

    def begin(self, collector: Collector, epoch_ns: int, slowdown: float = 1.0) -> None:
        self.collector, self.epoch_ns, self.slowdown = collector, epoch_ns, slowdown
        self.news = True

    @property
    def round_trip_ns(self) -> int:
        """To the member that is furthest away."""
        members = [seat.member for seat in self.seats.values() if seat.member]
        return max((member.status.round_trip_ns for member in members), default=0)

    def iteration_after(self, now_ns: int) -> int:
        """On the wall clock, the first to begin once an order that is given then has arrived."""
        since_ns = now_ns + self.round_trip_ns - self.epoch_ns
        return int(since_ns / self.slowdown) // self.plan.period_ns + 1

    def hold(self, seats: list[Seat], hold_from: int) -> None:
        """Ask these for their `promises`, and let any others go on."""
        self._amendments += 1
        self.news = True
        for seat in self.seats.values():
            seat.hold_from = None
        for seat in seats:
            seat.hold_from = hold_from

    def promises(self) -> dict[str, int | None]:
        """By label, of those that were asked and are at work. None while one has not answered."""
        return {
            seat.label: member.status.promise if member.status.amended == self._amendments else None
            for seat in self.seats.values()
            if seat.hold_from is not None
            and not seat.dead
            and (member := seat.member)
            and member.start
        }

    def amend(self, plan: Plan) -> list[Seat]:
        """Take up a plan with one more event. Returns the empty seats that it gives a new life."""
        assert self.collector is not None
        revived = []
        for index, (old, new) in enumerate(zip(self.plan.nodes, plan.nodes, strict=True)):
            seat = self.seats[new.name]
            if new.lives == old.lives:
                continue
            if not seat.lives:
                self.collector.lanes[index].down_until, seat.silent_s = new.lives[-1].start, 0.0
                revived.append(seat)
            seat.lives = list(new.lives[len(old.lives) - len(seat.lives) :])
            if seat.member and seat.member.start and (stop := seat.lives[0].stop) is not None:
                seat.member.start = self._from(seat.member.start.first, min(stop, plan.iterations))
        self.plan = plan
        self.collector.follow(plan)
        self.hold([], 0)
        self._plan_amended_by = self._amendments
        return revived

    def of_first_revision(self) -> list[Seat]:
        seats = self.seats.values()
        return [seat for seat in seats if seat.member and seat.member.status.revision == 1]

    def behind(self, phase: Phase) -> list[Seat]:
        return [seat for seat in self.seats.values() if seat.phase < phase]

    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"more than one process asked to be {seat.label}, and only the first took part"
            for seat in self.seats.values()
            if seat.rivals
        )

    def seat_of(self, address: bytes) -> Seat | None:
        member = self.members.get(address)
        seat = member and self.seats.get(member.status.name)
        return seat if seat and seat.member is member else None

    def hear(self, address: bytes, status: Status) -> None:
        """Take in a status. Raises where it means that the run cannot start or go on."""
        member = self.members.setdefault(address, Member(address, status))
        member.status = status
        seat = self.seats.get(status.name)
        if seat is None:
            member.refusal = self._no_such_seat(status.name)
            return
        if seat.member is not member and not self._admit(seat, member):
            return
        seat.silent_s, seat.unreachable = 0.0, 0
        if status.peer is not None:
            peer = status.peer.model_copy(update={"node": seat.index})
            self.news |= self._assigning and peer != seat.peer
            seat.peer = peer
        if status.fatal and self.collector is not None and seat.index is not None:
            # It stays, for the others may still need the last ψ that it has published.
            reached = self.collector.lanes[seat.index].settled
            failure = Failure(reached, seat.index, f"{seat.label}, {status.failure}")
            self.failures.setdefault(seat.index, failure)
        elif status.failure is not None:
            member.end = "dismiss"
            if status.bad_input and self.collector is None:
                raise InputError(f"{seat.label}: {status.failure}")
            if status.fatal:
                raise AlgorithmError(f"{seat.label}, {status.failure}")
            self.lose(seat, f"failed: {status.failure}")
        elif seat.dead and member.start and self.collector and seat.index is not None:
            seat.dead = False
            self.collector.lanes[seat.index].down_until = member.start.first
        elif not self._assigning and not self.behind(Phase.BRIEFED):
            self._complete_plan()

    def lose(self, seat: Seat, cause: str, *, for_certain: bool = True) -> None:
        """A member is gone, and the plan did not ask for it."""
        if self.collector is None:
            raise StartError(f"{seat.label} {cause}")
        if seat.index in self.failures:
            return
        if seat.index is None:
            seat.dead = True
            raise RunError(f"{seat.label} {cause}")
        if seat.member and (for_certain or self.plan.clock == "virtual"):
            seat.member.end = seat.member.end or "stop"
            seat.member = None
        lane = self.collector.lanes[seat.index]
        if not seat.dead and lane.settled < self.plan.iterations:
            self.deaths.append(Death(node=seat.index, iteration=lane.settled, cause=cause))
            seat.dead = self.news = True
            lane.down_until = self.plan.iterations
        if all(seat.dead for seat in self.seats.values() if seat.index is not None):
            raise RunError(f"every node has died; last, {seat.label} {cause}")

    def retire(self, seat: Seat) -> Member | None:
        """If the node has reported all that comes before a planned kill, the member to kill."""
        member = seat.member
        if not (self.collector and member and member.start and seat.index is not None):
            return None
        lane = self.collector.lanes[seat.index]
        if not lane.settled >= member.start.stop < self.plan.iterations or seat.dead:
            return None
        del seat.lives[0]
        lane.down_until = seat.lives[0].start if seat.lives else self.plan.iterations
        seat.member = None
        return member

    def orders(self, member: Member, now_ns: int) -> Orders:
        seat = self.seat_of(member.address)
        fields: dict[str, Any] = {"end": member.end, "cancelled": self.cancelled}
        if member.refusal is not None:
            fields = {"refusal": member.refusal, "end": "dismiss"}
        elif seat is not None and member.end is None:
            fields |= self._next_step(seat, member, now_ns)
        return Orders(now_ns=now_ns, **fields)

    def _admit(self, seat: Seat, member: Member) -> bool:
        if member.end is not None or member.start is not None:
            return False
        if (revision := member.status.revision) < REVISION:
            slowdown = self.slowdown if self.collector else self.plan.slowdown
            member.refusal = revisions.obstacle(self.plan, seat.index, slowdown, revision)
            if member.refusal and self.collector is None and seat.member is None:
                raise InputError(f"{seat.label}: {member.refusal}")
            if member.refusal:
                return False
        if member.status.phase != Phase.NEW:
            member.end = "crash"  # It is left over from another run.
            return False
        if seat.member is not None:
            if not (seat.unreachable or seat.silent_s > _CONTESTED_SILENCE_S):
                seat.rivals.add(member.address)
                return False
            if self.collector is not None:
                self.lose(seat, "went down and was started again")
        if self.collector is not None:
            if not self._has_more_to_do(seat, self.collector):
                return False
            seat.incarnation += 1
        seat.member, seat.pid = member, member.status.pid
        seat.rivals.discard(member.address)
        return True

    def _has_more_to_do(self, seat: Seat, collector: Collector) -> bool:
        if seat.index is None or seat.index in self.failures:
            return False
        if seat.dead:
            # The virtual clock's proxy follows the plan, which has no place for a return.
            return self.plan.clock == "wall" and bool(seat.lives)
        return collector.lanes[seat.index].settled < self.plan.iterations

    def _complete_plan(self) -> None:
        if not self.plan.synthetic and self.plan.fit is None:
            members = [self.seats[node.name].member for node in self.plan.nodes]
            surveys = [member.status.survey for member in members if member]
            self.plan = pooling.attach(self.plan, [survey for survey in surveys if survey])
        self._assigning = self.news = True

    def _next_step(self, seat: Seat, member: Member, now_ns: int) -> dict[str, Any]:
        plan, phase = self.plan, member.status.phase
        if phase == Phase.NEW:
            return {"briefing": briefings.briefing(plan, seat.index, self._network)}
        if not self._assigning:
            return {}
        if seat.index is None:
            return self._next_step_of_proxy(seat, member)
        fields: dict[str, Any] = {}
        if phase == Phase.BRIEFED:
            fields["assignment"] = briefings.assignment(plan, seat.index, seat.incarnation)
        if phase == Phase.BRIEFED or plan.direct:
            fields["peers"] = self._peers(seat.index)
        if self.collector is not None and phase >= Phase.READY:
            member.start = member.start or self._start(seat, seat.index, self.collector, now_ns)
            fields["start"] = member.start
            fields["amendment"] = self._amendment(seat, member)
            fields["acknowledged"] = self.collector.stored
            fields["resend"] = member.status.reported > self.collector.lanes[seat.index].settled
        return fields

    def _next_step_of_proxy(self, seat: Seat, member: Member) -> dict[str, Any]:
        if member.status.phase == Phase.BRIEFED:
            return {"plan": briefings.plan_for_proxy(self.plan)}
        if self.collector is None:
            return {"rehearse": self.rehearsing}
        member.start = self._from(0, self.plan.iterations)
        return {
            "start": member.start,
            "dead": [death.node for death in self.deaths],
            "amendment": self._amendment(seat, member),
        }

    def _amendment(self, seat: Seat, member: Member) -> Amendment | None:
        if (
            member.status.amended >= self._amendments
            or member.status.revision < revisions.AMENDABLE
        ):
            return None
        news: dict[str, Any] = {}
        if seat.index is not None:
            news["changes"] = getattr(self.plan.nodes[seat.index].source, "changes", ())
        elif member.status.amended < self._plan_amended_by:
            news["plan"] = briefings.plan_for_proxy(self.plan)
        return Amendment(number=self._amendments, hold_from=seat.hold_from, **news)

    def _peers(self, node: int) -> list[Peer]:
        names: list[str | None] = [None]
        if self.plan.direct:
            links = [self.plan.links[index] for index in self.plan.links_into(node)]
            names = [self.plan.nodes[link.sender].name for link in links]
        return [peer for name in names if (peer := self.seats[name].peer)]

    def _start(self, seat: Seat, node: int, collector: Collector, now_ns: int) -> Start | None:
        lane, earliest = collector.lanes[node], 0
        if seat.dead:
            earliest = max(self.iteration_after(now_ns + _REJOIN_NS), lane.next)
            seat.lives = [life for life in seat.lives if life.stop is None or life.stop > earliest]
            if not seat.lives or earliest >= self.plan.iterations:
                return None
            seat.dead = False
        life = seat.lives[0]
        lane.down_until = first = max(life.start, earliest)
        stop = self.plan.iterations if life.stop is None else min(life.stop, self.plan.iterations)
        return self._from(first, stop)

    def _from(self, first: int, stop: int) -> Start:
        return Start(epoch_ns=self.epoch_ns, first=first, stop=stop, slowdown=self.slowdown)

    def _no_such_seat(self, name: str | None) -> str:
        if name is None:
            return "this run is in direct mode, which has no proxy"
        near = difflib.get_close_matches(name, [node.name for node in self.plan.nodes], 1, 0)
        return f"this run has no node called {name!r}; the nearest is {near[0]!r}"
