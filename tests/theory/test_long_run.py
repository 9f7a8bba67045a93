import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from difflms.plan import Life
from difflms.plan.variations import with_nodes
from difflms.record.trace import decibels
from difflms.theory import settling, stability
from difflms.theory.long_run import Limits, limits, settling_iterations, step_size_warnings
from difflms.theory.statistics import Statistics
from difflms.theory.steady import SteadyNetwork
from tests.networks import predicted, random_plan, scenario_plan
from tests.support import REFERENCE
from tests.theory.extended import Extended

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RING = {"topology": "ring", "nodes": 5}


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def last_outside_one_db(msd, limit):
    return np.flatnonzero(np.abs(decibels(msd / limit)) > 1)[-1]


@pytest.mark.parametrize("name", ["white", "coloured", "thirty"])
def test_limits_match_the_reference(name):
    expected = json.loads((REFERENCE / f"{name}.json").read_text())
    found = limits(scenario_plan(REFERENCE / f"{name}.toml"))
    assert decibels(found.msd) == pytest.approx(expected["limit_db"]["theory"], abs=1e-6)
    paper_db = expected["limit_db"]["theory_paper"]
    assert decibels(found.msd_paper) == pytest.approx(paper_db, abs=1e-6)
    for key, value in expected["stability"].items():
        assert getattr(found, key) == pytest.approx(value, abs=1e-4)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), coloured=st.booleans())
@pytest.mark.long
def test_limits_match_the_papers_extended_matrices(seed, coloured):
    plan = random_plan(seed, coloured=coloured, step_share=0.15)
    dense = Extended(plan)
    assume(len(dense.b) <= 24)
    found, f = limits(plan), dense.f()
    assert found.msd_paper == pytest.approx(dense.paper_limit(), rel=1e-8)
    assert found.spectral_radius == pytest.approx(radius(dense.b), rel=1e-8)
    moments = np.linalg.solve(np.eye(len(f)) - f, dense.g.ravel()).reshape(dense.g.shape)
    np.testing.assert_allclose(found.node_msd, dense.by_node(moments), rtol=1e-8)
    at_the_limit = Extended(with_nodes(plan, step_size=found.mean_square_step_limit))
    assert radius(at_the_limit.f()) == pytest.approx(1, abs=1e-4)


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), coloured=st.booleans())
def test_the_mean_is_stable_under_the_papers_bound_whatever_the_delays(seed, coloured):
    plan = random_plan(seed, coloured=coloured, step_share=0.999)
    expected = radius(Extended(plan).b)
    assert expected < 1
    found = stability.spectral_radius(SteadyNetwork.of(plan), Statistics.of(plan))
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_large_networks_spectral_radius_is_that_of_its_dense_matrix():
    plan = scenario_plan(channel__max_delay=12, data__w_star=[1.0])
    found = stability.spectral_radius(SteadyNetwork.of(plan), Statistics.of(plan))
    assert found == pytest.approx(radius(Extended(plan).b), rel=1e-10)


@pytest.mark.parametrize("step_size", [0.1, 1e-3, 1e-8, 1e-20])
def test_lone_nodes_have_the_textbook_limit_at_any_step(step_size):
    plan = scenario_plan(
        network=RING, algorithm={"strategy": "noncooperative", "step_size": step_size}
    )
    x, v = np.array([(n.source.regressor_variance, n.source.noise_variance) for n in plan.nodes]).T
    found = limits(plan)
    np.testing.assert_allclose(found.node_msd, 10 * step_size * v / (2 - 12 * step_size * x), 1e-9)
    assert found.mean_square_step_limit == pytest.approx(2 / (12 * x.max()), rel=1e-5)


@pytest.mark.parametrize("step_size", [1e-9, 1e-16])
def test_a_tiny_step_gives_the_limit_of_perfect_consensus(step_size):
    data = {"w_star": [1.0, 2.0], "regressor_variance": 1.5, "noise_variance": 0.1}
    plan = scenario_plan(
        network=RING, channel={"delay": 3}, data=data, algorithm={"step_size": step_size}
    )
    # Two thirds of each weight is three iterations late, so an update counts 1 / (1 + 2) as much.
    assert limits(plan).msd == pytest.approx(step_size * 2 * 0.1 / (2 * 5 * 3), rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm__strategy": "synchronous"},
        {"algorithm__strategy": "synchronous", "algorithm__stale_after": 1},
        {"channel": {"delay": 40}},
        {"channel": {"latency": "15ms", "rate": "100kbit/s"}},
        {"event": [{"at": 20, "action": "kill", "node": "n2"}]},
        {"event": [{"at": 9, "action": "cut", "from": "n0", "to": "n1"}]},
        {"event": [{"at": 9, "action": "set", "from": "n0", "to": "n1", "delay": 7}]},
    ],
    ids=str,
)
def test_the_limit_is_where_the_curve_ends(changes):
    iterations = 4000 if changes.get("channel") == {"delay": 40} else 800
    plan = scenario_plan(network=RING, algorithm__step_size=0.1, iterations=iterations, **changes)
    np.testing.assert_allclose(limits(plan).node_msd, predicted(plan).node_msd[-1:][0], rtol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"channel__loss": 0.1},
        {"channel__jitter": "5ms"},
        {"channel__rate": "9600bit/s"},
        {"algorithm__stale_after": "never", "event": [{"at": 5, "action": "kill", "node": "n0"}]},
    ],
    ids=str,
)
def test_without_constant_delays_only_the_means_limit_is_given(changes):
    plan = scenario_plan(network=RING, **changes)
    given = {key for key, value in vars(limits(plan)).items() if value is not None}
    assert given == {"mean_step_limit", "reason"}
    assert settling_iterations(plan) is None


