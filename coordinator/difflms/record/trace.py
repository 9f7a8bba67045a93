"""What happened in a run, iteration by iteration."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from difflms.plan import NodePlan, Plan
from difflms.record.disk_array import DiskArray
from difflms.record.series import Series
from difflms.record.truth import Truth
from difflms_node.agent import State
from difflms_node.algorithms.told import RECORDED
from difflms_node.selective import BYTES, MESSAGES
from difflms_node.values import Floats, Frozen, known_mean, unless_default

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the iterations done, and the iterations in all."""

ARRIVALS = "arrivals"
NEVER = -1
"""In place of the iteration of an arrival."""

DIVERGENCE_RATIO = 1e12
"""A node has diverged once its MSD is this many times that of w = 0, or of 1 if that is more."""


@dataclass(frozen=True)
class Record:
    """Which ψ went into each combination: all that theory and a replay need, beside the plan.

    A node that dies unplanned may have published ψ for iterations that it never reported. Those
    iterations are DOWN here, and its neighbours' `used` may still name them.
    """

    used: DiskArray
    """[iteration, link]: the stamp of the ψ combined, INITIAL or LEFT_OUT."""
    state: DiskArray
    """[iteration, node]: a State."""
    messages: DiskArray | None = None
    """[iteration, node]: the share of trials that sent one. Like the rest, it is for a selective
    algorithm alone, with which `used` and `state` are only the first trial's."""
    sizes: DiskArray | None = None
    """[iteration, node]: the bytes of values that were sent, as a mean over all trials."""
    arrivals: DiskArray | None = None
    """[iteration, link], from a live run: when the frame with this stamp came, or NEVER."""
    seed: int | None = None
    """Without `arrivals`, that of the channels, if it is not the plan's."""

    def __len__(self) -> int:
        return len(self.state)


class LinkTraffic(Frozen):
    """What one directed link carried. None stands for what could not be known."""

    sent: int | float = 0
    """Like the other counts, a mean where trials differ in what they send."""
    delivered: int | float = 0
    lost: int | float = 0
    """Taken by the channel: by its loss, a cut, a full queue or a collision."""
    collided: int | None = unless_default(None)
    duty_cycle: float | None = unless_default(None)
    """Its sender's, with a radio."""
    dropped: int | float = 0
    """Passed by the channel but never read, for the receiver was down or too far behind."""
    bytes: int | float | None = unless_default(None)
    """Of a selective algorithm's messages or of a radio's, with their framing."""
    latency_p50_ms: float | None = None
    latency_p99_ms: float | None = None


class Divergence(NamedTuple):
    iteration: int
    node: int


def layout(plan: Plan) -> dict[str, tuple[tuple[int, ...], str]]:
    """The shape of one row, and the type, of each of a trace's arrays."""
    nodes = len(plan.nodes)
    arrays: dict[str, tuple[tuple[int, ...], str]] = {
        "w": ((nodes, plan.dimension), "<f8"),
        "used": ((len(plan.links),), "<i4"),
        "state": ((nodes,), "i1"),
        "trial_msd": ((plan.trials,), "<f8"),
        "node_msd": ((nodes,), "<f8"),
        "squared_error": ((nodes,), "<f8"),
    }
    # The plan decides, so that what an earlier release stored is never found wanting.
    if plan.format >= 2:
        arrays["node_emse"] = ((nodes,), "<f8")
    if plan.combiner == "adaptive":
        arrays["link_weights"] = ((len(plan.links),), "<f8")
    if plan.selective:
        arrays[MESSAGES] = arrays[BYTES] = ((nodes,), "<f8")
    return arrays


def extra_form(plan: Plan, name: str) -> tuple[tuple[int, ...], str] | None:
    """As in `layout`, for an array that a run may add as it goes. None if there is no such."""
    if name == ARRIVALS:
        return (len(plan.links),), "<i4"
    return ((len(plan.nodes),), "<f8") if name.startswith(RECORDED) else None


