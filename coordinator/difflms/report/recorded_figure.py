"""The curve of a value that an algorithm records. It may have gaps, any sign and any size."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from difflms.experiments.measures import recorded_curves
from difflms.report import headline, style
from difflms.report.digest import CURVE_BINS
from difflms.report.figure import OWN_CURVE, draw_marks, state_settings
from difflms.report.marks import marks
from difflms.report.thinning import Envelope
from difflms.results.result import ResultData
from difflms_node.values import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_LINEAR = 20
"""The ratio of the greatest value to the least, past which the small ones could not be read."""
_LONG_GAP_STEPS, _LONG_GAP_SHARE = 5, 0.02
"""A gap is long if it is more than so many usual steps, and more than this share of the run."""


def plot_recorded(result: ResultData, name: str, ax: "Axes | None" = None) -> "Axes":
    axes, summary = style.axes_for(ax), result.summary_model
    earlier = [line for line in axes.lines if line.get_gid() == OWN_CURVE]
    curve = recorded_curves(result.trace)[name]
    x, y = bridged(*Envelope.of(curve, CURVE_BINS).points(), len(curve))
    colour = style.COLOURS[len(earlier) % len(style.COLOURS)]
    look: dict[str, Any] = {"color": colour, "lw": 1.1, "marker": ".", "markevery": lone(y)}
    label = headline.measured_name(summary)
    axes.plot(x, y, gid=OWN_CURVE, label=label, **look)
    end = max(summary.iterations, 1)
    draw_marks(axes, [mark for mark in marks(summary) if mark.at <= end], end)
    style.dress_iterations(axes, end)
    dress_recorded(axes, name, [*(np.asarray(line.get_ydata()) for line in earlier), y])
    state_settings(axes, result)
    if earlier:
        for text in axes.legend(loc="best", edgecolor="none", fontsize=8).get_texts():
            text.set(**style.AS_TYPED)
    return axes


def bridged(iterations: Any, values: Floats, end: int) -> tuple[Any, Floats]:
    """A line goes over the short gaps that rounds and missing samples leave, but no long one."""
    iterations, values = iterations[np.isfinite(values)], values[np.isfinite(values)]
    if len(steps := np.diff(iterations)) == 0:
        return iterations, values
    long = steps > max(_LONG_GAP_STEPS * float(np.median(steps)), _LONG_GAP_SHARE * end)
    after = np.flatnonzero(long) + 1
    return np.insert(iterations, after, iterations[after]), np.insert(values, after, np.nan)


def lone(values: Floats) -> list[int]:
    """The points between gaps, which only a marker can show."""
    known = np.pad(np.isfinite(values), 1)
    return np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()


def dress_recorded(axes: "Axes", name: str, curves: Sequence[Floats]) -> None:
    """The scale is that which suits `curves`."""
    values = np.concatenate([np.empty(0), *curves])
    values = values[np.isfinite(values)]
    wide = len(values) and 0 < values.min() < values.max() / _WIDEST_LINEAR
    axes.set_yscale("log" if wide else "linear")
    axes.set_ylabel(style.wrapped_to(f"{name}, mean over the nodes", 50), **style.AS_TYPED)
    if not any(np.isfinite(np.asarray(line.get_ydata(), float)).any() for line in axes.lines):
        axes.text(0.5, 0.5, "No curve to draw", ha="center", transform=axes.transAxes)
