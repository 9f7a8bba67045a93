"""Time and lags, against pandas."""

import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import difflms
from difflms.plan import pooling
from difflms.scenario.from_data.draft import draft
from difflms.scenario.planning import build_plan
from difflms_node import InputError
from difflms_node.sources import files
from tests.field.nodes import lines, run

HOURS = pd.date_range("2024-03-01", periods=200, freq="h", name="date")
LAGS = {"y": [1, 2, 24], "x": [3]}


def log(seed=0, index=HOURS):
    x, noise = np.random.default_rng(seed).normal(size=(2, len(index)))
    return pd.DataFrame({"x": x, "y": 2 * x + 0.3 * noise.cumsum()}, index).round(4)


def scenario(folder, **data):
    data = {"files": f"{folder}/*.csv", "target": "y", "features": ["x"]} | data
    return {"data": data, "network": {"topology": "ring"}, "algorithm": {"step_size": 0.02}}


def plan_of(folder, **data):
    return pooling.surveyed(build_plan(difflms.Scenario.load(scenario(folder, **data))))


def rows(plan, node=0):
    return np.vstack(list(files.blocks(plan.nodes[node].source)))


def by_pandas(frame):
    lagged = [frame[column].shift(k) for column, steps in LAGS.items() for k in steps]
    return np.column_stack([frame.x, *lagged, frame.y])


@pytest.fixture
def loggers(tmp_path):
    """One is whole but late, one at a quarter of the rate, and one has a gap."""
    frames = {"a": log(0)[7:], "b": log(1)[::4], "c": log(2).drop(HOURS[50:90])}
    for kind in ("stamped", "padded"):
        (tmp_path / kind).mkdir()
    for name, frame in frames.items():
        frame.to_csv(tmp_path / f"stamped/{name}.csv")
        frame.reindex(HOURS[frame.index[-1] >= HOURS]).to_csv(tmp_path / f"padded/{name}.csv")
    return tmp_path


@pytest.mark.parametrize("more", [{}, {"shuffle": True}, {"lags": {"y": [4]}}])
def test_stamps_give_the_numbers_of_files_padded_by_hand(loggers, more):
    stamped = difflms.simulate(scenario(loggers / "stamped", time="date", **more))
    padded = difflms.simulate(scenario(loggers / "padded", **more))
    np.testing.assert_allclose(stamped.w, padded.w, rtol=1e-12, atol=1e-14)
    assert stamped.summary["nodes"][0]["skipped"] == padded.summary["nodes"][0]["skipped"]
    assert stamped.summary["warnings"] == padded.summary["warnings"] == []


@pytest.mark.long
def test_a_live_run_places_rows_as_the_simulator_does(loggers, tmp_path):
    timed = scenario(loggers / "stamped", time="date", lags={"y": [4]})
    np.testing.assert_allclose(difflms.run(timed).w, difflms.simulate(timed).w, atol=1e-9)


def test_the_pooled_fits_error_stands_beside_the_nodes_on_the_same_rows(tmp_path):
    frame = log()
    frame["y"] = 2 * frame.x + np.random.default_rng(1).normal(0, np.repeat([3, 0.1], 100))
    frame.to_csv(tmp_path / "a.csv")
    result = difflms.simulate(scenario(tmp_path) | {"network": {}, "algorithm": {"rule": "rls"}})
    rmse, pooled = (
        result.summary["nodes"][0]["prediction_rmse"],
        result.summary["fit"]["pooled_rmse"],
    )
    assert pooled < rmse < 1.2 * pooled
    assert f"it was {rmse:.3g}, and the pooled fit" in result._repr_html_()


def test_numbers_that_could_be_a_spreadsheets_days_are_said_to_be_seconds(tmp_path):
    def said(column, first=45_352, step=1 / 24):
        log(index=pd.Index(first + step * np.arange(200), name=column)).to_csv(tmp_path / "a.csv")
        return " ".join(plan_of(tmp_path, time=column).warnings)

    assert "a.csv: the numbers in 'time' are taken as seconds" in said("time")
    assert said("date") == said("time", first=0) == said("time", step=60) == ""
    assert said("t_ms", first=45_352_000, step=40) == ""
    log().rename_axis("time").to_csv(tmp_path / "b.csv")
    with pytest.raises(InputError, match=r"begins only at.*spreadsheet's days"):
        said("time")


