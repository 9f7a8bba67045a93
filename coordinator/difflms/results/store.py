"""Saves a Result into its folder, and loads it again."""

import csv
import dataclasses
import json
import math
import shutil
from itertools import islice
from pathlib import Path

import numpy as np

from difflms.record.disk_array import DiskArray
from difflms.record.learning_curves import LearningCurves
from difflms.record.series import Series, Shelf
from difflms.record.trace import Trace, extra_form, layout
from difflms.results import folder as files
from difflms.results.archive import read_archive, verify_archive, write_archive
from difflms.results.journal import (
    read_plan_and_facts,
    read_scenario,
    require_known_format,
    write_inputs,
)
from difflms.results.result import ResultData
from difflms_node.errors import InputError

_CURVES = {
    files.CURVES: {name: name for name in ("measured_db", "theory_db", "theory_paper_db")},
    files.EMSE: {"measured_db": "emse_db", "theory_db": "theory_emse_db"},
}
"""For each file, its columns after `iteration`, and the learning curves that they hold."""
_ROWS_AT_ONCE = 10_000


def save(result: ResultData, folder: Path) -> ResultData:
    """The summary comes last, and marks the folder as whole. Until then the journal stands."""
    with files.replacing(folder / files.TRACE) as partial:
        write_archive(partial, {**result.trace.arrays, **result.predicted})
    for name, fields in _CURVES.items():
        curves = {key: getattr(result.learning, field) for key, field in fields.items()}
        _write_curves(folder / name, curves)
    write_inputs(folder, result.plan, result.facts, result.scenario_toml)
    files.write_text(folder / files.SUMMARY, json.dumps(result.summary, indent=2, allow_nan=False))
    shutil.rmtree(folder / files.JOURNAL, ignore_errors=True)
    return with_archive(result, folder)


def load(folder: Path) -> ResultData:
    if not (folder / files.SUMMARY).is_file() and not (folder / files.PLAN).is_file():
        raise InputError(
            f"{folder} is not a result folder of run, simulate or theory: it has no {files.SUMMARY}"
        )
    with files.reading(folder / files.SUMMARY) as path:
        summary_bytes = path.read_bytes()
        summary = json.loads(summary_bytes)
        require_known_format(folder, summary)
    scenario_toml = read_scenario(folder)
    plan, facts = read_plan_and_facts(folder)
    measured, theory, paper = _read_curves(folder / files.CURVES)
    emse = [Series.unknown(len(measured))] * 2
    if plan.format > 1:
        emse = _read_curves(folder / files.EMSE, len(measured))
    learning = LearningCurves(measured, theory, paper, *emse).kept_on(Shelf())
    with files.reading(folder / files.TRACE) as path:
        verify_archive(path)
    result = with_archive(
        ResultData(summary, scenario_toml, folder, plan, learning, Trace(plan), facts), folder
    )
    with files.reading(folder / files.SUMMARY) as path:
        if path.read_bytes() != summary_bytes:
            raise InputError(f"{folder} was replaced while it was being read: try again")
    return result


def _write_curves(path: Path, curves: dict[str, Series]) -> None:
    with files.replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("iteration", *curves))
        for i, levels in enumerate(zip(*curves.values(), strict=True)):
            writer.writerow((i, *(db if math.isfinite(db) else "" for db in levels)))


def _read_curves(path: Path, length: int | None = None) -> list[Series]:
    columns = _CURVES[path.name]
    rows = DiskArray((len(columns),), "<f8")
    with files.reading(path), path.open(encoding="utf-8-sig") as file:
        cells = (float(row[name] or "nan") for row in csv.DictReader(file) for name in columns)
        while len(piece := np.fromiter(islice(cells, _ROWS_AT_ONCE * len(columns)), float)):
            rows.append(piece.reshape(-1, len(columns)))
        if length not in (None, len(rows)):
            raise ValueError(f"it has {len(rows)} rows, and {files.CURVES} has {length}")
    return [Series.column(rows, place) for place in range(len(columns))]


def with_archive(result: ResultData, folder: Path) -> ResultData:
    """`result`, reading its arrays from the folder in which it now lies."""
    measured = {}
    with files.reading(folder / files.TRACE) as path:
        arrays = read_archive(path)
        for name, (shape, _) in layout(result.plan).items():
            measured[name] = rows = arrays.pop(name)
            if rows.row_shape != shape or len(rows) not in (0, len(result.learning.measured_db)):
                raise ValueError(f"{name!r} does not fit the plan and {files.CURVES}")
        for name in [name for name in arrays if extra_form(result.plan, name)]:
            measured[name] = arrays.pop(name)
    trace = Trace(result.plan, measured)
    trace.divergence = result.facts.divergence
    return dataclasses.replace(result, path=folder, trace=trace, predicted=arrays)
