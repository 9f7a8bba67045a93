import re

import numpy as np
import pytest

import difflms
from difflms_node import Algorithm, dot
from tests.algorithms import slips
from tests.algorithms.catalogue import EXAMPLES, RULES, short
from tests.algorithms.test_engines import LateState
from tests.support import difflms_command

WRONG = {}
CALLS = []


def wrong(check, words):
    def note(rule):
        WRONG[rule] = check, words
        return rule

    return note


@wrong("running", r"NameError.*\n.*test_checks.py.*\n +return node.w \+ mu \* x")
class Misspelt(Algorithm):
    def adapt(self, node, x, d):
        return node.w + mu * x  # noqa: F821


@wrong("running", "node n0, in iteration 0: DividesByZero.adapt gave infinity")
class DividesByZero(Algorithm):
    def adapt(self, node, x, d):
        return node.w + x / dot(node.w, node.w)


@wrong("shapes", "returned nothing")
class ForgetsToReturn(Algorithm):
    def adapt(self, node, x, d):
        node.w + x


@wrong("shapes", "estimate returned the shape")
class LongEstimate(Algorithm):
    def start(self, node):
        node.w = np.zeros(2 * node.dimension)


@wrong("shapes", "send returned the shape")
class ShortMessage(Algorithm):
    def send(self, node, psi):
        return psi[..., :1]


@wrong("shapes", "trials at once")
class DropsTheLastAxis(Algorithm):
    def adapt(self, node, x, d):
        return node.w + node.step_size * (d - (x * node.w).sum(axis=-1)) * x


@wrong("shapes", "trials at once")
class BranchesOnAnArray(Algorithm):
    def adapt(self, node, x, d):
        return node.w if abs(d) > 5 else super().adapt(node, x, d)


@wrong("shapes", "to a list")
class KeepsAList(Algorithm):
    def start(self, node):
        node.history = []


@wrong("inputs changed in place", "x /= 2")
class ScalesX(Algorithm):
    def adapt(self, node, x, d):
        x /= 2
        return super().adapt(node, x, d)


@wrong("inputs changed in place", r"node.w \+=")
class StepsInPlace(Algorithm):
    def adapt(self, node, x, d):
        node.w += node.step_size * (d - dot(x, node.w)) * x
        return node.w


@wrong("inputs changed in place", "heard.psi")
class ClearsWhatItHeard(Algorithm):
    def combine(self, node, heard):
        heard.psi[..., 0, :] = 0
        return heard.average()


@wrong("randomness", "different estimates")
class Dithers(Algorithm):
    def send(self, node, psi):
        return psi + np.random.default_rng().normal(0, 1e-3, psi.shape)


@wrong("randomness", "self.random")
class DithersWithASeed(Algorithm):
    def start(self, node):
        self.random = np.random.default_rng(0)

    def send(self, node, psi):
        return psi + self.random.normal(0, 1e-3, psi.shape)


@wrong("state shared between nodes or trials", "sets self.velocity")
class KeepsStateOnItself(Algorithm):
    velocity = 0

    def adapt(self, node, x, d):
        self.velocity = 0.5 * self.velocity + (d - dot(x, node.w)) * x
        return node.w + node.step_size * self.velocity


@wrong("state shared between nodes or trials", "changes CALLS")
class CountsInAGlobal(Algorithm):
    def adapt(self, node, x, d):
        CALLS.append(1)
        return node.w + (d - dot(x, node.w)) * x / (10 + len(CALLS))


@wrong("state shared between nodes or trials", "beside other trials")
class NormsEverything(Algorithm):
    def adapt(self, node, x, d):
        return node.w + node.step_size * (d - dot(x, node.w)) * x / np.linalg.norm(x)


@wrong("one node against many", "other estimates among many")
class TakesTheFirstIndex(Algorithm):
    def adapt(self, node, x, d):
        return super().adapt(node, x / (1 + node.index.flat[0]), d)


