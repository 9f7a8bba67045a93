"""The nodes and links that records tell of, on one time axis."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from difflms.fleet.clocks import Axis
from difflms.fleet.life import Life
from difflms.fleet.links import links_of
from difflms.fleet.reading import Record
from difflms_node.errors import InputError
from difflms_node.values import Floats

_GAPS_A_PERIOD = 50


class Node:
    def __init__(self, lives: list[Life], axis: Axis) -> None:
        self.lives = sorted(lives, key=lambda life: float(axis.of[life](life.t[-1:])[0]))
        self.last = last = self.lives[-1]
        self.name, self.heading = last.name, last.heading
        self.end_s = float(axis.of[last](last.t[-1:])[0])
        self.samples = sum(len(life.t) for life in lives)
        self.periods_s = [_period_s(life) for life in self.lives if len(life.t) > _GAPS_A_PERIOD]
        """Of each life that is long enough to tell. The last is the node's, as its settings are."""
        longest = max(lives, key=lambda life: len(life.t))
        self.period_s = self.periods_s[-1] if self.periods_s else _period_s(longest)
        spans = [axis.of[life]([life.t[0], life.t[-1]]) for life in self.lives]
        self.overlap_s = max(
            (min(a[1], b[1]) - max(a[0], b[0]) for a, b in pairwise(spans)), default=0
        )
        errors = np.concatenate([life.errors for life in self.lives if life.model == last.model])
        quarters = np.array_split(errors[np.isfinite(errors)][::-1], 4)
        self.late_error, self.earlier_error = map(_rms, quarters[:2])
        """The RMS over the last quarter of its predictions, and over the one before."""
        # Chance alone seldom moves the RMS of n errors by 4 / √n.
        margin = 1.25 + 4 / math.sqrt(max(len(quarters[1]), 1))
        self.falling = self.earlier_error > margin * self.late_error
        self.rising = self.late_error > margin * self.earlier_error


class Fleet:
    def __init__(self, records: Sequence[Record]) -> None:
        self.records = records
        self.lives = lives = [life for each in records for life in each.lives.values() if life.t]
        if not lives:
            damaged = next((each.first_damaged for each in records if each.damaged), None)
            absent = next((each.path for each in records if not each.found), None)
            cause = f": {damaged} is damaged" if damaged else f": {absent} does not exist"
            raise InputError(f"the records hold no sample{cause if damaged or absent else ' yet'}")
        self.axis = Axis(lives)
        self.nodes = {
            name: Node([life for life in lives if life.name == name], self.axis)
            for name in sorted({life.name for life in lives}, key=_by_number)
        }
        self.links = links_of(lives, self.axis)
        heard = {link.sender for link in self.links if link.uses}
        self.unrecorded = sorted(heard - self.nodes.keys(), key=_by_number)
        self.names = sorted([*self.nodes, *self.unrecorded], key=_by_number)
        self.end_s = max(node.end_s for node in self.nodes.values())
        periods = [node.period_s for node in self.nodes.values() if node.period_s > 0]
        self.period_s = float(np.median(periods)) if periods else math.nan

        lasts = [node.last for node in self.nodes.values()]
        model = Counter(life.model for life in lasts).most_common(1)[0][0]
        self.typical = next(life for life in lasts if life.model == model)
        """A life with the model that most nodes have. Coefficients are in its order."""
        self.orders: dict[Life, list[int]] = {}
        """Where those coefficients are, in each life that has them."""
        for life in lives:
            with suppress(ValueError):
                self.orders[life] = model.order_in(life.model)

    def estimates(self, times: Floats) -> Floats:
        """[node, time, coefficient], in the data's own units. NaN where a node was not up."""
        w = np.full((len(self.nodes), len(times), self.typical.model.dimension), np.nan)
        for k, node in enumerate(self.nodes.values()):
            for life in filter(self.orders.__contains__, node.lives):
                offset_s, rate = self.axis.of[life]
                own = (times - offset_s) / rate
                up = (own >= life.t[0]) & (own <= life.t[-1] + np.nan_to_num(node.period_s))
                w[k, up] = life.estimates(own[up])[:, self.orders[life]]
        return w

    def final_estimates(self) -> Floats:
        """[node, coefficient], likewise, of the nodes that lasted into the last quarter."""
        alike = [node for node in self.nodes.values() if node.last in self.orders]
        late_s = 0.75 * max(node.end_s for node in alike)
        lasts = [node.last for node in alike if node.end_s >= late_s]
        return np.array([n.estimates(np.array([np.inf]))[0, self.orders[n]] for n in lasts])


def _period_s(life: Life) -> float:
    """The median over stretches of samples, which neither a pause nor bursts of rows move."""
    t = np.array(life.t)
    gaps = min(_GAPS_A_PERIOD, max(len(t) // 4, 1))
    return float(np.median(t[gaps:] - t[:-gaps])) / gaps if t[-1] > t[0] else math.nan


def _rms(errors: Floats) -> float:
    return (
        float(np.hypot.reduce(np.abs(errors))) / math.sqrt(len(errors)) if len(errors) else math.nan
    )


def _by_number(name: str) -> str:
    """n2 comes before n10, as a scenario's matrices take them."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
