"""The settings by which a field node does what its scenario says."""

import time
from pathlib import Path

import numpy as np
import pytest

import difflms
from difflms.scenario.planning import build_plan
from difflms_node import Algorithm, InputError, Node
from difflms_node.field.estimator import Estimator, Learnt
from difflms_node.field.holding import Offer
from difflms_node.field.recipe import Recipe
from difflms_node.options import NodeOptions
from tests.field.nodes import ANY_PORT, BASIC, draw, lines, node, run
from tests.support import wait_for

RING = {"network": {"topology": "ring", "nodes": 5}, "iterations": 400, "data": {"w_star": [1]}}
SCALING = {"p": (1000.0, 50.0), "q": (0.5, 0.01), "y": (20.0, 4.0)}
SCALED = {"step_size": 0.05, "features": ["p", "q"], "target": "y", "intercept": True}


def raw_rows(count):
    centre, scale = np.transpose(list(SCALING.values()))
    return centre + scale * draw(count)[:, [0, 1, 3]]


def test_a_scaled_node_equals_the_lab_in_the_datas_units(tmp_path):
    rows = raw_rows(200)
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="p,q,y", comments="")
    data = {"files": str(tmp_path / "a.csv"), "target": "y", "features": ["p", "q"]}
    lab = difflms.simulate({"data": data, "algorithm": {"step_size": 0.05}})
    scaling = dict(zip("pqy", zip(rows.mean(axis=0), rows.std(axis=0), strict=True), strict=True))
    with Node("a", scaling=scaling, **SCALED) as field:
        for i, row in enumerate(rows):
            np.testing.assert_allclose(field.step(row[:2], row[2]), lab.w[i, 0], 1e-8, 1e-9)
            assert field.error**2 == pytest.approx(lab.array("squared_error")[i, 0])


def test_a_stored_state_is_resumed_with_its_own_scaling_alone(tmp_path):
    sample = Path(__file__).with_name("state-format-2-scaled.json")
    (state := tmp_path / "a.json").write_bytes(sample.read_bytes())
    with pytest.raises(InputError, match="scal"):
        Node("a", scaling=SCALING | {"p": (0.0, 1.0)}, state=state, **SCALED)
    assert state.read_bytes() == sample.read_bytes()
    with (
        Node("a", scaling=SCALING, state=state, **SCALED) as resumed,
        Node("a", scaling=SCALING, **SCALED) as unbroken,
    ):
        for row in raw_rows(100):
            unbroken.step(row[:2], row[2])
        np.testing.assert_allclose(resumed.w, unbroken.w, rtol=1e-9)


def test_a_neighbour_in_other_units_is_refused(caplog):
    with (
        Node("a", listen=ANY_PORT, scaling=SCALING, **SCALED) as scaled,
        Node("b", neighbours=[scaled.endpoint], wait=0, **SCALED) as plain,
    ):
        scaled.step([1000, 0.5], 30)

        def is_refused():
            assert not plain.step([0, 0], np.nan).any()
            return "standardised" in caplog.text

        wait_for(is_refused, "the refusal")


def test_neighbours_get_the_weights_that_they_were_given():
    two = {"neighbours": ("tcp://127.0.0.1:1", "tcp://127.0.0.1:2"), "weights": (0.125, 0.375)}

    def combined(news):
        options = NodeOptions(name="a", step_size=0.1, **two)
        learner = Estimator(Recipe(options), Learnt(np.zeros(2), 5000, {}), 0, 2)
        learner.step(np.zeros(2), 0.0, {k: Offer(psi, 5000) for k, psi in news.items()})
        return learner.learnt.w

    first, second = np.eye(2)
    np.testing.assert_allclose(combined({0: first, 1: second}), [0.125, 0.375])
    np.testing.assert_allclose(combined({0: first}), [0.125 / 0.625, 0])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"weights": [0.5, 0.1]}, "one number for each of 1 neighbours"),
        ({"scaling": {"z": (0, 1)}, "target": "y"}, "'z'"),
        ({"scaling": {"p": (0, 0)}}, "a scale above 0"),
        ({"place": {"index": 1, "nodes": 2, "out_degree": 1, "neighbours": [1]}}, "its own"),
    ],
)
def test_settings_that_do_not_fit_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        node("a", neighbours=["tcp://127.0.0.1:1"], wait=0, **settings).close()


class Placed(Algorithm):
    def adapt(self, node, x, d):
        return 0 * node.w + 100 * node.nodes + 10 * node.index + node.out_degree


def test_a_rule_is_told_its_place():
    place = {"index": 3, "nodes": 7, "out_degree": 2, "neighbours": []}
    with node("a", rule=Placed, place=place, guard=False) as placed:
        assert placed.step([1, 1], 1.0).tolist() == [732, 732]


@pytest.mark.long
def test_a_paced_file_takes_its_time():
    began_s = time.monotonic()
    done = run(*BASIC, "--pace", "100ms", "--features", "x", rows="x,y\n" + "1,2\n" * 16)
    assert len(lines(done)) == 16 and time.monotonic() - began_s > 1.5


def test_out_of_step_one_end_of_a_link_hears_the_other_an_iteration_later():
    scenario = RING | {"in_step": False, "iterations": 20}
    result = difflms.simulate(scenario)
    links = build_plan(difflms.Scenario.load(scenario)).links
    ages = {(k.sender, k.receiver): 19 - u for k, u in zip(links, result.used[19], strict=True)}
    assert all({age, ages[ends[::-1]]} == {0, 1} for ends, age in ages.items())


def test_the_lab_notes_a_psi_that_is_used_many_times():
    def notes(**algorithm):
        return " ".join(difflms.predict(RING | {"algorithm": algorithm}).summary["notes"])

    assert "combined about 10 times" in notes(send_every=10)
    assert "combined" not in notes(send_every=10, stale_after=0) + notes(send_every=2)
