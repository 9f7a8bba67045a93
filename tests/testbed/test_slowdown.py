import logging

import numpy as np
import pytest

import difflms
from tests.support import difflms_command
from tests.testbed.rig import RING, replayed, ring

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

SLEEPY = """
import time
from difflms_node import Algorithm

class Sleepy(Algorithm):
    def send(self, node, psi):
        time.sleep(0.02)
        return psi
"""


def test_a_stretched_run_takes_longer_and_is_told_in_the_scenarios_own_time():
    settings = {"period": "2ms", "channel__latency": "6.5ms", "iterations": 40}
    result = difflms.run(ring(clock="wall", slowdown=25, **settings))
    summary = replayed(result)
    assert summary["slowdown"] == 25 and summary["iterations_per_second"] <= 1 / 0.05
    ages = np.arange(40)[:, None] - result.used
    assert ages[result.used >= 0].min() == 3
    for link in summary["links"]:
        # In real time it is 162 ms or more.
        assert link["asked"]["latency_ms"] == 6.5 and 6.4 <= link["latency_ms"]["p50"] < 100


def test_the_rehearsal_times_the_algorithm_itself_and_leaves_no_trace(tmp_path, caplog):
    (tmp_path / "sleepy.py").write_text(SLEEPY)
    rule = f"{tmp_path}/sleepy.py:Sleepy"
    scenario = ring(clock="wall", period="1ms", iterations=20, algorithm__rule=rule)
    said = []
    with caplog.at_level(logging.INFO, "difflms"):
        result = difflms.run(scenario, progress=lambda *_: said.append(caplog.text))
    slowdown = result.summary["slowdown"]
    assert slowdown >= 1.5 * 20 and f"Slowdown {slowdown:g}" in said[0]
    assert replayed(result)["replay"]["iterations"] == 20
    assert result.summary["rejected"] == {}
    assert {link["sent"] for link in result.summary["links"]} == {20}


def test_a_period_that_is_long_enough_is_not_stretched():
    assert difflms.run(ring(clock="wall", period="3s", iterations=1)).summary["slowdown"] == 1


def test_real_time_with_too_short_a_period_is_not_as_planned(tmp_path):
    (tmp_path / "ring.toml").write_text(RING)
    settings = ("--clock=wall", "--set=slowdown=1", "--set=period=0.001ms")
    done = difflms_command("run", "ring.toml", *settings, "--strict", "--out=out", cwd=tmp_path)
    assert done.returncode == 1 and "not as planned" in done.stdout.splitlines()[0].lower()
    assert "Slowdown 1, as the scenario asks" in done.stderr
    assert replayed(difflms.load(tmp_path / "out"))["status"] == "complete"


def test_direct_mode_is_not_stretched_and_names_the_period_that_it_needs():
    result = difflms.run(ring(clock="wall", direct=True, channel__delay=0, period="0.001ms"))
    assert (result.summary["slowdown"], result.summary["as_planned"]) == (1, False)
    assert result.facts.needed_period_ms >= 4
