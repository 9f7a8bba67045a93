"""A rule is blamed for its own draws from the process's generators, and for no other thread's."""

import random
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import difflms
from difflms_node import Algorithm
from tests.networks import scenario_plan

pytestmark = pytest.mark.long

DRAWS = {"Python's own": random.random, "NumPy's own": np.random.random}


@contextmanager
def beside_a_thread(work):
    def keep_working():
        while not done.wait(0.0005):
            work()

    done, thread = threading.Event(), threading.Thread(target=keep_working)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("name", DRAWS)
def test_another_threads_draws_cost_a_rule_neither_its_trace_nor_its_check(name):
    class Halved(Algorithm):
        def adapt(self, node, x, d):
            return (node.w + super().adapt(node, x, d)) / 2

    with beside_a_thread(DRAWS[name]):
        assert scenario_plan(algorithm__rule=Halved).describe().untraced is None
        assert difflms.check_algorithm(Halved) == []


@pytest.mark.parametrize("name", DRAWS)
def test_a_draw_that_seldom_matters_is_found_beside_an_idle_thread(name):
    class Seldom(Algorithm):
        def send(self, node, psi):
            draw = random.random if name == "Python's own" else np.random.random
            return psi * (draw() > 1e-12)

    with beside_a_thread(lambda: None):
        assert f"a generator, {name}" in str(
            scenario_plan(algorithm__rule=Seldom).describe().untraced
        )
        assert [fault.check for fault in difflms.check_algorithm(Seldom)] == ["randomness"]
