"""The network as it stands between two events or after the last, with every delay constant."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from difflms.channel import airtime
from difflms.channel.rate import sending_ns
from difflms.plan import Life, LinkPlan, NodePlan, Plan
from difflms.plan.channel import ChannelSpec
from difflms.plan.reach import reached
from difflms.record.disk_array import DiskArray
from difflms.record.trace import Record
from difflms.theory.statistics import NoTheory
from difflms_node.agent import State
from difflms_node.mailbox import INITIAL, LEFT_OUT
from difflms_node.values import Floats

NOT_EVERY_ROUND = (
    "the exact limits need a sample at every node in every round; with sample_every only the curve "
    "is exact"
)


@dataclass(frozen=True, eq=False)
class SteadyNetwork:
    """The nodes that are up and the links that they hear, with time counted in rounds."""

    survivors: list[int]
    """Those nodes' indices in the plan."""
    random: bool
    """Some link jitters, loses, overflows or pauses, and `lags` are only its nominal delays.
    Or some node samples slowly. Either way, one round is unlike the next."""
    held: Floats
    """For each node, its weight on the last ψ of neighbours that are silent but not yet stale."""
    receivers: NDArray[np.intp]
    """Like the next three, one entry for each node's own ψ and then one for each link."""
    senders: NDArray[np.intp]
    weights: Floats
    lags: NDArray[np.intp]
    link_lags: tuple[int, ...]
    """For each link of the plan, its lag; or INITIAL where its last ψ is held, or LEFT_OUT."""
    stuck: tuple[str, ...] = ()
    """The nodes that have no step, and that no adapting node reaches. Each only holds its ψ."""

    @classmethod
    def of(cls, plan: Plan, at: int | None = None) -> "SteadyNetwork":
        """In iteration `at`. Without it, as it ends up: what will go stale has then done so."""
        length, now = plan.round_length, plan.iterations - 1 if at is None else at
        lives = [_latest_life(node, now) for node in plan.nodes]
        survivors = [k for k, life in enumerate(lives) if life.stop is None or life.stop > now]
        number = {old: new for new, old in enumerate(survivors)}
        random, held = plan.intermittent or plan.samples_slowly, np.zeros(len(survivors))
        entries = [(new, new, plan.nodes[old].self_weight, 0) for old, new in number.items()]
        link_lags, waiting_ns = [LEFT_OUT] * len(plan.links), mean_wait_ns(plan)
        for index, link in enumerate(plan.links):
            if link.receiver not in number:
                continue
            channel, cut_at = channel_at(link, now)
            killed_at = None if link.sender in number else lives[link.sender].stop
            if silences := [since for since in (cut_at, killed_at) if since is not None]:
                since = min(silences)
                fresh = plan.stale_after is None or (
                    at is not None and at - since < plan.stale_after
                )
                # A node that was restarted since then has no ψ to hold.
                if fresh and lives[link.receiver].start <= since:
                    held[number[link.receiver]] += link.weight
                    link_lags[index] = INITIAL
                continue
            busy_ns = sending_ns(channel, plan.message_bytes)
            random |= bool(channel.jitter_ns or channel.loss or channel.trace)
            random |= busy_ns > length * plan.period_ns
            age = (waiting_ns + channel.latency_ns + busy_ns) // plan.period_ns
            lag, arrival = divmod(age, length)
            if plan.stale_after is None or length - 1 - arrival <= plan.stale_after:
                entries.append((number[link.receiver], number[link.sender], link.weight, lag))
                link_lags[index] = lag

        table = np.array(entries).reshape(-1, 4)
        receivers, senders, lags = table[:, [0, 1, 3]].astype(np.intp).T
        weights = table[:, 2]
        # A node that has no weight of its own, and hears nobody, keeps its ψ.
        weights[: len(held)] += np.bincount(receivers, weights) + held == 0
        adapting = np.array([plan.nodes[k].step_size > 0 for k in survivors], bool)
        stuck = ~reached(adapting, senders, receivers)
        weights[stuck[receivers]], held[stuck] = 0.0, 1.0
        totals = np.bincount(receivers, weights) + held
        weights = weights / totals[receivers]
        names = tuple(plan.nodes[survivors[k]].name for k in np.flatnonzero(stuck))
        by_entry = receivers, senders, weights, lags
        return cls(survivors, random, held / totals, *by_entry, tuple(link_lags), names)

    @property
    def anchored(self) -> bool:
        """Some node holds a silent neighbour's ψ or is stuck, so its end depends on the past."""
        return bool(self.held.any())

    @property
    def constant(self) -> bool:
        return not (self.random or self.anchored)

    @property
    def size(self) -> int:
        return len(self.survivors)

    @property
    def depths(self) -> NDArray[np.intp]:
        """For each node, how many of its latest ψ are still to be combined somewhere."""
        depths = np.ones(self.size, np.intp)
        np.maximum.at(depths, self.senders, self.lags + 1)
        return depths

    def record(self, plan: Plan, rounds: int) -> Record:
        """Of the plan's nodes and links, if they stood so from the start."""
        length, lags = plan.round_length, np.array(self.link_lags, int)
        sent_in = np.arange(rounds * length)[:, None] // length - lags
        used = np.where(lags < 0, lags, np.maximum(sent_in * length, INITIAL))
        state = np.full((len(used), len(plan.nodes)), State.DOWN, "i1")
        state[:, self.survivors] = State.RUNNING
        return Record(DiskArray.of(used.astype("<i4")), DiskArray.of(state))

    def combinations(
        self, span: int
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], Floats]]:
        """The targets, picks and weights of `span` rounds at a time, as in a record's chunks.

        Slot 0 holds zero, as all do at first. Each node goes round as many slots as its depth.
        """
        depths, senders = self.depths, self.senders
        firsts = 1 + np.cumsum(depths) - depths
        weights = np.tile(self.weights, (span, 1))
        now = np.arange(span)[:, None]
        while True:
            yield (
                firsts + now % depths,
                firsts[senders] + (now - self.lags) % depths[senders],
                weights,
            )
            now = now + span


def require_rounds_alike(plan: Plan) -> None:
    """Every figure of the long run is that of one round, played for ever."""
    if plan.samples_slowly:
        raise NoTheory(NOT_EVERY_ROUND)


def mean_wait_ns(plan: Plan) -> int:
    """What a ψ's mean age owes to nodes that send seldom, and to a radio, collisions aside."""
    if plan.round_length > 1:
        return 0  # The round waits for all.
    gap, wait_ns = plan.send_every, 0
    if radio := plan.radio:
        gap = airtime.usual_gap(radio, plan.period_ns)
        wait_ns = airtime.message_ns(radio)
        wait_ns += 0 if radio.slots else plan.send_every * plan.period_ns // 2
    held = gap - 1 if plan.stale_after is None else min(gap - 1, plan.stale_after)
    return wait_ns + held * plan.period_ns // 2


def channel_at(link: LinkPlan, now: int) -> tuple[ChannelSpec, int | None]:
    """The link's channel in iteration `now`, and since when it has passed nothing, if so."""
    channel, silent_since = link.channel, None
    for at, each in [(0, channel), *((change.at, change.channel) for change in link.changes)]:
        if at <= now:
            channel = each
            if not (each.cut or each.loss == 1):
                silent_since = None
            elif silent_since is None:
                silent_since = at
    return channel, silent_since


def _latest_life(node: NodePlan, now: int) -> Life:
    return [life for life in node.lives if life.start <= now][-1]
