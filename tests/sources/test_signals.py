"""What the keys of [data] promise, measured on the samples themselves."""

import math
from itertools import islice

import numpy as np
import pytest

import difflms
from difflms import InputError, Scenario
from difflms.authoring.agents import run_agents
from difflms.record.truth import Truth
from difflms.scenario.planning import build_plan
from difflms_node.sources import synthetic
from tests.networks import simulated

IMPULSES = {"noise": "impulsive", "impulse_rate": 0.05, "impulse_variance": 10}
SIGNALS = [
    {"drift": 1e-3},
    {"correlation": 0.7},
    {"regressors": "tapped", "correlation": -0.6},
    {"noise": "uniform"},
    {"noise": "laplace"},
    IMPULSES,
]
JUMP = {"at": 30, "action": "change", "w_star": [0, 1, 0]}


def scenario(data, **tables):
    document = {"network": {"topology": "line", "nodes": 3}, "channel": {"delay": 1}} | tables
    return Scenario.load(document | {"data": {"w_star": [1.0, -1.0, 2.0]} | data})


def drawn(data, count=2000, trials=100, start=0, **tables):
    source = build_plan(scenario(data, **tables)).nodes[0].source
    x, d = zip(*islice(synthetic.samples(source, trials, start), count), strict=True)
    return np.array(x), np.array(d)


@pytest.mark.parametrize(
    ("data", "variance", "kurtosis"),
    [
        ({"noise": "uniform"}, 0.2, 1.8),
        ({"noise": "laplace"}, 0.2, 6),
        (IMPULSES, 0.7, 3 * (0.95 * 0.2**2 + 0.05 * 10.2**2) / 0.7**2),
    ],
)
def test_noise_has_its_shape_and_leaves_the_regressors_alone(data, variance, kurtosis):
    x, d = drawn(data)
    v = d - np.array([1, -1, 2]) @ x
    assert np.mean(v**2) == pytest.approx(variance, rel=0.05)
    assert np.mean(v**4) / np.mean(v**2) ** 2 == pytest.approx(kurtosis, rel=0.1)
    np.testing.assert_array_equal(x, drawn({})[0])


@pytest.mark.parametrize("regressors", ["independent", "tapped"])
def test_regressors_have_the_stated_covariance_from_the_first_iteration_on(regressors):
    data = {"regressors": regressors, "correlation": 0.8, "regressor_variance": 2}
    x, _ = drawn(data, count=4, trials=20_000)
    expected = 2 * np.array([[1, 0.8, 0.64], [0.8, 1, 0.8], [0.64, 0.8, 1]])
    for iteration in x:
        np.testing.assert_allclose(np.cov(iteration), expected, atol=0.08)
    assert np.array_equal(x[1:, 1:], x[:-1, :-1]) == (regressors == "tapped")


def test_nodes_share_a_walk_that_each_trial_has_to_itself():
    plan = build_plan(scenario({"drift": 0.01, "noise_variance": 0}, trials=300, event=[JUMP]))
    w_star = Truth(plan).take(100).w_star[:, 0]
    for node in plan.nodes:
        for (x, d), truth in zip(synthetic.samples(node.source, 300), w_star, strict=False):
            np.testing.assert_allclose(d, (x * truth).sum(axis=0), atol=1e-12)
    walked = w_star - np.where(np.arange(100)[:, None] < 30, [1, -1, 2], [0, 1, 0])[..., None]
    assert walked[0].var(axis=1).mean() == pytest.approx(0.01, rel=0.15)
    assert walked[99].var(axis=1).mean() == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("data", SIGNALS, ids=str)
def test_a_node_restarted_past_an_epoch_draws_what_it_would_have(data):
    start = synthetic.EPOCH + 77
    whole, late = drawn(data, start + 5, 2, event=[JUMP]), drawn(data, 5, 2, start, event=[JUMP])
    for all_along, from_the_restart in zip(whole, late, strict=True):
        np.testing.assert_array_equal(all_along[start:], from_the_restart)


@pytest.mark.usefixtures("with_and_without_numba")
@pytest.mark.parametrize("own_w_star", [False, True])
@pytest.mark.parametrize("data", SIGNALS, ids=str)
def test_the_simulator_measures_agents_against_each_nodes_w_star_of_the_moment(data, own_w_star):
    nodes = [{"name": "n1", "w_star": [3, 3, 3]}] * own_w_star
    event = [JUMP | {"node": "n0"} if own_w_star else JUMP]
    plan = build_plan(scenario(data, iterations=50, trials=130, node=nodes, event=event))
    w_star = np.tile(np.array([1.0, -1, 2])[:, None], (50, 3, 1, 130))
    w_star[30:, [0] if own_w_star else slice(None)] = [[0], [1], [0]]
    w_star[:, [1] if own_w_star else []] = 3
    if "drift" in data:
        w_star += (Truth(plan).take(50).w_star - w_star)[:, 2:]
    deviation, trace = run_agents(plan).w - w_star, simulated(plan)
    r = data.get("correlation", 0) ** np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(trace.node_msd[:], (deviation**2).sum(2).mean(2), rtol=1e-9)
    emse = np.einsum("ikat,ab,ikbt->i", deviation, r, deviation) / (3 * 130)
    np.testing.assert_allclose(trace.emse().whole(), emse, rtol=1e-9)


def test_the_emse_on_files_is_the_mean_square_of_a_nodes_own_predictions():
    random = np.random.default_rng(0)
    tables = {name: random.normal(mean, 2, (40, 3)) for name, mean in (("a", 0), ("b", 5))}
    result = difflms.simulate({"network": {"topology": "line"}, "data": {"files": tables}})
    pooled, scale = result.summary["fit"]["pooled_w"], result.plan.fit.scaling.scale[-1]
    for node, rows in enumerate(tables.values()):
        gaps = np.insert(rows[:, :2], 0, 1, axis=1) @ (result.w[-1, node] - pooled) / scale
        assert result.array("node_emse")[-1, node] == pytest.approx(np.mean(gaps**2))


def test_a_random_w_star_has_unit_length_and_follows_the_seed():
    plans = [
        build_plan(Scenario.load("paper", {"data.w_star": "random", "seed": s})) for s in (0, 1)
    ]
    assert [math.hypot(*plan.w_star) for plan in plans] == pytest.approx([1, 1])
    assert plans[0].dimension == 10 and plans[0].w_star != plans[1].w_star


@pytest.mark.parametrize(
    ("data", "tables", "words"),
    [
        ({"w_star": "random"}, {}, "needs its length"),
        ({"dimension": 2}, {}, "w_star has 3 coefficients"),
        ({"noise": "impulsive"}, {}, "impulse_rate"),
        ({"correlation": 1}, {}, "less than 1"),
        ({"noise_variance": [1, 2]}, {}, "2 values, and the network has 3 nodes"),
        ({}, {"event": [JUMP | {"w_star": [1]}]}, "event.1.w_star: has 1 coefficients"),
        ({}, {"event": [{"at": 3, "action": "change"}]}, "go together"),
        ({}, {"node": [{"name": "n0", "w_star": [1]}]}, "node.n0.w_star"),
    ],
)
def test_signals_that_make_no_sense_are_refused(data, tables, words):
    with pytest.raises(InputError, match=words):
        build_plan(scenario(data, **tables))
