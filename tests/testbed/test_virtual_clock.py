import json
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import difflms
from difflms.plan import Plan
from difflms.plan.channel import ChannelSpec
from difflms.testbed.membership import Membership
from tests.support import REFERENCE, difflms_command
from tests.testbed.rig import assert_same_run, event, ring


def test_a_run_on_files_gives_the_reference_estimates():
    result = difflms.run(REFERENCE / "streams" / "scenario.toml")
    expected = json.loads((REFERENCE / "streams" / "w.json").read_text())
    np.testing.assert_allclose(result.w, expected, rtol=0, atol=1e-9)
    assert (result.status, result.verdict) == ("complete", "not-applicable")
    for node in result.summary["nodes"]:
        assert (node["samples"], node["skipped"]) == (40, 0)
        assert node["prediction_rmse"] > 0 and node["distance_to_pooled_fit"] > 0


def test_a_restarted_node_goes_on_at_the_right_row_of_its_shuffled_file():
    streams = REFERENCE / "streams"
    events = event(10, "kill", "n1") + event(17, "restart", "n1") + event(40, "kill", "n0")
    text = (streams / "scenario.toml").read_text() + events
    scenario = difflms.Scenario.from_toml(text.removeprefix("iterations = 40"), streams)
    scenario = scenario.replace({"data.shuffle": True})
    with pytest.warns(UserWarning, match="kill at iteration 40 never happens"):
        assert_same_run(difflms.run(scenario), difflms.simulate(scenario))


@pytest.mark.slow
def test_beijing_runs_to_the_reference_estimates(datasets):
    summary = difflms.run(datasets / "beijing" / "scenario.toml").summary
    nodes = summary["nodes"]
    expected = json.loads((REFERENCE / "beijing-final-w.json").read_text())
    np.testing.assert_allclose([node["w"] for node in nodes], expected, rtol=0, atol=1e-6)
    assert len({node["pid"] for node in nodes}) == 12
    assert {node["samples"] + node["skipped"] for node in nodes} == {35_064}
    assert sum(node["samples"] for node in nodes) == 383_589


@pytest.mark.long
def test_the_papers_setting_runs_as_thirty_processes_and_agrees(tmp_path):
    done = difflms_command("run", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    for text in ("Measured MSD", "Predicted MSD", "agrees", f"runs/{folder.name}/msd.png"):
        assert text in done.stdout
    assert "2000/2000" in done.stderr
    result = difflms.load(folder)
    assert (result.verdict, result.summary["on_schedule"]) == ("agrees", 1)
    assert result.w.shape == (2000, 30, 10)
    assert len({node["pid"] for node in result.summary["nodes"]} - {os.getpid()}) == 30
    assert {link["delay"] for link in result.summary["links"]} == {1, 2, 3}


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm__strategy": "delayed", "trials": 40},
        {"algorithm__strategy": "ideal"},
        {"algorithm__strategy": "synchronous", "channel__delay": 2},
        {"algorithm__strategy": "noncooperative"},
        {"algorithm__rule": "nlms", "algorithm__weights": "relative-variance"},
        {"iterations": 1},
    ],
    ids=str,
)
def test_a_live_run_equals_the_simulator(settings):
    scenario = ring(**settings)
    live = difflms.run(scenario)
    for threads in (1, 3):
        assert_same_run(live, difflms.simulate(scenario, threads=threads))


@pytest.mark.long
def test_covariances_and_one_way_links_run_live():
    live = difflms.run(REFERENCE / "coloured.toml")
    assert_same_run(live, difflms.simulate(REFERENCE / "coloured.toml"))
    assert live.verdict == "agrees"


@pytest.mark.long
@pytest.mark.parametrize("strategy", ["delayed", "synchronous"])
def test_jitter_loss_a_partition_and_kills_equal_the_simulator(strategy):
    scenario = ring(
        event(0, "kill", "n3"),
        event(5, "restart", "n3"),
        event(40, "cut", "n0", "n1"),
        event(40, "cut", "n2", "n3"),
        event(120, "heal", "n0", "n1"),
        event(130, "set", "n1", "n2", latency="90ms", rate="30000bit/s"),
        event(150, "kill", "n2"),
        event(151, "restart", "n2"),
        event(170, "kill", "n2"),
        event(230, "restart", "n2"),
        event(260, "kill", "n0"),
        channel__latency="30ms",
        channel__jitter="25ms",
        channel__loss=0.15,
        algorithm__strategy=strategy,
    )
    live, simulated = difflms.run(scenario), difflms.simulate(scenario)
    assert_same_run(live, simulated)
    assert live.summary["links"] == simulated.summary["links"]
    assert (live.status, live.verdict, live.summary["rejected"]) == ("complete", "agrees", {})
    assert np.isnan(live.w[170:230, 2]).all() and np.isfinite(live.w[230:, 2]).all()


def test_a_planned_kill_is_a_real_sigkill(monkeypatch):
    from difflms.testbed.launcher import Launcher

    seen, exits = [], Launcher.exits
    monkeypatch.setattr(Launcher, "exits", lambda self: (new := exits(self), seen.extend(new))[0])
    result = difflms.run(ring(event(20, "kill", "n1"), event(50, "restart", "n1")))
    ((name, pid, how),) = seen
    assert name == "n1" and "signal 9" in how
    assert pid != result.summary["nodes"][1]["pid"]


@pytest.mark.long
def test_a_step_size_15_percent_off_disagrees(monkeypatch):
    honest = Plan.agent_config

    def too_large(*arguments, **keywords):
        config = honest(*arguments, **keywords)
        return config.model_copy(update={"step_size": 1.15 * config.step_size})

    scenario = ring(trials=32, iterations=1000)
    assert difflms.run(scenario).verdict == "agrees"
    monkeypatch.setattr(Plan, "agent_config", too_large)
    assert difflms.run(scenario).verdict == "disagrees"


def test_a_proxy_that_ignores_its_delays_disagrees(monkeypatch):
    honest = Membership._next_step_of_proxy

    def without_delays(roster, *proxy):
        orders = honest(roster, *proxy)
        if "plan" in orders:
            links = [one.model_copy(update={"channel": ChannelSpec()}) for one in roster.plan.links]
            orders["plan"] = roster.plan.model_copy(
                update={"links": tuple(links)}
            ).model_dump_json()
        return orders

    monkeypatch.setattr(Membership, "_next_step_of_proxy", without_delays)
    result = difflms.run(ring())
    assert (result.verdict, result.summary["on_schedule"]) == ("disagrees", 0)
    assert "not the planned ones" in result.summary["reason"]


@pytest.mark.long
def test_a_complete_graph_of_40_delivers_on_every_link():
    result = difflms.run(ring(network__topology="complete", network__nodes=40, iterations=30))
    links = result.summary["links"]
    assert len(links) == 40 * 39
    assert {(link["sent"], link["delivered"], link["dropped"]) for link in links} == {(30, 29, 0)}


@pytest.mark.long
def test_runs_side_by_side_do_not_mix():
    scenarios = [ring(seed=seed) for seed in range(3)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(difflms.run, scenarios))
    for scenario, live in zip(scenarios, results, strict=True):
        assert_same_run(live, difflms.simulate(scenario))
        assert live.summary["rejected"] == {}