class Trace:
    """A run's arrays. NaN stands for a node that is down."""

    def __init__(
        self,
        plan: Plan,
        arrays: Mapping[str, DiskArray] | None = None,
        new_array: Callable[[str, tuple[int, ...], str], DiskArray] | None = None,
    ) -> None:
        """`new_array` is given a name, the shape of a row and a type. By default it is scratch."""
        self._new_array = new_array or _in_scratch_space
        self._laid_out = layout(plan)
        self.arrays = dict(arrays or {}) or {
            name: self._new_array(name, *form) for name, form in self._laid_out.items()
        }
        self.w = self.arrays["w"]
        """[iteration, node, M]: the first trial's estimates, in the data's own units."""
        self.trial_msd = self.arrays["trial_msd"]
        """[iteration, trial]: the squared deviation, averaged over the counted nodes up."""
        self.node_msd = self.arrays["node_msd"]
        """[iteration, node]: the squared deviation, averaged over the trials."""
        self.squared_error = self.arrays["squared_error"]
        """[iteration, node]: the first trial's (d - xᵀw)² in the target's units, if it adapted."""
        self.node_emse = self.arrays.get("node_emse")
        """[iteration, node]: w̃ᵀ R_k w̃, averaged over the trials. Format 1 lacks it."""
        self.link_weights = self.arrays.get("link_weights")
        """[iteration, link]: what the adaptive combiner gave it in the first trial."""
        self.divergence: Divergence | None = None
        self._plan = plan

    @property
    def record(self) -> Record:
        arrays, get = self.arrays, self.arrays.get
        return Record(arrays["used"], arrays["state"], get(MESSAGES), get(BYTES), get(ARRIVALS))

    @property
    def recorded(self) -> dict[str, DiskArray]:
        """[iteration, node] for each name that `node.record` was given, averaged over trials."""
        names = sorted(name for name in self.arrays if name.startswith(RECORDED))
        return {name.removeprefix(RECORDED): self.arrays[name] for name in names}

    @cached_property
    def ceilings(self) -> Floats:
        return node_ceilings(self._plan)

    def follow(self, plan: Plan) -> None:
        """Take up a plan that differs only in what is yet to come."""
        self._plan, self.ceilings = plan, node_ceilings(plan)

    def __len__(self) -> int:
        return min(len(self.arrays[name]) for name in self._laid_out)

    def append(
        self,
        *,
        w: Floats,
        error: Floats,
        used: NDArray[Any],
        state: NDArray[Any],
        trial_msd: Floats,
        node_msd: Floats,
        **others: NDArray[Any] | None,
    ) -> None:
        """Add iterations, with `w` and `error` in the scaled units. A trace ends at divergence."""
        if self.divergence is not None:
            return
        wild = np.argwhere(~(node_msd <= self.ceilings) & (state != State.DOWN))
        sound = len(state)
        if len(wild):
            sound = int(wild[0, 0])
            self.divergence = Divergence(len(self) + sound, int(wild[0, 1]))
        target_scale = self._plan.fit.scaling.scale[-1] if self._plan.fit else 1.0
        with np.errstate(over="ignore"):  # An uncounted node has no ceiling.
            w = in_data_units(self._plan, w[:sound])
            squared_error = np.square(error[:sound] * target_scale)
        columns = {
            "w": w,
            "used": used,
            "state": state,
            "trial_msd": trial_msd,
            "node_msd": node_msd,
            "squared_error": squared_error,
            **others,
        }
        for name in others.keys() - self.arrays.keys():
            if form := extra_form(self._plan, name):
                self.arrays[name] = self._with_no_values_so_far(name, *form)
        # The extras go first, so that a crash leaves none of them short.
        for name, array in reversed(self.arrays.items()):
            rows = columns.get(name)
            array.append(
                np.full((sound, *array.row_shape), np.nan) if rows is None else rows[:sound]
            )

    def _with_no_values_so_far(self, name: str, shape: tuple[int, ...], dtype: str) -> DiskArray:
        array = self._new_array(name, shape, dtype)
        for _, rows in self.node_msd.chunks():
            array.append(np.full((len(rows), *shape), np.nan))
        return array

    def even_out(self) -> None:
        """Drop an iteration that only some of the arrays hold, as after a failed write."""
        length = len(self)
        for rows in self.arrays.values():
            rows.truncate(length)

    def msd(self) -> Series:
        """The network's MSD after each iteration, averaged over the trials."""
        return Series.over(self.trial_msd, lambda rows: rows.mean(axis=1))[: len(self)]

    def emse(self) -> Series:
        """The network's EMSE after each iteration, or NaN where it was not measured."""
        if self.node_emse is None:
            return Series.unknown(len(self))
        return self.over_counted(self.node_emse)[: len(self)]

    def over_counted(self, by_node: DiskArray) -> Series:
        """The mean in each iteration over the counted nodes that have a value."""
        counted = self._plan.counted
        return Series.over(by_node, lambda rows: known_mean(rows.compress(counted, 1), 1))

    def prediction_rmse(self) -> Floats:
        """For each node, over the whole run. NaN for one that never adapted."""
        return np.sqrt(_column_means(self.squared_error))


