import json
import shutil
import tomllib

import numpy as np
import pytest

import difflms
from difflms.plan import pooling
from difflms.scenario.from_data.draft import draft, synthetic
from difflms.scenario.planning import build_plan
from tests.support import ROOT, difflms_command

EXAMPLE = ROOT / "examples" / "own-data"


def write(path, columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    lines = [",".join(columns), *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def drafted(folder, **options):
    return draft([str(folder / "*.csv")], folder, **{"target": "y", **options}).toml


def init_and_run(folder, engine, data, target):
    made = difflms_command("init", "--data", data, "--target", target, cwd=folder)
    assert made.returncode == 0, made.stderr
    ran = difflms_command(engine, "scenario.toml", "--json", cwd=folder)
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout)


@pytest.mark.long
def test_bare_init_writes_a_scenario_that_agrees_and_never_overwrites(tmp_path):
    assert difflms_command("init", cwd=tmp_path).returncode == 0
    assert difflms.simulate(tmp_path / "scenario.toml").verdict == "agrees"
    (tmp_path / "scenario.toml").write_text("mine")
    again = difflms_command("init", cwd=tmp_path)
    assert (again.returncode, (tmp_path / "scenario.toml").read_text()) == (2, "mine")
    assert difflms_command("init", "--force", cwd=tmp_path).returncode == 0


@pytest.mark.long
def test_the_example_is_what_init_writes_and_finds_the_true_model(tmp_path):
    for file in EXAMPLE.glob("*.csv"):
        shutil.copy(file, tmp_path)
    summary = init_and_run(tmp_path, "run", "site-*.csv", "power")
    assert (tmp_path / "scenario.toml").read_text() == (EXAMPLE / "scenario.toml").read_text()
    for node in summary["nodes"]:
        np.testing.assert_allclose(node["w"], [12, -0.5, 0.8, -0.01], rtol=0.1)


def test_a_pattern_that_the_shell_expanded_is_taken_whole(tmp_path):
    paths = sorted(EXAMPLE.glob("*.csv"))
    made = difflms_command("init", "--data", *paths, "--target", "power", cwd=tmp_path)
    assert made.stdout.startswith("4 nodes")


def test_unusable_columns_are_left_out_with_the_reason(tmp_path):
    random = np.random.default_rng(0)
    for name in "ab":
        x, z, noise = random.normal(size=(3, 700))
        columns = {
            "n": np.arange(700),
            "stamp": 1.7e9 + random.integers(1, 9, 700).cumsum(),
            "Date": ["2024-01-01"] * 700,
            "x": x,
            "HR": z,
            "twice": 2 * x + 1,
            "level": [0.1] * 700,
            "rare": np.where(np.arange(700) % 10, np.nan, noise),
            "note": [""] * 699 + ["checked"],
            "broken": noise if name == "a" else [""] * 700,
            f"only {name}": noise,
            "y": x + z,
        }
        write(tmp_path / f"{name}.csv", columns)
    text = drafted(tmp_path)
    assert tomllib.loads(text)["data"]["features"] == ["x", "HR"]
    for comment in (
        "(a date or time): 'Date'",
        "(counts the rows or the time): 'n', 'stamp'",
        "(collinear with 'x'): 'twice'",
        "(constant): 'level'",
        "(too often missing): 'rare'",
        "(text): 'note'",
        "(empty at some node): 'broken'",
        "(not in every file): 'only a'",
    ):
        assert f"# Left out {comment}" in text


def test_a_sentinel_is_noticed_but_a_sensor_at_its_limit_is_not(tmp_path):
    x, y = np.random.default_rng(0).uniform(0, [[30], [990]], (2, 500))
    x[::50], y[::40] = -200, 999
    write(tmp_path / "a.csv", {"x": x, "y": y})
    assert tomllib.loads(drafted(tmp_path))["data"]["missing"] == ["-200"]


def test_a_word_among_numbers_is_placed_until_it_is_declared_missing(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,2\n5,1\nERR,3\n2,7\n")
    with pytest.raises(difflms.InputError, match=r"line 4, column 1 \(x\).*--missing"):
        drafted(tmp_path)
    assert "3 usable rows of 4" in drafted(tmp_path, missing=["ERR"])


def test_the_step_size_survives_outliers_that_wreck_a_usual_one(tmp_path):
    random = np.random.default_rng(0)
    x = random.normal(size=(2, 2000))
    x[:, 1000:1012] *= 40
    write(tmp_path / "a.csv", {"p": x[0], "q": x[1], "y": x.sum(axis=0) + random.normal(size=2000)})
    scenario = difflms.Scenario.from_toml(drafted(tmp_path), tmp_path)

    def worst_db(**settings):
        return difflms.simulate(
            scenario.replace({"data.shuffle": False, **settings})
        ).measured_db.max()

    assert worst_db() < 3 < worst_db(**{"algorithm.step_size": 0.05})


def test_one_long_file_with_awkward_names_runs(tmp_path):
    x = np.random.default_rng(0).normal(size=400)
    name = "</script>\\ [b] #'"
    write(tmp_path / "all [1].csv", {"site": ["=1+1", "b"] * 200, name: x, "y": 2 * x})
    text = draft([str(tmp_path / "all [1].csv")], tmp_path, target="y", node_column="site").toml
    summary = difflms.simulate(difflms.Scenario.from_toml(text, tmp_path)).summary
    assert [node["name"] for node in summary["nodes"]] == ["=1+1", "b"]
    assert summary["fit"]["coefficients"] == ["intercept", name]


@pytest.mark.parametrize(
    ("content", "target", "message"),
    [
        ("x,y\n1,2\n", None, "--target.*'x', 'y'"),
        ("x,y\n", "y", "no row has a number for 'y'"),
        ("x,y\n1,2\n3,2\n", "y", "'y' is constant"),
        ("x,y\na,2\nb,3\n", "y", r"no column to predict from. Left out \(text\)"),
    ],
)
def test_data_that_cannot_be_learnt_from_are_explained(tmp_path, content, target, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(difflms.InputError, match=message):
        drafted(tmp_path, target=target)


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("engine", ["simulate", pytest.param("run", marks=pytest.mark.slow)])
def test_beijing_needs_no_editing(tmp_path, datasets, engine):
    summary = init_and_run(tmp_path, engine, datasets / "beijing" / "*.csv", "PM2.5")
    assert (summary["status"], len(summary["nodes"])) == ("complete", 12)
    assert min(node["r_squared"] for node in summary["nodes"]) >= 0.8


@pytest.mark.long
@pytest.mark.parametrize(
    ("file", "target", "steps"),
    [("AirQualityUCI.csv", "C6H6(GT)", 9357), ("46097.txt", "WTMP", 6564)],
)
def test_sensor_logs_run_as_they_are(tmp_path, datasets, file, target, steps):
    summary = init_and_run(tmp_path, "run", datasets / "sensors" / file, target)
    (node,) = summary["nodes"]
    assert (summary["status"], node["samples"] + node["skipped"]) == ("complete", steps)
    assert node["r_squared"] > summary["fit"]["pooled_r_squared"] - 0.05


def test_a_marker_that_is_a_reading_elsewhere_stays_in_its_column(tmp_path):
    x, z, y = np.random.default_rng(0).uniform([[0], [-400], [0]], [[30], [0], [9]], (3, 200))
    x[::20], z[5::40] = -200, -200
    write(tmp_path / "a.csv", {"x": x, "z": z, "y": y})
    text = drafted(tmp_path)
    assert "190 usable rows" in text and tomllib.loads(text)["data"]["missing_in"] == {
        "x": ["-200"]
    }
    assert "185 usable rows" in drafted(tmp_path, missing=["z=-200"])


@pytest.mark.parametrize("damage", ["1.5,2.", "1.5,2#5,3", "\0\0\xff1,2,3", "1,2,31,2,3"])
def test_a_stray_damaged_line_is_counted_and_many_are_an_error(tmp_path, damage):
    rows = [f"{a},{b},{a - b}" for a, b in np.random.default_rng(0).normal(size=(300, 2)).tolist()]

    def drafted_with(count):
        lines = ["a,b,y", *rows[:100], *[damage] * count, *rows[100:]]
        (tmp_path / "a.csv").write_text("\n".join(lines), "utf-8")
        return draft([str(tmp_path)], tmp_path, target="y")

    report = "a.csv: 2 damaged lines passed over, the first being line 102"
    made = drafted_with(2)
    assert report in made.findings
    scenario = difflms.Scenario.from_toml(made.toml, tmp_path)
    plan = pooling.surveyed(build_plan(scenario))
    assert plan.fit.surveys[0].usable == 300 and plan.warnings[0].endswith(report)
    for reader in lambda: drafted_with(30), lambda: pooling.surveyed(build_plan(scenario)):
        with pytest.raises(difflms.InputError, match=r"line 102.*30 of 331 lines are damaged"):
            reader()


def test_init_writes_rls_when_asked_and_otherwise_mentions_it(tmp_path):
    options = {"patterns": [str(EXAMPLE)], "folder": tmp_path, "target": "power"}
    assert "--rule rls" in draft(**options).findings[-1]
    made = draft(**options, rule="rls")
    assert tomllib.loads(made.toml)["algorithm"] == {"rule": "rls", "weights": "metropolis"}
    summary = difflms.simulate(difflms.Scenario.from_toml(made.toml, tmp_path)).summary
    assert max(node["distance_to_pooled_fit"] for node in summary["nodes"]) < 0.005
    plan = build_plan(difflms.Scenario.from_toml(synthetic("rls").toml))
    assert (plan.rule, plan.warnings) == ("rls", ())


@pytest.mark.long
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    ("loss", "within"), [(None, 0.002), pytest.param(0.3, 0.01, marks=pytest.mark.slow)]
)
def test_rls_reaches_the_pooled_fit_on_the_beijing_files(tmp_path, datasets, loss, within):
    data = ["--data", datasets / "beijing" / "*.csv", "--target", "PM2.5"]
    made = difflms_command("init", *data, "--rule", "rls", cwd=tmp_path)
    assert made.returncode == 0, made.stderr
    summary = difflms.simulate(difflms.Scenario.load(tmp_path, {"channel.loss": loss})).summary
    distances = [node["distance_to_pooled_fit"] for node in summary["nodes"]]
    assert len(distances) == 12 and max(distances) < within
