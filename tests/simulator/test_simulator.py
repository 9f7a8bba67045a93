import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from difflms.authoring.agents import run_agents
from difflms.plan.pooling import surveyed
from difflms.plan.variations import with_nodes
from difflms.record import rounds
from difflms.record.disk_array import DiskArray
from difflms.record.schedule import schedule
from difflms.record.trace import Trace
from difflms.scenario import Scenario
from difflms.scenario import limits as size_limits
from difflms.scenario.planning import build_plan
from difflms.simulator.monte_carlo import simulate
from difflms.simulator.replay import replay
from difflms.theory.long_run import limits
from difflms_node.agent import State
from difflms_node.errors import InputError
from difflms_node.sources import files, synthetic
from tests.networks import (
    random_plan,
    record_of,
    scenario_plan,
    simulated,
)
from tests.support import REFERENCE

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.usefixtures("with_and_without_numba"),
]


def altered(plan, trace, name, change):
    arrays = {key: rows[:] for key, rows in trace.arrays.items()}
    change(arrays[name])
    return Trace(plan, {key: DiskArray.of(array) for key, array in arrays.items()})


@pytest.mark.long
@settings(max_examples=80, suppress_health_check=list(HealthCheck))
@given(
    seed=st.integers(0, 10**6),
    round_length=st.sampled_from([1, 1, 2, 5]),
    rule=st.sampled_from(["lms", "nlms", "sign-error"]),
    coloured=st.booleans(),
    chunk_values=st.sampled_from([1, 50, 1 << 16]),
)
def test_simulator_does_what_agents_do(seed, round_length, rule, coloured, chunk_values):
    plan = random_plan(
        seed, rough=True, coloured=coloured, round_length=round_length, rule=rule, iterations=58
    )
    w, used, state, errors = run_agents(plan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "_CHUNK_VALUES", chunk_values)
        trace = simulated(plan, record_of(used, state))
    squares = np.square(w - np.array(plan.w_star)[:, None]).sum(axis=2)
    close = {"rtol": 1e-9, "atol": 1e-11}
    np.testing.assert_allclose(trace.w[:], w[..., 0], **close)
    np.testing.assert_allclose(trace.node_msd[:], squares.mean(axis=2), **close)
    np.testing.assert_allclose(trace.squared_error[:], errors**2, **close)
    over_those_up = np.ma.masked_invalid(squares).mean(axis=1).filled(np.nan)
    np.testing.assert_allclose(trace.trial_msd[:], over_those_up, **close)
    found = replay(plan, trace)
    assert found.matches and found.iterations == 58 and found.largest_difference < 1e-12


@pytest.mark.long
def test_every_block_of_trials_has_the_streams_of_a_live_node():
    plan = random_plan(3, trials=3 * synthetic.TRIAL_BLOCK + 5, iterations=synthetic.EPOCH + 9)
    squares = np.square(run_agents(plan)[0] - np.array(plan.w_star)[:, None]).sum(axis=2)
    trace = simulated(plan, threads=1)
    np.testing.assert_allclose(trace.trial_msd[:], squares.mean(axis=1), rtol=1e-7)
    np.testing.assert_allclose(trace.node_msd[:], squares.mean(axis=2), rtol=1e-9)


def test_the_number_of_threads_changes_no_bit():
    plan = random_plan(8, rough=True, trials=7 * synthetic.TRIAL_BLOCK + 1)
    one, *others = (simulated(plan, threads=threads) for threads in (1, 2, 3, 16))
    for other in others:
        for name, rows in one.arrays.items():
            np.testing.assert_array_equal(other.arrays[name][:], rows[:])


