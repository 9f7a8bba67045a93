"""One time axis for lives whose clocks were never synchronised.

A ψ cannot arrive before it leaves. So the messages from B to A bound the offset between their
clocks from above, those from A to B bound it from below, and the gap is the least round trip.
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from difflms.fleet.life import Life
from difflms_node.values import Floats

_LEAST = 0.05
"""This quantile stands for the least, since a node that is held up notes an arrival too early."""
_SLACK_S = 0.002
_DRIFT_SHOWS_S = 60


class Basis(IntEnum):
    """What ties two clocks together, the best first."""

    SHARED_CLOCK = 0
    ROUND_TRIP = 1
    SAME_HOST = 2
    """A shared clock, with no message between the two to confirm it."""
    PACING = 3
    TIME_OF_DAY = 4


class Line(NamedTuple):
    """Takes times from one clock to another."""

    offset_s: float
    rate: float = 1.0

    def __call__(self, t: Floats | Sequence[float]) -> Floats:
        return self.offset_s + self.rate * np.asarray(t, np.float64)


class Tie(NamedTuple):
    basis: Basis
    doubt_s: float
    """By how much the line may be off."""
    line: Line


class Axis:
    """Seconds since the fleet's first recorded sample, along a spanning tree of the best ties."""

    def __init__(self, lives: Sequence[Life]) -> None:
        crossings = _crossings(lives)
        # Lives that did not meet need only a chain: of each host's, and of all.
        by_host = sorted(lives, key=lambda life: life.heading.clock.host or "")
        pairs = [*crossings, *pairwise(by_host)]
        ties = {
            (a, b): _tie(a, b, crossings.get((a, b), _NONE), crossings.get((b, a), _NONE))
            for a, b in pairs
        }
        self._tree: nx.Graph[Life] = nx.empty_graph(lives)
        joined = nx.utils.UnionFind(lives)
        for (a, b), tie in sorted(ties.items(), key=lambda item: item[1][:2]):
            if joined[a] is not joined[b]:
                joined.union(a, b)
                self._tree.add_edge(a, b, tie=tie, source=b)
        lines = {lives[0]: Line(0.0)}
        for known, new in nx.bfs_edges(self._tree, lives[0]):
            offset_s, rate = (edge := self._tree[known][new])["tie"].line
            if edge["source"] is not new:
                offset_s, rate = -offset_s / rate, 1 / rate
            lines[new] = Line(float(lines[known]([offset_s])[0]), lines[known].rate * rate)
        start_s = min(float(line(life.t[:1])[0]) for life, line in lines.items())
        self.of = {life: Line(offset - start_s, rate) for life, (offset, rate) in lines.items()}
        self.by_time_of_day = sorted(
            {
                life.name
                for a, b, tie in self._tree.edges(data="tie")
                if tie.basis == Basis.TIME_OF_DAY
                for life in (a, b)
            }
        )

    def doubt_s(self, a: Life, b: Life) -> float | None:
        """Of a time measured from one clock to the other, or None if that rests on a guess."""
        ties = [self._tree[u][v]["tie"] for u, v in pairwise(nx.shortest_path(self._tree, a, b))]
        measured = all(tie.basis < Basis.PACING for tie in ties)
        return sum(tie.doubt_s for tie in ties) if measured else None


_NONE = np.empty((3, 0))


def _crossings(lives: Sequence[Life]) -> dict[tuple[Life, Life], Floats]:
    """For each receiver and sender, [(departure, arrival, transit by pacing), message]."""
    by_number = {life.heading.life: life for life in lives}
    found = {}
    for receiver in lives:
        for uses in (hearing.kept() for hearing in receiver.hearings):
            for number in np.unique(uses[:, 1]):
                if (sender := by_number.get(number)) and sender is not receiver:
                    t, _, stamps, age, waited = uses[uses[:, 1] == number].T
                    times = np.array([sender.departures(stamps), t - waited, age - waited])
                    if (matched := np.isfinite(times[0])).any():
                        found[receiver, sender] = times[:, matched]
    return found


def _tie(a: Life, b: Life, to_a: Floats, to_b: Floats) -> Tie:
    """The line from b's clock to a's."""
    # Each is [(time on b's clock, a bound on a's time less b's), message].
    above = np.array([to_a[0], to_a[1] - to_a[0]])
    below = np.array([to_b[1], to_b[0] - to_b[1]])
    least, most = _bounds(above, below)
    ours, theirs = a.heading.clock, b.heading.clock
    steady = theirs.steady - ours.steady
    if ours.host and ours.host == theirs.host and least - _SLACK_S <= steady <= most + _SLACK_S:
        return Tie(Basis.SHARED_CLOCK if to_a.size else Basis.SAME_HOST, 0.0, Line(steady))
    if to_a.size and to_b.size:
        drift = _drift(above, below)
        least, most = _bounds(above, below, drift)
        return Tie(Basis.ROUND_TRIP, abs(most - least) / 2, Line((least + most) / 2, 1 + drift))
    if to_a.size:
        transit_s = float(np.median(to_a[2]))
        return Tie(Basis.PACING, transit_s, Line(float(np.median(above[1] - to_a[2]))))
    return Tie(Basis.TIME_OF_DAY, 0.0, Line(theirs.unix - ours.unix))


def _bounds(above: Floats, below: Floats, drift: float = 0.0) -> tuple[float, float]:
    least = np.quantile(below[1] - drift * below[0], 1 - _LEAST) if below.size else -np.inf
    most = np.quantile(above[1] - drift * above[0], _LEAST) if above.size else np.inf
    return float(least), float(most)


def _drift(above: Floats, below: Floats) -> float:
    """Seconds that the offset gains in a second, from the first quarter to the last."""
    start, end = max(above[0].min(), below[0].min()), min(above[0].max(), below[0].max())
    if end - start < _DRIFT_SHOWS_S:
        return 0.0
    quarter = (end - start) / 4

    def around(middle: float) -> tuple[float, float]:
        near = [side[:, abs(side[0] - middle) <= quarter / 2] for side in (above, below)]
        return _bounds(near[0], near[1])

    early, late = around(start + quarter / 2), around(end - quarter / 2)
    lower, upper = late[0] - early[0], late[1] - early[1]
    # Drift moves both bounds alike. A link whose delay changes moves one, or moves them apart.
    alike = abs(upper - lower) < abs(upper + lower) / 2
    return (lower + upper) / 2 / (3 * quarter) if alike else 0.0
