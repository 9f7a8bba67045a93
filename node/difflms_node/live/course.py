"""A life's iterations and their samples, as events that are injected into the run amend them."""

from collections.abc import Iterator

from difflms_node.live.control import Amendment, Assignment, Start
from difflms_node.live.session import Session
from difflms_node.sources.w_star import without_drift
from difflms_node.values import Sample


class Course:
    def __init__(self, session: Session, assignment: Assignment, start: Start) -> None:
        self._session, self._first, self._restarted = (
            session,
            start.first,
            assignment.incarnation > 0,
        )
        self._assigned = self._source = assignment.source
        self._next = start.first
        """The first iteration that has not begun."""
        self._stop = self._held_from = start.stop
        session.heed(self._amend)

    def with_samples(self, samples: Iterator[Sample | None]) -> Iterator[tuple[int, Sample | None]]:
        """`samples` are those of the source as it was assigned."""
        for i, sample in enumerate(samples, self._first):
            while self._held_from <= i < self._stop:
                self._session.wait()
                self._session.service()
            if i >= self._stop:
                return
            self._next = i + 1
            yield i, sample if self._source is self._assigned else self._moved(i, sample)

    def _amend(self, amendment: Amendment) -> int | None:
        assert self._session.orders.start is not None
        self._stop = self._held_from = self._session.orders.start.stop
        if self._source.kind == "synthetic" and amendment.changes != self._source.changes:
            self._source = self._source.model_copy(update={"changes": amendment.changes})
        if amendment.hold_from is None:
            return None
        self._held_from = max(amendment.hold_from, self._next)
        # On the virtual clock a later life begins long before its time, and waits in its first
        # iteration. It is joining then, so it has used no sample.
        idle = self._restarted and self._next <= self._first + 1
        return amendment.hold_from if idle else self._held_from

    def _moved(self, i: int, sample: Sample | None) -> Sample | None:
        """For the w* that is now planned. To draw afresh could take as long as the run so far."""
        if sample is None or self._source.kind == "file" or self._assigned.kind == "file":
            return sample
        x, d = sample
        shift = without_drift(self._source, i, 1) - without_drift(self._assigned, i, 1)
        return x, d + shift[0] @ x
