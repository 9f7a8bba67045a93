"""A node's reports, kept until the coordinator has stored them."""

from collections import Counter, defaultdict, deque
from typing import Any

import numpy as np

from difflms_node.agent import Outcome
from difflms_node.live import control
from difflms_node.live.control import Assignment, Report
from difflms_node.live.session import Session


class Reporter:
    """The public counters are for the node to raise. Each report takes them and starts afresh."""

    def __init__(
        self, session: Session, assignment: Assignment, first: int, rejected: Counter[str]
    ) -> None:
        self.published = self.overruns = 0
        self.delivered = dict.fromkeys(assignment.agent.senders, 0)
        self.latencies_ns: dict[int, list[int]] = {sender: [] for sender in self.delivered}
        self.lags_ns: list[int] = []
        self._session, self._rejected = session, rejected
        self._first, self._batch = first, assignment.batch
        self._middle = control.row_middle(len(self.delivered))
        self._weighs = assignment.agent.combiner == "adaptive"
        self._rows: list[bytes] = []
        self._extras: defaultdict[str, list[tuple[Any, ...]]] = defaultdict(list)
        """The fields of a Report that are left out while empty, for older coordinators' sake."""
        self._unacknowledged: deque[tuple[int, bytes]] = deque()

    @property
    def next_iteration(self) -> int:
        """The first whose outcome it has not been given."""
        return self._first + len(self._rows)

    def add(self, outcome: Outcome) -> bool:
        """Returns whether that completed a report."""
        w, used, state, error, weights, measures, arrivals = outcome
        row = w.tobytes() + self._middle.pack(error, state, *used)
        if self._weighs:
            row += (np.full(len(used), np.nan) if weights is None else weights).tobytes()
        if measures:
            i = self.next_iteration
            self._extras["measures"] += [(i, *measure) for measure in measures.items()]
            if arrivals:
                self._extras["arrivals"] += [(i, *arrival) for arrival in arrivals]
        self._rows.append(row)
        if len(self._rows) < self._batch:
            return False
        self.flush()
        return True

    def flush(self) -> None:
        """Report what has gathered, and again whatever the coordinator has missed."""
        acknowledged = self._session.orders.acknowledged or 0
        while self._unacknowledged and self._unacknowledged[0][0] <= acknowledged:
            self._unacknowledged.popleft()
        if self._session.take_resend():
            for _, frame in self._unacknowledged:
                self._session.send(frame)
        if not self._rows:
            return
        frame = control.encode_unchecked(
            Report,
            first=self._first,
            rows=b"".join(self._rows),
            published=self.published,
            delivered=list(self.delivered.values()),
            latencies_ns=list(self.latencies_ns.values()),
            lags_ns=self.lags_ns,
            overruns=self.overruns,
            rejected=self._rejected,
            **self._extras,
        )
        self._first += len(self._rows)
        self._unacknowledged.append((self._first, frame))
        self._session.send(frame)
        self._session.reported = self._first
        self._rows.clear()
        self._extras.clear()
        self._rejected.clear()
        self.lags_ns.clear()
        self.published = self.overruns = 0
        for sender in self.delivered:
            self.delivered[sender] = 0
            self.latencies_ns[sender].clear()
