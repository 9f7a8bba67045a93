"""Raw readings, in time order, of three of the Beijing stations."""

import csv
import json

import numpy as np
import pytest

from tests.field.nodes import run, skipped

FEATURES = ["PM10", "SO2", "NO2", "CO", "O3", "TEMP", "PRES", "DEWP", "RAIN", "WSPM"]


def usable_rows(path):
    with path.open() as file:
        cells = [[row[name] for name in (*FEATURES, "PM2.5")] for row in csv.DictReader(file)]
    return np.array([[1, *map(float, row)] for row in cells if "NA" not in row])


@pytest.mark.slow
def test_three_nodes_on_rls_end_at_their_pooled_fit(datasets, start, tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("f"), sorted(datasets.glob("beijing/PRSA*.csv"))[:3]
    nodes = [
        start(
            *("--name", k, "--target", "PM2.5", "--rule", "rls", "--intercept", "--file", file),
            *("--every", 35064, "--wait", 60, "--listen", f"ipc://{folder}/{k}"),
            *(f"--neighbour=ipc://{folder}/{other}" for other in {0, 1, 2} - {k}),
        )
        for k, file in enumerate(files)
    ]
    rows = np.concatenate([usable_rows(file) for file in files])
    x, d = rows[:, :-1], rows[:, -1]

    def r_squared(w):
        return 1 - np.mean((d - x @ w) ** 2) / d.var()

    pooled = r_squared(np.linalg.lstsq(x, d)[0])
    for node in nodes:
        output, remarks = node.popen.communicate()
        assert f"the features are {FEATURES}" in remarks
        assert remarks.count("is wild") < 10  # Each of the first ten is reported. 0.1% is 35.
        assert "disagreeing" not in remarks
        assert r_squared(json.loads(output)["w"]) > pooled - 0.005


@pytest.mark.long
def test_lms_on_raw_readings_stops_with_advice_that_names_rls(datasets):
    file = min(datasets.glob("beijing/PRSA*.csv"))
    done = run("--name", "a", "--target", "PM2.5", "--step-size", 0.01, "--file", file)
    assert done.returncode == 1
    assert "Use --rule rls" in done.stderr


@pytest.mark.long
def test_the_guard_skips_under_one_row_in_a_thousand_at_each_station(datasets):
    for file in sorted(datasets.glob("beijing/PRSA*.csv")):
        rows = usable_rows(file)
        assert len(skipped(rows)) < len(rows) / 1000, file.name
