"""Curves give the same numbers however they are cut up, and long ones are never read whole."""

import json
import multiprocessing
import pickle
from pathlib import Path

import numpy as np
import pytest

import difflms
from difflms.experiments import measures
from difflms.record import disk_array, series
from difflms.record.disk_array import DiskArray
from difflms.record.series import Series, Shelf
from difflms.report.comparison_folder import write_comparison
from tests.support import ROOT

PIECE = 37


def cut_small(monkeypatch):
    monkeypatch.setattr(Series.chunks, "__defaults__", (PIECE,))
    monkeypatch.setattr(series, "SCRATCH_BYTES", 0)
    monkeypatch.setattr(disk_array, "_CHUNK_BYTES", 700)
    monkeypatch.setattr(measures, "_NUMBERS_AT_ONCE", 130)


def test_it_answers_as_numpy_does(monkeypatch):
    cut_small(monkeypatch)
    rows = np.random.default_rng(0).normal(size=(500, 3))
    rows[::7] = np.nan
    values = 2 * rows.sum(axis=1)[5:-9]
    lazy = Series.over(DiskArray.of(rows), lambda x: x.sum(axis=1)).map(lambda x: 2 * x)[5:-9]
    places = np.array([400, 0, PIECE, PIECE - 1, 400])
    for curve in (lazy, Shelf().keep(lazy), pickle.loads(pickle.dumps(lazy))):
        np.testing.assert_array_equal(curve.whole(), values)
        np.testing.assert_array_equal(list(curve), values)
        np.testing.assert_array_equal(curve.at(places), values[places])
        assert curve.last_quarter.mean() == pytest.approx(np.nanmean(values[364:]))
        assert curve.first(lambda x: x == values[300]) == 300
        assert curve.first(np.isinf) is None
        assert curve.same_as(lazy) and not curve.same_as(lazy[1:])
        assert not curve[1:].same_as(lazy[:-1])
    longest = Series.across([lazy[:50], lazy], lambda x: x[:, 0] + x[:, 1]).whole()
    np.testing.assert_array_equal(longest, np.append(2 * values[:50], values[50:] * np.nan))


def test_a_shelf_takes_one_file_which_forked_processes_can_read_at_once(monkeypatch):
    cut_small(monkeypatch)
    shelf, before = Shelf(), len([*Path("/dev/fd").iterdir()])
    curves = [shelf.keep(Series.of(np.arange(2000.0) + k)) for k in range(50)]
    assert len([*Path("/dev/fd").iterdir()]) < before + 10

    def read():
        for k, curve in enumerate(curves):
            np.testing.assert_array_equal(curve.whole(), np.arange(2000) + k)

    readers = [multiprocessing.get_context("fork").Process(target=read) for _ in range(3)]
    for reader in readers:
        reader.start()
    for reader in readers:
        reader.join()
    assert [reader.exitcode for reader in readers] == [0, 0, 0]


def numbers_in(folder):
    files = sorted({*folder.glob("*.csv")} - {folder / "table.csv", folder / "cooperation.csv"})
    return np.hstack([np.genfromtxt(path, delimiter=",", skip_header=1) for path in files])


@pytest.mark.long
@pytest.mark.parametrize("radio", [{}, {"radio.kind": "802.15.4", "period": "1s"}])
def test_no_curve_of_data_files_is_read_whole_and_the_pieces_change_nothing(
    tmp_path, monkeypatch, radio
):
    scenario = difflms.Scenario.load(ROOT / "examples" / "own-data", radio)

    def outputs(folder):
        (folder / "study").mkdir(parents=True)
        write_comparison(difflms.compare(scenario, over={"seed": [0, 1]}), folder / "study", "png")
        difflms.simulate(scenario, out=folder / "run")
        summary = difflms.load(folder / "run").summary
        curves = json.loads((folder / "study" / "comparison.json").read_text())["curves"]
        levels = [each["steady_state_db"]["measured"] for each in (summary, *curves)]
        notes = [(each["settled"], each["notes"]) for each in (summary, *curves)]
        return numbers_in(folder / "study"), numbers_in(folder / "run"), levels, notes

    *expected, notes = outputs(tmp_path / "large")
    cut_small(monkeypatch)
    whole = Series.whole
    monkeypatch.setattr(
        Series, "whole", lambda it: whole(it) if len(it) <= PIECE else pytest.fail("read whole")
    )
    *found, same_notes = outputs(tmp_path / "small")
    assert same_notes == notes
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
