"""A comparison's learning curves, drawn to be read in print and without colour."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from difflms.channel.rate import FRAMING_BYTES
from difflms.experiments.comparison import ComparisonData
from difflms.experiments.curve import Curve
from difflms.experiments.measures import last_quarter
from difflms.record.series import Series
from difflms.record.trace import decibels, powers, steady_state_db
from difflms.report import legend, style
from difflms.report.recorded_figure import bridged, dress_recorded, lone
from difflms.report.setting import approximate, shared_setting, step_size, theory_name
from difflms.report.thinning import Envelope
from difflms_node.errors import InputError
from difflms_node.values import Floats

_BINS = 2000
_NOISY_BINS = 250
_OCTAVES = 8
"""About as many as a logarithmic axis shows of one curve. Each gets its share of the bins."""
_FEW_CURVES = 8
_DOTTED = (1, 1.5)


class _Drawing(NamedTuple):
    """What is drawn of each curve, and against what."""

    measure: str
    recorded: bool
    bits: bool

    def values(self, curve: Curve) -> tuple[Series, Series]:
        """Simulated, and by theory."""
        if self.recorded:
            return curve.records.get(self.measure, Series.unknown()), Series.unknown()
        if self.measure == "emse":
            return curve.learning.emse_db, curve.learning.theory_emse_db
        return curve.learning.measured_db, curve.learning.theory_db

    def lacks(self, curve: Curve) -> bool:
        return self.recorded and not self.values(curve)[0].any(np.isfinite)

    def has_no_place(self, curve: Curve) -> bool:
        """A logarithmic axis of bits has none for a curve that sends nothing."""
        return self.bits and not curve.sent.any() and curve.status == "complete"

    def level(self, curve: Curve) -> float | None:
        values = self.values(curve)[0]
        return last_quarter(values) if self.recorded else steady_state_db(values.map(powers))

    def points(self, curve: Curve, values: Series, *, averaged: bool = False) -> tuple[Any, Floats]:
        bins, starts = _NOISY_BINS if averaged else _BINS, [0]
        if self.bits:
            # A logarithmic axis spreads out the first iterations, so their bins are narrower.
            values, bins = values[: len(curve.sent)], bins // _OCTAVES
            starts += [bins << k for k in range((len(values) // bins).bit_length())]
        x: Any
        xs, ys = [], []
        for start, stop in pairwise([*starts, len(values)]):
            part = values[start:stop]
            if averaged:
                envelope = Envelope.of(part if self.recorded else part.map(powers), bins)
                x, y = envelope.centres, envelope.mean[:, 0]
                y = y if self.recorded else decibels(y)
            else:
                x, y = Envelope.of(part, bins).points()
            xs.append(start + x)
            ys.append(y)
        x, y = np.concatenate(xs), np.concatenate(ys)
        if self.recorded:
            x, y = bridged(x, y, len(values))
        if not self.bits:
            return x, y
        sent = curve.sent.at(x.astype(np.intp))
        return sent[sent > 0], y[sent > 0]


def plot_comparison(
    comparison: ComparisonData,
    ax: Axes | None = None,
    *,
    measure: str = "msd",
    against: str = "iterations",
) -> Axes:
    name = style.recorded_name(measure, comparison.recorded_names)
    if against not in ("iterations", "bits"):
        raise InputError(f'against is "iterations" or "bits", not {against!r}')
    if against == "bits" and not any(curve.sent.any() for curve in comparison.curves):
        raise InputError("none of these curves sends anything, so there are no bits to draw")
    drawing = _Drawing(name or style.checked(measure), name is not None, against == "bits")
    axes = _draw(style.axes_for(ax), comparison, drawing)
    if ax is None:
        legend.make_room_for_legend(axes)
    return axes


def curves_figure(
    comparison: ComparisonData, measure: str, *, recorded: bool = False, bits: bool = False
) -> Figure:
    figure, drawing = style.new_figure(), _Drawing(measure, recorded, bits)
    legend.make_room_for_legend(_draw(figure.add_subplot(), comparison, drawing))
    return figure


def comparison_setting(comparison: ComparisonData) -> list[str]:
    phrases = shared_setting([curve.plan for curve in comparison.curves])
    if comparison.seeds > 1:
        phrases.append(f"mean over {comparison.seeds} seeds (ranges are those of the first)")
    if comparison.equal_db is not None:
        phrases.append(f"step sizes chosen to end at {comparison.equal_db:g} dB")
    return phrases


def _draw(axes: Axes, comparison: ComparisonData, drawing: _Drawing) -> Axes:
    """Simulation in colour, with a marker for each curve, and theory dashed on top of it."""
    curves, phrases = comparison.curves, comparison_setting(comparison)
    labels = [_label(curve, drawing, swept=bool(comparison.keys_swept)) for curve in curves]
    # A legend of the swept keys alone would not tell step sizes that differ for another reason.
    steps = {step_size(curve.plan) for curve in curves}
    keys = comparison.keys_swept
    if len(steps) > 1 and "algorithm.step_size" not in keys:
        keys = ()
    settings = [{key: curve.settings[key] for key in keys} for curve in curves]
    looks, entries = legend.told_apart(settings, labels)
    few = len(curves) <= _FEW_CURVES

    sound, levels = [], False
    for number, (curve, label, look) in enumerate(zip(curves, labels, looks, strict=True)):
        # One trial on real data is too ragged to tell from another, so it is drawn averaged.
        x, y = drawing.points(curve, drawing.values(curve)[0], averaged=not curve.plan.synthetic)
        # Curves that lie on each other take turns with their markers.
        turn, count = (number + 1) / (len(curves) + 1), 12 if few else 6
        width = 2.0 if few and curve.plan.synthetic and not drawing.recorded else 1.2
        line = look.line(label=label, linewidth=width)
        if not drawing.has_no_place(curve):
            axes.plot(x, y, **line, markevery=_marked(x, y, turn, count, bits=drawing.bits))
        elif (level := drawing.level(curve)) is not None:
            x, y, levels = np.array([0, turn / 2, 1 - turn / 2, 1]), np.full(4, level), True
            across = axes.get_yaxis_transform()
            axes.plot(x, y, **line, markevery=[1, 2], dashes=_DOTTED, transform=across)
        if curve.status != "diverged":
            sound.append(y)
    entries += _draw_theories(axes, curves, drawing, width=0.8 if few else 0.45)
    if levels:
        dotted = legend.sample(color=style.ROLES["event"], dashes=_DOTTED)
        entries.append((dotted, "Last quarter of a run that sends nothing"))
    if lacking := sum(map(drawing.lacks, curves)):
        phrases.append(f"not recorded in {lacking} of the {len(curves)} cases")

    _dress(axes, curves, drawing, sound)
    legend.draw_legend(axes, entries)
    style.state_setting(axes, phrases)
    return axes


def _dress(axes: Axes, curves: Sequence[Curve], drawing: _Drawing, sound: list[Floats]) -> None:
    if drawing.bits:
        style.dress(axes)
        axes.set_xscale("log")
        axes.set_xlabel(f"Bits sent by a node so far, {FRAMING_BYTES}-byte headers included")
    else:
        style.dress_iterations(axes, max(len(curve.learning.measured_db) for curve in curves))
    if drawing.recorded:
        shown = sound or [drawing.points(c, drawing.values(c)[0])[1] for c in curves]
        dress_recorded(axes, drawing.measure, shown)
    else:
        measure = style.checked(drawing.measure)
        style.name_measure(axes, measure, pooled=all(c.plan.origin == "pooled" for c in curves))

    # A curve that diverges would flatten the others, so it may leave the axes.
    values = np.concatenate([np.empty(0), *sound])
    if len(sound) < len(curves) and np.isfinite(values).any():
        low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
        if not drawing.recorded:
            axes.set_ylim(low - 2, high + 15)
        elif axes.get_yscale() == "log":
            axes.set_ylim(low / 1.5, high * 30)
        else:
            span = high - low or abs(high) or 1
            axes.set_ylim(low - span / 10, high + span / 3)


def _label(curve: Curve, drawing: _Drawing, *, swept: bool) -> str:
    """What sets the curve apart, and always its step size."""
    label = (swept and legend.name(curve.settings)) or curve.label
    if (step := step_size(curve.plan)) and "algorithm.step_size" not in curve.settings:
        label += f", {step}"
    if curve.status == "diverged":
        return f"{label} (diverged)"
    if drawing.lacks(curve):
        return f"{label} (not recorded)"
    return f"{label} (sends nothing)" if drawing.has_no_place(curve) else label


def _marked(x: Any, y: Floats, turn: float, count: int, *, bits: bool) -> list[int]:
    """About `count` points, evenly spread, and any that no line would show."""
    spacing = max(len(x) // count, 1)
    spread = np.arange(int(spacing * turn), len(x), spacing)
    if bits and len(x):
        # Such curves end apart, and some on top of others, so the last point has one too.
        places = x[0] * (x[-1] / x[0]) ** ((np.arange(count // 2) + turn) / (count // 2))
        spread = np.append(np.searchsorted(x[:-1], places), len(x) - 1)
    return sorted({*spread.tolist(), *lone(y)})


def _draw_theories(
    axes: Axes, curves: Sequence[Curve], drawing: _Drawing, width: float
) -> list[legend.Entry]:
    entries: dict[str, legend.Entry] = {}
    for curve in curves:
        x, theory_db = drawing.points(curve, drawing.values(curve)[1])
        if np.isfinite(theory_db).any():
            dashes = (6, 2, 1, 2) if approximate(curve.plan) else (4, 2.5)
            look: dict[str, Any] = {"color": style.ROLES["theory"], "dashes": dashes}
            axes.plot(x, theory_db, linewidth=width, **look)
            name = theory_name(curve.plan, (each.plan for each in curves))
            entries[name] = legend.sample(linewidth=0.8, **look), name
    return list(entries.values())
