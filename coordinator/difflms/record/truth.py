"""The w* that samples are made from, the reference that estimates are measured from, and R_k."""

from typing import NamedTuple

import numpy as np

from difflms.plan import Plan, share_w_star
from difflms_node.sources.synthetic import trial_blocks
from difflms_node.sources.w_star import Walk, without_drift
from difflms_node.values import Floats


class Targets(NamedTuple):
    """[iteration, node, M, trial], where an axis of one holds for all."""

    w_star: Floats
    reference: Floats


class Truth:
    """Follows w* from iteration 0 on, in one `block` of trials or in all. With files, the fit."""

    def __init__(self, plan: Plan, block: int | None = None) -> None:
        self._next, self._fit = 0, np.array(plan.w_star)
        sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
        self._walks = [
            Walk(sources[0], index, trials)
            for index, trials in enumerate(trial_blocks(plan.trials))
            if sources and sources[0].drift and block in (None, index)
        ]
        self.covariances = _covariances(plan)
        """[node, M, M]; or [node], of σ²_x alone, where every R_k is a multiple of I."""
        self._given = None
        if isinstance(plan.reference, tuple):
            self._given = in_scaled_units(plan, np.array(plan.reference))[None, None, :, None]
        self._counted = plan.counted
        self.follow(plan)

    def follow(self, plan: Plan) -> None:
        """Take up the jumps of w* in a plan that differs only in what is yet to come."""
        sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
        self._sources = sources[:1] if share_w_star(sources) else sources
        self._global = plan.reference == "global" and len(self._sources) > 1

    def take(self, count: int) -> Targets:
        """For the next iterations."""
        first, self._next = self._next, self._next + count
        w_star, reference = self.without_drift(first, count)
        if not self._walks:
            return Targets(w_star, reference)
        walked = np.concatenate([walk.take(count) for walk in self._walks], axis=-1)[:, None]
        w_star = w_star + walked
        if self._given is None:
            # All nodes share the walk, so their optimum takes it too.
            reference = reference + walked if self._global else w_star
        return Targets(w_star, reference)

    def without_drift(self, first: int, count: int) -> Targets:
        w_star = self._fit[None, None, :, None]
        if self._sources:
            by_node = np.broadcast_arrays(*(without_drift(s, first, count) for s in self._sources))
            w_star = np.stack(by_node, axis=1)[..., None]
        if self._given is not None:
            return Targets(w_star, self._given)
        return Targets(w_star, self._optimum(w_star) if self._global else w_star)

    def _optimum(self, w_star: Floats) -> Floats:
        """(Σ R_k)⁻¹ Σ R_k w*_k over the counted nodes."""
        w_star, covariances = w_star[:, self._counted], self.covariances[self._counted]
        # As an offset from the first one's, so that it is exact where they are alike.
        first, gaps = w_star[:, :1], w_star - w_star[:, :1]
        offset: Floats
        if covariances.ndim == 1:
            offset = (covariances[:, None, None] * gaps).sum(axis=1) / covariances.sum()
        else:
            offset = np.linalg.solve(covariances.sum(axis=0), (covariances @ gaps).sum(axis=1))
        return first + offset[:, None]

    def measure(self, deviations: Floats) -> tuple[Floats, Floats]:
        """From [iteration, node, M, trial] of w̃, ‖w̃‖² and w̃ᵀ R_k w̃.

        The first is [iteration, node, trial]. The second is summed over the trials.
        """
        squares = np.einsum("ikmt,ikmt->ikt", deviations, deviations)
        if self.covariances.ndim == 1:
            return squares, squares.sum(axis=2) * self.covariances
        return squares, np.einsum("ikmt,ikmt->ik", self.covariances @ deviations, deviations)


def in_scaled_units(plan: Plan, w: Floats) -> Floats:
    """Coefficients in the data's own units, as the nodes hold them: `in_data_units` undone."""
    if plan.fit is None:
        return w
    centre, scale = np.array(plan.fit.scaling.centre), np.array(plan.fit.scaling.scale)
    intercept, slopes = np.split(w, [plan.dimension - (len(scale) - 1)])
    intercept = intercept + slopes @ centre[:-1] - centre[-1]
    scaled: Floats = np.concatenate([intercept, slopes * scale[:-1]]) / scale[-1]
    return scaled


def _covariances(plan: Plan) -> Floats:
    if plan.fit is not None:
        return _of_files(plan)
    sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
    if all(source.covariance is None for source in sources):
        return np.array([source.regressor_variance for source in sources])
    identity = np.eye(plan.dimension)
    return np.array([s.covariance or s.regressor_variance * identity for s in sources])


def _of_files(plan: Plan) -> Floats:
    """The mean of x xᵀ over each node's own usable rows, in the units that it adapts in."""
    assert plan.fit is not None
    centre, scale = np.array(plan.fit.scaling.centre), np.array(plan.fit.scaling.scale)
    features = len(scale) - 1
    slopes = slice(plan.dimension - features, None)
    moments = np.zeros((len(plan.nodes), plan.dimension, plan.dimension))
    for matrix, survey in zip(moments, plan.fit.surveys, strict=True):
        if survey.usable:
            mean = np.ones(plan.dimension)
            mean[slopes] = ((survey.mean - centre) / scale)[:-1]
            scatter = np.array(survey.scatter) / np.outer(scale, scale)
            matrix += np.outer(mean, mean)
            matrix[slopes, slopes] += scatter[:-1, :-1] / survey.usable
    return moments
