"""Events that are given to a run while it lasts."""

import os
import signal
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import psutil
import pytest

import difflms
from difflms.results import inbox
from difflms.results.folder import claimed
from difflms.scenario.amending import Planned, with_event
from difflms.scenario.planning import build_plan
from difflms_node.errors import InputError
from tests.support import ROOT, difflms_command, wait_for
from tests.testbed.rig import (
    ENDLESS,
    NAMES,
    assert_same_run,
    assert_same_traffic,
    event,
    replayed,
    ring,
)

TRIGGERED = f"{ROOT}/examples/algorithms/triggered.py:Triggered"
A_DOZEN = [
    {"action": "set", "from": "n0", "to": "n1", "latency": "2s"},
    {"action": "kill", "node": "n1"},
    {"action": "restart", "node": "n1"},
    {"action": "cut", "from": "n2", "to": "n3"},
    {"action": "set", "from": "n0", "to": "n3", "rate": "10kbit/s", "one_way": True},
    {"action": "change", "w_star": "random"},
    {"action": "kill", "node": "n3"},
    {"action": "set", "from": "n0", "to": "n3", "jitter": "15ms", "loss": 0.3},
    {"action": "heal", "from": "n3", "to": "n2"},
    {"action": "change", "node": "n2", "w_star": np.ones(3)},
    {"action": "restart", "node": "n3"},
    {"action": "set", "from": "n1", "to": "n0", "latency": "0ms"},
]


def run_with(scenario, out, events):
    """Injects the events one after another, as soon as the run has begun."""
    times = []

    def progress(done, _total):
        if done and not times:
            times.extend(difflms.inject(out, each) for each in events)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return difflms.run(scenario, out=out, progress=progress), times


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"radio": {"kind": "802.15.4"}, "algorithm__send_every": 2},
        pytest.param({"algorithm__strategy": "synchronous"}, marks=pytest.mark.slow),
        pytest.param({"algorithm__rule": TRIGGERED, "trials": 1}, marks=pytest.mark.slow),
    ],
    ids=["plain", "radio", "synchronous", "selective"],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_dozen_events_give_the_run_of_the_stored_scenario(tmp_path, settings):
    # While `progress` lasts nothing is acknowledged, so the run cannot end before the last.
    live, times = run_with(ring(iterations=1500, **settings), tmp_path, A_DOZEN)
    stored = tomllib.loads((tmp_path / "scenario.toml").read_text())["event"]
    assert [each["at"] for each in stored] == times == sorted(times)
    assert [each["at"] for each in live.summary["events"]] == times

    simulated = difflms.simulate(tmp_path)
    assert_same_run(live, simulated)
    assert_same_traffic(live, simulated)
    assert live.summary["as_planned"] and not live.summary["rejected"]
    assert live.verdict == ("not-applicable" if "algorithm__rule" in settings else "agrees")
    replayed(difflms.load(tmp_path))
    assert not (tmp_path / inbox.FOLDER).exists()


@pytest.mark.long
@pytest.mark.parametrize("direct", [False, True])
def test_on_the_wall_clock_events_act_where_the_plan_then_says(rig, direct):
    run = rig.run(ENDLESS, "--clock=wall", "--set=slowdown=1", f"--set=direct={direct}".lower())
    rig.rows(1)
    kill, restart, change = (difflms.inject(rig.out, A_DOZEN[k]) for k in (1, 2, 5))
    if direct:
        with pytest.raises(InputError, match="cut needs the proxy"):
            difflms.inject(rig.out, A_DOZEN[3])
    last = change if direct else difflms.inject(rig.out, A_DOZEN[3])
    rig.journal(
        lambda trace, _: len(trace) > last + 80 and not trace.record.state[-1:].any(), "all"
    )
    run.send_signal(signal.SIGTERM)
    _, summary, _ = rig.end(run)

    result = difflms.load(rig.out)
    assert not summary["deaths"] and replayed(result)
    assert np.flatnonzero(result.state[:, 1] == 1).tolist() == list(range(kill, restart))
    assert result.array("node_msd")[change].max() > result.array("node_msd")[change - 1, 0]
    cut = [{link["from"], link["to"]} == {"n2", "n3"} for link in summary["links"]]
    assert direct or result.used[:, cut].max() < last


@pytest.mark.long
def test_the_command_refuses_nonsense_and_a_killed_run_keeps_its_events(rig):
    run = rig.run(ENDLESS)
    rig.rows(1)
    assert (rig.out / inbox.FOLDER).stat().st_mode & 0o777 == 0o700
    for words, cause in {
        "action=heal from=n0 to=n1": "is not cut",
        "action=cut from=n0 to=n2": "there is no link",
        "action=kill node=n9": "n9",
        "action=kill node=n1 at=7": "leave this key out",
        "action=set from=n0 to=n1 latency=300": "is not a time",
        "action=kil node=n1": "error: action: should be",
        "kill n1": "KEY=VALUE",
    }.items():
        refused = difflms_command("inject", rig.out, *words.split())
        assert refused.returncode == 2 and cause in refused.stderr, words
    done = difflms_command("inject", rig.out, "action=set", "from=n0", "to=n1", "latency=300ms")
    at = int(done.stdout.split()[-1])
    rig.rows(at + 100)
    run.kill()
    run.wait()

    with pytest.raises(InputError, match="has ended"):
        difflms.inject(rig.out, A_DOZEN[1])
    result = difflms.load(rig.out)
    assert result.summary["events"] == [{"at": at, "action": "set", "nodes": ["n0", "n1"]}]
    assert replayed(result)["on_schedule"] == 1
    shortened = difflms.Scenario.load(rig.out, {"iterations": len(result.measured_db)})
    assert_same_run(result, difflms.simulate(shortened))


