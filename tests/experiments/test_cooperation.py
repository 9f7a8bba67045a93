"""Run this file as a module to measure how often the sentence is right, as in the docs."""

import csv
import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import lfilter

import difflms
from difflms.experiments import cases, predictions
from difflms.experiments.checkpoints import Checkpoints
from difflms.experiments.running import run_study
from difflms.record import disk_array
from difflms.scenario import sources
from tests.support import ROOT, difflms_command

EXAMPLE = ROOT / "examples" / "own-data"


def made_up(seed, rows, features, unlike=0.0, step_size=0.05, correlation=0.0, nodes=4):
    """Each node's w* is `unlike` away from a common one, in a direction of its own."""
    random, files = np.random.default_rng(seed), {}
    for k in range(nodes):
        x, shocks = random.normal(size=(rows, features)), random.normal(size=rows + 200)
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)[200:]
        files[f"n{k}"] = x, x @ (1 + unlike * np.eye(features)[k % features]) + noise
    return {
        "algorithm": {"step_size": step_size},
        "network": {"topology": "complete"},
        "channel": {"delay": 0},
        "data": {"files": files, "intercept": False, "standardize": False},
    }


def one_w(seed):
    return made_up(seed, 400, 8, step_size=0.13)


def unlike_w(seed):
    return made_up(seed, 400, 4, unlike=4)


def break_even(seed, correlation=0.0):
    """What the nodes gain in noise they lose in bias, to within 0.5% in a run of 60,000 rows."""
    return made_up(seed, 1000, 4, unlike=0.34, correlation=correlation)


@pytest.fixture(autouse=True)
def _files_are_not_described(monkeypatch):
    """That would take most of these tests' time."""
    monkeypatch.setattr(sources, "readings", lambda _: [])


def effects(scenario):
    return [row["effect"] for row in difflms.compare(scenario).cooperation.table]


def lagged(folder, settings=None):
    """Three random walks of unlike lengths, each with a gap in its last quarter."""
    walks = [np.random.default_rng(k).normal(size=200 + 40 * k).cumsum() for k in range(3)]
    for k, walk in enumerate(walks):
        walk[-20] = np.nan
        np.savetxt(folder / f"s{k}.csv", walk, header="Level", comments="")
    data = {"files": str(folder / "s*.csv"), "target": "Level", "lags": {"level": [3, 1]}}
    scenario = {"network": {"topology": "ring"}, "channel": {"delay": 2}, "data": data}
    return difflms.Scenario.load(scenario, settings or {}), walks


@pytest.mark.long
@pytest.mark.parametrize(("series", "right"), [(one_w, "helps"), (unlike_w, "hurts")])
def test_it_helps_with_one_w_and_few_rows_and_hurts_with_unlike_w(series, right):
    found = [effect for seed in range(2) for effect in effects(series(seed))]
    assert set(found) <= {right, "within chance"} and found.count(right) >= 4


@pytest.mark.long
def test_the_sentence_names_who_gains_and_who_loses():
    scenario = made_up(0, 2000, 4, step_size=0.22)
    x, d = scenario["data"]["files"]["n3"]
    scenario["data"]["files"]["n3"] = x, d + 2 * x[:, 0]
    found = difflms.compare(scenario).cooperation
    assert found.sentence == "Cooperation helps n0, n1 and n2, and hurts n3."


def test_nodes_with_the_same_rows_or_too_few_get_no_claim():
    scenario = made_up(0, 100, 2)
    files = scenario["data"]["files"]
    files |= dict.fromkeys(files, files["n0"])
    assert effects(scenario) == ["negligible"] * 4
    assert effects(made_up(0, 40, 2, unlike=4)) == ["too few rows"] * 4


@pytest.mark.parametrize("strategy", ["ideal", "centralised"])
def test_the_errors_are_those_of_each_strategy_run_by_itself(tmp_path, strategy):
    scenario, _ = lagged(tmp_path, {"algorithm.strategy": strategy})
    study = difflms.compare(scenario)
    assert len(study) == 4
    own = "delayed" if strategy == "centralised" else strategy
    columns = {"alone": "noncooperative", "cooperating": own, "centralised": "centralised"}
    for column, name in columns.items():
        nodes = difflms.simulate(scenario.replace({"algorithm.strategy": name})).summary["nodes"]
        expected = [node["prediction_rmse_last_quarter"] for node in nodes]
        assert [row[column] for row in study.cooperation.table] == pytest.approx(expected)


