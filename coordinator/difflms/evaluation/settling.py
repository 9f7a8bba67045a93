"""Whether the last quarter of a run, which its headline figure averages, is a steady state."""

from typing import NamedTuple

import numpy as np

from difflms.evaluation.notes import Kind, Note
from difflms.plan import Plan
from difflms.record.series import Series
from difflms.record.trace import decibels, msd_scale, steady_state_db
from difflms.theory.coverage import has_lms_form
from difflms.theory.long_run import has_a_stable_step, mean_square_stable, steady_msd
from difflms.theory.settling import BAND_DB
from difflms.theory.steady import SteadyNetwork, mean_wait_ns
from difflms_node.values import Floats

_ASTRAY_RATIO = 10.0
"""So many times the MSD of the estimate zero, and of one sample's noise, is no estimate at all."""

_ROUNDING = 1e-28
"""Of ‖w*‖²: some tens of float64's steps, squared."""

_BLOCKS = 8
"""A settled curve falls through so many blocks in a row by chance once in 8! = 40,320 times."""

_DELAYS_TO_SHOW_A_TREND = 2 * _BLOCKS
"""With fewer, a block of the run's second half can lie on one flat step of the curve."""


class Settling(NamedTuple):
    settled: bool | None
    """None where the curve shows no trend, and theory cannot vouch for it."""
    note: Note | None = None


def settling(
    plan: Plan, curve: Floats | Series, *, predicted: bool, as_planned: bool = True
) -> Settling:
    """`curve` is theory's MSD if it is `predicted`, and otherwise the measured one."""
    msd = Series.of(curve)
    level_db = steady_state_db(msd)
    if not np.isfinite(level_db):
        return Settling(None)
    jumps = [event.at for event in plan.events if event.action == "change" and event.at < len(msd)]
    if (jump := max(jumps, default=0)) >= max(3 * len(msd) // 4, 1):
        return Settling(False, Note.of(Kind.JUMP_IN_LAST_QUARTER, at=jump))

    of_the_paper = predicted and has_lms_form(plan)  # Which ends near w* unless it is unstable.
    astray = not of_the_paper and plan.synthetic and level_db > _astray_db(plan)
    if (predicted or astray) and mean_square_stable(plan) is False:
        return Settling(
            False, Note.of(Kind.PAST_THE_LIMIT if has_a_stable_step(plan) else Kind.UNSTABLE)
        )
    if astray:
        return Settling(False, Note.of(Kind.ASTRAY))

    # The plan's limit says nothing of a run that had other delays.
    limit_applies = predicted and as_planned and not plan.direct
    if limit_applies and SteadyNetwork.of(plan).constant and (limit := steady_msd(plan)):
        if abs(level_db - decibels(limit)) <= BAND_DB:
            return Settling(True)
        near = abs(decibels(msd[-1:].mean() / limit)) <= BAND_DB
        kind = Kind.NEAR_LIMIT_LATE if near else Kind.SHORT_OF_LIMIT
        return Settling(False, Note.of(kind, limit_db=float(decibels(limit))))

    end, arrived = _extrapolated(msd[max(len(msd) // 2, jump) :]), arrival(msd, jump)
    if end is not None and abs(level_db - decibels(end)) > BAND_DB:
        falling = decibels(end) < level_db
    elif arrived > 3 * len(msd) // 4:
        # Bursts of loss, or noise, can hide a trend from the blocks.
        falling = decibels(msd[jump : jump + 1].mean()) > level_db
    elif (delay := _mean_delay(plan)) * _DELAYS_TO_SHOW_A_TREND > len(msd) - jump:
        return Settling(False, Note.of(Kind.FEW_DELAYS, delay=delay))
    else:
        proven = end is not None or arrived <= (jump + len(msd)) // 2
        return Settling(True if predicted and proven else None)
    limit = steady_msd(plan) if limit_applies and falling and not plan.intermittent else None
    if limit and (limit_db := float(decibels(limit))) < level_db - BAND_DB:
        return Settling(False, Note.of(Kind.FALLING_TO_NOMINAL_LIMIT, limit_db=limit_db))
    return Settling(False, Note.of(Kind.FALLING if falling else Kind.RISING))


def is_exact(plan: Plan, msd: Series) -> bool:
    """Whether a measured curve ends at the reference itself, as it can without noise."""
    floor = _ROUNDING * np.square(plan.w_star).sum()
    return bool(len(msd) and plan.synthetic and not msd.last_quarter.any(lambda x: ~(x <= floor)))


def arrival(msd: Series, start: int = 0) -> int:
    """When, from `start` on, the curve first comes within the band around its last quarter.

    A noisy curve never stays within it for good.
    """
    level_db = steady_state_db(msd)
    above_db = msd[start:].map(lambda piece: decibels(piece) - level_db)
    side = 1 if above_db[:1].mean() > 0 else -1
    return start + (above_db.first(lambda piece: side * piece <= BAND_DB) or 0)


def _mean_delay(plan: Plan) -> float:
    latencies_ns = [link.channel.latency_ns for link in plan.links if not plan.direct]
    return (float(np.mean(latencies_ns or [0])) + mean_wait_ns(plan)) / plan.period_ns


def _astray_db(plan: Plan) -> float:
    counted = [node for node in plan.nodes if node.counted]
    sources = [node.source for node in counted if node.source.kind == "synthetic"]
    noise = max(each.total_noise_variance / each.regressor_variance for each in sources)
    return float(decibels(_ASTRAY_RATIO * max(msd_scale(plan, counted), noise)))


def _extrapolated(msd: Series) -> float | None:
    """Where a curve that only falls, or only rises, ends if its steps shrink as they have."""
    msd = Series.joined(piece[np.isfinite(piece)] for _, piece in msd.chunks())
    if len(msd) < _BLOCKS:
        return None
    size, spare = divmod(len(msd), _BLOCKS)
    blocks = np.array([msd[first : first + size].mean() for first in range(spare, len(msd), size)])
    steps = np.diff(blocks)
    if not ((steps < 0).all() or (steps > 0).all()):
        return None
    quarters = blocks.reshape(4, -1).mean(axis=1)
    first, _, last = np.diff(quarters)
    # Steps that have not even halved make a straight line, whose end the least noise would hide.
    shrinking = np.sqrt(last / first)
    remaining = last * (shrinking / (1 - shrinking) if last / first < 0.5 else np.inf)
    return max(float(quarters[-1] + remaining), 0.0)
