"""The points of the page's charts over iterations."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from difflms.plan import Plan
from difflms.record.series import Series
from difflms.record.trace import decibels
from difflms.report.digest import CURVE_BINS, Digest
from difflms.report.headline import planned_level
from difflms.report.thinning import Envelope
from difflms.results.summary import Summary
from difflms_node.values import Floats

_UNSATURATED = 0.998
"""The few cells of a restart may go past the map's scale, or they would leave all others white."""


class Theories(NamedTuple):
    """In dB. They may be shorter than the run."""

    msd: Series = Series.unknown()
    paper: Series = Series.unknown()
    emse: Series = Series.unknown()


def against_theory(measured: Envelope, theory_db: Series) -> dict[str, Any]:
    x, y = measured.points()
    judged = x < len(theory_db)
    with np.errstate(invalid="ignore"):
        gap = y[judged] - theory_db.at(x[judged])
    return {
        "measured": _line(x, y),
        "theory": _line(*Envelope.of(theory_db, CURVE_BINS).points()),
        "gap": _line(x[judged], gap),
    }


def msd_curves(plan: Plan, summary: Summary, digest: Digest, theories: Theories) -> dict[str, Any]:
    network = digest.network
    curves = {
        **against_theory(network, theories.msd),
        "band": _band(network.centres, network.low[:, 1], network.high[:, 2]),
        "theory_paper": _line(*Envelope.of(theories.paper, CURVE_BINS).points()),
        "planned": _line(*planned_level(summary)),
    }
    if gap := curves["gap"]:
        margin = (network.mean[:, 2] - network.mean[:, 0])[gap["x"] // network.width]
        curves["gap_band"] = _band(gap["x"], gap["y"] - margin, gap["y"] + margin)
    if not plan.synthetic:
        error = digest.squared_error
        low, mean, high = (np.sqrt(side[:, 0]) for side in (error.low, error.mean, error.high))
        curves.update(rmse=_line(error.centres, mean), rmse_band=_band(error.centres, low, high))
    return curves


def history(node_msd: Envelope, counted: NDArray[np.bool_]) -> dict[str, Any] | None:
    """Each node against the median one. The fall that all share would hide how they differ."""
    levels = decibels(node_msd.high.T)
    levels[~np.isfinite(levels)] = np.nan
    anyone_up = ~np.isnan(levels[counted]).all(axis=0)
    if len(levels) < 2 or not anyone_up.any():
        return None
    median = np.full(levels.shape[1], np.nan)
    median[anyone_up] = np.nanmedian(levels[counted][:, anyone_up], axis=0)
    excess = (levels - median).round(1)
    return {
        "x": node_msd.starts + (node_msd.width - 1) / 2,
        "z": excess,
        "median": median.round(1),
        "width": node_msd.width,
        "reach": max(float(np.nanquantile(np.abs(excess[counted]), _UNSATURATED)), 1.0),
    }


def coefficients(summary: Summary, digest: Digest) -> list[dict[str, Any]]:
    paths, truth, count = digest.paths, digest.truth, digest.coefficients
    if not np.isfinite(paths.high).any():
        return []
    fit = summary.fit
    names = fit.coefficients if fit else [f"w[{m}]" for m in range(count)]
    shown = []
    for m in range(count):
        shared = np.array_equal(truth.mean[:, m], truth.mean[:, count + m])
        sides = [m] if shared else [m, count + m]
        least, greatest = paths.low[:, count + m], paths.high[:, 2 * count + m]
        shown.append(
            {
                "name": names[m],
                "wanted": list(dict.fromkeys(digest.last_truth[sides].tolist())),
                "last": digest.last_w[m],
                "path": _line(*paths.points(m)),
                "spread": _band(paths.centres, least, greatest),
                "truth": [_corners(*truth.points(side)) for side in sides],
            }
        )
    return shown


def _corners(x: Any, y: Floats) -> dict[str, Any] | None:
    """A w* that stands still needs only the ends of each stretch."""
    corner = (np.diff(y, prepend=np.nan) != 0) | (np.diff(y, append=np.nan) != 0)
    return _line(x[corner], y[corner])


def _line(x: Any, y: Floats) -> dict[str, Any] | None:
    return {"x": x, "y": y} if np.isfinite(y).any() else None


def _band(x: Any, low: Floats, high: Floats) -> dict[str, Any] | None:
    return {"x": x, "low": low, "high": high} if np.isfinite(low).any() else None
