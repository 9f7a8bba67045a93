"""Nodes that have a sample only in some iterations, in each engine."""

from itertools import islice

import numpy as np
import pytest

import difflms
from difflms.authoring.agents import run_agents
from difflms.deploy.fleet import fleet_of
from difflms.scenario.planning import build_plan
from difflms.testbed.membership import Membership
from difflms_node.errors import InputError
from difflms_node.live.control import Status
from difflms_node.sources import synthetic
from tests.networks import simulated
from tests.support import ROOT
from tests.testbed.rig import assert_same_run, event, replayed, ring

SLOW = {"node__n0__sample_every": 3, "node__n2__sample_every": 4}
EVENTS = event(20, "kill", "n0"), event(31, "restart", "n0")


def test_the_samples_are_those_that_the_node_would_have_had():
    plain, slow = (
        build_plan(ring(data__regressors="tapped", data__drift=1e-4, **own)).nodes[0].source
        for own in ({}, SLOW)
    )
    pairs = zip(synthetic.samples(plain, 2, 7), synthetic.samples(slow, 2, 7), strict=True)
    for i, (expected, sample) in enumerate(islice(pairs, 12), 7):
        np.testing.assert_equal(sample, None if i % 3 else expected)
    assert "sample_every" not in plain.model_dump()


@pytest.mark.long
@pytest.mark.usefixtures("with_and_without_numba")
@pytest.mark.parametrize("rule", ["lms", f"{ROOT}/examples/algorithms/triggered.py:Triggered"])
def test_the_simulator_does_what_agents_do(rule):
    plan = build_plan(ring(*EVENTS, algorithm__rule=rule, **SLOW))
    agents, trace = run_agents(plan), simulated(plan)
    squares = np.square(agents.w - np.array(plan.w_star)[:, None]).sum(axis=2)
    np.testing.assert_allclose(trace.node_msd[:], squares.mean(axis=2), rtol=1e-9)
    np.testing.assert_allclose(trace.squared_error[:], agents.errors**2, rtol=1e-9, atol=1e-11)


@pytest.mark.long
def test_a_live_run_equals_the_simulation_and_counts_its_samples():
    scenario = ring(*EVENTS, iterations=60, **SLOW)
    live = difflms.run(scenario)
    assert_same_run(live, difflms.simulate(scenario))
    replayed(live)
    assert [(n["samples"], n["skipped"]) for n in live.summary["nodes"][1:3]] == [(60, 0), (15, 0)]


@pytest.mark.long
def test_on_the_wall_clock_a_node_adapts_in_the_same_iterations():
    live = difflms.run(ring(iterations=60, clock="wall", **SLOW))
    adapted = ~np.isnan(live.array("squared_error"))
    np.testing.assert_array_equal(adapted, np.arange(60)[:, None] % [3, 1, 4, 1] == 0)
    assert replayed(live)


def test_samples_out_of_step_with_a_synchronous_round_get_a_warning():
    plan = build_plan(ring(algorithm__strategy="synchronous", iterations=60, **SLOW))
    (warning,) = plan.warnings
    assert "one adaptation in 6 iterations at 'n0'" in warning
    adapted = ~np.isnan(run_agents(plan).errors)
    assert adapted.sum(axis=0).tolist() == [10, 30, 15, 30]


def test_data_files_refuse_the_key(tmp_path):
    (file := tmp_path / "a.csv").write_text("x,y\n1,2\n2,3\n")
    node = {"name": "a", "file": str(file), "sample_every": 2}
    with pytest.raises(InputError, match=r"node\.a\.sample_every.*data\.time"):
        build_plan(difflms.Scenario.load({"data": {"target": "y"}, "node": [node]}))


def test_a_member_of_revision_4_is_refused_only_where_it_would_meet_the_key():
    def hear(name, **settings):
        roster = Membership(build_plan(ring(algorithm__send_every=2, **settings)), 0)
        roster.hear(b"old", Status(name=name, pid=1, revision=4))

    hear("n1", **SLOW)
    hear(None)
    for name in ("n0", None):
        with pytest.raises(InputError, match="lacks sample_every: upgrade it"):
            hear(name, **SLOW)


def test_a_fleet_is_told_to_fill_the_gaps_with_empty_rows():
    assert any("n0 and n2 an empty row" in each for each in fleet_of(ring(**SLOW)).caveats)
