"""A run's arrays, reduced piece by piece to what the page draws."""

from collections.abc import Callable

import numpy as np

from difflms.plan import Plan
from difflms.plan.variations import with_sources
from difflms.record.disk_array import DiskArray
from difflms.record.trace import Trace, decibels, in_data_units
from difflms.record.truth import Truth
from difflms.report.positions import positions
from difflms.report.thinning import Envelope
from difflms.results.result import ResultData
from difflms_node.values import Floats, known_mean

CURVE_BINS = 1000
SMALL_BINS = 250
MOST_COEFFICIENTS = 24
MOST_CELLS = 60_000
"""In the map of every node's MSD over time."""
_TRUTH_ROWS = 1024
"""A drifting w* is drawn for a whole block of trials at once."""


class Digest:
    """Envelopes over iterations. Each `read` takes only the rows that are new."""

    def __init__(self, plan: Plan) -> None:
        nodes = len(plan.nodes)
        self.coefficients = min(plan.dimension, MOST_COEFFICIENTS)
        self.network = Envelope(3, CURVE_BINS)
        """The network's MSD in dB, then the lower and upper edge of its confidence band."""
        self.emse = Envelope(1, CURVE_BINS)
        """The network's, in dB."""
        self.node_msd = Envelope(nodes, max(1, min(SMALL_BINS, MOST_CELLS // nodes)))
        self.paths = Envelope(3 * self.coefficients, SMALL_BINS)
        """Each coefficient's mean over the counted nodes that are up, its least, its greatest."""
        self.last_w = np.full(self.coefficients, np.nan)
        self.truth = Envelope(2 * self.coefficients, SMALL_BINS)
        """The first trial's reference: each coefficient's least over those nodes, its greatest."""
        self.last_truth = np.full(2 * self.coefficients, np.nan)
        self.squared_error = Envelope(1, 2 * SMALL_BINS)
        self.positions = positions(plan)
        self.counted = plan.counted
        self._plan, self._truth = plan, Truth(plan, block=0)

    @classmethod
    def of(cls, result: ResultData) -> "Digest":
        if result.summary_model.engine != "theory":
            digest = cls(result.plan)
            digest.read(result.trace)
            return digest
        # On average a random walk goes nowhere.
        digest = cls(with_sources(result.plan, drift=0.0))
        if "theory_node_msd" in result.predicted:
            _extend(digest.node_msd, result.predicted["theory_node_msd"], np.asarray)
        if "mean_error" in result.predicted:
            for _, errors in result.predicted["mean_error"].chunks():
                digest.paths.add(digest._spread(digest._next_reference(len(errors)) - errors))
        return digest

    def follow(self, plan: Plan) -> None:
        """Take up a plan that differs only in what is not read yet."""
        self._truth.follow(plan)

    def read(self, trace: Trace) -> None:
        _extend(self.network, trace.trial_msd, msd_with_band_db)
        if trace.node_emse is not None:
            _extend(self.emse, trace.node_emse, lambda rows: decibels(self._mean(rows)))
        _extend(self.node_msd, trace.node_msd, np.asarray)
        _extend(self.paths, trace.w, self._spread)
        while (behind := self.paths.length - self.truth.length) > 0:
            self._next_reference(min(behind, _TRUTH_ROWS))
        _extend(self.squared_error, trace.squared_error, self._mean)

    def _mean(self, by_node: Floats) -> Floats:
        return known_mean(by_node.compress(self.counted, axis=1), 1)[:, None]

    def _next_reference(self, count: int) -> Floats:
        """[iteration, node, M], in which an axis of one holds for all. `truth` gains these rows."""
        reference = in_data_units(self._plan, self._truth.take(count).reference[..., 0])
        shown = reference[..., : self.coefficients]
        if shown.shape[1] > 1:
            shown = shown[:, self.counted]
        sides = np.hstack([shown.min(axis=1), shown.max(axis=1)])
        self.truth.add(np.broadcast_to(sides, (count, sides.shape[1])))
        self.last_truth = sides[-1]
        return reference

    def _spread(self, w: Floats) -> Floats:
        w = w[..., : self.coefficients].compress(self.counted, axis=1)
        mean = known_mean(w, 1)
        self.last_w = mean[-1]
        return np.hstack([mean, np.fmin.reduce(w, 1), np.fmax.reduce(w, 1)])


def msd_with_band_db(trial_msd: Floats) -> Floats:
    """Columns of the MSD and two standard errors below and above it. One trial gives no band."""
    trials = trial_msd.shape[1]
    mean = trial_msd.mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = trial_msd.std(axis=1) / np.sqrt(trials - 1)
        # Taken in dB by the delta method, for the mean less two errors may be negative.
        margin_db = 2 * 10 / np.log(10) * error / mean
        level_db = decibels(mean)
        return np.column_stack([level_db, level_db - margin_db, level_db + margin_db])


def _extend(envelope: Envelope, rows: DiskArray, reduce: Callable[[Floats], Floats]) -> None:
    for _, chunk in rows.chunks(envelope.length):
        envelope.add(reduce(chunk))
