"""Containers that are killed, cut off and stopped in the middle of a run."""

import json

import numpy as np
import pytest

import difflms
from difflms_node.agent import State
from difflms_node.mailbox import LEFT_OUT
from tests.deploy import engine
from tests.deploy.engine import docker, results_in
from tests.support import difflms_command
from tests.testbed.rig import assert_same_run

pytestmark = engine.MARKS


@pytest.mark.parametrize("direct", ["false", "true"], ids=["proxy", "direct"])
def test_a_killed_node_and_one_cut_off_are_heard_again(triangle, project, direct):
    run = project(triangle("iterations=100000", "clock=wall", f"direct={direct}"))
    run.compose("up", "--detach")

    def heard(since):
        """Every link has carried a ψ that was sent after iteration `since`."""
        run.when(lambda _, trace, __: (trace.record.used[-1:] > since).all(), "all are heard")

    def n1_is_missed(plan, trace, _):
        return (
            trace.record.used[-1:][0, [link.sender == 1 for link in plan.links]] == LEFT_OUT
        ).all()

    def n2_is_far_behind(plan, _, facts):
        # The record itself waits for a silent node's reports, but the counts of ψ do not.
        sent = {
            link.sender: each.sent for link, each in zip(plan.links, facts.traffic, strict=True)
        }
        return sent[0] > sent[2] + 200

    heard(0)
    docker("kill", run.container("n1"))
    killed = len(run.when(n1_is_missed, "n1 is left out")[1])
    docker("start", run.container("n1"))
    heard(killed)

    docker("network", "disconnect", run.network, run.container("n2"))
    _, trace, facts = run.when(n2_is_far_behind, "the others have run on without n2")
    docker("network", "connect", run.network, run.container("n2"))
    cut_off = len(trace)
    heard(max(each.sent for each in facts.traffic))

    docker("stop", "--time=600", coordinator := run.container("coordinator"))
    assert docker("wait", coordinator) == "1"
    assert sorted(run.exit_statuses())[:-1] == [0] * (3 if direct == "true" else 4)
    (result,) = results_in(run.folder)
    assert result.status == "incomplete"
    assert set(result.summary["rejected"]) <= {"outdated"}
    assert "SIGTERM" in result.summary["stopped"]
    assert "n1" in [death["node"] for death in result.summary["deaths"]]
    assert result.state[killed - 1, 1] == State.DOWN and np.isnan(result.w[killed - 1, 1]).all()
    assert State.JOINING in result.state[killed:, 1]
    of_n2 = ["n2" in (link["from"], link["to"]) for link in result.summary["links"]]
    assert (result.used[cut_off:, of_n2] == LEFT_OUT).all(axis=1).any()
    assert (result.state[-1] == State.RUNNING).all()
    assert json.loads(difflms_command("check", result.path, "--json").stdout)["replay"]["matches"]


def test_events_are_injected_from_the_host(triangle, project):
    run = project(triangle("iterations=5000000"))
    run.compose("up", "--detach", options="--clock virtual")
    run.when(lambda _, trace, __: len(trace), "the start")
    (folder,) = (run.folder / "runs").iterdir()
    for words in ("set from=n0 to=n1 latency=300ms", "kill node=n2", "restart node=n2"):
        at = int(difflms_command("inject", folder, *f"action={words}".split()).stdout.split()[-1])
    run.when(lambda _, trace, __: len(trace) > at + 50, "the last event has acted")
    docker("stop", "--time=600", run.container("coordinator"))

    (result,) = results_in(run.folder)
    assert len(result.summary["events"]) == 3 and result.summary["on_schedule"] == 1
    stored = difflms.Scenario.load(folder, {"iterations": len(result.measured_db)})
    assert_same_run(result, difflms.simulate(stored))
