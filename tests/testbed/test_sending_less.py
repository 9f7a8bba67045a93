"""`send_every` and radios: every engine gives the same run."""

import warnings

import numpy as np
import pytest

import difflms
from difflms.authoring.agents import run_agents
from difflms.scenario.planning import build_plan
from tests.support import ROOT
from tests.testbed.rig import assert_same_run, assert_same_traffic, event, replayed, ring

TRIGGERED = f"{ROOT}/examples/algorithms/triggered.py:Triggered"
MOMENTUM = f"{ROOT}/examples/algorithms/momentum.py:Momentum"
EVENTS = (
    event(41, "kill", "n1")
    + event(90, "restart", "n1")
    + event(120, "set", "n2", "n3", jitter="30ms", loss=0.2, rate="20kbit/s")
    + event(200, "cut", "n0", "n3")
)
RADIO = {"kind": "plain", "rate": "30kbit/s"}


@pytest.fixture(autouse=True)
def _without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def test_sending_every_fifth_is_this_plain_loop():
    plan = build_plan(ring(algorithm__send_every=5, trials=1, iterations=60))
    random = np.random.default_rng(0)
    x, d = random.normal(size=(60, 4, 3)), random.normal(size=(60, 4))
    w, sent, expected = np.zeros((4, 3)), {}, []
    for i in range(60):
        psi = w + 0.05 * x[i] * (d[i] - (x[i] * w).sum(axis=1))[:, None]
        sent[i] = psi
        heard = sent[(i - 1) // 5 * 5] if i else np.zeros((4, 3))
        w = (psi + np.roll(heard, 1, axis=0) + np.roll(heard, -1, axis=0)) / 3
        expected.append(w)
    samples = [zip(x[:, k, :, None], d[:, k, None], strict=True) for k in range(4)]
    np.testing.assert_allclose(run_agents(plan, samples).w[..., 0], expected, atol=1e-12)


@pytest.mark.parametrize("rule", ["lms", "rls", MOMENTUM, TRIGGERED])
@pytest.mark.usefixtures("with_and_without_numba")
def test_agents_equal_the_simulator(rule):
    scenario = ring(EVENTS, algorithm__send_every=4, algorithm__rule=rule, trials=1)
    agents, simulated = run_agents(build_plan(scenario)), difflms.simulate(scenario, theory=False)
    np.testing.assert_array_equal(agents.used, simulated.used)
    np.testing.assert_allclose(agents.w[..., 0], simulated.w, rtol=0, atol=1e-9)
    assert not (simulated.used[simulated.used >= 0] % 4).any()


def test_what_a_rule_said_between_two_sendings_goes_out_with_the_next():
    settings = {"algorithm__rule": TRIGGERED, "algorithm__stale_after": "never", "trials": 1}
    result = difflms.simulate(ring(algorithm__send_every=4, iterations=401, **settings))
    spoke = result.recorded["speaks"][1:].reshape(100, 4, -1).any(axis=1)
    np.testing.assert_array_equal(result.array("node_messages")[4::4], spoke)
    assert (spoke & ~result.recorded["speaks"][4::4].astype(bool)).any()


def test_the_defaults_wait_for_a_neighbour_that_sends_seldom():
    restart = event(10, "kill", "n1") + event(205, "restart", "n1")
    result = difflms.simulate(ring(restart, algorithm__send_every=200, iterations=1500))
    assert (result.state[205:402, 1] == 2).all() and not result.state[402:].any()
    assert (result.used[:, [link["to"] != "n1" for link in result.summary["links"]]] != -2).all()


@pytest.mark.parametrize("rule", ["lms", MOMENTUM])
@pytest.mark.parametrize("radio", [None, RADIO], ids=["wires", "radio"])
@pytest.mark.long
def test_theory_agrees(rule, radio):
    settings = {"algorithm__send_every": 3, "algorithm__step_size": 0.02, "trials": 200}
    result = difflms.simulate(
        ring(EVENTS, algorithm__rule=rule, radio=radio, **settings), theory=True
    )
    assert result.verdict == "agrees" and result.summary["limit_db"]["theory"] is None
    assert np.abs(result.measured_db - result.theory_db).max() < 1


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm__send_every": 3},
        {"radio": RADIO, "algorithm__send_every": 3},
        {"radio": RADIO | {"duty_cycle": 0.1, "access": "slots"}},
        {"radio": RADIO, "algorithm__strategy": "synchronous", "algorithm__send_every": 3},
        {"radio": RADIO | {"duty_cycle": 0.1}, "algorithm__rule": TRIGGERED, "trials": 1},
    ],
    ids=["wires", "aloha", "slots", "synchronous", "selective"],
)
def test_live_equals_simulated(settings):
    scenario = ring(EVENTS, **settings)
    live, simulated = difflms.run(scenario), difflms.simulate(scenario)
    assert_same_run(live, simulated)
    assert_same_traffic(live, simulated)
    for key in ("broadcasts", "duty_cycle"):
        assert [n[key] for n in live.summary["nodes"]] == [
            n[key] for n in simulated.summary["nodes"]
        ]
    assert live.summary["as_planned"] and replayed(live)["on_schedule"] == 1
    assert live.verdict == ("not-applicable" if "algorithm__rule" in settings else "agrees")


@pytest.mark.long
def test_on_the_wall_clock_the_proxy_keeps_the_air():
    result = difflms.run(ring(EVENTS, radio=RADIO, algorithm__send_every=3, clock="wall"))
    assert (result.status, result.verdict) == ("complete", "agrees")
    replayed(result)
    for link in result.summary["links"]:
        assert 0 < link["collided"] <= link["lost"] and link["sent"] <= 100
        assert 0 < link["delivered"] <= link["sent"] - link["lost"]
