"""One life of a node in a coordinated run: join, prove the links, iterate, report.

`attendance` has the picture of a life, and the ways in which it ends.
"""

from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from difflms_node.connections.keys import Keyring
from difflms_node.connections.transport import Transport
from difflms_node.errors import AlgorithmError
from difflms_node.live.addresses import Addresses
from difflms_node.live.attendance import attend
from difflms_node.live.clocks import Clock, VirtualClock, WallClock
from difflms_node.live.control import Assignment, Phase
from difflms_node.live.course import Course
from difflms_node.live.learners import OpenDevice, open_learners
from difflms_node.live.links import Links
from difflms_node.live.lobby import Lobby, Understudy
from difflms_node.live.reporter import Reporter
from difflms_node.live.session import Session
from difflms_node.sources import files, synthetic
from difflms_node.sources.spec import FileSource
from difflms_node.values import Sample

_ROWS_A_BEAT = 1000


def serve(
    name: str,
    coordinator: str,
    *,
    keyring: Keyring | None = None,
    insecure: bool = False,
    listen: str | None = None,
    advertise: str | None = None,
    file: str | None = None,
    rule: str | None = None,
    wait_s: float = 120,
    learner: OpenDevice | None = None,
    launched: bool = False,
) -> None:
    """Take part in a run as the node called `name`, until the coordinator ends it.

    `file` is where this host keeps the node's data, and `rule` its copy of a user's algorithm.
    """
    addresses = Addresses(coordinator, listen, advertise)

    def live(session: Session, transport: Transport) -> None:
        if listen is not None:
            transport.require_safe(listen)
        with np.errstate(all="ignore"):
            _live(session, transport, addresses, file, rule, learner)

    attend(
        name,
        coordinator,
        live,
        keyring=keyring,
        insecure=insecure,
        wait_s=wait_s,
        launched=launched,
    )


def _live(
    session: Session,
    transport: Transport,
    addresses: Addresses,
    file: str | None,
    rule: str | None,
    open_device: OpenDevice | None,
) -> None:
    # NEW: sum the data file, if the plan needs that, and bind the sockets.
    briefing = session.expect(lambda orders: orders.briefing)
    survey = briefing.survey and files.survey(_here(briefing.survey, file))
    links = Links(session, transport, briefing, addresses)
    session.tell(phase=Phase.BRIEFED, survey=survey, peer=links.peer)

    # BRIEFED: open the data and the learner.
    assignment = session.expect(lambda orders: orders.assignment)
    session.note(survey=None)
    links.assign(assignment)
    data = _Data(assignment, file)
    with open_learners(assignment, rule, open_device) as new_learner:
        # READY, once the links are proven: rehearse if the proxy asks, and wait for the start.
        lobby = Lobby(session, links, lambda: Understudy(new_learner(0), data.for_rehearsal()))
        start = lobby.await_start(restarted=assignment.agent.restarted)

        # RUNNING.
        session.note(phase=Phase.RUNNING)
        learner, samples = new_learner(start.first), data.from_iteration(start.first, session)
        reporter = Reporter(session, assignment, start.first, links.rejected)
        course = Course(session, assignment, start, reporter)
        clock: Clock
        if assignment.clock == "virtual":
            clock = VirtualClock(session, links, reporter, assignment)
        else:
            clock = WallClock(session, links, reporter, assignment, start, lobby.early)
        try:
            for i, sample in enumerate(samples, start.first):
                if i >= course.as_assigned_until:
                    if not course.reaches(i):
                        break
                    sample = course.amended(i, sample)
                psi = learner.adapt(i, sample)
                reporter.published += psi is not None
                for message in clock.exchange(i, psi):
                    learner.receive(i, message)
                    reporter.delivered[message.sender] += 1
                if reporter.add(learner.combine(i)):
                    clock.reported(i)
        except AlgorithmError as error:
            reporter.flush()
            raise AlgorithmError(f"in iteration {i}: {error}") from error

    # Reports may have to be sent again, until the coordinator ends this life.
    session.expect(lambda _: reporter.flush())


class _Data:
    """A node's samples."""

    def __init__(self, assignment: Assignment, file: str | None) -> None:
        self._source, self._trials = assignment.source, assignment.agent.trials
        if self._source.kind == "file":
            self._rows = files.samples(_here(self._source, file))
            # Read now, before the start: a shuffle goes through the whole file.
            self._first = next(self._rows)

    def for_rehearsal(self) -> Iterator[Sample | None]:
        if self._source.kind == "file":
            return repeat(self._first)
        return synthetic.samples(self._source, self._trials)

    def from_iteration(self, first: int, session: Session) -> Iterator[Sample | None]:
        if self._source.kind != "file":
            # The first draw may have to go through all before it, so it is made without delay.
            samples = synthetic.samples(self._source, self._trials, first)
            return chain([next(samples)], samples)
        rows = chain([self._first], self._rows)
        for skipped in range(first):
            next(rows)
            if skipped % _ROWS_A_BEAT == 0:
                session.service()
        return rows


def _here(source: FileSource, file: str | None) -> FileSource:
    return source if file is None else source.model_copy(update={"path": file})