@wrong("one node against many", "returned the shape")
class CountsAxesFromTheFront(Algorithm):
    def combine(self, node, heard):
        return (heard.weights * heard.psi).sum(axis=1)


@wrong("a missing sample", "AttributeError")
class SendsItsLastError(Algorithm):
    def adapt(self, node, x, d):
        node.error = d - dot(x, node.w)
        return node.w + node.step_size * node.error * x

    def send(self, node, psi):
        return psi / (1 + 1e-3 * node.error**2)


@wrong("a neighbour left out", "heard.present")
class AveragesEveryPlace(Algorithm):
    def combine(self, node, heard):
        return heard.psi.mean(axis=-2)


@wrong("a restart", "combine gave NaN")
class DividesByItsOwnWeight(Algorithm):
    def combine(self, node, heard):
        relative = heard.weights / heard.weights[..., :1, :]
        return (relative * heard.psi).sum(axis=-2) / relative.sum(axis=-2)


@wrong("a restart", "AttributeError")
class StartsAtIterationZero(Algorithm):
    def send(self, node, psi):
        if node.i == 0:
            node.first = psi
        return psi + 0 * node.first


wrong("one node against many", "iteration 70")(slips.LateNorm)
wrong("noise shared between trials", "same in every trial")(slips.SharedNoise)
wrong("running", "node n2, in iteration 70: NotFinite.send gave NaN")(slips.NotFinite)


@pytest.mark.parametrize("rule", WRONG, ids=lambda rule: rule.__name__)
@pytest.mark.long
def test_the_fault_in_a_wrong_algorithm_is_named(rule):
    check, words = WRONG[rule]
    (fault,) = difflms.check_algorithm(rule)
    assert fault.check == check
    assert re.search(words, fault.detail), fault.detail


@pytest.mark.long
@pytest.mark.parametrize("rule", [*RULES, LateState, slips.Chaotic], ids=short)
def test_every_built_in_and_example_is_sound(rule):
    assert difflms.check_algorithm(rule, RULES.get(rule)) == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("rule", "step_size", "others"),
    [(slips.Squeamish, 2, []), (AveragesEveryPlace, 1e5, ["a neighbour left out"])],
)
def test_divergence_is_called_that_and_the_other_checks_go_on(rule, step_size, others):
    faults = difflms.check_algorithm(rule, step_size=step_size)
    assert [fault.check for fault in faults] == ["stability", *others]
    assert "diverged" in faults[0].detail


@pytest.mark.long
def test_every_example_is_short_and_has_a_scenario_that_learns():
    files = [file for file in EXAMPLES.glob("*.py") if any(str(file) in rule for rule in RULES)]
    assert len(files) == 5  # test_gallery.py has the rest.
    for file in files:
        assert len(file.read_text().splitlines()) < 40
        assert difflms.simulate(file.with_suffix(".toml")).measured_db[-100:].mean() < -20


@pytest.mark.long
def test_the_command_says_what_is_wrong_and_exits_with_one(tmp_path):
    sound = difflms_command("check-algorithm", "huber", "--parameter", "threshold=1")
    assert sound.returncode == 0 and "same result" in sound.stdout
    assert "Compiled  yes" in sound.stdout and "robust.py, line" in sound.stdout
    (tmp_path / "mine.py").write_text(
        "from difflms_node import Algorithm\n\n\nclass Mine(Algorithm):\n"
        "    def combine(self, node, heard):\n        return heard.psi.mean(axis=-2)\n"
    )
    done = difflms_command("check-algorithm", "mine.py:Mine", cwd=tmp_path)
    assert done.returncode == 1 and "FAULT  a neighbour left out" in done.stdout


@pytest.mark.parametrize("engine", ["simulate", "compare"])
def test_a_sum_over_all_axes_gives_no_figure(engine):
    scenario = difflms.Scenario.load("paper", {"algorithm.rule": NormsEverything, "iterations": 9})
    with pytest.raises(difflms.RunError, match=r"NormsEverything gives.*check-algorithm"):
        getattr(difflms, engine)(scenario)
