"""Figures that could mislead: each comes with its meaning, or with no verdict."""

import os

import numpy as np
import pytest

import difflms
from difflms.evaluation.answers import answers
from difflms.evaluation.settling import settling
from difflms.results.summary import Summary
from difflms.scenario.planning import build_plan
from difflms.theory.long_run import limits
from tests.support import ROOT
from tests.testbed.rig import event

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

RING = """
iterations = 400
network = { topology = "ring", nodes = 5 }
channel = { delay = 2 }
data = { w_star = [1.0, -0.5, 0.3] }
"""
CUTS = [
    event(at, action, "n0", other)
    for at, action in ((10, "cut"), (300, "heal"))
    for other in ("n1", "n4")
]
SEEDS = int(os.environ.get("DIFFLMS_RANDOM_SCENARIOS", "40"))


def ring(*more, **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return difflms.Scenario.from_toml(RING + "".join(more)).replace(changes)


def test_a_run_whose_theory_explodes_under_loss_is_warned_of_and_never_agrees():
    summary = difflms.simulate(ring(channel__loss=0.99, algorithm__step_size=0.6)).summary
    assert summary["verdict"] == "not-applicable" and "99% loss" in summary["warnings"][0]
    assert summary["steady_state_db"]["standard_error"] is None


@pytest.mark.parametrize(("seed", "trials"), [(0, 32), (1, 32), (2, 1), (3, 128)])
def test_heavy_tails_get_no_verdict_and_no_standard_error(seed, trials):
    summary = difflms.simulate(ring(algorithm__step_size=0.85, seed=seed, trials=trials)).summary
    assert summary["verdict"] == "not-applicable" and "tails are too heavy" in summary["reason"]
    assert "±" not in answers(Summary(**summary)).outcome.short


def test_a_large_step_with_light_tails_is_still_judged():
    assert difflms.simulate(ring(algorithm__step_size=0.6)).verdict == "agrees"


def test_impulses_that_most_trials_never_meet_get_no_verdict():
    impulses = {"data__noise": "impulsive", "data__impulse_variance": 1e5}
    assert (
        "so rare" in difflms.simulate(ring(**impulses, data__impulse_rate=1e-5)).summary["reason"]
    )
    assert difflms.simulate(ring(**impulses, data__impulse_rate=0.01)).verdict == "agrees"


def test_the_step_advised_after_a_cut_made_a_run_diverge_is_stable_through_the_cut():
    result = difflms.simulate(ring(*CUTS, algorithm__step_size=0.6, trials=500))
    assert result.status == "diverged" and "cut" in result.summary["reason"]
    # A node alone, with σ²_x = 1 and M = 3, is stable below 2 / (M + 2).
    assert result.summary["reason"].endswith("stable for step sizes below 0.4.")


LEAKY = {"algorithm__rule": "leaky", "algorithm__parameters": {"leak": 0.1}}
ALONE, LOSSY = {"algorithm__strategy": "noncooperative"}, {"channel__loss": 0.1}


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        # A node alone is stable below 2, and with σ²_x = 1 and M = 3 below 2.2 / 5.21.
        ({"algorithm__rule": "nlms", **ALONE}, "stable for step sizes below 2."),
        ({**LEAKY, **ALONE}, "stable for step sizes below 0.4223."),
        ({"algorithm__rule": "nlms", **LOSSY}, "NLMS is stable for step sizes below 2."),
        ({**LEAKY, **LOSSY}, "Theory knows no stable step size for leaky: try a smaller one."),
        ({"algorithm__rule": "nlms", "algorithm__order": "consensus", **LOSSY}, 'order = "atc".'),
    ],
)
def test_advice_after_divergence_suits_the_algorithm(settings, advice):
    summary = difflms.simulate(ring(algorithm__step_size=9.0, **settings)).summary
    assert summary["status"] == "diverged" and summary["reason"].endswith(advice)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "it would reach -32.07 dB"),
        ({"channel__loss": 0.01}, "still falling, and at the nominal delays it would reach -32.07"),
        ({"channel__jitter": "15ms", "algorithm__step_size": 1e-5}, "still falling"),
        ({"algorithm__rule": "nlms"}, "with more iterations it would reach"),
        ({"algorithm__rule": "sign-error", "algorithm__step_size": 0.005}, "still falling."),
        ({"algorithm__rule": "sign-error", "algorithm__step_size": 1e-4, "trials": 1}, "falling."),
        ({"channel__loss": 0.1, "data__w_star": [0.0], "algorithm__step_size": 1e-3}, "rising"),
    ],
)
def test_a_run_that_has_not_settled_says_so_on_any_channel_and_for_any_rule(settings, said):
    summary = difflms.simulate(ring(iterations=200, **settings)).summary
    assert summary["settled"] is False and said in summary["notes"][0]


