"""Puts the nodes' reports together into whole iterations of the trace."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from difflms.plan import Plan
from difflms.record.trace import ARRIVALS, NEVER, Trace
from difflms.record.truth import Truth
from difflms_node.agent import State
from difflms_node.algorithms.told import RECORDED
from difflms_node.live.control import Report, row_type
from difflms_node.mailbox import LEFT_OUT
from difflms_node.selective import BYTES, MESSAGES
from difflms_node.values import Floats
from difflms_node.wire import WireError

_Item = TypeVar("_Item", bound=tuple[Any, ...])


class Lane:
    """One node's rows that are not stored yet."""

    def __init__(self, plan: Plan, links: list[int]) -> None:
        self.links = links
        self.next = 0
        """The first iteration of which nothing is held."""
        self.down_until = 0
        """The node is known to be down from `next` up to this iteration."""
        self._type = row_type(plan.dimension, plan.trials, len(links), plan.combiner)
        self._rows = bytearray()
        self.measures: deque[tuple[int, str, float]] = deque()
        self.arrivals: deque[tuple[int, int, int]] = deque()
        down = np.zeros((), self._type)
        down["w"], down["error"], down["state"], down["used"] = np.nan, np.nan, State.DOWN, LEFT_OUT
        if plan.combiner == "adaptive":
            down["weights"] = np.nan
        self._down_row = down.tobytes()

    @property
    def settled(self) -> int:
        return max(self.next, self.down_until)

    def add(self, report: Report) -> bool:
        """Returns False for a report that is a repeat, or that follows one which was lost."""
        size = self._type.itemsize
        if len(report.rows) % size or len(report.delivered) != len(self.links):
            raise WireError("malformed", "a report of another shape")
        stop = report.first + len(report.rows) // size
        if not all(report.first <= each[0] < stop for each in report.measures + report.arrivals):
            raise WireError("malformed", "a report of other iterations than its own")
        if not all(0 <= place < len(self.links) for _, place, _ in report.arrivals):
            raise WireError("malformed", "a report of another node's links")
        if report.first > self.settled or stop <= self.next:
            return False
        self._pad(report.first)
        self._rows += memoryview(report.rows)[(self.next - report.first) * size :]
        self.measures.extend(each for each in report.measures if each[0] >= self.next)
        self.arrivals.extend(each for each in report.arrivals if each[0] >= self.next)
        self.next = stop
        return True

    def take(self, first: int, stop: int) -> NDArray[np.void]:
        self._pad(stop)
        length = (stop - first) * self._type.itemsize
        rows = np.frombuffer(self._rows[:length], self._type)
        del self._rows[:length]
        return rows

    def _pad(self, until: int) -> None:
        if until > self.next:
            self._rows += self._down_row * (until - self.next)
            self.next = until


class Collector:
    def __init__(self, plan: Plan, trace: Trace) -> None:
        self.stored = 0
        into: list[list[int]] = [[] for _ in plan.nodes]
        for index, link in enumerate(plan.links):
            into[link.receiver].append(index)
        self.lanes = [Lane(plan, links) for links in into]
        self._plan, self._trace = plan, trace
        self._truth, self._counted = Truth(plan), plan.counted
        self._most = max(1, (1 << 19) // (len(plan.nodes) * plan.dimension * plan.trials))

    @property
    def settled(self) -> int:
        """Every node is accounted for before this iteration."""
        return min(self._plan.iterations, *(lane.settled for lane in self.lanes))

    def follow(self, plan: Plan) -> None:
        """Take up a plan that differs only in what is not stored yet."""
        self._truth.follow(plan)
        self._trace.follow(plan)

    def store(self, until: int) -> None:
        while self.stored < until and self._trace.divergence is None:
            self._store(min(until, self.stored + min(self._most, 1024)))

    def _store(self, stop: int) -> None:
        plan, count = self._plan, stop - self.stored
        w = np.empty((count, len(plan.nodes), plan.dimension, plan.trials))
        error = np.empty((count, len(plan.nodes)))
        state = np.empty((count, len(plan.nodes)), np.int8)
        used = np.empty((count, len(plan.links)), np.int32)
        weights = np.empty(used.shape) if plan.combiner == "adaptive" else None
        for node, lane in enumerate(self.lanes):
            rows = lane.take(self.stored, stop)
            w[:, node], used[:, lane.links] = rows["w"], rows["used"]
            error[:, node], state[:, node] = rows["error"], rows["state"]
            if weights is not None:
                weights[:, lane.links] = rows["weights"]
        with np.errstate(all="ignore"):
            squares, excess = self._truth.measure(w - self._truth.take(count).reference)
            counted = ((state != State.DOWN) & self._counted)[..., None]
            trial_msd = np.where(counted, squares, 0).sum(axis=1) / counted.sum(axis=1)
            node_msd = squares.mean(axis=2)
        self._trace.append(
            w=w[..., 0],
            error=error,
            used=used,
            state=state,
            trial_msd=trial_msd,
            node_msd=node_msd,
            node_emse=excess / plan.trials,
            link_weights=weights,
            **self._measures(stop),
            **({ARRIVALS: self._arrivals(stop)} if plan.selective else {}),
        )
        self.stored = stop

    def _measures(self, stop: int) -> dict[str, Floats]:
        shape = stop - self.stored, len(self.lanes)
        columns: defaultdict[str, Floats] = defaultdict(lambda: np.full(shape, np.nan))
        for node, lane in enumerate(self.lanes):
            for i, name, value in _taken_before(stop, lane.measures):
                if name in (MESSAGES, BYTES) or name.startswith(RECORDED):
                    columns[name][i - self.stored, node] = value
        return columns

    def _arrivals(self, stop: int) -> NDArray[np.int32]:
        """The new rows. Each arrival goes into that of its stamp, which may be stored already.

        Those are mended first, so that a crash leaves no iteration without its arrivals.
        """
        came = [
            (stamp, lane.links[place], i)
            for lane in self.lanes
            for i, place, stamp in _taken_before(stop, lane.arrivals)
            if 0 <= stamp <= i
        ]
        stamps, links, times = np.array(came, np.intp).reshape(-1, 3).T
        first = int(stamps.min(initial=self.stored))
        rows = np.full((stop - first, len(self._plan.links)), NEVER, np.int32)
        if old := self.stored - first:
            rows[:old] = self._trace.arrays[ARRIVALS][first:]
        rows[stamps - first, links] = times
        if old:
            self._trace.arrays[ARRIVALS].overwrite(first, rows[:old])
        return rows[old:]


def _taken_before(stop: int, items: deque[_Item]) -> Iterator[_Item]:
    while items and items[0][0] < stop:
        yield items.popleft()