def test_there_are_no_limits_for_a_nonlinear_rule_or_for_a_network_that_has_died():
    found = limits(scenario_plan(algorithm__rule="sign-error"))
    assert vars(found) == vars(Limits(reason=found.reason)) and "np.sign" in found.reason
    dead = with_nodes(scenario_plan(network=RING), lives=(Life(stop=3),))
    assert limits(dead).msd is None
    assert step_size_warnings(with_nodes(dead, step_size=0.3)) == []


def test_a_network_too_large_has_no_limit_but_a_safe_step():
    plan = scenario_plan(network={"topology": "ring", "nodes": 700}, algorithm__step_size=0.3)
    assert limits(plan).msd is None
    assert limits(plan).mean_square_step_limit is None
    assert "safe on any network" in step_size_warnings(plan)[0]


def test_neighbours_can_hold_a_node_that_is_past_the_papers_bound():
    plan = scenario_plan(
        network={"topology": "complete", "nodes": 12},
        channel={"delay": 0},
        data={"w_star": [1.0], "regressor_variance": 1.0, "noise_variance": 0.1},
        node=[{"name": "n0", "regressor_variance": 20.0}],
    )
    found = limits(plan)
    assert found.mean_square_step_limit > 2 * found.mean_step_limit
    at_the_limit = Extended(with_nodes(plan, step_size=found.mean_square_step_limit))
    assert radius(at_the_limit.f()) == pytest.approx(1, abs=1e-4)


def test_between_the_two_step_limits_only_the_papers_formula_is_finite():
    found = limits(scenario_plan(network=RING, algorithm__step_size=1.0))
    assert found.mean_square_step_limit < 1 < found.mean_step_limit
    assert found.msd is None
    assert found.msd_paper > 0


@pytest.mark.parametrize("strategy", ["noncooperative", "ideal", "synchronous", "delayed"])
def test_settling_is_read_off_the_curve(strategy):
    plan = scenario_plan(network=RING, algorithm__strategy=strategy, iterations=1500)
    msd = predicted(plan).msd
    expected = last_outside_one_db(msd, limits(plan).msd) + 1
    assert settling_iterations(plan) == settling_iterations(plan, msd) == expected


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.long
def test_settling_is_extrapolated_where_it_is_far_off(seed, monkeypatch):
    plan = random_plan(seed, coloured=seed % 2, step_share=0.004, iterations=9000)
    expected = last_outside_one_db(predicted(plan).msd, limits(plan).msd) + 1
    assert 400 < expected < plan.iterations
    monkeypatch.setattr(settling, "_MOST_ROUNDS", 200)
    assert settling_iterations(plan) == pytest.approx(expected, rel=0.02)


def test_settling_near_instability_is_extrapolated_too(monkeypatch):
    plan = scenario_plan(network=RING, iterations=5000)
    plan = with_nodes(plan, step_size=0.999 * limits(plan).mean_square_step_limit)
    expected = last_outside_one_db(predicted(plan).msd, limits(plan).msd) + 1
    assert 400 < expected < plan.iterations
    monkeypatch.setattr(settling, "_MOST_ROUNDS", 200)
    assert settling_iterations(plan) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_each_limit_passed_gets_a_warning(loss):
    limit = limits(scenario_plan(network=RING)).mean_square_step_limit
    plan = scenario_plan(network=RING, channel__loss=loss)
    assert step_size_warnings(with_nodes(plan, step_size=0.98 * limit)) == []
    (warning,) = step_size_warnings(with_nodes(plan, step_size=1.02 * limit))
    assert f"mean-square stability limit of {limit:.4g}" in warning
    for step_size in (3.0, 1e300):
        assert "in the mean" in step_size_warnings(with_nodes(plan, step_size=step_size))[1]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"algorithm__strategy": "noncooperative"}, "stability limit of 2,"),
        ({"algorithm__combiner": "median"}, "NLMS's limit of 2"),
    ],
)
def test_nlms_is_warned_from_two(settings, said):
    plan = scenario_plan(network=RING, algorithm__rule="nlms", **settings)
    assert step_size_warnings(with_nodes(plan, step_size=1.9)) == []
    assert said in step_size_warnings(with_nodes(plan, step_size=2.01))[0]


def test_a_plainly_safe_step_is_cleared_without_scipy():
    program = (
        "import sys; from difflms.plan import Plan;"
        "from difflms.theory.long_run import step_size_warnings as check;"
        "assert not check(Plan.model_validate_json(input())); assert 'scipy' not in sys.modules"
    )
    plan = scenario_plan().model_dump_json()
    subprocess.run([sys.executable, "-c", program], input=plan, text=True, check=True)
