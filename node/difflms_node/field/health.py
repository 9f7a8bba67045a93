"""Keeping count of what a field node does, and warning of what looks wrong."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from difflms_node.errors import RunError
from difflms_node.field.estimator import Estimator
from difflms_node.field.learnt import Step
from difflms_node.field.metrics import Metrics, NeighbourMetrics, Tally
from difflms_node.field.neighbour import Neighbour
from difflms_node.field.regression import Regression
from difflms_node.options import NodeOptions
from difflms_node.values import Floats

log = logging.getLogger("difflms_node")


def is_worth_a_line(count: int) -> bool:
    """The first ten of a kind, and then ever fewer, so that a broken sensor cannot fill a log."""
    return count <= 10 or count.bit_count() == 1


class Health:
    def __init__(self, options: NodeOptions, neighbours: Sequence[Neighbour]) -> None:
        self.tally = Tally(len(neighbours))
        self._options, self._neighbours = options, neighbours
        self._named: set[int] = set()
        self._has_shortened = False

    def note(self, i: int, model: Regression, x: Floats, d: float, step: Step) -> None:
        self.tally.count(step)
        if step.shortened and not self._has_shortened:
            self._has_shortened = True
            log.warning(
                "sample %d is a real event, but too large for the step size, so the steps for such "
                "samples are shortened. Take a smaller one, scale the features, or use --rule rls",
                i,
            )
        if step.wild is None and step.followed is None and not step.regretted:
            return
        columns = (*model.coefficients, model.target or "the target")
        if step.wild is not None and is_worth_a_line(self.tally.wild):
            verdict = "is wild, and is skipped"
            if step.blew_up:
                verdict = "is skipped, for the rule's step on it blew up"
            log.warning(
                "sample %d %s: %s is %g (%d so far)",
                *(i, verdict, columns[step.wild], (*x, d)[step.wild], self.tally.wild),
            )
        if step.followed is not None:
            log.warning(
                "from sample %d on, such values of %s as %g are taken for a lasting change, and "
                "are learnt from. If they are a fault, list its code with --missing, and know "
                "that rls unlearns nothing unless it has `forgetting`",
                *(i, columns[step.followed], (*x, d)[step.followed]),
            )
        if step.regretted:
            log.warning(
                "%d of the first samples turned out to be wild, so the others were learnt afresh",
                step.regretted,
            )

    def name_dissenters(self, dissenters: Mapping[int, float], shunned: set[int]) -> None:
        if not (dissenters or shunned or self._named):
            return
        named = dissenters.keys() | shunned
        for place in named - self._named:
            how = "the adaptive combiner gives it next to no weight"
            if place in dissenters:
                how = f"its estimate misses them {dissenters[place]:,.0f} times as far as need be"
            remedy = ". --combiner adaptive shuts such a node out"
            self._neighbours[place].say(
                logging.WARNING,
                f"keeps disagreeing with our samples: {how}. Check the sensors and their units, "
                f"there and here{remedy * (self._options.combiner == 'fixed')}",
            )
        for place in self._named - named:
            self._neighbours[place].say(logging.INFO, "agrees with our samples again")
        self._named = named

    def metrics(self, w: dict[str, float], estimator: Estimator | None) -> Metrics:
        tally, neighbours = self.tally, []
        for place, neighbour in enumerate(self._neighbours):
            age_s = distance = math.nan
            if neighbour.latest and estimator:
                age_s = time.monotonic() - neighbour.latest.made_s
                # If a user's algorithm fails here, the next sample will say so.
                with suppress(RunError):
                    distance = estimator.distance_to(neighbour.latest.psi)
            neighbours.append(
                NeighbourMetrics(
                    name=neighbour.name,
                    endpoint=neighbour.endpoint,
                    age_s=age_s,
                    rate_hz=neighbour.rate_hz(),
                    distance=distance,
                    weight=tally.weights[place],
                    dropped=neighbour.dropped,
                    disagrees=place in self._named,
                    received=neighbour.received,
                    missed=neighbour.missed,
                )
            )
        return Metrics(
            name=self._options.name,
            used=tally.used,
            skipped=tally.skipped,
            wild=tally.wild,
            rms_error=tally.rms_error,
            w=w,
            neighbours=tuple(neighbours),
        )
