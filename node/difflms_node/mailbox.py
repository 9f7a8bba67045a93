"""The newest ψ from each neighbour, and which of them are still fit to combine."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from difflms_node.algorithms.base import Heard
from difflms_node.presence import oldest_fresh
from difflms_node.values import Floats
from difflms_node.wire import Message

INITIAL = -1
"""In place of a stamp: the zero that stands for a neighbour not yet heard."""

LEFT_OUT = -2
"""In place of a stamp: the neighbour had no part in the combination."""


class Mailbox:
    """One slot for each neighbour, in the order of `senders`. `values` holds their float64 ψ.

    With `assume_zero`, a neighbour not yet heard counts as zero, which is the paper's initial
    condition. Without it, that neighbour is left out.
    """

    def __init__(
        self, senders: Sequence[int], size: int, stale_after: int | None, *, assume_zero: bool
    ) -> None:
        self.values = [bytes(8 * size)] * len(senders)
        self._slots = {sender: slot for slot, sender in enumerate(senders)}
        self._stale_after = stale_after
        self._incarnations = [-1] * len(senders)
        self._stamps = [INITIAL if assume_zero else LEFT_OUT] * len(senders)
        self._arrivals = [-1] * len(senders)
        self._earliest = -1
        """No arrival is before this. It is brought up to date only when it would be stale."""

    def offer(self, psi: Message, now: int) -> bool:
        """Keep `psi`, which came in iteration `now`, if it is a neighbour's newest."""
        _, _, sender, incarnation, stamp, _, width, values = psi
        slot = self._slots.get(sender)
        if slot is None or (incarnation, stamp) <= (self._incarnations[slot], self._stamps[slot]):
            return False
        if width == 4:
            values = np.frombuffer(values, "<f4").astype("<f8").tobytes()
        self.values[slot] = values
        self._incarnations[slot] = incarnation
        self._stamps[slot] = stamp
        self._arrivals[slot] = now
        return True

    def stamps(self, now: int) -> list[int]:
        """For each slot, the stamp of the ψ that iteration `now` combines, or LEFT_OUT."""
        if self._stale_after is None or not self._stamps:
            return self._stamps.copy()
        oldest = oldest_fresh(now, self._stale_after)
        if self._earliest < oldest:
            self._earliest = min(self._arrivals)
        if self._earliest >= oldest:
            return self._stamps.copy()
        return [
            stamp if arrival >= oldest else LEFT_OUT
            for stamp, arrival in zip(self._stamps, self._arrivals, strict=True)
        ]

    def came_after(self, iteration: int) -> list[bool]:
        return [arrival > iteration for arrival in self._arrivals]


class Letters(Heard):
    """Messages as an algorithm sees them. Most only ask for the average, so the rest waits."""

    def __init__(
        self,
        messages: list[bytes],
        stamps: list[int],
        weights: Floats,
        now: int,
        trials: int,
        senders: Sequence[int],
        unread: Callable[[], Sequence[bool]],
    ) -> None:
        """The node's own comes first in all but `unread`, which tells of its neighbours."""
        self._senders, self._unread = senders, unread
        self._stamps, self._weights, self._now, self._trials = stamps, weights, now, trials
        self._values = np.frombuffer(b"".join(messages)).reshape(len(stamps), -1, trials)

    def average(self) -> Floats:
        # Term by term, as the simulator adds them. A matrix product would round otherwise, and
        # an ill-conditioned algorithm can make much of that.
        total: Floats = np.add.reduce(self._values * self._weights[:, None, None])
        return total.T

    @cached_property
    def psi(self) -> Floats:  # type: ignore[override]
        return np.where(self.present, self._values.transpose(2, 0, 1), 0.0)

    @cached_property
    def weights(self) -> Floats:  # type: ignore[override]
        return self._for_each_trial(self._weights)

    @cached_property
    def present(self) -> NDArray[np.bool_]:  # type: ignore[override]
        return self._for_each_trial(np.not_equal(self._stamps, LEFT_OUT))

    @cached_property
    def ages(self) -> NDArray[np.intp]:  # type: ignore[override]
        return self._for_each_trial(ages_of(np.array(self._stamps), self._now))

    @cached_property
    def index(self) -> NDArray[np.intp]:  # type: ignore[override]
        return self._for_each_trial(np.array(self._senders))

    @cached_property
    def fresh(self) -> NDArray[np.bool_]:  # type: ignore[override]
        unread = np.array([True, *self._unread()])
        return self._for_each_trial(unread & np.not_equal(self._stamps, LEFT_OUT))

    def _for_each_trial(self, by_place: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(by_place[:, None], (self._trials, len(by_place), 1))


def ages_of(stamps: NDArray[Any], now: int | NDArray[Any]) -> NDArray[np.intp]:
    """The initial zero counts as sent just before iteration 0."""
    return np.where(stamps == LEFT_OUT, 0, now - stamps.astype(np.intp))


def padded_places(starts: NDArray[Any]) -> NDArray[np.intp]:
    """[node, place]: its entry, where `starts` has each node's first and then their number.

    Padding has the number after the last entry's.
    """
    places = starts[:-1, None] + np.arange(np.diff(starts).max())
    padded: NDArray[np.intp] = np.where(places < starts[1:, None], places, starts[-1])
    return padded


def scaled_to_one(weights: Floats, starts: Sequence[int] | NDArray[np.intp] = (0,)) -> Floats:
    """Weights that sum to one for each node. Its own lies at one of `starts`, on the last axis.

    A node that is left with no weight at all keeps its own ψ.
    """
    totals: Floats = np.add.reduceat(weights, starts, axis=-1)
    if totals.size == 1 and totals.item():
        return weights / totals
    weights = weights.copy()
    weights[..., list(starts)] += totals == 0
    counts = np.diff(starts, append=weights.shape[-1])
    divisors: Floats = np.repeat(np.where(totals == 0, 1.0, totals), counts, axis=-1)
    return weights / divisors