def test_without_time_stamps_that_disagree_get_a_warning(loggers):
    (warning,) = plan_of(loggers / "stamped").warnings
    assert "row 1 is of 2024-03-01 07:00:00 at node 'a'" in warning and 'time = "date"' in warning
    for name in "ab":
        (loggers / f"stamped/{name}.csv").unlink()
    log().to_csv(loggers / "stamped/whole.csv")
    assert "row 51 " in plan_of(loggers / "stamped").warnings[0]


@pytest.mark.parametrize("time", [{}, {"time": "date"}])
def test_lags_equal_pandas_shift(tmp_path, time):
    frame = log(index=pd.date_range("2024-03-01", periods=1500, freq="10min", name="date"))
    frame.iloc[700, 1] = np.nan
    frame.to_csv(tmp_path / "a.csv")
    plan = plan_of(tmp_path, lags=LAGS, **time)
    np.testing.assert_array_equal(rows(plan), by_pandas(frame))
    assert plan.nodes[0].source.features == ("x", "y[-1]", "y[-2]", "y[-24]", "x[-3]")

    source = plan_of(tmp_path, lags=LAGS, shuffle=True, standardize=False, **time).nodes[0].source
    drawn = np.vstack(list(files.scaled_blocks(source)))[:, 1:]
    assert sorted(map(repr, drawn.tolist())) == sorted(map(repr, by_pandas(frame).tolist()))


def test_disorder_jitter_and_repeats(tmp_path):
    frame = log(index=pd.date_range("2024-03-01 00:30", periods=3000, freq="h", name="date"))
    random, shaky = np.random.default_rng(0), frame.copy()
    shaky.index += pd.to_timedelta(random.integers(-90, 90, len(frame)), unit="s")
    pd.concat([shaky.sample(frac=1, random_state=0), shaky[5:8] + 1]).rename_axis("date").to_csv(
        tmp_path / "a.csv"
    )
    plan = plan_of(tmp_path, time="date")
    np.testing.assert_array_equal(rows(plan), frame.to_numpy())
    assert "3 rows passed over, the first being line 3002" in plan.warnings[0]


@pytest.mark.parametrize("frequency", ["MS", "YS", "W", "100ms"])
def test_the_usual_step_leaves_no_gap(tmp_path, frequency):
    index = pd.date_range("1990-01-01", periods=120, freq=frequency, name="date")
    log(index=index).to_csv(tmp_path / "a.csv")
    plan = plan_of(tmp_path, time="date")
    assert (plan.iterations, plan.warnings) == (120, ())


def test_local_time_meets_utc_only_with_its_zone(tmp_path):
    frame = log(index=pd.date_range("2024-10-26", periods=60, freq="h", name="date", tz="UTC"))
    frame.to_csv(tmp_path / "a.csv")
    frame.tz_convert("Europe/Berlin").tz_localize(None).to_csv(tmp_path / "b.csv")
    with pytest.raises(InputError, match=r"data\.zone"):
        plan_of(tmp_path, time="date")
    plan = plan_of(tmp_path, time="date", zone="Europe/Berlin")
    np.testing.assert_array_equal(rows(plan, 1), frame.to_numpy())
    assert plan.warnings == ()


def test_a_date_that_means_two_things_is_said_or_refused(tmp_path):
    log().to_csv(tmp_path / "a.csv", date_format="%m/%d/%Y %H:%M")
    plan = plan_of(tmp_path, time="date")
    assert (
        plan.iterations == 200 and "taken as month, day, year, from 2024-03-01" in plan.warnings[0]
    )
    assert plan_of(tmp_path, time="date", date_order="mdy").warnings == ()

    log()[:20].to_csv(tmp_path / "a.csv", date_format="%m/%d/%Y %H:%M")
    log(index=HOURS.shift(150)).to_csv(tmp_path / "b.csv", date_format="%m/%d/%Y %H:%M")
    with pytest.raises(InputError, match='date_order = "mdy"'):
        plan_of(tmp_path, time="date")


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        ([["2024-03-01 10:00", "2124-03-01 10:00"]], r"2124-03-01 10:00 \(line 3\)"),
        ([[*HOURS[:50], "2124-03-01 10:00", *HOURS[50:]]], r"2124-03-01 10:00 \(line 52\)"),
        ([[*HOURS[:50], "1970-01-01 00:00"]], r"line 52"),
        ([HOURS, HOURS + pd.DateOffset(years=100)], "begins only at 2124"),
        ([["a", "b", "c"]], "line 2: 'a' is no time stamp"),
        ([[HOURS[0]] * 3], "two different stamps"),
    ],
)
def test_stamps_that_cannot_be_right_are_refused(tmp_path, stamps, cause):
    for k, index in enumerate(stamps):
        log(index=pd.Index(list(index), name="date")).to_csv(tmp_path / f"{k}.csv")
    with pytest.raises(InputError, match=cause):
        plan_of(tmp_path, time="date")