@pytest.mark.parametrize("loss", [0, 0.3, 0.97])
@pytest.mark.parametrize("rule", ["lms", "nlms"])
@pytest.mark.long
def test_a_run_that_has_settled_gets_no_such_note(rule, loss):
    settings = {"algorithm__rule": rule, "algorithm__step_size": 0.2, "channel__loss": loss}
    summary = difflms.simulate(ring(iterations=1500, trials=24, **settings)).summary
    assert summary["settled"] is not False
    of_losses = ["share one record"] * (loss > 0) + ["Each ψ is combined"] * (loss > 0.9)
    assert [note for note in summary["notes"] if not any(w in note for w in of_losses)] == []


@pytest.mark.parametrize(("excess_db", "settled"), [(0.8, True), (1.2, False)])
def test_a_curve_is_extrapolated_to_where_it_truly_ends(excess_db, settled):
    decay = 0.98 ** np.arange(400)
    curve = 1 + decay * (10 ** (excess_db / 10) - 1) / decay[300:].mean()
    plan = build_plan(ring(channel__loss=0.1))
    assert settling(plan, curve, predicted=True).settled is settled


def test_a_jump_of_w_star_in_the_last_quarter_is_named():
    jump = '[[event]]\nat = 350\naction = "change"\nw_star = [0.0, 0.0, 1.0]\n'
    summary = difflms.simulate(ring(jump, algorithm__step_size=0.1)).summary
    assert summary["verdict"] == "agrees" and "at iteration 350" in summary["notes"][0]


def test_the_headline_prediction_error_leaves_out_the_start_from_zero():
    result = difflms.simulate(ROOT / "examples/own-data/scenario.toml")
    for node, errors in zip(result.summary["nodes"], result.array("squared_error").T, strict=True):
        errors = errors[~np.isnan(errors)]
        expected = np.sqrt([errors.mean(), errors[3 * len(errors) // 4 :].mean()])
        found = [node["prediction_rmse"], node["prediction_rmse_last_quarter"]]
        assert found == pytest.approx(expected)
    assert "was 0.634 to 0.745" in answers(result.summary_model).outcome.details[0]
    (note,) = result.summary["notes"]
    assert note.startswith("The MSD is measured from")


def test_lms_that_ends_far_from_the_pooled_fit_says_so_and_names_rls():
    restless = {"algorithm.step_size": 0.4}
    scenario = difflms.Scenario.load(ROOT / "examples/own-data/scenario.toml", restless)
    summary = difflms.simulate(scenario).summary
    note, _measured_from = summary["notes"]
    distance = sorted(node["distance_to_pooled_fit"] for node in summary["nodes"])[2]
    assert f"far from the pooled fit: {distance:.2g} away" in note and '"rls"' in note


def random_scenario(seed):
    """Small, with a step on either side of the limit, and with loss, jitter, cuts and kills."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    iterations = one_of(30, 100, 300)
    start, stop = sorted(random.choice(iterations, 2, replace=False).tolist())
    events = one_of(
        [],
        [event(start, "cut", "n0", "n1")],
        [event(start, "cut", "n0", "n1"), event(stop, "heal", "n0", "n1")],
        [event(start, "kill", "n1"), event(stop, "restart", "n1")],
    )
    settings = {
        "seed": seed,
        "iterations": iterations,
        "trials": one_of(1, 4, 32, 32, 100),
        "network__topology": one_of("line", "ring", "star"),
        "network__nodes": one_of(3, 4, 6),
        "channel__delay": one_of(0, 1, 4),
        "data__w_star": random.normal(size=one_of(1, 2, 5)).tolist(),
        "data__noise_variance": one_of(1e-6, 0.01, 1.0),
        "data__drift": one_of(0.0, 0.0, 1e-4),
        "algorithm__order": one_of("atc", "atc", "cta", "consensus"),
    }
    limit = limits(build_plan(ring(**settings))).mean_square_step_limit or 0.1
    settings["algorithm__step_size"] = limit * one_of(0.02, 0.2, 0.5, 0.7, 0.9, 0.98, 1.02, 1.3)
    settings["channel__loss"] = one_of(0.0, 0.0, 0.3, 0.99)
    settings["channel__jitter"] = one_of("0ms", "0ms", "30ms")
    return ring(*events, **settings)


@pytest.mark.long
def test_in_any_run_that_agrees_the_printed_figures_lie_within_their_printed_error():
    verdicts = []
    for seed in range(SEEDS):
        result = difflms.simulate(random_scenario(seed))
        verdicts.append(result.verdict)
        if result.verdict == "agrees":
            steady = result.summary["steady_state_db"]
            gap_db = abs(steady["measured"] - steady["theory"])
            assert gap_db <= 4 * steady["standard_error"] + 1e-4, seed
            # No explosion, not even one that the run recovers from, and no warning of one.
            assert np.nanmax(result.theory_db) < max(result.theory_db[0], 0) + 20, seed
            assert not any("step size" in warning for warning in result.summary["warnings"]), seed
    assert verdicts.count("disagrees") <= SEEDS // 100
    assert min(map(verdicts.count, ("agrees", "not-applicable"))) >= SEEDS // 5
