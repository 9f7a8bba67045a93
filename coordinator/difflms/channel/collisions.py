"""Which copies of some broadcasts are spoilt, for their receiver hears another or is sending."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms.channel.access import Frames
from difflms.channel.link import Integers
from difflms.plan import Plan

_OWN = -1
"""In place of a link: a node is deaf while it sends, as if it heard itself."""


class Receptions(NamedTuple):
    """One entry for each frame and each link from its sender. A link's are in order of time."""

    frames: Integers
    links: Integers
    collided: NDArray[np.bool_]


class Earshot:
    def __init__(self, plan: Plan) -> None:
        ears = [(k, k, _OWN) for k in range(len(plan.nodes))]
        ears += [(link.sender, link.receiver, index) for index, link in enumerate(plan.links)]
        senders, receivers, self._links = np.array(sorted(ears), np.int32).T
        # NumPy sorts such small numbers in linear time.
        self._receivers = receivers.astype(np.min_scalar_type(len(plan.nodes)))
        self._counts = np.bincount(senders)
        self._firsts = np.cumsum(self._counts) - self._counts

    def receptions(self, frames: Frames) -> Receptions:
        """`frames` are in the order of their starts."""
        counts = self._counts[frames.senders]
        frame = np.repeat(np.arange(len(counts)), counts)
        skips = self._firsts[frames.senders] - (np.cumsum(counts) - counts)
        ear = np.arange(len(frame)) + np.repeat(skips, counts)
        order = self._receivers[ear].argsort(kind="stable")
        frame, ear = frame[order], ear[order]

        # Frame f overlaps those after it up to reach[f]. Each receiver's frames are numbered
        # above the last one's, so that one pass serves for all receivers.
        reach = np.searchsorted(frames.starts_ns, frames.ends_ns)
        base = self._receivers[ear] * np.int64(len(counts) + 1)
        numbers, reaches = base + frame, base + reach[frame]
        collided = np.zeros(len(frame), bool)
        collided[:-1] = numbers[1:] < reaches[:-1]
        collided[1:] |= numbers[1:] < np.maximum.accumulate(reaches[:-1])
        links = self._links[ear]
        heard = links != _OWN
        return Receptions(frame[heard], links[heard], collided[heard])
