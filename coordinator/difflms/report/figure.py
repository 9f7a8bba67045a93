"""A result's figures: msd.png, which says how the run went, and those for a journal."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from difflms.evaluation import answers
from difflms.record.series import Series
from difflms.report import FigureFormat, headline, style
from difflms.report.digest import CURVE_BINS, msd_with_band_db
from difflms.report.marks import Mark, marks
from difflms.report.setting import approximate
from difflms.report.style import Measure
from difflms.report.thinning import Envelope
from difflms.results.folder import FIGURE
from difflms.results.result import ResultData
from difflms.results.summary import Summary
from difflms_node.errors import InputError
from difflms_node.values import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_LABELS_ACROSS = 30
"""As many upright labels as fit side by side."""
_OVERVIEW_INCHES = 9.6
_CURVES_INCHES = 4.2
_MARGIN_INCHES = 0.12
_ANSWER_INDENT_INCHES = 2.6

OWN_CURVE = "result"
"""The id of the line that stands for a result: what it measured, or for a prediction, theory."""
_SETTINGS: "WeakKeyDictionary[Line2D, list[str]]" = WeakKeyDictionary()
"""For each such line, the phrases of its setting."""


class _Text(NamedTuple):
    text: str
    indent: float
    inches: float
    """How far down the next one starts."""
    look: dict[str, Any]


def write_figures(
    result: ResultData, folder: Path, figure_format: str = FigureFormat.PNG
) -> list[Path]:
    """msd.png always. In another format, also the MSD and the EMSE for a journal, a file each."""
    paths = [style.save(overview_figure(result), folder / FIGURE)]
    if figure_format != FigureFormat.PNG:
        paths += [
            style.save(journal_figure([result], measure), folder / f"{measure}.{figure_format}")
            for measure in shared_measures([result])
        ]
    return paths


def plot_result(result: ResultData, ax: "Axes | None" = None, *, measure: str = "msd") -> "Axes":
    """The learning curve against theory, under a statement of the setting."""
    wanted = style.checked(measure)
    if wanted not in shared_measures([result]):
        raise InputError("this result has no EMSE: run its scenario again to get one")
    axes = style.axes_for(ax)
    _draw(axes, result, wanted)
    state_settings(axes, result)
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(loc="best", edgecolor="none", fontsize=8).get_texts():
            text.set(**style.AS_TYPED)
    return axes


def journal_figure(results: Sequence[ResultData], measure: Measure = "msd") -> "Figure":
    figure = style.new_figure()
    axes = figure.add_subplot()
    for result in results:
        plot_result(result, axes, measure=measure)
    return figure


def overview_figure(result: ResultData) -> "Figure":
    """The three answers, and under them the MSD beside the EMSE."""
    measures = shared_measures([result])
    lines = list(_answer_lines(result))
    height = sum(line.inches for line in lines) + _MARGIN_INCHES + _CURVES_INCHES
    figure = style.new_figure(_OVERVIEW_INCHES, height)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, _CURVES_INCHES / height))
    top = height - _MARGIN_INCHES
    for line in lines:
        x, y = line.indent / _OVERVIEW_INCHES, top / height
        figure.text(x, y, line.text, va="top", **line.look, **style.AS_TYPED)
        top -= line.inches

    panels = figure.subplots(1, len(measures), squeeze=False)[0]
    for axes, measure in zip(panels, measures, strict=True):
        _draw(axes, result, measure)
    handles, labels = panels[0].get_legend_handles_labels()
    if handles:
        look: dict[str, Any] = {"ncols": len(handles), "frameon": False, "fontsize": 8}
        figure.legend(handles, labels, loc="outside lower center", **look)
    return figure


def _answer_lines(result: ResultData) -> Iterator[_Text]:
    def text(words: str, indent: float, points: float, tone: str, weight: str = "normal") -> _Text:
        words = style.wrapped(words, _OVERVIEW_INCHES - indent - _MARGIN_INCHES, points)
        inches = ((words.count("\n") + 1) * 1.25 + 0.25) * points / 72
        look = {"fontsize": points, "color": style.TONES[tone], "fontweight": weight}
        return _Text(words, indent, inches, look)

    for answer in headline.three_answers(result.summary_model):
        # The answer stands on the question's line.
        yield text(answer.question, _MARGIN_INCHES, 10, "faint")._replace(inches=0)
        yield text(answer.short, _ANSWER_INDENT_INCHES, 10, answer.tone, "bold")
        if answer.details:
            yield text(" ".join(answer.details), _ANSWER_INDENT_INCHES, 8.5, "plain")
        yield _Text("", 0, _MARGIN_INCHES / 2, {})
    phrases = headline.what_was_run(result.plan, result.summary_model)
    yield text(", ".join(phrases), _MARGIN_INCHES, 8, "faint")


def _caveats(summary: Summary) -> list[str]:
    """A figure for print has no verdict, but must not state a setting that the run did not keep."""
    if summary.as_planned is not False:
        return []
    caveats, ages = [answers.headline(summary)[0]], summary.ages
    if None not in (ages.seen, ages.planned) and f"{ages.seen:.2f}" != f"{ages.planned:.2f}":
        caveats.append(f"mean age {ages.seen:.2f} for a planned {ages.planned:.2f}")
    return caveats


def state_settings(axes: "Axes", result: ResultData) -> None:
    """Results on one axes share the title, and the legend tells what sets each apart."""
    curves = [line for line in axes.lines if line.get_gid() == OWN_CURVE]
    phrases = [
        *_caveats(result.summary_model),
        *headline.what_was_run(result.plan, result.summary_model),
    ]
    for line in curves:
        _SETTINGS.setdefault(line, phrases)
    shared = [each for each in phrases if all(each in _SETTINGS[line] for line in curves)]
    for line in curves if len(curves) > 1 else ():
        if apart := [each for each in _SETTINGS[line] if each not in shared]:
            line.set_label(style.wrapped_to(", ".join(apart), 60))
    style.state_setting(axes, shared)


def shared_measures(results: Sequence[ResultData]) -> list[Measure]:
    """Results of the first format have no EMSE."""
    known = all(any(db.any(np.isfinite) for db in _curves_db(each, "emse")) for each in results)
    return ["msd", "emse"] if known else ["msd"]


def _curves_db(result: ResultData, measure: Measure) -> tuple[Series, Series, Series]:
    """What was measured, theory, and the paper's approximation, which is of the MSD alone."""
    curves = result.learning
    if measure == "emse":
        return curves.emse_db, curves.theory_emse_db, Series.unknown()
    return curves.measured_db, curves.theory_db, curves.theory_paper_db