def test_progress_rises_to_the_whole():
    plan, calls = random_plan(1, trials=800), []
    simulated(plan, threads=1, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[0] < calls[-1] == (plan.iterations, plan.iterations)


def test_data_files_give_the_reference_estimates():
    plan = surveyed(build_plan(Scenario.load(REFERENCE / "streams" / "scenario.toml")))
    expected = json.loads((REFERENCE / "streams" / "w.json").read_text())
    np.testing.assert_allclose(simulated(plan).w[:], expected, rtol=0, atol=1e-9)


def test_a_skipped_row_leaves_psi_as_w(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,2\nNA,3\n2,5\n-1,-2\n3,NA\n0,1\n")
    (tmp_path / "b.csv").write_text("x,y\n2,4\n1,3\n-2,-5\n")
    text = '[network]\ntopology = "line"\n[data]\nfiles = "*.csv"\ntarget = "y"\nfeatures = ["x"]\n'
    plan = surveyed(build_plan(Scenario.from_toml(text, tmp_path)))
    w, _, _, errors = run_agents(plan, [files.samples(node.source) for node in plan.nodes])
    trace = simulated(plan)
    squares = np.square(w[..., 0] - plan.w_star).sum(axis=2)
    np.testing.assert_allclose(trace.node_msd[:], squares, rtol=1e-12)
    np.testing.assert_array_equal(np.isnan(trace.squared_error[:]), np.isnan(errors))
    assert np.isnan(errors).sum(axis=0).tolist() == [2, 3]


def test_simulation_is_bounded_at_half_the_mean_square_limit():
    limit = limits(scenario_plan()).mean_square_step_limit
    plan = scenario_plan(algorithm__step_size=limit / 2, iterations=1000)
    msd = simulated(plan).msd().whole()
    assert len(msd) == 1000
    assert msd[500:].mean() == pytest.approx(limits(plan).msd, rel=0.05)


@pytest.mark.parametrize("step_size", [3.0, 1e200])
def test_divergence_ends_a_run_early_whatever_the_threads(step_size):
    plan = with_nodes(
        random_plan(3, trials=5 * synthetic.TRIAL_BLOCK, iterations=9000), step_size=step_size
    )
    record, calls = schedule(plan).record, []
    one = simulated(plan, record, threads=1, progress=lambda *call: calls.append(call))
    many = simulated(plan, record, threads=4)
    assert one.divergence == many.divergence
    assert len(one) == one.divergence.iteration < 100
    assert len(calls) == 3  # One chunk in each wave.


def test_a_simulation_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(size_limits, "_memory_ceilings", lambda: iter([1000]))
    plan = random_plan(1)
    with pytest.raises(InputError, match="memory"):
        simulate(plan, schedule(plan).record, Trace(plan))


@pytest.mark.parametrize(
    ("name", "value"),
    [("w", None), ("w", np.nan), ("w", np.inf), ("node_msd", None), ("node_msd", -1.0)],
)
def test_replay_finds_one_altered_value(name, value):
    plan = scenario_plan(iterations=30, trials=3)

    def change(array):
        array[17, 4] = array[17, 4] + 1e-6 if value is None else value

    found = replay(plan, altered(plan, simulated(plan), name, change))
    assert not found.matches
    assert found.worst == (17, 4)


def test_replay_finds_an_altered_curve():
    plan = scenario_plan(iterations=30, trials=140)

    def change(array):
        array[20, 139] *= 1.001

    found = replay(plan, altered(plan, simulated(plan), "trial_msd", change))
    assert not found.matches
    assert found.worst[0] == 20


def test_replay_allows_float32_only_where_there_is_a_device():
    plan = scenario_plan(iterations=30, trials=1)

    def to_float32(array):
        array[:] = array.astype("f4")

    trace = altered(plan, simulated(plan), "w", to_float32)
    assert not replay(plan, trace).matches
    assert replay(with_nodes(plan, device="/dev/ttyUSB0"), trace).matches


@pytest.mark.parametrize("back_at", [25, 40])
def test_replay_goes_as_far_as_an_unreported_node_leaves_exact(back_at):
    plan = scenario_plan(
        iterations=40, trials=1, network__nodes=4, network__topology="ring", channel={"delay": 2}
    )
    whole = simulated(plan)
    state = whole.record.state[:]
    state[10:back_at, 1] = State.DOWN
    trace = simulated(plan, record_of(whole.record.used[:], state))
    # With constant delays the guess is right, so the others go on as if nothing had happened.
    up = state != State.DOWN
    np.testing.assert_array_equal(trace.w[:][up], whole.w[:][up])
    assert np.isnan(trace.w[:][~up]).all()
    # ψ 10 comes of a reported w. ψ 11 does not, and is first combined in iteration 13.
    assert replay(plan, trace).iterations == 13
