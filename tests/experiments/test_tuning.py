import json

import numpy as np
import pytest

import difflms
from difflms import InputError, Scenario
from difflms.record.trace import decibels
from difflms.theory.long_run import steady_msd
from tests.networks import predicted, scenario_plan, simulated
from tests.support import REFERENCE, difflms_command

pytestmark = pytest.mark.filterwarnings("ignore:the scenario's .* iterations end before")

RING = {"network": {"topology": "ring", "nodes": 5}}


def ring(**settings):
    return Scenario.load("paper", RING | settings)


@pytest.mark.parametrize("target_db", [-8.0, -25.0])
def test_the_curve_at_the_tuned_step_ends_at_the_target(target_db):
    tuning = difflms.tune(ring(), target_db=target_db)
    curve_db = decibels(predicted(scenario_plan(algorithm__step_size=tuning.step_size, **RING)).msd)
    assert curve_db[-1] == pytest.approx(target_db, abs=1e-4)
    np.testing.assert_array_equal(tuning.theory_db, curve_db)
    assert tuning.settling_iterations == np.flatnonzero(abs(curve_db - target_db) > 1)[-1] + 1


@pytest.mark.long
def test_a_target_that_takes_longer_than_the_run_is_met_with_a_warning():
    with pytest.warns(UserWarning, match="iterations end before it settles"):
        low, lower = (difflms.tune(ring(), target_db=level) for level in (-60, -70))
    assert low.step_size / lower.step_size == pytest.approx(10, rel=0.01)
    assert 10 < lower.settling_iterations / low.settling_iterations < 13


@pytest.mark.long
def test_lossy_links_are_tuned_for_their_losses():
    lossy = {"channel": {"delay": 0, "loss": 0.6}}
    with pytest.warns(UserWarning, match="channels are random"):
        tuning = difflms.tune(ring(**lossy), target_db=-22)
    assert decibels(np.mean(10 ** (tuning.theory_db[800:] / 10))) == pytest.approx(-22, abs=0.1)
    lossless = difflms.tune(ring(channel={"delay": 0}), target_db=-22)
    assert tuning.settling_iterations > lossless.settling_iterations
    mistuned = predicted(scenario_plan(algorithm__step_size=lossless.step_size, **RING, **lossy))
    assert decibels(mistuned.msd[800:].mean()) != pytest.approx(-22, abs=0.3)


def test_nodes_own_step_sizes_give_way_and_that_is_said():
    with pytest.warns(UserWarning, match="own step_size"):
        difflms.tune(REFERENCE / "coloured.toml", target_db=-20)


@pytest.mark.parametrize(
    ("target_db", "end"), [(-300, "lowest"), (40, "highest"), (1e9, "highest")]
)
@pytest.mark.long
def test_a_target_out_of_reach_names_one_that_is_within(target_db, end):
    with pytest.raises(InputError, match=f"the {end} within reach is") as refusal:
        difflms.tune(ring(), target_db=target_db)
    named_db = float(str(refusal.value).split("within reach is ")[1].split()[0])
    inside_db = named_db + (0.1 if end == "lowest" else -0.1)
    assert difflms.tune(ring(), target_db=inside_db).step_size > 0


@pytest.mark.parametrize(
    ("settings", "goal", "complaint"),
    [
        ({}, {}, "one goal"),
        ({}, {"target_db": -30, "match": "ideal"}, "one goal"),
        ({}, {"target_db": float("nan")}, "finite"),
        ({}, {"match": "best"}, "choose from delayed, ideal"),
        ({"algorithm.rule": "rls"}, {"target_db": -30}, "no step size to choose"),
        ({"data.noise_variance": 0.0}, {"target_db": -30}, "without noise"),
        ({"algorithm.step_size": 0.2}, {"match": "noncooperative"}, "unstable"),
    ],
)
def test_what_cannot_be_tuned_is_explained(settings, goal, complaint):
    with pytest.raises(InputError, match=complaint):
        difflms.tune(ring(**settings), **goal)


@pytest.mark.long
def test_the_command_matches_the_ideal_strategy_as_the_paper_does():
    done = difflms_command("tune", "--match", "ideal", "--json")
    assert done.returncode == 0
    assert 0.032 <= json.loads(done.stdout)["step_size"] <= 0.038


@pytest.mark.long
def test_the_command_says_how_to_use_the_step():
    done = difflms_command("tune", "--target-db", "-20", "--set", "network.nodes=5")
    assert "--set algorithm.step_size=0.0" in done.stdout


def settings_of(tuning):
    return {"algorithm.step_size": tuning.step_size, "algorithm.smoothing": tuning.smoothing}


@pytest.mark.long
@pytest.mark.parametrize(("max_delay", "most", "alone"), [(3, 230, 404), (10, 295, 750)])
def test_smoothing_wins_back_what_delay_costs(max_delay, most, alone):
    fixed = {"channel.max_delay": max_delay, "iterations": 400}
    tuning = difflms.tune(Scenario.load("paper", fixed), target_db=-28.28, fastest=True)
    assert tuning.settling_iterations <= most
    assert tuning.unsmoothed_settling_iterations == pytest.approx(alone, abs=2)
    plan = scenario_plan(**fixed, **settings_of(tuning), trials=256)
    measured_db = decibels(simulated(plan).msd().whole())
    assert np.abs(measured_db[most:] + 28.28).max() <= 1


@pytest.mark.long
def test_a_live_run_with_the_fastest_settings_agrees():
    tuning = difflms.tune(ring(), target_db=-22, fastest=True)
    assert tuning.settling_iterations < tuning.unsmoothed_settling_iterations
    assert difflms.run(ring(iterations=300, **settings_of(tuning))).verdict == "agrees"


@pytest.mark.long
def test_under_drift_the_lowest_msd_is_found_and_a_lower_target_is_refused():
    drifting = RING | {"data.drift": 1e-5, "iterations": 50}
    scenario = Scenario.load("paper", drifting)
    best = difflms.tune(scenario)
    below, at, above = (
        decibels(steady_msd(scenario_plan(**drifting, algorithm__step_size=share * best.step_size)))
        for share in (0.98, 1, 1.02)
    )
    assert below > at < above
    assert best.limit_db == best.lowest_db == pytest.approx(at)
    assert difflms.tune(scenario, target_db=at + 1).step_size > best.step_size
    with pytest.raises(InputError, match=r"out of reach.*drifting"):
        difflms.tune(scenario, target_db=at - 0.1)


def test_a_step_that_would_diverge_during_a_cut_is_not_advised():
    events = [
        {"at": at, "action": action, "from": "n0", "to": other}
        for at, action in ((10, "cut"), (300, "heal"))
        for other in ("n1", "n4")
    ]
    assert difflms.tune(ring(iterations=400), target_db=-8).step_size > 0.21
    with pytest.raises(InputError, match="n0 ↔ n4 are cut"):
        difflms.tune(ring(iterations=400, event=events), target_db=-8)
