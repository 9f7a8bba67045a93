"""What the headline figure alone would hide."""

import numpy as np
import pytest

import difflms
from difflms import Algorithm, Scenario
from difflms.record.schedule import schedule
from difflms.scenario.planning import build_plan
from difflms.theory.transient import transient
from tests.support import ROOT
from tests.testbed.rig import ring

BURSTY = ROOT / "tests" / "cases" / "inputs" / "bursty.toml"
OWN_DATA = ROOT / "examples" / "own-data" / "scenario.toml"


class Copy(Algorithm):
    """LMS, but without its theory."""

    def adapt(self, node, x, d):
        return np.clip(super().adapt(node, x, d), -1e300, 1e300)


class Liar(Algorithm):
    def send(self, node, psi):
        return np.where(node.index == 0, 50.0, psi)


def noted(result, words):
    return [note for note in result.summary["notes"] if words in note]


@pytest.mark.long
@pytest.mark.parametrize(("rule", "by"), [("lms", "theory"), (Copy, "simulation")])
def test_trials_that_share_a_record_say_how_much_records_differ(rule, by):
    scenario = Scenario.load(BURSTY, {"algorithm.rule": rule, "trials": 64})
    (note,) = noted(difflms.simulate(scenario), "share one record")
    plan = build_plan(Scenario.load(BURSTY))
    records = [schedule(plan.model_copy(update={"seed": seed})).record for seed in range(1, 21)]
    levels_db = [10 * np.log10(transient(plan, record).msd[450:].mean()) for record in records]
    spread_db = np.std(levels_db, ddof=1)
    # Ten records give a standard deviation to within a factor of two.
    assert f"by {by}" in note and 0.5 < float(note.split("±")[1].split()[0]) / spread_db < 2


def test_a_record_that_hardly_matters_gets_no_note_and_one_that_is_not_tried_gets_no_figure():
    jittery = ring(channel__jitter="2ms", trials=32)
    assert not noted(difflms.simulate(jittery), "record")
    assert noted(difflms.simulate(jittery, theory=False), "the ± leaves out how records differ")
    assert not noted(difflms.simulate(ring(trials=32), theory=False), "record")


def test_a_study_says_that_a_row_has_one_record_unless_it_is_over_seeds():
    sweep = {"channel.loss": [0, 0.5]}
    for over, expected in ((None, [False, True]), ("seed=0..1", [False, False])):
        study = difflms.compare(ring(iterations=100, trials=32), sweep=sweep, over=over)
        assert ["one record" in " ".join(curve.notes) for curve in study.curves] == expected


def test_a_run_that_diverges_counts_only_what_was_sent():
    with pytest.warns(UserWarning, match="step size"):
        summary = difflms.simulate(ring(algorithm__step_size=3.0)).summary
    done = summary["iterations"]
    assert 2 < done < 100
    for link in summary["links"]:
        assert (link["sent"], link["delivered"]) == (done, done - link["delay"])


@pytest.mark.parametrize(("poisoned", "said"), [(["n2"], "One node"), (["n2", "n5"], "A few")])
def test_poisoned_nodes_that_make_the_figure_are_named(poisoned, said):
    wrong = (f'[[node]]\nname = "{name}"\nw_star = [500.0, -1000.0, 250.0]\n' for name in poisoned)
    settings = {"network__topology": "complete", "network__nodes": 9}
    result = difflms.simulate(ring(*wrong, algorithm__combiner="median", **settings))
    (note,) = noted(result, said)
    honest = [k for k in range(9) if f"n{k}" not in poisoned]
    others_db = 10 * np.log10(result.array("node_msd")[225:, honest].mean())
    assert all(name in note for name in poisoned) and f"other nodes at {others_db:.2f} dB" in note
    assert not noted(
        difflms.simulate(ring(algorithm__combiner="median", **settings)), "this figure"
    )


def test_a_node_that_sends_a_wrong_vector_brings_no_advice_on_the_step_size():
    result = difflms.simulate(ring(algorithm__rule=Liar))
    assert noted(result, "far above that of w = 0") and not noted(result, "step")


def test_iterations_beyond_the_data_are_named():
    longer = difflms.simulate(Scenario.load(OWN_DATA, {"iterations": 800}))
    assert noted(longer, "The data end after 500 iterations, and the run has 800")
    assert not noted(difflms.simulate(OWN_DATA), "The data")

    x = np.random.default_rng(0).normal(size=(100, 2))
    files = {name: (x[:rows], x[:rows] @ [1, 2]) for name, rows in (("a", 100), ("b", 40))}
    unequal = difflms.simulate({"data": {"files": files}, "network": {"topology": "line"}})
    assert noted(unequal, "The data of b end before the run does, the shortest after 40 iterations")


@pytest.mark.parametrize("w_star", [[1.0, 1.0], [0.3, -1 / 7]])
def test_a_run_without_noise_that_reaches_w_star_says_that_and_not_that_it_is_falling(w_star):
    quiet = {"data__noise_variance": 0, "data__w_star": w_star, "algorithm__step_size": 0.3}
    summary = difflms.simulate(ring(iterations=800, **quiet)).summary
    assert summary["settled"] and len(summary["notes"]) == 1
    assert "Every trial has reached w*" in summary["notes"][0]
    assert noted(difflms.simulate(ring(iterations=60, **quiet)), "still falling")


@pytest.mark.parametrize(("delay", "iterations"), [(100, 300), (100, 600), (200, 600), (1500, 600)])
def test_a_flat_step_between_two_arrivals_is_no_steady_state(delay, iterations):
    scenario = ring(channel__delay=delay, iterations=iterations, algorithm__rule=Copy)
    summary = difflms.simulate(scenario).summary
    assert summary["settled"] is False and summary["notes"]
