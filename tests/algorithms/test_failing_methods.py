"""A user's method that gives NaN, overflows, exits or hangs."""

import signal
import sys

import numpy as np
import pytest

from difflms.authoring.agents import run_agents
from difflms.record.schedule import schedule
from difflms.record.trace import Trace
from difflms.simulator.monte_carlo import Run, simulate_together
from difflms.simulator.replay import replay
from difflms_node import Algorithm, dot
from difflms_node.agent import Agent
from difflms_node.errors import AlgorithmError
from tests.algorithms import slips
from tests.algorithms.test_cross_check import planned
from tests.networks import simulated
from tests.support import DIFFLMS, wait_for


def small(rule, step_size=0.02, iterations=100, **parameters):
    return planned(
        rule, "ring", 4, step_size=step_size, parameters=parameters, iterations=iterations, trials=2
    )


def sample(size):
    return np.full((3, 2), size), np.ones(2)


@pytest.mark.parametrize("engine", [simulated, run_agents])
@pytest.mark.parametrize(("value", "word"), [("nan", "NaN"), ("-inf", "infinity")])
@pytest.mark.parametrize("method", ["adapt", "send", "combine", "estimate"])
def test_the_method_that_gives_no_number_is_named(engine, method, value, word):
    words = f"node n2, in iteration 70: NotFinite.{method} gave {word}"
    with pytest.raises(AlgorithmError, match=words):
        engine(small(slips.NotFinite, method=method, value=value))


def test_a_start_from_nan_is_named():
    class Unset(Algorithm):
        def start(self, node):
            node.w = node.w * np.nan

    with pytest.raises(AlgorithmError, match=r"Unset\.start gave NaN"):
        small(Unset)


def test_an_estimate_may_be_unknown_before_the_first_sample():
    class Ratio(Algorithm):
        def estimate(self, node):
            return node.w * np.where(dot(node.w, node.w) > 0, 1, np.nan)

    assert len(simulated(small(Ratio))) == 100


@pytest.mark.parametrize("engine", [simulated, run_agents])
def test_a_message_that_overflows_from_an_ordinary_psi_is_named(engine):
    class Companded(Algorithm):
        def send(self, node, psi):
            return np.sinh(1e9 * psi)

    with pytest.raises(AlgorithmError, match="send gave infinity"):
        engine(small(Companded))


@pytest.mark.parametrize("rule", [slips.Exponential, slips.Squeamish, slips.SinglePrecision])
def test_overflow_and_whatever_follows_it_is_divergence(rule):
    assert simulated(small(rule, step_size=20, iterations=600)).divergence is not None


def test_a_run_that_diverges_does_not_spoil_the_one_beside_it():
    plans = [small(slips.Squeamish, step_size, iterations=600) for step_size in (20, 0.02)]
    runs = [Run(plan, schedule(plan).record, Trace(plan)) for plan in plans]
    simulate_together(runs)
    assert runs[0].trace.divergence and len(runs[1].trace) == 600


def test_a_replay_of_a_run_that_fell_silent_gives_a_verdict_and_no_error():
    stored = simulated(small(slips.NotFinite, method="none"))
    assert not replay(small(slips.NotFinite), stored).matches


def test_in_the_field_send_is_named_and_adapt_is_left_to_the_node():
    def agent(plan):
        return Agent(plan.agent_config(2), rule=plan.algorithm())

    with pytest.raises(AlgorithmError, match="send gave NaN"):
        agent(small(slips.NotFinite)).adapt(70, sample(1.0))
    assert agent(small(slips.NotFinite, method="adapt")).adapt(70, sample(1.0)) is None

    class HalfPrecision(Algorithm):
        def send(self, node, psi):
            return psi.astype(np.float16)

    assert agent(small(HalfPrecision)).adapt(0, sample(1e9)) is None


@pytest.mark.parametrize(
    ("raised", "caught"),
    [
        (SystemExit, AlgorithmError),
        (KeyboardInterrupt, KeyboardInterrupt),
        (BaseException, BaseException),
    ],
)
def test_only_an_exit_of_its_own_is_the_algorithms_error(raised, caught):
    class Leaves(Algorithm):
        def send(self, node, psi):
            raise raised

    with pytest.raises(BaseException) as info:
        simulated(small(Leaves))
    assert info.type is caught


HANGS = """
import pathlib, threading, time
from difflms_node import Algorithm

class Hangs(Algorithm):
    def send(self, node, psi):
        if threading.current_thread() is not threading.main_thread():
            pathlib.Path("hanging").touch()
            while True:
                {pastime}
        return psi
"""
NOTEBOOK = """
import threading, difflms
try:
    difflms.simulate(difflms.Scenario.load("ring.toml", {"algorithm.rule": "hangs.py:Hangs"}))
except KeyboardInterrupt:
    for thread in set(threading.enumerate()) - {threading.main_thread()}:
        thread.join()
"""
IN_THREADS = ("ring.toml", "--set=algorithm.rule=hangs.py:Hangs", "--set=trials=300", "--threads=2")


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "pastime", "status"),
    [
        ((DIFFLMS, "simulate", *IN_THREADS), "time.sleep(9999)", 130),
        ((DIFFLMS, "compare", *IN_THREADS), "pass", 130),
        ((DIFFLMS, "check-algorithm", "hangs.py:Hangs"), "time.sleep(9999)", 130),
        ((sys.executable, "-c", NOTEBOOK), "pass", 0),
    ],
    ids=["simulate", "compare", "check-algorithm", "python"],
)
def test_the_first_ctrl_c_stops_a_method_that_hangs(rig, command, pastime, status):
    (rig.folder / "hangs.py").write_text(HANGS.format(pastime=pastime))
    process = rig.start(*command)
    wait_for(lambda: (rig.folder / "hanging").exists() or process.poll() is not None, "the hang")
    process.send_signal(signal.SIGINT)
    _, stderr = process.communicate(timeout=150)
    assert process.returncode == status and "Traceback" not in stderr, stderr
