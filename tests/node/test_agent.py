import numpy as np
import pytest

from difflms_node.agent import Agent, AgentConfig, State
from difflms_node.mailbox import INITIAL, LEFT_OUT
from difflms_node.presence import JOINING_COMBINATIONS
from difflms_node.wire import PSI, Message

SAMPLE = (np.array([[1.0]]), np.array([8.0]))


def agent(**changes):
    config = {"dimension": 1, "step_size": 0.5, "self_weight": 0.5, "stale_after": 3}
    return Agent(AgentConfig(**config | {"senders": (7, 9), "weights": (0.25, 0.25)} | changes))


def psi(sender, iteration, value, incarnation=0, width=8):
    values = np.array([value], f"<f{width}").tobytes()
    return Message(PSI, 0, sender, incarnation, iteration, 0, width, values)


def test_a_neighbour_not_yet_heard_counts_as_zero():
    node = agent()
    assert np.frombuffer(node.adapt(0, SAMPLE)) == [4]
    node.receive(0, psi(7, 0, 12))
    outcome = node.combine(0)
    assert outcome.w.item() == 0.5 * 4 + 0.25 * 12
    assert (outcome.used, outcome.state, outcome.error) == ([0, INITIAL], State.RUNNING, 8)


def test_only_a_neighbours_newest_psi_is_kept():
    node = agent()
    assert node.receive(0, psi(7, 5, 1))
    assert not node.receive(0, psi(7, 4, 2))
    assert not node.receive(0, psi(7, 5, 3))
    assert not node.receive(0, psi(8, 6, 4))
    assert node.receive(0, psi(7, 0, 5, incarnation=1, width=4))
    assert not node.receive(0, psi(7, 6, 6))
    assert node.combine(0).w.item() == 0.25 * 5


def test_a_silent_neighbour_is_left_out_and_the_weights_still_sum_to_one():
    node = agent()
    node.receive(2, psi(7, 0, 6))
    assert node.combine(2).used == [0, INITIAL]
    outcome = node.combine(3)
    assert outcome.used == [0, LEFT_OUT]
    assert outcome.w.item() == pytest.approx(6 / 3)
    assert node.combine(5).used == [0, LEFT_OUT]
    assert node.combine(6).used == [LEFT_OUT, LEFT_OUT]


def test_a_restarted_node_starts_from_its_neighbours_and_only_then_publishes():
    node = agent(restarted=True)
    assert node.adapt(10, SAMPLE) is None
    node.receive(10, psi(9, 9, 3))
    outcome = node.combine(10)
    assert (outcome.w.item(), outcome.used, outcome.state) == (3, [LEFT_OUT, 9], State.JOINING)
    assert np.frombuffer(node.adapt(11, SAMPLE)) == [5.5]


def test_a_restarted_node_that_hears_nobody_goes_on_alone():
    node = agent(restarted=True)
    states = [node.combine(i).state for i in range(JOINING_COMBINATIONS + 1)]
    assert states == [State.JOINING] * JOINING_COMBINATIONS + [State.RUNNING]


def test_a_skipped_sample_publishes_the_estimate_as_it_is():
    node = agent()
    node.adapt(0, SAMPLE)
    w = node.combine(0).w.item()
    assert np.frombuffer(node.adapt(1, None)) == [w]


def test_a_psi_that_is_not_finite_is_not_published():
    assert agent().adapt(0, (np.array([[1.0]]), np.array([np.inf]))) is None
