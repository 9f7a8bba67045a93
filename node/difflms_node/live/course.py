"""Where a life ends and what its samples are, as events that are injected into the run say."""

from difflms_node.live.control import Amendment, Assignment, Start
from difflms_node.live.reporter import Reporter
from difflms_node.live.session import Session
from difflms_node.sources.w_star import without_drift
from difflms_node.values import Sample


class Course:
    def __init__(
        self, session: Session, assignment: Assignment, start: Start, reporter: Reporter
    ) -> None:
        self._session, self._reporter = session, reporter
        self._idle_in = start.first if assignment.incarnation else None
        """On the virtual clock a later life begins long before its time, and waits in its first
        iteration. It is joining then, so it has used no sample."""
        self._assigned = self._source = assignment.source
        self._stop = self._held_from = start.stop
        self.as_assigned_until = start.stop
        """Before this iteration the node need ask nothing: with cold caches every call counts."""
        session.heed(self._amend)

    def reaches(self, i: int) -> bool:
        """Whether the life lasts to iteration `i`. It waits while an event may be put there."""
        while self._held_from <= i < self._stop:
            self._session.wait()
            self._session.service()
        return i < self._stop

    def amended(self, i: int, sample: Sample | None) -> Sample | None:
        """For the w* that is now planned. To draw afresh could take as long as the run so far."""
        if sample is None or self._source.kind == "file" or self._assigned.kind == "file":
            return sample
        x, d = sample
        shift = without_drift(self._source, i, 1) - without_drift(self._assigned, i, 1)
        return x, d + shift[0] @ x

    def _amend(self, amendment: Amendment) -> int | None:
        assert self._session.orders.start is not None
        self._stop = self._held_from = self._session.orders.start.stop
        if self._source.kind == "synthetic" and amendment.changes != self._source.changes:
            self._source = self._source.model_copy(update={"changes": amendment.changes})
        promise, present = amendment.hold_from, self._reporter.next_iteration
        if promise is not None:
            self._held_from = min(max(promise, present + 1), self._stop)
            promise = promise if present == self._idle_in else self._held_from
        self.as_assigned_until = self._held_from if self._source is self._assigned else 0
        return promise
