import os

import pytest

import difflms
from difflms.scenario import Scenario, limits
from difflms_node.errors import InputError
from tests.scenario.building import ring
from tests.support import ROOT


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"network.nodes": 10**9}, "network.nodes: 1,000,000,000 nodes"),
        ({"network.nodes": 5000, "network.topology": "complete"}, "24,995,000 directed links"),
        ({"network": {"nodes": 5000, "radius": 2}}, "the radius is too large"),
        ({"data.w_star": [0] * 2000}, "2,000 coefficients"),
        ({"trials": 10**7}, "10,000,000 trials"),
        ({"iterations": 2**31}, "2,147,483,648 iterations"),
        ({"channel.delay": 10**6}, "1,000,000 iterations of delay"),
        ({"channel.latency": "1h"}, "180,000 iterations of delay"),
        ({"channel.jitter": "1h"}, "180,000 iterations of delay"),
        ({"channel.rate": "1bit/s"}, "17,600 iterations of delay"),
        ({"period": "1e30h"}, "period: so many seconds"),
    ],
)
def test_a_run_past_a_limit_is_refused_with_the_cause(settings, cause):
    with pytest.raises(InputError, match=f"{cause}.* past the limit of"):
        ring(settings)


def test_real_use_is_within_the_limits():
    plan = ring({"network.nodes": 1000, "iterations": 10**7, "channel.delay": 1000})
    assert (len(plan.nodes), plan.iterations) == (1000, 10**7)


def test_a_huge_file_is_refused_unread(tmp_path):
    (huge := tmp_path / "huge").touch()
    os.truncate(huge, 2 * limits.NETWORK_FILE.most)
    with pytest.raises(InputError, match="bytes in a scenario"):
        Scenario.load(huge)
    for key in "network.topology", "channel.trace", "channel.latency_matrix":
        with pytest.raises(InputError, match="bytes in a topology or latency file"):
            ring({key: huge})


def test_more_memory_than_the_machine_has_is_refused():
    limits.require_memory(1 << 20, "a little")
    with pytest.raises(InputError, match=r"this run needs about 1,000,000\.0 GB"):
        limits.require_memory(1e15, "this run")


def test_what_is_too_large_is_refused_before_its_links_are_worked_out(monkeypatch):
    monkeypatch.delattr("difflms.scenario.planning.ChannelResolver")
    huge = {"network.nodes": 300, "trials": 100_000, "data.w_star": [1] * 1000}
    with pytest.raises(InputError, match="a live run of this scenario needs about"):
        difflms.run(Scenario.load("paper", huge))
    with pytest.raises(InputError, match="too large for theory"):
        difflms.predict(Scenario.load("paper", {"network.nodes": 3000}))


@pytest.mark.parametrize("engine", ["simulate", "compare"])
def test_a_simulation_too_large_is_refused_before_its_record_is_made(engine):
    # The record would take hours.
    huge = {"iterations": 10**8, "channel.max_delay": 10_000, "data.w_star": [1] * 1000}
    with pytest.raises(InputError, match="the simulation needs about"):
        getattr(difflms, engine)(Scenario.load("paper", {**huge, "trials": 1000}))


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/pod/box", "pod/memory.max"), ("4:memory:/pod", "memory/memory.limit_in_bytes")],
)
def test_a_control_group_lowers_the_memory(tmp_path, monkeypatch, membership, file):
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("100000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "cgroup")
    with pytest.raises(InputError, match=r"allows 0\.1 GB"):
        limits.require_memory(2e8, "this run")


def test_the_manual_states_every_limit():
    manual = (ROOT / "docs" / "scenarios.md").read_text()
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.unit.capitalize()}" in manual
            assert f"| {limit.most:,}" in manual
