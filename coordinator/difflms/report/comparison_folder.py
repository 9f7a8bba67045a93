"""A comparison's folder: its summary, its curves and its figures."""

import csv
import dataclasses
import json
import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, count, product, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from difflms.evaluation.fit import r_squared
from difflms.experiments import predictions
from difflms.experiments.comparison import ComparisonData
from difflms.experiments.curve import Curve
from difflms.experiments.measures import RECORDED_COLUMN
from difflms.plan.pooling import counted_rows
from difflms.record.series import Series
from difflms.record.trace import finite_or_none
from difflms.report import FigureFormat, style
from difflms.report.comparison_figures import curves_figure
from difflms.report.cooperation_figure import cooperation_figure
from difflms.report.network_figure import network_figure
from difflms.report.sweep_figure import sweep_figure
from difflms.results import staging
from difflms.results.folder import COMPARISON, FORMAT, replacing, unwritten, write_text

CURVES = "comparison.csv"
EMSE_CURVES = "comparison-emse.csv"
TABLE = "table.csv"
_BITS = "comparison-bits"
_COOPERATION = "cooperation"
_FIGURES = ("comparison", "comparison-emse", "sweep", "network")
_RECORDED_STEM = re.compile(r"recorded_\w*", re.ASCII)

_BEYOND_PGFPLOTS = re.compile(r'["#%\r\n]')
_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+\w*%?$)")


def summarise(comparison: ComparisonData) -> dict[str, Any]:
    # At one level, what cooperation gains is time.
    alone = comparison.get("noncooperative") if comparison.equal_db is None else None
    alone_db = alone.steady_state_db if alone else None
    rows = zip(comparison.curves, comparison.table, strict=True)
    return {
        "format": FORMAT,
        "keys_swept": list(comparison.keys_swept),
        "seeds": comparison.seeds,
        "equal_db": comparison.equal_db,
        "cooperation": comparison.cooperation and dataclasses.asdict(comparison.cooperation),
        "curves": [_describe(curve, row, alone_db) for curve, row in rows],
        "recorded": _stems(comparison),
    }


