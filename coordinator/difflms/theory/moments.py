"""The first and second moments of the errors, carried through the steps of a `Wiring`.

An error is measured from the w* of the latest adaptation. When w* moves, all errors move alike,
those in the pool included.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms.theory.statistics import Statistics, gradient_noise
from difflms.theory.wiring import Steps, Wiring
from difflms_node.values import Floats


class Means:
    """The mean errors, [slot, M] and [row, M]. Drift has mean zero, so it has no part here."""

    def __init__(self, model: Statistics, wiring: Wiring) -> None:
        w_star = model.w_stars[model.epochs(0)]
        self.pool = np.tile(w_star, (wiring.slots, 1))
        self.rows = np.tile(w_star, (wiring.rows, 1))
        self._wiring = wiring
        self._d = wiring.contraction(model).swapaxes(0, 1)
        self._diagonal = np.repeat(self._d[..., 0, 0], model.copies, axis=1)

    def shift(self, jump: Floats) -> None:
        self.pool += jump
        self.rows += jump

    def advance(self, steps: Steps) -> Floats:
        """[round, node, M]: the mean error of the estimates."""
        wiring, d, rows = self._wiring, self._d[:, 0], self.rows
        history = np.empty((len(steps.picks), *rows[wiring.reported].shape))
        with np.errstate(all="ignore"):
            for number, w in enumerate(wiring.matrices(steps)):
                adapted = self._diagonal * rows if d.shape[-1] == 1 else (rows[:, None] @ d)[:, 0]
                if steps.idle is not None:
                    idle = np.flatnonzero(steps.idle[number])
                    adapted[idle] = rows[idle]
                self.pool[steps.destinations[number]] = adapted
                rows = np.asarray(w @ self.pool)
                history[number] = rows[wiring.reported]
        self.rows = rows
        return history


class Curve(NamedTuple):
    model: Statistics
    exact: bool
    """Whether it keeps the terms that the paper drops."""


class Moments:
    """The second moments, for curves that share a W.

    C is between the slots, Y = W C is between the rows and the slots, and P = Y Wᵀ is between the
    rows. Each is a matrix of b × b blocks, with a last axis for the curves and their parts: so one
    product with W serves them all. Where b = 1, the curves' step sizes may differ.
    """

    def __init__(self, curves: Sequence[Curve], wiring: Wiring) -> None:
        self._model = model = curves[0].model
        self._wiring, self._curves, self._copies = wiring, len(curves), model.copies
        size, depth = model.block, len(curves) * model.parts
        rows, slots = wiring.rows * size, wiring.slots * size
        self._c = np.zeros((slots, slots, depth))
        self._y: Floats = np.zeros((rows, slots, depth))
        self._p = np.zeros((rows, rows, depth))
        self._own: Floats = np.einsum("kakbcg->cgkab", self._by_block(self._p))
        """A writable view of the blocks P_kk."""
        self._noise = np.array([curve.model.noise for curve in curves])
        self._pull = np.array([curve.exact * curve.model.pull for curve in curves])
        self._d_with_samples = np.concatenate([wiring.contraction(each.model) for each in curves])
        self._set_idle(np.empty(0, np.intp))
        self._wander = np.tile(np.repeat(model.wander, depth, axis=1), wiring.slots)
        self._drifts_due = 1
        """Steps that w* takes before the next adaptation."""
        # Every estimate begins at zero, where the error is w*.
        zeros = np.zeros((wiring.slots, model.dimension))
        self._shift(model.w_stars[model.epochs(0)], zeros, zeros[: wiring.rows])

    def shift(self, jump: Floats, means: Means) -> None:
        """Move w* by `jump`. The `means` are those from before it."""
        self._shift(jump, means.pool, means.rows)

    def advance(self, steps: Steps) -> Floats:
        """[round, curve, node, 2]: the MSD and the EMSE of the estimates."""
        wiring, size, c, p = self._wiring, self._model.block, self._c, self._p
        c_cells, c_by_slot = _cells(c), c.reshape(wiring.slots, -1)
        p_cells, p_by_row = _cells(p), p.reshape(wiring.rows, -1)
        reported = self._own[:, :, wiring.reported]
        history = np.empty((len(steps.picks), *reported.shape))
        places = (steps.destinations[:, :, None] * size + np.arange(size)).reshape(len(history), -1)
        with np.errstate(all="ignore"):
            for number, w in enumerate(wiring.matrices(steps)):
                if self._model.drift:
                    self._drift()
                if steps.idle is not None:
                    self._set_idle(np.flatnonzero(steps.idle[number]))
                y = self._adapted()
                # Store the rows. Their moments with each other are P, and with the rest Y.
                y_cells, place = _cells(y), places[number]
                y_cells[:, place] = p_cells
                c_cells[:, place] = y_cells.T
                c_cells[place] = y_cells
                # Combine.
                self._y = np.asarray(w @ c_by_slot).reshape(y.shape)
                p_by_row[:] = np.asarray(w @ _transposed(self._y).reshape(wiring.slots, -1))
                history[number] = reported
            return self._model.levels(history)

    def _set_idle(self, nodes: NDArray[np.intp]) -> None:
        """These have no sample, so their D is I and they add no noise."""
        self._idle, self._d = nodes, self._d_with_samples.copy()
        self._d[:, nodes] = np.eye(self._model.block)
        if self._model.block == 1:
            # Written out in full, since NumPy is slow to broadcast along a short last axis.
            d = self._d[..., 0, 0].T
            self._d_for_y = np.tile(d[:, None], (1, self._wiring.slots, 1))
            self._d_for_p = np.ascontiguousarray(d[:, None] * d)

    def _adapted(self) -> Floats:
        """Take P to D P D plus the noise, in place, and return D Y."""
        model, p, y = self._model, self._p, self._y
        own = self._own[:, :, : model.nodes]
        added = self._noise + gradient_noise(self._pull, self._copies, own)
        if len(self._idle):
            added[:, :, self._idle] = 0.0
        if self._d.shape[-1] == 1:
            p *= self._d_for_p
            y *= self._d_for_y
        else:
            d, by_row = self._d[0], (self._wiring.rows, model.block, -1)
            half = (d @ p.reshape(by_row)).reshape(p.shape)
            np.matmul(d, _transposed(half).reshape(by_row), out=p.reshape(by_row))
            y = (d @ y.reshape(by_row)).reshape(y.shape)
        own += added
        return y

    def _drift(self) -> None:
        added = self._drifts_due * self._wander
        for moments in (self._c, self._y, self._p):
            by_row = moments.reshape(-1, len(added), moments[0].size)
            by_row += added[:, : moments[0].size]
        self._drifts_due = self._model.round_length

    def _shift(self, jump: Floats, pool: Floats, rows: Floats) -> None:
        # (u + δ)(v + δ)ᵀ - u vᵀ = (u + δ/2) δᵀ + δ (v + δ/2)ᵀ.
        blocks = self._model.in_blocks
        with np.errstate(all="ignore"):
            of_pool, of_rows = (
                np.einsum("igca,gcb->iabg", blocks(means + jump / 2), blocks(jump))
                for means in (pool, rows)
            )
            for moments, left, right in (
                (self._c, of_pool, of_pool),
                (self._y, of_rows, of_pool),
                (self._p, of_rows, of_rows),
            ):
                by_block = self._by_block(moments)
                by_block += left[:, :, None, :, None]
                by_block += right.transpose(2, 0, 1, 3)[:, :, :, None]

    def _by_block(self, moments: Floats) -> Floats:
        """A view with the axes (which, component, which, component, curve, part)."""
        size = self._model.block
        return moments.reshape(
            len(moments) // size, size, -1, size, self._curves, self._model.parts
        )


def _cells(moments: Floats) -> NDArray[Any]:
    """A view as a plain matrix, whose cells hold the last axis: NumPy moves those much faster."""
    return moments.view(f"V{8 * moments.shape[-1]}")[..., 0]


def _transposed(moments: Floats) -> Floats:
    cells = np.ascontiguousarray(_cells(moments).T)
    return cells.view(np.float64).reshape(*cells.shape, -1)
