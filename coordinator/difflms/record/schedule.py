"""What a run on the virtual clock must do: which ψ each node combines in each iteration.

None of it depends on the data, so it is worked out here for all links at once, a stretch of
iterations at a time. The rules are `difflms_node.presence`'s, and it is tested against agents.
"""

import bisect
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms.channel.air import Air, by_link
from difflms.channel.airtime import message_ns
from difflms.channel.latencies import Latencies
from difflms.channel.link import LOST, Channel
from difflms.plan import Plan
from difflms.record.broadcasts import with_air
from difflms.record.disk_array import DiskArray
from difflms.record.trace import LinkTraffic, Record, layout
from difflms_node.agent import State
from difflms_node.mailbox import INITIAL, LEFT_OUT
from difflms_node.presence import is_stale, tries_left, tries_to_join

_STRETCH_CELLS = 1 << 20
_STRETCH_ITERATIONS = 4096


class Schedule(NamedTuple):
    record: Record
    traffic: tuple[LinkTraffic, ...]


def schedule(plan: Plan, iterations: int | None = None) -> Schedule:
    """The record and the traffic of the plan's run, or of one that ends after `iterations`."""
    end = plan.iterations if iterations is None else iterations
    record = Record(DiskArray(*layout(plan)["used"]), DiskArray(*layout(plan)["state"]))
    receivers = np.array([link.receiver for link in plan.links], np.intp)
    links, mailboxes = (_RadioLinks if plan.radio else _Links)(plan, end), _Mailboxes(plan)
    state = np.full(len(plan.nodes), State.RUNNING, np.int8)
    tries = np.zeros(len(plan.nodes), np.int64)
    hears_nobody = np.bincount(receivers, minlength=len(plan.nodes)) == 0
    turns = _turns(plan)
    breaks = sorted({*turns, end})
    longest = min(
        max(_STRETCH_CELLS // max(len(plan.links), len(plan.nodes)), 1), _STRETCH_ITERATIONS
    )

    start = 0
    while start < end:
        for node, new_state in turns.get(start, ()):
            state[node], tries[node] = new_state, tries_to_join(plan.send_every)
            mailboxes.empty(receivers == node)
        # No node changes its state within a stretch, and any combination may end a joining.
        joining = state == State.JOINING
        stop = min(start + longest, breaks[bisect.bisect_right(breaks, start)])
        if joining.any():
            stop = min(stop, (start // plan.round_length + 1) * plan.round_length)

        listening = state[receivers] != State.DOWN
        links.send(start, stop, running=state == State.RUNNING)
        used = mailboxes.combine(start, links.deliver(start, stop, listening))
        used[:, ~listening] = LEFT_OUT
        record.used.append(used)
        record.state.append(np.broadcast_to(state, (stop - start, len(state))))

        if stop % plan.round_length == 0:
            heard = np.bincount(receivers[used[-1] != LEFT_OUT], minlength=len(state)) > 0
            tries = tries_left(tries, heard=heard, alone=hears_nobody)
            state[joining & (tries == 0)] = State.RUNNING
        start = stop
    return Schedule(record, links.traffic())


def _turns(plan: Plan) -> dict[int, list[tuple[int, State]]]:
    """For each iteration that begins with kills or restarts, the nodes and their new states."""
    turns: dict[int, list[tuple[int, State]]] = {}
    for index, node in enumerate(plan.nodes):
        for incarnation, life in enumerate(node.lives):
            if incarnation:
                turns.setdefault(life.start, []).append((index, State.JOINING))
            if life.stop is not None:
                turns.setdefault(life.stop, []).append((index, State.DOWN))
    return turns


class _Links:
    """Every link's messages in flight, and its counts."""

    def __init__(self, plan: Plan, end: int) -> None:
        self._plan, self._end, self._count = plan, end, len(plan.links)
        self._senders = np.array([link.sender for link in plan.links], np.intp)
        self._channels = [Channel(plan, index) for index in range(self._count)]
        self._constants_ns = np.array([each.constant_ns or 0 for each in self._channels], np.int64)
        self._varying = {
            index: Latencies()
            for index, channel in enumerate(self._channels)
            if channel.constant_ns is None
        }
        self._sent, self._lost, self._arrived, self._dropped = np.zeros((4, self._count), np.int64)
        self._cells = np.empty(0, np.int64)
        """Where each message in flight lands in a flat array of [iteration, link]."""
        self._stamps = np.empty(0, np.int32)

    def send(self, start: int, stop: int, running: NDArray[np.bool_]) -> None:
        publishing = running[self._senders]
        length, period_ns = self._plan.sending_interval, self._plan.period_ns
        rounds = range(-(-start // length), -(-stop // length))
        stamps = length * np.arange(rounds.start, rounds.stop, dtype=np.int32)
        latencies = np.empty((self._count, len(rounds)), np.int64)
        latencies[:] = np.where(publishing, self._constants_ns, LOST)[:, None]
        varying = [index for index in self._varying if publishing[index]]
        for index in varying:
            latencies[index] = self._channels[index].transits(stamps, stamps * np.int64(period_ns))
        passed = latencies != LOST
        arrivals = latencies // period_ns + stamps
        arriving = passed & (arrivals < self._end)

        self._sent += publishing * len(rounds)
        self._lost += publishing * (len(rounds) - passed.sum(axis=1))
        self._arrived += arriving.sum(axis=1)
        for index in varying:
            self._varying[index].extend(latencies[index, arriving[index]])
        cells = arrivals * self._count + np.arange(self._count)[:, None]
        self._cells = np.concatenate([self._cells, cells[arriving]])
        self._stamps = np.concatenate(
            [self._stamps, np.broadcast_to(stamps, cells.shape)[arriving]]
        )

    def deliver(self, start: int, stop: int, listening: NDArray[np.bool_]) -> NDArray[np.int32]:
        """[iteration, link]: the newest stamp that arrives, or LEFT_OUT."""
        due = self._cells < stop * self._count
        cells = self._cells[due] - start * self._count
        newest = np.full((stop - start, self._count), LEFT_OUT, np.int32)
        np.maximum.at(newest.reshape(-1), cells, self._stamps[due])
        self._cells, self._stamps = self._cells[~due], self._stamps[~due]
        if not listening.all():
            self._dropped += ~listening * np.bincount(cells % self._count, minlength=self._count)
        return newest

    def traffic(self) -> tuple[LinkTraffic, ...]:
        return tuple(
            LinkTraffic(
                sent=int(self._sent[index]),
                delivered=int(self._arrived[index] - self._dropped[index]),
                lost=int(self._lost[index]),
                dropped=int(self._dropped[index]),
                latency_p50_ms=self._quantile_ms(index, 0.5),
                latency_p99_ms=self._quantile_ms(index, 0.99),
            )
            for index in range(self._count)
        )

    def _quantile_ms(self, index: int, q: float) -> float | None:
        if index in self._varying:
            return self._varying[index].quantile_ms(q)
        return int(self._constants_ns[index]) / 1e6 if self._arrived[index] else None


class _RadioLinks(_Links):
    def __init__(self, plan: Plan, end: int) -> None:
        super().__init__(plan, end)
        assert plan.radio is not None
        self._air = Air(plan, self._channels)
        self._constants_ns += message_ns(plan.radio)
        self._varies = np.isin(np.arange(self._count), list(self._varying))

    def send(self, start: int, stop: int, running: NDArray[np.bool_]) -> None:
        interval, nodes = self._plan.sending_interval, np.flatnonzero(running)
        for i in range(start + -start % interval, stop, interval):
            self._air.offer(i, nodes)
        copies = self._air.carry(stop)
        arrivals = copies.due_ns // self._plan.period_ns
        arriving = arrivals < self._end
        self._arrived += np.bincount(copies.links[arriving], minlength=self._count)
        if self._varying:
            latencies_ns, timed = copies.latencies_ns, arriving & self._varies[copies.links]
            for index, places in by_link(copies.links, np.flatnonzero(timed)):
                self._varying[index].extend(latencies_ns[places])
        cells = arrivals * self._count + copies.links
        self._cells = np.concatenate([self._cells, cells[arriving]])
        self._stamps = np.concatenate([self._stamps, copies.stamps[arriving]], dtype=np.int32)

    def traffic(self) -> tuple[LinkTraffic, ...]:
        return with_air(self._plan, super().traffic(), self._air.tally())


class _Mailboxes:
    """Every link's slot in its receiver's mailbox.

    Stamps keep the run's count across restarts, so they order a sender's ψ without its incarnation.
    """

    def __init__(self, plan: Plan) -> None:
        self._stale_after, self._round_length = plan.stale_after, plan.round_length
        self._held = np.full(len(plan.links), INITIAL, np.int32)
        self._accepted_at = np.full(len(plan.links), -1, np.int32)

    def empty(self, links: NDArray[np.bool_]) -> None:
        self._held[links] = LEFT_OUT

    def combine(self, start: int, newest: NDArray[np.int32]) -> NDArray[np.int32]:
        """[iteration, link]: the stamps used from `start` on, given the newest that arrive."""
        now = np.arange(start, start + len(newest), dtype=np.int32)[:, None]
        held = np.maximum.accumulate(np.vstack([self._held, newest]))
        accepted_at = np.maximum.accumulate(np.where(held[1:] > held[:-1], now, self._accepted_at))
        self._held, self._accepted_at = held[-1].copy(), accepted_at[-1].copy()
        used: NDArray[np.int32] = held[1:]
        if self._stale_after is not None:
            used[is_stale(accepted_at, now.astype(np.int64), self._stale_after)] = LEFT_OUT
        used[(now[:, 0] + 1) % self._round_length != 0] = LEFT_OUT
        return used
