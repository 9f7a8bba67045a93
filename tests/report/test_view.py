import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import difflms
from difflms.evaluation.wording import short_names
from difflms.report import view
from difflms.report.digest import msd_with_band_db
from difflms.report.network_figure import network_figure
from difflms.report.positions import positions
from difflms.scenario.planning import build_plan
from tests.report.cases import FORMAT_1, PARTITION, change, mistaken, view_of
from tests.support import ROOT
from tests.testbed.rig import ring


def test_the_band_is_two_standard_errors_either_side():
    trial_msd = np.random.default_rng(0).uniform(1, 2, size=(5, 400))
    mean, error = trial_msd.mean(axis=1), stats.sem(trial_msd, axis=1)
    expected = 10 * np.log10([mean, mean - 2 * error, mean + 2 * error]).T
    np.testing.assert_allclose(msd_with_band_db(trial_msd), expected, atol=1e-3)


def test_one_trial_has_no_band():
    assert view_of(difflms.simulate(ring(trials=1)))["curves"]["band"] is None


def test_events_show_on_the_curve_the_nodes_and_the_links():
    shown = view_of(difflms.simulate(ring(*PARTITION)))
    assert [(mark["at"], mark["label"]) for mark in shown["marks"]] == [
        (100, "cut 2 links"),
        (200, "heal n0 – n1"),
        (250, "kill n3"),
    ]
    assert [node["state"] for node in shown["nodes"]] == ["up", "up", "up", "down"]
    states = {link["name"]: link["state"] for link in shown["links"]}
    assert [states[f"n{k} → n{(k + 1) % 4}"] for k in range(4)] == [
        "healed",
        None,
        "cut",
        "node down",
    ]
    assert [row[-1] is None for row in shown["history"]["z"]] == [False, False, False, True]


def test_coefficients_are_the_mean_of_the_nodes_that_are_up():
    result = difflms.simulate(ring(*PARTITION))
    for m, coefficient in enumerate(view_of(result)["coefficients"]):
        expected = np.nanmean(result.w[:, :, m], axis=1)
        np.testing.assert_allclose(coefficient["path"]["y"], expected, rtol=1e-6)
        assert coefficient["last"] == pytest.approx(expected[-1])


def test_a_prediction_shows_the_expected_coefficients():
    for coefficient in view_of(difflms.predict(ring(iterations=800)))["coefficients"]:
        assert abs(coefficient["path"]["y"][0]) < 0.05
        assert coefficient["last"] == pytest.approx(*coefficient["wanted"], abs=1e-4)


@pytest.mark.parametrize("engine", [difflms.simulate, difflms.predict])
def test_coefficients_are_drawn_against_a_w_star_that_jumps(engine):
    shown = view_of(engine(ring(change(120, [2.0, -1.0, 0.0]), iterations=250)))
    assert [(mark["at"], mark["label"]) for mark in shown["marks"]] == [(120, "w* changes")]
    first = shown["coefficients"][0]
    assert first["truth"] == [{"x": [0, 119, 120, 249], "y": [0.5, 0.5, 2.0, 2.0]}]
    assert first["wanted"] == [2.0]
    assert first["path"]["y"][119:121] == pytest.approx([0.5, 0.5], abs=0.2)
    assert first["last"] == pytest.approx(2, abs=0.1)


def test_a_drifting_w_star_is_the_one_that_the_errors_were_measured_from():
    result = difflms.simulate(ring(data__drift=1e-3, trials=1, iterations=200))
    w_star = np.array([each["truth"][0]["y"] for each in view_of(result)["coefficients"]]).T
    msd = np.square(result.w - w_star[:, None]).sum(axis=2).mean(axis=1)
    np.testing.assert_allclose(10 * np.log10(msd), result.measured_db, atol=1e-3)


def test_nodes_with_their_own_w_star_show_its_range():
    shown = view_of(difflms.simulate(ring('[[node]]\nname = "n1"\nw_star = [3.0, -1.0, 0.0]\n')))
    assert [each["wanted"] for each in shown["coefficients"]] == [[0.5, 3], [-1], [0, 0.25]]