def test_a_long_file_gives_each_node_its_own_times(loggers, tmp_path):
    parts = [pd.read_csv(path).assign(site=path.stem) for path in loggers.glob("stamped/*")]
    pd.concat(parts).sort_values("date").to_csv(tmp_path / "all.csv", index=False)
    long = difflms.simulate(scenario(tmp_path, time="date", node_column="site"))
    np.testing.assert_array_equal(
        long.w, difflms.simulate(scenario(loggers / "stamped", time="date")).w
    )


@pytest.mark.long
@pytest.mark.parametrize("timed", [False, True])
def test_a_field_node_predicts_as_the_simulator_does_across_a_restart(tmp_path, timed):
    text = log().drop(HOURS[60:65]).to_csv().splitlines(keepends=True)
    text[40] = "a line that was torn\n"
    (tmp_path / "a.csv").write_text("".join(text))
    data = {"lags": LAGS, "standardize": False} | ({"time": "date"} if timed else {})
    with warnings.catch_warnings(action="ignore"):
        lab = difflms.simulate(scenario(tmp_path, **data))
    flags = ["--name", "a", "--target", "y", "--step-size", 0.02, "--intercept", "--no-guard"]
    flags += ["--lag", "y=1,2,24", "--lag", "x=3", "--state", tmp_path / "a.json"]
    flags += ["--time", "date"] * timed
    lives = [run(*flags, rows="".join([text[0], *part])) for part in (text[1:120], text[120:])]
    errors = [line["error"] for life in lives for line in lines(life) if line["error"] is not None]
    squared = lab.array("squared_error")[:, 0]
    np.testing.assert_allclose(np.square(errors), squared[~np.isnan(squared)], rtol=1e-9)


def test_init_uses_the_time_and_proposes_lags_for_one_series(tmp_path):
    log()[["y"]].to_csv(tmp_path / "a.csv")
    data = tomllib.loads(draft([str(tmp_path / "a.csv")], tmp_path, target="y").toml)["data"]
    assert data == {
        "files": "a.csv",
        "target": "y",
        "features": [],
        "lags": {"y": [1, 2, 3, 24]},
        "time": "date",
    }


def test_init_does_not_drop_rows_for_a_date_that_is_too_coarse(tmp_path):
    log().to_csv(tmp_path / "a.csv", date_format="%Y-%m-%d")
    written = draft([str(tmp_path / "a.csv")], tmp_path, target="y")
    assert "time" not in tomllib.loads(written.toml)["data"]
    assert "191 have the step of an earlier row" in written.warnings[0]


def test_lags_of_a_log_that_runs_backwards_get_a_warning(tmp_path):
    log()[::-1].to_csv(tmp_path / "a.csv")
    assert "newest rows first" in plan_of(tmp_path, lags=LAGS).warnings[0]
    assert plan_of(tmp_path).warnings == plan_of(tmp_path, lags=LAGS, time="date").warnings == ()
    flags = "--name", "a", "--target", "y", "--rule", "rls", "--lag", "y=1"
    assert "lags are later values" in run(*flags, "--file", tmp_path / "a.csv").stderr


def test_monthly_dates_are_read_in_the_order_that_leaves_no_gap(tmp_path):
    months = pd.date_range("2000-01-01", periods=240, freq="MS", name="date")
    for spelling in ("%d/%m/%Y", "%m/%d/%Y"):
        log(index=months).to_csv(tmp_path / "a.csv", date_format=spelling)
        assert plan_of(tmp_path, time="date").iterations == 240


def test_a_file_that_is_mostly_gaps_gets_a_warning(tmp_path):
    log().rename({HOURS[9]: HOURS[9] + pd.Timedelta(days=31)}).to_csv(tmp_path / "a.csv")
    assert "and 2024-04-01 09:00, which is most" in plan_of(tmp_path, time="date").warnings[0]
    log().to_csv(tmp_path / "a.csv")
    assert "only 200 of its 11,941" in plan_of(tmp_path, time="date", every="1min").warnings[0]


def test_init_proposes_lags_that_the_slowest_logger_has(loggers):
    files = [f"{loggers}/stamped/*.csv"]
    written = draft(files, loggers, target="y", features=[], time={"zone": "UTC"})
    data = tomllib.loads(written.toml)["data"]
    assert (data["lags"], data["zone"], written.warnings) == ({"y": [4, 8, 12, 24]}, "UTC", [])
