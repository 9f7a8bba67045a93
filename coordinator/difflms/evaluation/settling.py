"""Whether the last quarter of a run, which its headline figure averages, is a steady state."""

from typing import NamedTuple

import numpy as np

from difflms.plan import Plan
from difflms.record.trace import DIVERGENCE_RATIO, decibels, msd_ceiling, steady_state_db
from difflms.theory.long_run import mean_square_stable, steady_msd
from difflms.theory.settling import BAND_DB
from difflms.theory.steady import SteadyNetwork
from difflms_node.values import Floats

UNSETTLED = "The run ends before it settles"
UNSTABLE = "There is no steady state"

_ASTRAY_RATIO = 10.0
"""So many times the MSD of the estimate zero, and of one sample's noise, is no estimate at all."""

_BLOCKS = 8
"""A settled curve falls through so many blocks in a row by chance once in 8! = 40,320 times."""


class Settling(NamedTuple):
    settled: bool | None
    """None where the curve shows no trend, and theory cannot vouch for it."""
    note: str | None = None


def settling(plan: Plan, msd: Floats, *, predicted: bool, as_planned: bool = True) -> Settling:
    """`msd` is theory's curve if it is `predicted`, and otherwise the measured one."""
    level_db = steady_state_db(msd)
    if not np.isfinite(level_db):
        return Settling(None)
    jumps = [event.at for event in plan.events if event.action == "change" and event.at < len(msd)]
    if (jump := max(jumps, default=0)) >= max(3 * len(msd) // 4, 1):
        note = (
            f"The last quarter is no steady state, for w* changes within it, at iteration {jump}."
        )
        return Settling(False, note)

    if predicted and mean_square_stable(plan) is False:
        return Settling(False, f"{UNSTABLE}: the step size is past the mean-square limit.")
    if not predicted and plan.synthetic and level_db > _astray_db(plan):
        note = f"{UNSTABLE}: the MSD ends far above that of w = 0. Try a smaller step size."
        return Settling(False, note)

    # The plan's limit says nothing of a run that had other delays.
    limit_applies = predicted and as_planned and not plan.direct
    if limit_applies and SteadyNetwork.of(plan).constant and (limit := steady_msd(plan)):
        if abs(level_db - decibels(limit)) <= BAND_DB:
            return Settling(True)
        if abs(decibels(msd[-1] / limit)) <= BAND_DB:
            note = f"It comes near its limit, {decibels(limit):.2f} dB, only in the last quarter"
            return Settling(False, f"{note}, which is therefore no steady state.")
        return _unsettled(f"with more iterations it would reach {decibels(limit):.2f} dB")

    end, arrived = _extrapolated(msd[max(len(msd) // 2, jump) :]), arrival(msd, jump)
    if end is not None and abs(level_db - decibels(end)) > BAND_DB:
        falling = decibels(end) < level_db
    elif arrived > 3 * len(msd) // 4:
        # Bursts of loss, or noise, can hide a trend from the blocks.
        falling = decibels(msd[jump]) > level_db
    else:
        proven = end is not None or arrived <= (jump + len(msd)) // 2
        return Settling(True if predicted and proven else None)
    trend = f"the MSD is still {'falling' if falling else 'rising'}"
    limit = steady_msd(plan) if limit_applies and falling else None
    if limit and decibels(limit) < level_db - BAND_DB:
        trend += f", and at the nominal delays it would reach {decibels(limit):.2f} dB"
    return _unsettled(trend)


def arrival(msd: Floats, start: int = 0) -> int:
    """When, from `start` on, the curve first comes within the band around its last quarter.

    A noisy curve never stays within it for good.
    """
    above_db = decibels(msd[start:]) - steady_state_db(msd)
    side = 1 if above_db[0] > 0 else -1
    return start + int((side * above_db <= BAND_DB).argmax())


def _astray_db(plan: Plan) -> float:
    sources = [node.source for node in plan.nodes if node.source.kind == "synthetic"]
    noise = max(each.total_noise_variance / each.regressor_variance for each in sources)
    return float(decibels(_ASTRAY_RATIO * max(msd_ceiling(plan) / DIVERGENCE_RATIO, noise)))


def _unsettled(how: str) -> Settling:
    return Settling(False, f"{UNSETTLED}: {how}.")


def _extrapolated(msd: Floats) -> float | None:
    """Where a curve that only falls, or only rises, ends if its steps shrink as they have."""
    msd = msd[np.isfinite(msd)]
    if len(msd) < _BLOCKS:
        return None
    blocks = msd[len(msd) % _BLOCKS :].reshape(_BLOCKS, -1).mean(axis=1)
    steps = np.diff(blocks)
    if not ((steps < 0).all() or (steps > 0).all()):
        return None
    quarters = blocks.reshape(4, -1).mean(axis=1)
    first, _, last = np.diff(quarters)
    # Steps that have not even halved make a straight line, whose end the least noise would hide.
    shrinking = np.sqrt(last / first)
    remaining = last * (shrinking / (1 - shrinking) if last / first < 0.5 else np.inf)
    return max(float(quarters[-1] + remaining), 0.0)