@pytest.mark.long
def test_healthy_links_with_skewed_jitter_a_queue_and_bursts_lie_on_the_diagonal():
    scenario = difflms.Scenario.load(ROOT / "examples" / "radio-mesh.toml", {"trials": 2})
    shown = view_of(mistaken(scenario, scenario))
    # The median of the jitter's Pareto shape lies (2^⅓ - 3/2) / √¾ deviations from its mean.
    median_ms = shown["links"][0]["asked_ms"] + 30 * (2 ** (1 / 3) - 1.5) / np.sqrt(0.75)
    assert np.mean([link["planned_ms"] for link in shown["links"]]) == pytest.approx(
        median_ms, abs=0.3
    )
    for link in shown["links"]:
        planned = link["planned_ms"], link["planned_loss"], link["planned_age"]
        assert (link["p50_ms"], link["loss"], link["mean_age"]) == planned
        assert not link["trouble"]


def test_a_result_of_the_first_format_is_shown_against_its_plan():
    shown = view_of(difflms.load(FORMAT_1 / "result"))
    assert shown["answers"][0]["short"] == "As planned"
    assert shown["emse"]["measured"] is None
    for link in shown["links"]:
        assert link["planned_age"] == link["mean_age"] is not None


def test_the_map_of_the_nodes_is_not_saturated_and_shows_a_noisy_one():
    noisy = '[[node]]\nname = "n5"\nnoise_variance = 1.0\n'
    history = view_of(difflms.simulate(ring(noisy, network__nodes=12, trials=32)))["history"]
    excess_db = np.array(history["z"])
    assert np.mean(np.abs(excess_db) > history["reach"]) < 0.005
    assert excess_db[:, -40:].mean(axis=1).argmax() == 5


def test_the_replay_of_a_live_run_is_stated():
    scenario = ring(algorithm__rule="sign-error", iterations=50)
    shown = view_of(mistaken(scenario, scenario))
    assert "replay in the simulator matches" in " ".join(shown["answers"][2]["details"])
    assert {"sign-error", "ATC order", "fixed combiner", "no smoothing"} <= set(shown["setting"])


def test_links_under_suspicion_are_kept_when_there_are_too_many(monkeypatch):
    monkeypatch.setattr(view, "MOST_LINKS", 4)
    shown = view_of(difflms.simulate(ring(*PARTITION)))
    assert {link["state"] for link in shown["links"]} == {"cut", "healed"}
    assert shown["links_omitted"] == 4


@pytest.mark.parametrize(
    ("names", "short"),
    [
        (["air_data_Dongsi_2013-2017", "air_data_Dingling_2013-2017"], ["Dongsi", "Dingling"]),
        (["site-1", "site-2"], None),
        (["a very long station name", "a very long station name 2"], None),
        (["the only node in this network"], None),
    ],
)
def test_labels_drop_only_what_long_names_share(names, short):
    assert short_names(names) == (short or names)


@pytest.mark.parametrize("placed", [0, 1, 3, 4])
def test_nodes_without_a_position_get_one_of_their_own(placed):
    plan = build_plan(ring())
    lost = [node.model_copy(update={"position": None}) for node in plan.nodes[placed:]]
    points = positions(plan.model_copy(update={"nodes": (*plan.nodes[:placed], *lost)}))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    assert (distances + np.eye(4)).min() > 0.1
    if placed >= 3:
        assert distances[0, 2] == pytest.approx(np.sqrt(2) * distances[0, 1])


@pytest.mark.parametrize("at_one_spot", [0, 6])
def test_no_two_nodes_overlap_in_the_figure_of_the_network(at_one_spot):
    plan = build_plan(difflms.Scenario.load("paper"))
    piled = [node.model_copy(update={"position": (0.5, 0.5)}) for node in plan.nodes[:at_one_spot]]
    plan = plan.model_copy(update={"nodes": (*piled, *plan.nodes[at_one_spot:])})
    circles = network_figure(plan).axes[0].collections[-1]
    assert pdist(circles.get_offsets()).min() > circles.get_widths().max() > 0.05