@pytest.mark.long
def test_roles_that_were_started_by_hand_are_killed_and_restarted(rig):
    rig.endpoint = rig.tcp()
    keys = ("--keys", rig.folder / "keys")
    members = [*(rig.node(name, *keys) for name in NAMES), rig.proxy(*keys)]
    run = rig.coordinator(ENDLESS, *keys)
    rig.rows(1)
    rig.rows(difflms.inject(rig.out, A_DOZEN[1]) + 600)
    rig.rows(difflms.inject(rig.out, A_DOZEN[2]) + 100)
    psutil.Process(members[0].pid).kill()
    rig.journal(lambda _, facts: facts.deaths, "the death")
    with pytest.raises(InputError, match="n0 has died unplanned"):
        difflms.inject(rig.out, {"action": "kill", "node": "n0"})
    run.send_signal(signal.SIGTERM)
    assert [death["node"] for death in rig.end(run)[1]["deaths"]] == ["n0"]
    result = difflms.load(rig.out)
    assert set(result.state[:, 1]) == {0, 1, 2} and replayed(result)


@pytest.mark.long
def test_an_event_that_would_come_after_the_end_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "_STARTING_S", 0.1)

    def progress(done, total):
        if done == total:
            with pytest.raises(InputError, match="ends before"):
                difflms.inject(tmp_path, A_DOZEN[1])

    assert difflms.run(ring(), out=tmp_path, progress=progress).summary["as_planned"]
    for folder, words in ((tmp_path, "has ended"), (tmp_path / "none", "no run is going")):
        with pytest.raises(InputError, match=words):
            difflms.inject(folder, A_DOZEN[1])


def test_an_event_waits_for_a_run_that_is_only_starting(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "_STARTING_S", 300)
    with ThreadPoolExecutor(1) as pool:
        early = pool.submit(difflms.inject, tmp_path / "run", A_DOZEN[1])
        assert not wait([early], 0.1).done
        (tmp_path / "run").mkdir()
        with inbox.Inbox(tmp_path / "run") as opened:
            opened.answer(wait_for(opened.take, "the request"), inbox.Outcome(7, []))
            assert early.result() == 7


def test_the_folder_above_a_run_is_answered_with_the_runs_own(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "_STARTING_S", 0)
    with (
        claimed(tmp_path / "live", "") as folder,
        inbox.Inbox(folder),
        pytest.raises(InputError, match=f"give {folder}"),
    ):
        difflms.inject(tmp_path, A_DOZEN[1])


def test_only_the_owner_of_the_folder_can_inject(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.chmod(0o755)
    with inbox.Inbox(tmp_path):
        if root := os.geteuid() == 0:
            os.seteuid(4321)
        else:
            (tmp_path / inbox.FOLDER).chmod(0)
        try:
            with pytest.raises(InputError, match="only the owner"):
                difflms.inject(".", A_DOZEN[1])
        finally:
            os.seteuid(0) if root else (tmp_path / inbox.FOLDER).chmod(0o700)


def planned(scenario):
    return Planned(scenario, build_plan(scenario))


def test_a_slow_link_moves_nothing_that_was_settled_before_the_run():
    before = planned(ring(event(250, "cut", "n0", "n1"), algorithm__strategy="synchronous"))
    after = with_event(before, A_DOZEN[0], 100)
    assert after.scenario.event[-1].unforeseen
    assert (after.plan.round_length, after.plan.stale_after) == (2, 50)
    assert not with_event(before, A_DOZEN[11], 100).scenario.event[-1].unforeseen


def test_an_event_is_refused_if_it_spoils_a_later_one_or_a_file_has_changed(tmp_path):
    with pytest.raises(InputError, match=r"event\.1: 'n1' is down"):
        with_event(planned(ring(event(250, "kill", "n1"))), A_DOZEN[1], 100)
    with pytest.raises(InputError, match="does not use"):
        with_event(planned(ring(algorithm__strategy="centralised")), A_DOZEN[3], 100)
    (delays := tmp_path / "delays.csv").write_text("0,1,1,1\n1,0,1,1\n1,1,0,1\n1,1,1,0\n")
    before = planned(ring(channel__delay_matrix=delays))
    delays.write_text(delays.read_text().replace("1", "2"))
    with pytest.raises(InputError, match="has changed since"):
        with_event(before, A_DOZEN[1], 100)
