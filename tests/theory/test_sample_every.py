"""Theory for nodes that have a sample only in some iterations."""

import numpy as np
import pytest

import difflms
from difflms.record.schedule import schedule
from difflms.scenario.planning import build_plan
from difflms.theory import long_run
from difflms.theory.transient import transient
from difflms_node import Algorithm, dot
from tests.networks import predicted, sampling
from tests.testbed.rig import event, ring
from tests.theory.linear.dense import dense_curves
from tests.theory.linear.rules import linear_plan, with_rule
from tests.theory.plans import family_plan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SLOW = {"node__n0__sample_every": 3, "node__n2__sample_every": 4}


class DenseLMS(Algorithm):
    """With the state that the dense form expects."""

    def start(self, node):
        node.velocity, node.share = np.zeros_like(node.w), np.ones(1)

    def adapt(self, node, x, d):
        return node.w + node.step_size * (d - dot(x, node.w)) * x


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("make", [family_plan, linear_plan])
def test_both_forms_match_the_dense_one_on_any_record(make, seed):
    plan = sampling(make(seed, rough=True, iterations=38), 4, 1, 6)
    record = schedule(plan).record
    found = transient(plan, record, mean_error=True)
    msd, _, mean = dense_curves(with_rule(plan, DenseLMS) if plan.rule == "lms" else plan, record)
    np.testing.assert_allclose(found.node_msd[:], msd, rtol=1e-9)
    np.testing.assert_allclose(found.mean_error[:], mean, atol=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("rule", ["lms", "nlms"])
def test_a_simulation_with_a_kill_and_drift_agrees(rule):
    events = event(100, "kill", "n0"), event(131, "restart", "n0")
    scenario = ring(*events, trials=256, algorithm__rule=rule, data__drift=1e-5, **SLOW)
    assert difflms.simulate(scenario).summary["verdict"] == "agrees"


@pytest.mark.parametrize("rule", ["lms", "nlms"])
def test_no_figure_of_the_long_run_ignores_the_key(rule):
    plan = build_plan(ring(algorithm__rule=rule, **SLOW))
    found = long_run.limits(plan)
    assert "sample_every" in found.reason
    assert {value for name, value in vars(found).items() if name != "reason"} == {None}
    assert long_run.steady_msd(plan) is None and long_run.settling_iterations(plan) is None


def test_a_sample_in_every_synchronous_round_changes_nothing():
    plain = ring(algorithm__strategy="synchronous")
    plans = [build_plan(each) for each in (plain, plain.replace({"node.n0.sample_every": 2}))]
    np.testing.assert_array_equal(*(predicted(plan).msd for plan in plans))
    assert long_run.limits(plans[0]).msd == long_run.limits(plans[1]).msd is not None


def test_a_large_step_is_called_unstable_only_where_it_is():
    def warnings(gap, step_size):
        own = {"node__n0__sample_every": gap, "node__n0__step_size": step_size}
        return " ".join(long_run.step_size_warnings(build_plan(ring(**own))))

    assert not warnings(20, 0.05)
    assert "past the mean-square stability limit" in warnings(1, 2.5)
    assert "not sure to be stable, and with sample_every" in warnings(20, 2.5)
    assert "past" not in warnings(20, 2.5) and "explodes" in warnings(2, 10.0)


@pytest.mark.long
def test_tune_meets_its_target_on_the_curve():
    scenario = ring(iterations=800, **SLOW)
    tuning = difflms.tune(scenario, target_db=-28)
    msd = predicted(build_plan(scenario.replace(tuning.settings))).msd
    assert tuning.level_from == "theory"
    assert 10 * np.log10(msd[600:].mean()) == pytest.approx(-28, abs=0.1)
