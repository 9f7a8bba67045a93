"""Draws, silence and recorded values, in every engine and against a plain loop."""

import os
import signal

import numpy as np
import pytest

import difflms
from difflms.authoring.agents import run_agents
from difflms.evaluation.check import check
from difflms.report.in_progress import LiveRun
from difflms_node import Algorithm, Message, dot
from difflms_node.errors import AlgorithmError, InputError
from tests.algorithms.catalogue import STRATEGIES, rough
from tests.algorithms.mailboxes import assert_is_the_plain_loop
from tests.support import ROOT, difflms_command
from tests.testbed.rig import ENDLESS, event, ring

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:the combiner")

CHANCY, EVERYTHING = (
    f"{ROOT}/tests/algorithms/talkative.py:{name}" for name in ("Chancy", "Everything")
)
both_rules = pytest.mark.parametrize("rule", [CHANCY, EVERYTHING], ids=["chancy", "everything"])


def hardships(rule, missing=False, **settings):
    """Jitter, loss, a cut, a kill and a restart."""
    scenario = difflms.Scenario.load(rough("lms", missing=missing))
    common = {"algorithm.rule": rule, "algorithm.stale_after": 18, "channel.loss": 0.1}
    common |= {} if missing else {"trials": 5}
    return scenario.replace(common | {k.replace("__", "."): v for k, v in settings.items()})


class Mute(Algorithm):
    after: int = 10

    def send(self, node, psi):
        return Message(psi, when=node.i < self.after)