def _draw(axes: "Axes", result: ResultData, measure: Measure) -> None:
    summary, plan = result.summary_model, result.plan
    measured, theory, paper = _curves_db(result, measure)
    # Axes that hold other results already need a new colour, and each theory's name only once.
    earlier = sum(line.get_gid() == OWN_CURVE for line in axes.lines)
    named = {line.get_label() for line in axes.lines}
    own: dict[str, Any] = {"gid": OWN_CURVE, "color": style.COLOURS[earlier % len(style.COLOURS)]}

    def curve(x: Any, y: Floats, label: str, **look: Any) -> None:
        if np.isfinite(y).any():
            hidden = "_" if label in named and "gid" not in look else ""
            axes.plot(x, y, label=hidden + label, marker="o" if len(x) == 1 else "", **look)

    # Theory is drawn on top, and would hide a thin curve that agrees with it.
    width = 2.6 if theory.any(np.isfinite) and plan.trials > 1 else 1.1
    curve(*_thinned(measured), headline.measured_name(summary), linewidth=width, **own)
    look = own if summary.engine == "theory" else {"color": style.ROLES["theory"]}
    dashes = (6, 2, 1, 2) if approximate(plan) else ()
    curve(*_thinned(theory), headline.theory_drawn(plan, summary), lw=1, dashes=dashes, **look)
    colour = style.ROLES["theory_paper"]
    curve(*_thinned(paper), "Paper's approximation", color=colour, lw=1.2, dashes=(3, 3))

    if not axes.lines:
        axes.text(0.5, 0.5, "No curve to draw", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    elif measure == "msd":
        label, colour = "Where the plan would have ended", style.ROLES["planned"]
        curve(*headline.planned_level(summary), label, color=colour, lw=2, dashes=(3, 1.5))
        _draw_band(axes, result, own["color"], labelled=not earlier)
    end = max(summary.iterations, 1)
    draw_marks(axes, [mark for mark in marks(summary) if mark.at <= end], end)
    style.dress_learning_curve(axes, measure, end, pooled=plan.origin == "pooled")


def _thinned(levels_db: Series) -> tuple[Any, Floats]:
    return Envelope.of(levels_db, CURVE_BINS).points()


def _draw_band(axes: "Axes", result: ResultData, colour: str, *, labelled: bool) -> None:
    band = Envelope(3, CURVE_BINS)
    for _, rows in result.trace.trial_msd.chunks():
        band.add(msd_with_band_db(rows))
    low, high = band.low[:, 1], band.high[:, 2]
    if np.isfinite(low).any():
        curves_alone = axes.dataLim.frozen()
        label = "±2 standard errors" if labelled else None
        axes.fill_between(band.centres, low, high, label=label, color=colour, alpha=0.22, lw=0)
        # Few trials give a wide band, which must not squeeze the curves.
        axes.dataLim.set(curves_alone)


def draw_marks(axes: "Axes", shown: list[Mark], end: int) -> None:
    labelled: list[int] = []
    for mark in sorted(shown, key=lambda mark: not mark.trouble):
        colour = style.ROLES["trouble" if mark.trouble else "event"]
        axes.axvline(mark.at, color=colour, linewidth=1, linestyle="-" if mark.trouble else ":")
        if all(abs(mark.at - other) > end / _LABELS_ACROSS for other in labelled):
            labelled.append(mark.at)
            axes.annotate(
                mark.label,
                (mark.at, 1),
                xycoords=("data", "axes fraction"),
                xytext=(2 if mark.at < end / 2 else -10, -3),
                textcoords="offset points",
                rotation=90,
                va="top",
                color=colour,
                fontsize="small",
                bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5},
                **style.AS_TYPED,
            )
