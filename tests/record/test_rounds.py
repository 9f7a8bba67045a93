import numpy as np
import pytest

from difflms.plan import Life
from difflms.plan.variations import with_nodes
from difflms.record.rounds import Rounds
from difflms.record.schedule import schedule
from difflms_node.agent import State
from difflms_node.errors import InputError
from tests.networks import record_of, scenario_plan, simulated


def ring(**settings):
    plan = scenario_plan(
        network={"topology": "ring", "nodes": 4}, channel={"delay": 2}, trials=1, **settings
    )
    record = schedule(plan).record
    return plan, record.used[:], record.state[:]


def test_a_psi_is_stored_only_while_the_record_refers_to_it():
    plan, used, state = ring(iterations=20_000)
    assert Rounds(plan, record_of(used, state)).slots == 1 + 4 * 3
    used[1000:, 0] = 990
    used[5000:6000, 3] = 4990
    assert Rounds(plan, record_of(used, state)).slots <= 1 + 4 * 3 + 2


def test_a_node_that_dies_holding_an_old_psi_does_not_keep_that_age():
    plan, used, state = ring(iterations=3000)
    used[100:, 0] = 90
    state[1500:, plan.links[0].receiver] = State.DOWN
    assert Rounds(plan, record_of(used, state)).slots < 30


def test_a_planned_death_leaves_the_record_exact():
    plan, _, _ = ring(iterations=50)
    nodes = (plan.nodes[0].model_copy(update={"lives": (Life(stop=9), Life(start=30))}),)
    plan = plan.model_copy(update={"nodes": nodes + plan.nodes[1:]})
    assert Rounds(plan, schedule(plan).record).exact_iterations == 50


def test_a_node_that_comes_back_unannounced_ends_the_exact_part():
    plan, used, state = ring(iterations=50, algorithm={"strategy": "noncooperative"})
    state[10:20, 2] = State.DOWN
    assert Rounds(plan, record_of(used, state)).exact_iterations == 20


@pytest.mark.parametrize("stamp", [8, 2**31 - 1, -3])
def test_an_impossible_stamp_is_named(stamp):
    plan, used, state = ring(iterations=20)
    used[7, 0] = stamp
    receiver = plan.nodes[plan.links[0].receiver].name
    with pytest.raises(InputError, match=f"damaged: in iteration 7, node '{receiver}'"):
        Rounds(plan, record_of(used, state))


def test_a_stamp_between_rounds_is_refused():
    plan, used, state = ring(iterations=20, algorithm={"strategy": "synchronous"})
    used[8, 0] = 4
    with pytest.raises(InputError, match="iteration 8"):
        Rounds(plan, record_of(used, state))


def test_a_psi_from_a_joining_node_is_refused():
    plan, used, state = ring(iterations=20)
    state[5, 0] = State.JOINING
    with pytest.raises(InputError, match="never sent"):
        Rounds(plan, record_of(used, state))


def test_an_unknown_state_or_shape_is_refused():
    plan, used, state = ring(iterations=20)
    with pytest.raises(InputError, match="nodes and links"):
        Rounds(plan, record_of(used[:, 1:], state))
    state[3, 3] = 9
    with pytest.raises(InputError, match="unknown state"):
        Rounds(plan, record_of(used, state))


def test_an_empty_record_gives_an_empty_trace():
    plan, used, state = ring(iterations=20)
    assert len(simulated(plan, record_of(used[:0], state[:0]))) == 0


def test_with_every_node_down_there_is_no_msd():
    plan = with_nodes(ring(iterations=20)[0], lives=(Life(stop=5),))
    trace = simulated(plan)
    assert np.isnan(trace.msd().whole()).tolist() == [False] * 5 + [True] * 15
    assert trace.divergence is None