@both_rules
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.long
def test_the_simulator_and_agents_equal_a_loop_with_a_mailbox_for_each_trial(
    rule, strategy, missing
):
    result = difflms.simulate(hardships(rule, missing, algorithm__strategy=strategy))
    assert_is_the_plain_loop(result)
    agents = run_agents(result.plan)
    np.testing.assert_allclose(agents.w[..., 0], result.w, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(agents.errors**2, result.array("squared_error"), atol=1e-9)
    assert (agents.used == result.used).all() and (agents.state == result.state).all()


@pytest.mark.parametrize("stale_after", [2, 18, "never"])
@pytest.mark.long
def test_trials_join_each_in_its_own_time(stale_after):
    result = difflms.simulate(hardships(EVERYTHING, algorithm__stale_after=stale_after))
    trials = assert_is_the_plain_loop(result)
    assert len({each.joined_at for each in trials}) > 1
    assert all(bool(each.keep_alives) == (stale_after != "never") for each in trials)


@pytest.mark.long
@both_rules
def test_neither_threads_nor_blocks_of_trials_change_a_number(rule):
    scenario = hardships(rule, trials=300, iterations=45)
    one, many = (difflms.simulate(scenario, threads=threads) for threads in (1, 4))
    for name, rows in one.trace.arrays.items():
        np.testing.assert_array_equal(rows[:], many.array(name), err_msg=name)
    agents = run_agents(one.plan)
    squares = np.square(agents.w - np.array(one.plan.w_star)[:, None]).sum(axis=2)
    np.testing.assert_allclose(one.array("trial_msd"), np.nanmean(squares, axis=1), rtol=1e-9)


@pytest.mark.parametrize("combiner", ["fixed", "median", "adaptive"])
@pytest.mark.parametrize("order", ["atc", "cta"])
@pytest.mark.long
def test_a_message_that_is_always_sent_changes_nothing(order, combiner):
    keys = {"algorithm__order": order, "algorithm__combiner": combiner, "algorithm__smoothing": 0.5}
    keys["channel__rate"] = "30000bit/s"
    plain = difflms.simulate(hardships("lms", **keys), theory=False)
    always = difflms.simulate(hardships(Mute, algorithm__parameters={"after": 99}, **keys))
    for name, rows in plain.trace.arrays.items():
        np.testing.assert_allclose(always.array(name), rows[:], atol=1e-12, err_msg=name)
    for theirs, ours in zip(plain.summary["links"], always.summary["links"], strict=True):
        for name in ("sent", "delivered", "lost", "dropped", "bytes", "latency_ms", "mean_age"):
            assert ours[name] == theirs[name]


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.long
def test_a_silent_neighbour_stays_and_a_dead_one_goes_stale(loss):
    scenario = ring(event(200, "kill", "n1"), algorithm__rule=Mute, channel__loss=loss)
    result = difflms.simulate(scenario.replace({"iterations": 400}))
    every = result.summary["algorithm"]["keep_alive"]
    assert every == (6 if loss else 12)
    for link, used in zip(result.summary["links"], result.used.T, strict=True):
        if link["from"] == "n1":
            assert (used[:200] != -2).all() and (used[260:] == -2).all()
        elif link["to"] != "n1":
            keep_alives = (399 - 9) // every
            assert (used != -2).all() and 0 <= used[-1] < 10
            assert (link["sent"], link["bytes"]) == (10 + keep_alives, 10 * 52 + 28 * keep_alives)


@pytest.mark.long
def test_a_queue_follows_what_one_trial_sent_and_refuses_many():
    slow = {"channel__rate": "4000bit/s", "channel__queue": 1}
    result = difflms.simulate(hardships(EVERYTHING, trials=1, channel__loss=0, **slow))
    assert_is_the_plain_loop(result)
    assert result.summary["links"][0]["lost"] > 0
    for engine in (difflms.simulate, difflms.run):
        with pytest.raises(InputError, match="Set trials = 1"):
            engine(hardships(EVERYTHING, **slow))


@pytest.mark.long
def test_the_command_says_what_was_sent(tmp_path):
    scenario = hardships(EVERYTHING)
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    result = difflms.simulate(scenario)
    links = result.summary["links"]
    messages, size = (sum(link[name] for link in links) / 4 for name in ("sent", "bytes"))
    said = difflms_command("simulate", tmp_path / "s.toml", "--out", tmp_path / "out").stdout
    assert f"{messages:.0f} messages and {size:,.0f} bytes a node" in said
    assert "one for 4 iterations of silence" in said
    assert f"fresh: a mean of {result.recorded['fresh'][45:].mean():.4g} over the last" in said


@pytest.mark.long
def test_the_adaptive_combiner_is_warned_of_and_blames_nobodys_data():
    keys = {"algorithm.rule": Mute, "algorithm.combiner": "adaptive", "iterations": 400}
    with pytest.warns(UserWarning, match="old message of a silent neighbour"):
        summary = difflms.simulate(difflms.Scenario.load("paper", keys | {"trials": 1})).summary
    assert summary["distrusted"] == []


def test_a_link_is_asked_for_the_size_that_was_sent_and_a_round_says_what_it_allows_for():
    class Small(Algorithm):
        def send(self, node, psi):
            return Message(psi, bits=24)

    scenario = ring(algorithm__rule=Small, channel__rate="24.8kbit/s", iterations=20)
    link = difflms.simulate(scenario).summary["links"][0]
    assert link["asked"]["latency_ms"] == link["latency_ms"]["p50"] == 25 + 10
    with pytest.warns(UserWarning, match="T = 3, allows for 24 bytes"):
        difflms.simulate(scenario.replace({"algorithm.strategy": "synchronous"}))


@pytest.mark.long
def test_the_records_of_other_seeds_are_tried():
    class Often(Algorithm):
        def send(self, node, psi):
            return Message(psi, when=node.random.uniform() < 0.5)

    scenario = ring(algorithm__rule=Often, channel__loss=0.8, channel__burst=20, iterations=100)
    notes = difflms.simulate(scenario.replace({"trials": 64})).summary["notes"]
    assert any("From one record to the next it differs" in note for note in notes)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (lambda psi: Message(psi, when=psi > 0), r"`when` has the shape .* last axis of one"),
        (lambda psi: Message(psi, when=0.3), "`when` must be true or false"),
        (lambda psi: Message(psi, when=None), "`when` must be one real number"),
        (lambda psi: Message(psi, bits=-8), "`bits` is -8"),
        (lambda psi: Message(psi, bits=np.nan), "`bits` is nan"),
        (lambda psi: Message(psi[..., :1]), "returned the shape"),
        (lambda psi: Message(psi * np.nan), "gave NaN"),
    ],
)
def test_a_faulty_message_is_named(message, words):
    class Faulty(Algorithm):
        def send(self, node, psi):
            return message(psi)

    with pytest.raises(AlgorithmError, match=f"node n0, in iteration 0: .*{words}"):
        difflms.simulate(ring(algorithm__rule=Faulty))


def test_what_is_not_sent_need_not_be_finite():
    class Careless(Algorithm):
        def send(self, node, psi):
            speaks = node.random.uniform() < 0.5
            return Message(np.where(speaks, psi, np.nan), speaks, np.where(speaks, 8, np.nan))

    assert difflms.simulate(ring(algorithm__rule=Careless)).status == "complete"


