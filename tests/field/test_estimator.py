import numpy as np
import pytest

from difflms_node import Algorithm
from difflms_node.errors import RunError
from difflms_node.field.holding import Offer
from tests.field import nodes
from tests.field.nodes import Network, draw

SILENCE = np.zeros(1), 0.0


def estimator(w=0.0, experience=0, **options):
    return nodes.estimator([w], experience, 2, **{"step_size": 0.1, **options})


def step(node, x, d, **news):
    node.step(x, d, {"ab".index(k): Offer(np.array([w]), *more) for k, (w, *more) in news.items()})
    return node.learnt.w.item()


def course(node, samples, **news):
    return [step(node, *SILENCE, **news), *(step(node, *SILENCE) for _ in range(samples - 1))]


def test_a_step_is_equation_5_over_the_neighbours_heard():
    psi = 1 + 0.1 * 2 * (5 - 2 * 1)
    assert step(estimator(1.0, 100), np.array([2.0]), 5.0) == pytest.approx(psi)
    assert step(estimator(1.0, 100), np.array([2.0]), 5.0, a=(4.0, 90)) == pytest.approx(
        (psi + 4) / 2
    )


def test_a_psi_counts_once():
    assert course(estimator(0.0, 100), 3, a=(16.0, 100)) == [8, 8, 8]


def test_the_psi_of_a_neighbour_that_keeps_step_bridges_one_sample():
    node = estimator(0.0, 100)
    for _ in range(10):
        step(node, *SILENCE, a=(0.0, 100))
    assert course(node, 4, a=(16.0, 100)) == [8, 12, 12, 12]


def test_a_psi_is_held_for_stale_after_samples_and_no_longer():
    assert course(estimator(0.0, 100, stale_after=3), 6, a=(16.0, 100)) == [8, 12, 14, 15, 15, 15]


def test_time_in_queues_counts_against_a_psi_and_a_steady_delay_does_not():
    assert course(estimator(0.0, 100, stale_after=3), 3, a=(16.0, 100, 9, 2)) == [8, 12, 12]
    assert course(estimator(0.0, 100), 1, a=(16.0, 100, 500, 51)) == [0]
    assert course(estimator(0.0, 100), 1, a=(16.0, 100, 500, 0)) == [8]


def test_an_algorithm_is_told_the_true_age():
    class Age(Algorithm):
        def combine(self, node, heard):
            return 1.0 * heard.ages[..., 1, :]

    node = estimator(0.0, 100, rule=Age, stale_after=5)
    course(node, 10)
    assert course(node, 2, a=(1.0, 100, 7)) == [7, 8]


def test_a_median_is_of_all_recent_votes_and_is_taken_only_on_news():
    node = estimator(0.0, 100, combiner="median")
    assert course(node, 3, a=(4.0, 100)) == [2, 2, 2]
    assert course(node, 2, b=(1000.0, 100)) == [4, 4]


def test_a_newcomer_does_not_drag_a_converged_node():
    assert step(estimator(1.0, 5000), *SILENCE, a=(0.0, 900), b=(0.0, 0)) == 1


def test_a_newcomer_starts_from_its_seasoned_neighbours_and_loses_no_sample():
    node = estimator()
    step(node, *SILENCE, b=(0.0, 1))
    w = step(node, np.ones(1), 5.0, a=(4.0, 5000))
    assert w == pytest.approx((4.1 + 4) / 2)


def test_joining_keeps_private_state_and_starts_the_smoothing_afresh():
    class Counting(Algorithm):
        def start(self, node):
            node.count = 0

        def adapt(self, node, x, d):
            node.count = node.count + 1
            return node.w

    node = estimator(rule=Counting, smoothing=0.01)
    course(node, 3)
    assert step(node, *SILENCE, a=(4.0, 5000)) == pytest.approx(4)
    assert node.learnt.memory["count"].item() == 4


def test_seasoned_estimates_count_alike_whatever_their_rates():
    assert step(estimator(1.0, 10**9), *SILENCE, a=(3.0, 1000)) == 2


@pytest.mark.parametrize(("x", "d"), [(np.nan, 1), (1, np.inf), (-np.inf, np.nan)])
def test_a_sample_that_is_not_finite_is_skipped_but_still_combines(x, d):
    assert step(estimator(1.0, 100), np.array([x], float), d, a=(3.0, 100)) == 2


def test_nlms_is_safe_on_silence():
    assert step(estimator(1.0, rule="nlms"), np.zeros(1), 7.0) == 1


@pytest.mark.parametrize("order", ["atc", "cta", "consensus"])
@pytest.mark.parametrize("x", [10.0, 1e5, 1e200])
def test_divergence_is_reported_before_a_wild_psi_is_published(x, order):
    node = estimator(order=order)
    with pytest.raises(RunError, match=r"diverged.*--rule rls"):
        for _ in range(20):
            assert abs(node.step(np.array([x]), 1.0, {}).psi.item()) < 1e6
    assert abs(node.learnt.w.item()) < 1e6


def test_a_neighbours_enormous_psi_is_not_taken_for_our_own_divergence():
    assert step(estimator(1.0, 100), np.ones(1), 1.0, a=(1e12, 100)) == pytest.approx(5e11)


def fast_and_slow(hears, **options):
    """Five seconds of a node at 50 Hz beside one at 1 Hz."""
    network, slow_rows = Network(hears, step_size=0.05, **options), iter(draw(5, seed=1))
    for i, row in enumerate(draw(250)):
        if i % 50 == 0:
            network.step(1, next(slow_rows))
        network.step(0, row)
    return network.distance(0), network.distance(1)


def test_a_slow_neighbour_does_not_hold_a_fast_node_back_and_gains_by_it():
    fast_alone, slow_alone = fast_and_slow([[], []])
    fast, slow = fast_and_slow([[1], [0]])
    assert fast < 2 * fast_alone < 0.06
    assert slow < slow_alone / 10
    assert fast_and_slow([[1], [0]], stale_after=50)[0] > 10 * fast


@pytest.mark.long
def test_at_equal_rates_using_each_psi_once_is_as_good_as_holding_it():
    def mean_square_distance(**options):
        network = Network([[1, 2], [0, 2], [0, 1]], step_size=0.1, **options)
        streams, random, total = [draw(600, seed=k) for k in range(3)], np.random.default_rng(0), 0
        for i in range(600):
            for k in random.permutation(3):  # So a node hears none, one or two ψ of a neighbour.
                network.step(k, streams[k][i])
            total += network.distance(0) ** 2 * (i >= 100)
        return total

    assert mean_square_distance() < 1.01 * mean_square_distance(stale_after=50, guard=False)


@pytest.mark.parametrize("options", [{}, {"rule": "nlms"}, {"stale_after": 3}, {"step_size": 0.2}])
def test_the_plain_agent_does_what_the_general_one_does(options, monkeypatch):
    def course():
        network, steps = Network([[1, 2], [0], [0, 1]], **options), []
        streams = [draw(200, seed) for seed in range(3)]
        streams[0][[2, 90], 0], streams[1][50, 1] = 500, np.nan
        for i in range(200):
            # The last is a newcomer, and takes only every other sample.
            for k in range(2 + (i > 60 and i % 2)):
                step = network.step(k, streams[k][i])
                steps.append([*step.psi, step.error, *step.weights, *network.nodes[k].learnt.w])
        return np.concatenate(steps)

    plain = course()
    monkeypatch.setattr("difflms_node.field.recipe._only_adapts", lambda rule: False)
    np.testing.assert_allclose(plain, course(), rtol=1e-12)