def write_comparison(comparison: ComparisonData, folder: Path, figure_format: str) -> list[Path]:
    """Returns the figures' paths. An earlier comparison there stays until this one is whole."""
    place = staging.place_for(folder)
    try:
        figures = _write_files(comparison, place, figure_format)
    except OSError as error:
        staging.discard(folder)
        raise unwritten(folder, error) from error
    if place != folder:
        occasional = product([_BITS, _COOPERATION, *_earlier_stems(folder)], [*FigureFormat, "csv"])
        for name, suffix in [*product(_FIGURES, FigureFormat), *occasional]:
            (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    staging.move_in(folder, last=COMPARISON)
    return [folder / figure.name for figure in figures]


def _stems(comparison: ComparisonData) -> dict[str, str]:
    """For each recorded name, that of its files and of its column in table.csv."""
    stems: dict[str, str] = {}
    # A name that needs no change comes first, so that no other takes its place.
    for name in sorted(comparison.recorded_names, key=lambda name: _in_ascii(name) != name):
        stems[name] = _unlike(f"recorded_{_in_ascii(name)}", stems.values())
    return {name: stems[name] for name in comparison.recorded_names}


def _in_ascii(name: str) -> str:
    """As "mu_error2" for "μ error²"."""
    text = "".join(
        each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
    )
    text = re.sub("[Α-ΡΣ-Ωα-ω]", lambda greek: unicodedata.name(greek[0]).split()[-1].lower(), text)
    return "_".join(re.findall("[A-Za-z0-9]+", text))[:80] or "value"


def _unlike(name: str, others: Iterable[str]) -> str:
    """With a number if need be. Some file systems take no notice of case."""
    taken = {other.lower() for other in others}
    choices = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(choice for choice in choices if choice.lower() not in taken)


def _earlier_stems(folder: Path) -> list[str]:
    """Only the files that an earlier comparison names are ours to remove."""
    try:
        stems = json.loads((folder / COMPARISON).read_bytes())["recorded"].values()
        return [stem for stem in stems if _RECORDED_STEM.fullmatch(stem)]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []


def _write_files(comparison: ComparisonData, folder: Path, figure_format: str) -> list[Path]:
    summary = summarise(comparison)
    for described, curve in zip(summary["curves"], comparison.curves, strict=True):
        described["scenario_toml"] = curve.scenario_toml
    write_text(folder / COMPARISON, json.dumps(summary, indent=2, allow_nan=False) + "\n")
    curves, stems = comparison.curves, summary["recorded"]
    _write_curves(folder / CURVES, _columns(curves, "measured_db", "theory_db", "theory_paper_db"))
    _write_curves(folder / EMSE_CURVES, _columns(curves, "emse_db", "theory_emse_db"))
    _write_table(comparison.table, stems, folder / TABLE)

    figures = {}
    if cooperation := comparison.cooperation:
        _write_table(cooperation.table, {}, folder / f"{_COOPERATION}.csv")
        figures[_COOPERATION] = cooperation_figure(cooperation)
    figures |= {
        "comparison": curves_figure(comparison, "msd"),
        "comparison-emse": curves_figure(comparison, "emse"),
    }
    sent = [curve.sent for curve in curves]
    if any(map(Series.any, sent)) and not all(map(sent[0].same_as, sent)):
        _write_curves(folder / f"{_BITS}.csv", _columns(curves, "bits_sent", "measured_db"))
        figures[_BITS] = curves_figure(comparison, "msd", bits=True)
    for name, stem in stems.items():
        columns = {curve.label: curve.records.get(name, Series.unknown()) for curve in curves}
        _write_curves(folder / f"{stem}.csv", columns, form=".12g")
        figures[stem] = curves_figure(comparison, name, recorded=True)
    plan = curves[-1].plan
    # A sweep may change the network, and so may each seed.
    if comparison.keys_swept:
        figures["sweep"] = sweep_figure(comparison)
    elif plan.synthetic and comparison.seeds == 1:
        figures["network"] = network_figure(plan)
    return [style.save(each, folder / f"{name}.{figure_format}") for name, each in figures.items()]


def _describe(curve: Curve, row: dict[str, Any], alone_db: float | None) -> dict[str, Any]:
    plan, measured_db = curve.plan, curve.steady_state_db
    fit = None
    if plan.fit is not None:
        pooled = counted_rows(plan)
        with np.errstate(over="ignore", invalid="ignore"):  # An uncounted node may be of any size.
            scores = np.array([r_squared(pooled, w) for w in curve.w])
        errors = curve.prediction_rmse[plan.counted]
        recent = curve.error_sums[plan.counted].sum(axis=0)
        nodes = zip(plan.nodes, scores, curve.prediction_rmse, strict=True)
        fit = {
            "lowest_r_squared": finite_or_none(np.fmin.reduce(scores[plan.counted])),
            "highest_prediction_rmse": finite_or_none(np.fmax.reduce(errors)),
            "prediction_rmse_last_quarter": finite_or_none(predictions.rmse(recent)),
            "nodes": [
                {
                    "name": node.name,
                    "r_squared": finite_or_none(score),
                    "prediction_rmse": finite_or_none(rmse),
                }
                for node, score, rmse in nodes
            ],
        }
    return {
        "label": curve.label,
        "settings": curve.settings,
        "strategy": plan.strategy,
        "step_size": curve.step_size,
        "step_size_from": curve.step_size_from,
        "iterations": len(curve.learning.measured_db),
        "trials": plan.trials,
        "status": curve.status,
        "verdict": curve.verdict,
        "reason": curve.reason,
        "notes": list(curve.notes),
        "settled": curve.settled,
        "steady_state_db": {
            "measured": measured_db,
            "theory": curve.theory_steady_state_db,
            "standard_error": curve.steady_state_error_db,
        },
        "steady_state_emse_db": {"measured": row["emse_db"], "theory": row["theory_emse_db"]},
        "limit_db": {"theory": curve.limit_db},
        "settling_iterations": curve.settling_iterations,
        "settling_error": curve.settling_error,
        "settling_from": curve.settling_from,
        "gain_db": None if alone_db is None or measured_db is None else alone_db - measured_db,
        "fit": fit,
        "messages_per_node": curve.messages_per_node,
        "bytes_per_node": curve.bytes_per_node,
        "recorded": {name: row[RECORDED_COLUMN + name] for name in curve.records},
    }


def _columns(curves: Iterable[Curve], *names: str) -> dict[str, Series]:
    columns: dict[str, Series] = {}
    for curve in curves:
        own = curve.learning._asdict() | {"bits_sent": curve.sent}
        columns |= {f"{curve.label} {name}": own[name] for name in names}
    return columns


def _write_curves(path: Path, columns: dict[str, Series], form: str = ".9f") -> None:
    rows = (
        [i, *(format(value, form) if math.isfinite(value) else "" for value in values)]
        for i, values in enumerate(zip_longest(*columns.values(), fillvalue=math.nan))
    )
    _write_csv(path, ["iteration", *map(_no_formula, columns)], rows)


def _write_table(table: list[dict[str, Any]], stems: dict[str, str], path: Path) -> None:
    recorded = {RECORDED_COLUMN + name: stem for name, stem in stems.items()}
    headings: list[str] = []
    for key in table[0]:
        heading = recorded.get(key) or re.sub(r"[^A-Za-z0-9]+", "_", key)
        # Two nodes' names may differ only in what was replaced.
        headings.append(f"{heading}_{len(headings) + 1}" if heading in headings else heading)
    _write_csv(path, headings, ([_cell(value) for value in row.values()] for row in table))


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "nan" if value is None else str(value)
    # pgfplots knows no quoting, so a comma gives way wherever that alone would need it.
    return _no_formula(value if _BEYOND_PGFPLOTS.search(value) else value.replace(",", ";"))


def _no_formula(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _write_csv(path: Path, headings: list[str], rows: Iterable[Iterable[Any]]) -> None:
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(headings)
        writer.writerows(rows)
