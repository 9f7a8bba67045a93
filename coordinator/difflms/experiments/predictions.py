"""Each node's errors on the last quarter of its rows, as sums that two runs can be paired by."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from difflms.experiments.paired import BLOCKS
from difflms.plan import Plan
from difflms.plan.pooling import file_sources
from difflms.record.disk_array import DiskArray
from difflms.record.trace import Trace
from difflms.simulator.draws import Draws
from difflms_node.sources.lags import Lag
from difflms_node.sources.spec import FileSource
from difflms_node.tables.cells import name_key
from difflms_node.values import Floats

ROWS, MODEL, LAST_VALUE = range(3)
"""What a block holds: how many rows, and the squared errors of two ways to predict them."""

_NUMBERS_AT_ONCE = 1 << 17


def last_value(source: FileSource) -> Lag | None:
    """The target's shortest lag."""
    own = (lag for lag in source.lags if name_key(lag.column) == name_key(source.target))
    return min(own, key=lambda lag: lag.steps, default=None)


def rows_of(plans: Sequence[Plan]) -> DiskArray | None:
    """[iteration, node, M + 1]: x and d in the data's units, for plans that share their files."""
    plan = max(plans, key=lambda plan: plan.iterations)
    if plan.fit is None:
        return None
    rows = DiskArray((len(plan.nodes), plan.dimension + 1), "f8")
    draws, scaling = Draws(plan, block=0), plan.fit.scaling
    step = max(1, 8 * _NUMBERS_AT_ONCE // rows.row_bytes)
    for first in range(0, plan.iterations, step):
        chunk = draws.take(min(step, plan.iterations - first)).samples[..., 0].swapaxes(0, 1)
        scaled = chunk[..., -len(scaling.scale) :]
        scaled[:] = scaled * scaling.scale + scaling.centre
        rows.append(chunk)
    return rows


@np.errstate(all="ignore")  # An uncounted node may be of any size.
def error_sums(plan: Plan, trace: Trace, rows: DiskArray | None) -> tuple[Floats, Floats]:
    """[node, block, 3], and for each node the correlation of successive errors in its last half.

    Which rows count depends on no strategy: a node that leaves one unused, as in a synchronous
    round, predicts it with the w that it holds.
    """
    if rows is None:
        return np.empty((0, BLOCKS, 3)), np.empty(0)
    nodes, source = len(plan.nodes), file_sources(plan)[0]
    lag = last_value(source)
    column = source.intercept + source.features.index(lag.name) if lag else None
    total = sum(_scored(plan, *chunk).sum(axis=0) for chunk in rows.chunks()) + np.zeros(nodes, int)
    early, seen = 3 * total // 4, np.zeros(nodes, int)
    sums, moments = np.zeros((nodes, BLOCKS, 3)), [_Correlation() for _ in plan.nodes]
    for first, chunk in rows.chunks():
        scored = _scored(plan, first, chunk)
        places = seen + scored.cumsum(axis=0) - 1
        seen += scored.sum(axis=0)
        errors, squares = _errors(trace, first, chunk)
        for k in np.flatnonzero(seen > total // 2):
            moments[k].add(errors[scored[:, k] & (places[:, k] >= total[k] // 2), k])
        i, of = np.nonzero(scored & (places >= early))
        repeated = chunk[i, of, -1] - (np.nan if column is None else chunk[i, of, column])
        blocks = (places[i, of] - early[of]) * BLOCKS // (total - early)[of]
        terms = np.column_stack([np.ones(len(i)), squares[i, of], repeated**2])
        np.add.at(sums, (of, blocks), terms)
    return sums, np.array([each.value for each in moments])


@np.errstate(all="ignore")
def rmse(sums: Floats, of: int = MODEL) -> Floats:
    """Over the blocks, which are the last axis but one. NaN without any rows."""
    error: Floats = np.sqrt(sums[..., of].sum(axis=-1) / sums[..., ROWS].sum(axis=-1))
    return error


def _scored(plan: Plan, first: int, chunk: Floats) -> NDArray[np.bool_]:
    """[iteration, node]: whether the row is usable, and its node up."""
    up = np.zeros(chunk.shape[:2], bool)
    for k in range(len(plan.nodes)):
        for start, stop in plan.spans(k):
            up[max(start - first, 0) : max(stop - first, 0), k] = True
    scored: NDArray[np.bool_] = up & ~np.isnan(chunk[..., -1])
    return scored


def _errors(trace: Trace, first: int, chunk: Floats) -> tuple[Floats, Floats]:
    """[iteration, node]: d - xᵀw with the w held before, and the squared error to be scored."""
    errors, squares = np.full((2, *chunk.shape[:2]), np.nan)
    if trace.divergence is None and (count := min(len(chunk), len(trace) - first)) > 0:
        w = trace.w[first : first + count]
        before = np.concatenate([trace.w[first - 1 : first] if first else w[:1] * np.nan, w[:-1]])
        # At the start of a life there is no earlier w. A node that joins learns from no row.
        before = np.where(np.isnan(before), w, before)
        errors[:count] = chunk[:count, :, -1] - (chunk[:count, :, :-1] * before).sum(axis=2)
        squares[:count] = trace.squared_error[first : first + count]
    return errors, np.where(np.isnan(squares), errors**2, squares)


class _Correlation:
    """Between each value of a series and the next: von Neumann's ratio, which no offset moves."""

    def __init__(self) -> None:
        self._sums, self._last = np.zeros(4), np.empty(0)

    def add(self, values: Floats) -> None:
        joined = np.append(self._last, values)
        steps = np.diff(joined)
        self._sums += np.array([len(values), values.sum(), values @ values, steps @ steps])
        self._last = joined[-1:]

    @property
    def value(self) -> float:
        count, total, squares, steps = self._sums
        spread = squares - total**2 / count
        return float(1 - steps / (2 * spread)) if spread > 0 else 0.0