@pytest.mark.parametrize("slip", ["when", "bits", "record"])
@pytest.mark.long
def test_a_sum_over_all_axes_is_found_in_what_is_sent_or_recorded(slip):
    class Slipped(Algorithm):
        def send(self, node, psi):
            sums = dict.fromkeys(("when", "bits", "record"), dot(psi, psi)) | {slip: np.sum(psi**2)}
            node.record("energy", sums["record"])
            return Message(psi, when=sums["when"] < 3, bits=1000 * sums["bits"])

    assert difflms.check_algorithm(Slipped)
    with pytest.raises(AlgorithmError, match="among many than alone"):
        difflms.simulate(ring(algorithm__rule=Slipped))


@pytest.mark.long
@both_rules
def test_check_algorithm_passes_them(rule):
    assert difflms.check_algorithm(rule) == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("rule", "settings"),
    [
        (CHANCY, {}),
        (EVERYTHING, {}),
        (EVERYTHING, {"missing": True, "algorithm__strategy": "synchronous"}),
        (EVERYTHING, {"trials": 1, "channel__rate": "4000bit/s", "channel__queue": 1}),
    ],
    ids=["chancy", "everything", "synchronous", "queue"],
)
def test_a_live_run_equals_the_loop_and_the_simulator_and_is_replayed(rule, settings, tmp_path):
    scenario = hardships(rule, **settings)
    live, simulated = difflms.run(scenario, out=tmp_path / "run"), difflms.simulate(scenario)
    assert (live.status, live.summary["as_planned"]) == ("complete", True)
    assert live.summary["replay"]["matches"] and live.summary["on_schedule"] == 1
    assert_is_the_plain_loop(live)
    for name, rows in simulated.trace.arrays.items():
        np.testing.assert_allclose(live.array(name), rows[:], rtol=1e-9, atol=1e-9, err_msg=name)
    assert live.facts.traffic == simulated.facts.traffic
    stored = difflms.load(tmp_path / "run")
    np.testing.assert_array_equal(stored.recorded["fresh"], live.recorded["fresh"])
    assert check(stored, trust_code=True).summary["replay"]["matches"]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("direct", [False, True])
def test_a_run_on_the_wall_clock_is_replayed_in_every_trial(direct):
    events = event(20, "kill", "n1"), event(31, "restart", "n1")
    scenario = ring(*events, algorithm__rule=EVERYTHING, clock="wall", iterations=100)
    live = difflms.run(scenario.replace({"direct": direct, "channel.jitter": "15ms"}))
    assert live.status == "complete" and (live.array("arrivals") >= 0).any()
    assert live.summary["replay"]["matches"] and live.summary["replay"]["iterations"] == 100


@pytest.mark.long
def test_a_replay_notices_another_arrival_and_another_recorded_value():
    live = difflms.run(hardships(EVERYTHING))
    for name, wrong in [("recorded fresh", lambda rows: rows + 1), ("arrivals", np.zeros_like)]:
        array = live.trace.arrays[name]
        rows = array[40:50]
        array.overwrite(40, wrong(rows))
        assert not check(live).summary["replay"]["matches"]
        array.overwrite(40, rows)
    assert check(live).summary["replay"]["matches"]


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_a_node_that_crashes_goes_stale_and_is_no_fault_of_the_replay(rig, clock):
    settings = f"algorithm.rule={EVERYTHING}", f"clock={clock}", "iterations=5000000"
    process = rig.run(*(f"--set={setting}" for setting in settings))
    *_, facts = rig.rows(30)
    os.kill(facts.pids[1], signal.SIGKILL)
    rig.journal(
        lambda trace, facts: facts.deaths and len(trace) > facts.deaths[0].iteration + 100,
        "staleness",
    )
    assert LiveRun(rig.out).view()["links"][0]["sent"] > 0
    process.send_signal(signal.SIGINT)
    _, summary, _ = rig.end(process)
    assert summary["replay"]["matches"] and summary["verdict"] != "disagrees"
    assert summary["replay"]["iterations"] >= summary["deaths"][0]["iteration"]
    from_n1 = [link["from"] == "n1" for link in summary["links"]]
    assert (difflms.load(rig.out).used[-1, from_n1] == -2).all()


@pytest.mark.long
def test_a_run_that_is_killed_keeps_what_it_recorded(rig):
    process = rig.run(f"--set=algorithm.rule={EVERYTHING}", ENDLESS)
    rig.rows(200)
    process.kill()
    process.communicate()
    recovered = check(difflms.load(rig.out), trust_code=True)
    assert recovered.status == "incomplete" and recovered.summary["replay"]["matches"]
    assert recovered.recorded["error²"].shape == recovered.state.shape
    sent = recovered.array("node_messages")[:, 0].sum()
    assert recovered.summary["links"][0]["sent"] == pytest.approx(sent)
