"""A shared radio from end to end, for the proxy and the simulator alike.

Unlike on a link of its own, a message's fate is not known as it is published: it may be replaced
while it waits, and it collides with frames that begin after it. So messages are offered in order
of time, and come out once they have ended. Each link's channel then acts on what its receiver got.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from difflms.channel.access import Frames, Transmitters, with_silence_ns
from difflms.channel.airtime import bytes_on_air
from difflms.channel.collisions import Earshot
from difflms.channel.link import LOST, Channel, Integers
from difflms.plan import Plan
from difflms_node.live.control import AirTally


class Copies(NamedTuple):
    """What gets through of some broadcasts: one entry for each link that each reaches."""

    broadcasts: Frames
    which: Integers
    """Its place among `broadcasts`."""
    links: Integers
    due_ns: Integers

    @property
    def stamps(self) -> Integers:
        return self.broadcasts.stamps[self.which]

    @property
    def latencies_ns(self) -> Integers:
        """From the broadcast's start: its time on air, and the channel's latency."""
        return self.due_ns - self.broadcasts.starts_ns[self.which]


class Air:
    def __init__(self, plan: Plan, channels: list[Channel] | None = None) -> None:
        assert plan.radio is not None
        self._radio, self._period_ns, self._sizes_vary = plan.radio, plan.period_ns, plan.selective
        self._transmitters, self._earshot = Transmitters(plan, plan.radio), Earshot(plan)
        self._frames = Frames.joined([])
        """Those that have not ended by `_now_ns`, and all that may have overlapped one."""
        self._now_ns = 0
        self._none = Copies(self._frames, *np.empty((3, 0), np.int64))
        self._broadcasts, self._bytes, self._on_air_ns, self._owed_until_ns = np.zeros(
            (4, len(plan.nodes)), np.int64
        )
        self._collided, self._lost = np.zeros((2, len(plan.links)), np.int64)
        self.follow(plan, channels or [Channel(plan, k) for k in range(len(plan.links))])

    def follow(self, plan: Plan, channels: list[Channel]) -> None:
        """Take up a plan that differs only in what is yet to come."""
        self._transmitters.follow(plan)
        self._channels = channels
        self._constants_ns = np.array([each.constant_ns or 0 for each in channels], np.int64)
        self._varies = np.array([each.constant_ns is None for each in channels], bool)

    def offer(
        self, i: int, nodes: Integers, sizes: Integers | None = None, payload: object = None
    ) -> None:
        """`nodes` publish in iteration `i`. `sizes` are those that a selective algorithm chose."""
        self._transmitters.offer(i, nodes, sizes, payload)

    def carry(self, stop: int) -> Copies:
        """The broadcasts that end before iteration `stop`. All before it must have been offered."""
        before_ns, self._now_ns = self._now_ns, stop * self._period_ns
        if started := self._transmitters.started_before(stop):
            frames = Frames.joined([self._frames, *started])
            self._frames = frames.chosen(frames.starts_ns.argsort(kind="stable"))
        frames = self._frames
        ended = (before_ns <= frames.ends_ns) & (frames.ends_ns < self._now_ns)
        if not ended.any():
            return self._none
        oldest_ns = frames.starts_ns[frames.ends_ns >= self._now_ns].min(initial=self._now_ns)
        self._frames = frames.chosen(frames.ends_ns >= oldest_ns)

        which, links, collided = self._earshot.receptions(frames)
        self._collided += np.bincount(links[ended[which] & collided], minlength=len(self._lost))
        got = ended[which] & ~collided
        broadcasts = frames.chosen(ended)
        self._count(broadcasts)
        return self._through_channels(broadcasts, (ended.cumsum() - 1)[which[got]], links[got])

    def tally(self) -> AirTally:
        # A run that ends in a node's silence must not make its duty cycle seem broken.
        spans_ns = np.maximum(self._owed_until_ns, max(self._now_ns, 1))
        return AirTally(
            broadcasts=self._broadcasts.tolist(),
            bytes=self._bytes.tolist(),
            duty_cycles=(self._on_air_ns / spans_ns).tolist(),
            collided=self._collided.tolist(),
            lost=(self._collided + self._lost).tolist(),
        )

    def _count(self, ended: Frames) -> None:
        airtimes_ns = ended.ends_ns - ended.starts_ns
        np.add.at(self._broadcasts, ended.senders, 1)
        np.add.at(self._bytes, ended.senders, bytes_on_air(self._radio, ended.sizes))
        np.add.at(self._on_air_ns, ended.senders, airtimes_ns)
        owed_until_ns = ended.starts_ns + with_silence_ns(self._radio, airtimes_ns)
        np.maximum.at(self._owed_until_ns, ended.senders, owed_until_ns)

    def _through_channels(self, broadcasts: Frames, which: Integers, links: Integers) -> Copies:
        ends_ns, latencies_ns = broadcasts.ends_ns[which], self._constants_ns[links]
        if not self._varies.any():
            return Copies(broadcasts, which, links, ends_ns + latencies_ns)
        for link, places in by_link(links, np.flatnonzero(self._varies[links])):
            stamps, sizes = broadcasts.stamps[which[places]], broadcasts.sizes[which[places]]
            latencies_ns[places] = self._channels[link].transits(
                stamps, ends_ns[places], sizes if self._sizes_vary else None
            )
        passed = latencies_ns != LOST
        self._lost += np.bincount(links[~passed], minlength=len(self._lost))
        return Copies(broadcasts, which[passed], links[passed], (ends_ns + latencies_ns)[passed])


def by_link(links: Integers, places: Integers) -> Iterator[tuple[int, Integers]]:
    """Each link that is at some of `places`, with those places in their order."""
    places = places[links[places].argsort(kind="stable")]
    found, firsts = np.unique(links[places], return_index=True)
    return zip(found.tolist(), np.split(places, firsts[1:]), strict=False)
