"""A comparison's cooperation.png: each node's prediction errors, and what cooperation changed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from difflms.experiments.cooperation import PREDICTORS, Cooperation
from difflms.report import style

_MOST_NAMES = 60
_LONGEST_NAME = 42
_INCHES_A_NODE = 0.3
_INCHES_A_LETTER = 0.05
_POINTS = 8
_MARKERS = "os^x"
_EFFECTS = {"helps": style.TONES["good"], "hurts": style.ROLES["trouble"]}


def cooperation_figure(cooperation: Cooperation) -> Figure:
    table = cooperation.table
    above, below = (
        style.wrapped(text, style.TEXT_WIDTH_INCHES - 0.2, points)
        for text, points in ((cooperation.sentence, 10), (" ".join(cooperation.notes), _POINTS))
    )
    lines = (above + below).count("\n")
    names = [_shortened(row["node"]) for row in table]
    figure = style.new_figure(
        style.TEXT_WIDTH_INCHES + _INCHES_A_LETTER * max(map(len, names)),
        1.8 + 0.15 * lines + _INCHES_A_NODE * min(len(table), _MOST_NAMES),
    )
    errors, changes = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    _draw_errors(errors, cooperation)
    _draw_changes(changes, cooperation)
    if len(table) <= _MOST_NAMES:
        errors.set_yticks(range(len(table)), names, fontsize=_POINTS, **style.AS_TYPED)
    else:
        errors.set_ylabel("Node")
    errors.set_ylim(len(table) - 0.5, -0.5)
    left = {"x": 0.01, "ha": "left", **style.AS_TYPED}
    figure.suptitle(above, fontsize=10, **left)
    figure.supxlabel(below, fontsize=_POINTS, color=style.TONES["faint"], **left)
    return figure


def _draw_errors(axes: Axes, cooperation: Cooperation) -> None:
    table = cooperation.table
    errors = np.array([[row[name] for row in table] for name in PREDICTORS], float)
    for number, (name, values) in enumerate(zip(PREDICTORS, errors, strict=True)):
        if np.isfinite(values).any():
            # Each has a height of its own, or equal errors would hide each other.
            axes.plot(
                values,
                np.arange(len(table)) + 0.14 * (number - 1.5),
                _MARKERS[number],
                color=style.COLOURS[number],
                markersize=4.5 if len(table) <= _MOST_NAMES else 2,
                label=name.replace("_", " ").capitalize(),
            )
    if len(known := errors[np.isfinite(errors)]):
        if 0 < 20 * known.min() < known.max():
            axes.set_xscale("log")
        look: dict[str, Any] = {"handletextpad": 0, "columnspacing": 0.3, "frameon": False}
        axes.legend(ncols=4, fontsize=_POINTS, loc=(0, 1), **look)
    axes.set_xlabel(f"RMSE of {cooperation.target}, last quarter", **style.AS_TYPED)
    style.dress(axes)


def _draw_changes(axes: Axes, cooperation: Cooperation) -> None:
    table = cooperation.table
    colours = [_EFFECTS.get(row["effect"], style.ROLES["event"]) for row in table]
    axes.barh(range(len(table)), [row["change_percent"] or 0 for row in table], 0.6, color=colours)
    axes.axvline(0, color=style.ROLES["theory"], linewidth=0.8)
    beside = axes.get_yaxis_transform()
    for k, row in enumerate(table if len(table) <= _MOST_NAMES else ()):
        look = {"fontsize": _POINTS, "color": colours[k], "va": "center"}
        axes.text(1.03, k, row["effect"], look, transform=beside)
    axes.set_xlabel("Change from alone (%)")
    axes.tick_params(left=False)
    style.dress(axes)


def _shortened(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"