def _in_scratch_space(_name: str, shape: tuple[int, ...], dtype: str) -> DiskArray:
    return DiskArray(shape, dtype)


def node_ceilings(plan: Plan) -> Floats:
    """An uncounted node may go anywhere, and diverges only when it is no number any more."""
    return np.where(plan.counted, msd_ceiling(plan), np.inf)


def msd_ceiling(plan: Plan) -> float:
    """A counted node whose MSD is past this has diverged. Any node's w* may draw it along."""
    return DIVERGENCE_RATIO * msd_scale(plan, plan.nodes)


def msd_scale(plan: Plan, nodes: Iterable[NodePlan]) -> float:
    """The largest squared length that the reference or these nodes' w* ever has, and at least 1."""
    sources = [node.source for node in nodes if node.source.kind == "synthetic"]
    targets = {plan.w_star, *(source.w_star for source in sources)}
    targets |= {change.w_star for source in sources for change in source.changes}
    if plan.reference != "own":
        truth = Truth(plan, block=0)
        for at in {0, *(change.at for source in sources for change in source.changes)}:
            targets.add(tuple(truth.without_drift(at, 1).reference.ravel()))
    drifted = max((source.drift for source in sources), default=0) * plan.iterations
    return max(1.0, drifted, float(np.square(list(targets)).sum(axis=1).max()))


def steady_state_db(msd: Floats | Series) -> float:
    return float(decibels(Series.of(msd).last_quarter.mean()))


def steady_states_db(msd: DiskArray) -> Floats:
    """For each column, the mean over the last quarter of the run, where it was up, in dB."""
    return decibels(_column_means(msd, 3 * len(msd) // 4))


def _column_means(rows: DiskArray, start: int = 0) -> Floats:
    """Of the values that are not NaN."""
    total, count = np.zeros(rows.row_shape), np.zeros(rows.row_shape)
    with np.errstate(all="ignore"):
        for _, chunk in rows.chunks(start):
            total += np.nansum(chunk, axis=0)
            count += np.count_nonzero(~np.isnan(chunk), axis=0)
        return total / count


def in_data_units(plan: Plan, w: Floats) -> Floats:
    """Undo the standardisation of estimates of shape (..., M). The intercept stays first."""
    if plan.fit is None:
        return w
    centre, scale = np.array(plan.fit.scaling.centre), np.array(plan.fit.scaling.scale)
    features = len(scale) - 1
    slopes: Floats = w[..., plan.dimension - features :] * (scale[-1] / scale[:-1])
    if plan.dimension == features:
        return slopes
    intercept = centre[-1] + scale[-1] * w[..., 0] - slopes @ centre[:-1]
    return np.concatenate([intercept[..., None], slopes], axis=-1)


def decibels(power: Any) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        level: Floats = 10 * np.log10(power)
    return level


def powers(levels_db: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return 10 ** (levels_db / 10)


def finite_or_none(value: Any) -> float | None:
    """A number as strict JSON can hold it."""
    return float(value) if math.isfinite(value) else None