def test_all_columns_have_the_same_rows_however_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_array, "_CHUNK_BYTES", 700)
    monkeypatch.setattr(predictions, "_NUMBERS_AT_ONCE", 130)
    events = [
        {"at": at, "action": do, "node": "s0"} for at, do in [(160, "kill"), (170, "restart")]
    ]
    scenario, walks = lagged(tmp_path, {"algorithm.strategy": "synchronous", "event": events})
    study, w = difflms.compare(scenario), difflms.simulate(scenario).trace.w[:]
    for k, (row, y) in enumerate(zip(study.cooperation.table, walks, strict=True)):
        i = np.arange(3, len(y))
        i = i[np.isfinite(y[i] + y[i - 1] + y[i - 3]) & ((k > 0) | (i < 160) | (i >= 170))]
        half, i = i[len(i) // 2 :], i[3 * len(i) // 4 :]
        assert row["rows"] == len(i) and row["cooperating"] > 0
        assert row["last_value"] == pytest.approx(np.sqrt(np.mean((y[i] - y[i - 1]) ** 2)))
        if k:
            x = np.column_stack([np.ones(len(half)), y[half - 3], y[half - 1]])
            errors = y[half] - (x * w[half - 1, k]).sum(axis=1)
            assert row["cooperating"] == pytest.approx(np.sqrt(np.mean(errors[-len(i) :] ** 2)))
            correlation = study["synchronous"].error_correlation[k]
            assert correlation == pytest.approx(
                np.corrcoef(errors[1:], errors[:-1])[0, 1], abs=0.05
            )
    assert "lower error than cooperating for all 3 nodes" in study.cooperation.notes[-1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_a_run_that_diverged_has_no_errors_and_no_claim():
    found = difflms.compare(made_up(0, 400, 6, step_size=0.6)).cooperation
    assert found.sentence == "Divergence leaves nothing to compare for all 4 nodes."
    assert found.table[0]["alone"] is None and found.table[0]["cooperating"] > 0
    assert "Alone: the run diverged" in found.notes[-1]


@pytest.mark.long
def test_shuffled_rows_further_seeds_and_a_missing_column_are_remarked_on(monkeypatch):
    monkeypatch.setattr(cases, "_MOST_CENTRAL_MESSAGES", 10)
    found = difflms.compare(EXAMPLE, over={"seed": [0, 1]}).cooperation
    for words in ("no true forecasts", "first seed's", "Centralised is left out"):
        assert words in " ".join(found.notes)


@pytest.mark.long
def test_resuming_an_executor_and_pickling_keep_the_answer(tmp_path):
    study, kept = cases.plan_study(EXAMPLE), Checkpoints(tmp_path)
    (tmp_path / "unfinished").mkdir()
    with ThreadPoolExecutor(2) as executor:
        whole = run_study(study, executor=executor, checkpoints=kept)
    with pytest.warns(UserWarning, match="5 of 5 runs done"):
        assert run_study(study, checkpoints=kept).cooperation == whole.cooperation
    assert pickle.loads(pickle.dumps(whole)).cooperation == whole.cooperation


@pytest.mark.long
def test_the_command_leads_with_it_and_a_sweep_claims_nothing(tmp_path):
    shown = difflms_command("compare", EXAMPLE, "--out", tmp_path).stdout
    saved = json.loads((tmp_path / "comparison.json").read_text())["cooperation"]
    assert shown.startswith(saved["sentence"]) and "Distance from the pooled fit" in shown
    assert "gain" not in shown and (tmp_path / "cooperation.png").exists()
    rows = csv.DictReader((tmp_path / "cooperation.csv").read_text().splitlines())
    assert [float(row["alone"]) for row in rows] == [row["alone"] for row in saved["table"]]

    sweep = ["--sweep", "channel.delay=0,2", "--out", tmp_path, "--force"]
    shown = difflms_command("compare", EXAMPLE, *sweep).stdout
    assert shown.startswith("Distance from the pooled fit") and "RMSE, last quarter" in shown
    assert not list(tmp_path.glob("cooperation.*"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sources.readings = lambda _: []
    for name, series in {
        "one w*": one_w,
        "unlike w*": unlike_w,
        "break-even": break_even,
        "break-even, AR 0.95": lambda seed: break_even(seed, 0.95),
    }.items():
        found = np.array([effects(series(seed)) for seed in range(100)])
        claimed = np.isin(found, ["helps", "hurts"]).any(axis=1).mean()
        shares = (f"{word} {np.mean(found == word):.1%}" for word in np.unique(found))
        print(name, f"any claim {claimed:.1%}", *shares, sep=" | ", flush=True)
