"""The shipped scenarios and the public networks, through the engines."""

import numpy as np
import pytest

import difflms
from tests.support import ROOT

EXAMPLES = ["underwater", "radio-mesh", "wide-area", "partition", "lora"]


def example(name, **settings):
    return difflms.Scenario.load(ROOT / "examples" / f"{name}.toml", settings)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_agrees_with_theory_and_warns_of_nothing(name):
    summary = difflms.simulate(example(name)).summary
    assert (summary["verdict"], summary["warnings"]) == ("agrees", [])


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_live_as_it_is_simulated(name):
    live, simulated = (
        difflms.run(example(name, trials=1)),
        difflms.simulate(example(name, trials=1)),
    )
    np.testing.assert_allclose(live.w, simulated.w, rtol=0, atol=1e-9)
    assert live.summary["links"] == simulated.summary["links"]


@pytest.mark.parametrize(("strategy", "level_db"), [("ideal", -28.5), ("delayed", -32)])
def test_the_built_in_scenario_settles_where_such_networks_do(strategy, level_db):
    summary = difflms.predict(
        difflms.Scenario.load("paper", {"algorithm.strategy": strategy})
    ).summary
    assert summary["steady_state_db"]["theory"] == pytest.approx(level_db, abs=0.5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("key", "file", "settings", "nodes"),
    [
        ("network.topology", "topologies/Abilene.gml", ["channel.speed=200000km/s"], 11),
        ("network.topology", "topologies/Abilene.graphml", [], 11),
        ("network.topology", "topologies/Geant2012.graphml", ["channel.latency=25ms"], 40),
        ("network.topology", "topologies/mote_locs.txt", ["network.radius=6"], 54),
        ("channel.latency_matrix", "latency/aws-latencies.csv", ["network="], 13),
        ("channel.trace", "latency/ping-linux.txt", ["network.nodes=5"], 5),
        (
            "channel.trace",
            "latency/south_n8_v0_01.txt",
            ["network.nodes=5", "channel.column=delay(ms)", "channel.round_trip=true"],
            5,
        ),
    ],
)
def test_a_public_file_drives_a_live_run(datasets, key, file, settings, nodes):
    scenario = difflms.Scenario.load("paper", [f"{key}={datasets / file}", *settings])
    summary = difflms.run(scenario.replace({"iterations": 150})).summary
    assert (summary["status"], summary["verdict"]) == ("complete", "agrees")
    assert (len(summary["nodes"]), summary["on_schedule"]) == (nodes, 1)
    assert all(link["delivered"] for link in summary["links"])


def test_the_partition_raises_the_msd_until_it_is_healed():
    before, during, after = difflms.predict(example("partition")).theory_db[[599, 999, 1499]]
    assert during > before + 0.5
    assert after == pytest.approx(before, abs=0.1)
