"""A study's traffic and recorded values, against separate simulations and plain counts."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import difflms
from difflms import Algorithm, InputError, Scenario
from difflms.experiments.cases import plan_study
from difflms.experiments.checkpoints import Checkpoints
from difflms.experiments.running import run_study
from tests.algorithms.mailboxes import one_trial
from tests.algorithms.test_silence import CHANCY, EVERYTHING, hardships
from tests.experiments.small import SMALL, assert_same
from tests.support import difflms_command

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def mean(values, axis):
    return np.ma.masked_invalid(values).mean(axis=axis).filled(np.nan)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:algorithm.step_size has no effect")
@pytest.mark.parametrize("rule", ["lms", "rls", CHANCY, EVERYTHING], ids=lambda rule: rule[-6:])
def test_the_traffic_of_every_strategy_is_that_of_a_simulation_s_summary(rule):
    study = difflms.compare(hardships(rule))
    for curve, row in zip(study.curves, study.table, strict=True):
        links = difflms.simulate(hardships(rule, algorithm__strategy=curve.label)).summary["links"]
        for column, count in (("messages_per_node", "sent"), ("bytes_per_node", "bytes")):
            assert row[column] == pytest.approx(sum(link[count] for link in links) / 4)
        assert curve.bits_sent[-1] == 8 * curve.bytes_per_node
    assert study["noncooperative"].bytes_per_node == 0 < study["synchronous"].bytes_per_node


def test_the_bits_grow_by_what_the_nodes_that_are_up_send():
    scenario = SMALL | {"network": {"topology": "ring", "nodes": 5}}
    scenario["event"] = [{"at": 30, "action": "kill", "node": "n1"}]
    study = difflms.compare(scenario)
    links = np.where(np.arange(80) < 30, 10, 8)
    for label, every in (("delayed", 1), ("synchronous", 2)):
        bits = links * (np.arange(80) % every == 0) * 8 * (2 * 8 + 28) / 5
        np.testing.assert_allclose(study[label].bits_sent, bits.cumsum())


@pytest.mark.long
@pytest.mark.parametrize("strategy", ["delayed", "synchronous"])
def test_points_that_share_a_record_each_have_the_plain_loop_s_counts_and_values(strategy):
    scenario = hardships(EVERYTHING, algorithm__strategy=strategy)
    sweep = {"algorithm.step_size": [0.03, 0.1]}
    study = difflms.compare(scenario, sweep=sweep, over="seed=0..1")
    assert len({curve.messages_per_node for curve in study.curves}) == 2
    for curve, row in zip(study.curves, study.table, strict=True):
        alone = [difflms.simulate(scenario.replace(curve.settings | {"seed": s})) for s in (0, 1)]
        powers = [10 ** (result.measured_db / 10) for result in alone]
        np.testing.assert_allclose(10 ** (curve.measured_db / 10), np.mean(powers, axis=0))
        seeds = [[one_trial(result.plan, trial) for trial in range(5)] for result in alone]
        links = [link for trials in seeds for trial in trials for link in trial.counts]
        assert curve.messages_per_node == pytest.approx(sum(link["sent"] for link in links) / 40)
        assert curve.bytes_per_node == pytest.approx(sum(link["bytes"] for link in links) / 40)
        assert curve.bits_sent[-1] == pytest.approx(8 * curve.bytes_per_node)
        for name in ("error²", "fresh"):
            values = [[trial.recorded[name] for trial in trials] for trials in seeds]
            expected = mean(mean(mean(values, 1), 2), 0)
            np.testing.assert_allclose(curve.recorded[name], expected)
            assert row[f"recorded.{name}"] == pytest.approx(np.nanmean(expected[45:]))


@pytest.mark.long
def test_a_point_that_diverged_has_no_counts_and_no_recorded_level():
    with pytest.warns(UserWarning, match="step size"):
        sweep = {"algorithm.rule": ["lms", CHANCY], "algorithm.step_size": [9.0]}
        study = difflms.compare(SMALL, sweep=sweep, over="seed=0..2")
    for curve, row in zip(study.curves, study.table, strict=True):
        assert curve.status == "diverged"
        assert row["messages_per_node"] is row["bytes_per_node"] is row["recorded.error²"] is None
        assert len(curve.bits_sent) == np.isfinite(curve.measured_db).sum() > 0


def test_seeds_that_change_only_what_is_recorded_are_still_averaged():
    class Dice(Algorithm):
        def send(self, node, psi):
            node.record("throw", node.random.uniform())
            return psi

    files = {f"n{k}": (np.eye(3)[np.arange(30) % 3], np.arange(30.0)) for k in range(5)}
    data = {"files": files, "intercept": False}
    scenario = SMALL | {"data": data, "trials": 1, "iterations": 30}
    scenario = Scenario.load(scenario, {"network.topology": "ring", "algorithm.rule": Dice})
    each = difflms.compare(scenario, sweep="seed=0,1").curves
    (both,) = difflms.compare(scenario, sweep="channel.delay=1", over="seed=0,1").curves
    np.testing.assert_array_equal(each[0].measured_db, each[1].measured_db)
    np.testing.assert_allclose(both.recorded["throw"], mean([c.recorded["throw"] for c in each], 0))


@pytest.mark.long
def test_checkpoints_and_pickles_keep_it_all(tmp_path):
    study, kept = plan_study(hardships(EVERYTHING)), Checkpoints(tmp_path)
    (tmp_path / "unfinished").mkdir()
    whole = run_study(study, checkpoints=kept)
    with pytest.warns(UserWarning, match="4 of 4 runs done"):
        assert_same(run_study(study, checkpoints=kept), whole)
    assert_same(pickle.loads(pickle.dumps(whole)), whole)
    assert set(kept.load(study.cases[-1].plan).records) == {"error²", "fresh"}


@pytest.mark.long
def test_another_process_gives_the_same_and_says_what_to_set_for_a_rate():
    scenario, queued = hardships(EVERYTHING), hardships(EVERYTHING, channel__rate="30000bit/s")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_same(difflms.compare(scenario, executor=pool), difflms.compare(scenario))
        for executor in (None, pool):
            with pytest.raises(InputError, match=r"^[^\n]*Set trials = 1[^\n]*$"):
                difflms.compare(queued, executor=executor)
    advised = difflms.compare(queued.replace({"trials": 1}), over="seed=0..1")
    assert advised["delayed"].bytes_per_node > 0


@pytest.mark.long
def test_the_terminal_has_every_column_within_its_width(tmp_path):
    (tmp_path / "many.py").write_text(
        "from difflms_node import Algorithm\n"
        "class Many(Algorithm):\n"
        "    def send(self, node, psi):\n"
        "        for k in range(3):\n"
        "            node.record(f'a rather long name, number {k}', -k - 0.5)\n"
        "        return psi\n"
    )
    settings = ["network.topology=ring", "network.nodes=5", "iterations=60", "trials=2"]
    settings.append(f"algorithm.rule={tmp_path}/many.py:Many")
    flags = [f"--set={setting}" for setting in settings]
    done = difflms_command("compare", "paper", *flags, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    *tables, _ = done.stdout.split("\n\n")
    assert max(len(line) for table in tables for line in table.splitlines()) <= 80
    cells = [cell for table in tables[1:] for cell in table.splitlines()[-1].split()[1:]]
    assert cells == ["120.0", f"{120 * (80 + 28):,}", "-0.5", "-1.5", "-2.5"]
    last = json.loads((tmp_path / "out/comparison.json").read_text())["curves"][-1]
    assert (last["messages_per_node"], last["bytes_per_node"]) == (120, 120 * 108)
    assert list(last["recorded"].values()) == [-0.5, -1.5, -2.5]
