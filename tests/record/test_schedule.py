"""The schedule against real agents, driven by a plain loop."""

from collections import Counter, defaultdict
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from difflms.channel.latencies import Latencies
from difflms.channel.link import Channel
from difflms.plan import ChannelChange, Life, LinkPlan
from difflms.plan.channel import ChannelSpec
from difflms.record.schedule import schedule
from difflms.record.trace import LinkTraffic
from difflms_node import wire
from difflms_node.agent import Agent, State
from difflms_node.mailbox import INITIAL, LEFT_OUT
from difflms_node.presence import JOINING_COMBINATIONS
from tests.scenario.building import ring


def run_agents(plan):
    channels = [Channel(plan, index) for index in range(len(plan.links))]
    counts = [Counter() for _ in plan.links]
    latencies = [Latencies() for _ in plan.links]
    used = np.full((plan.iterations, len(plan.links)), LEFT_OUT)
    state = np.full((plan.iterations, len(plan.nodes)), State.DOWN)
    agents, due = {}, defaultdict(list)
    for i in range(plan.iterations):
        for k, node in enumerate(plan.nodes):
            for incarnation, life in enumerate(node.lives):
                if life.start == i:
                    agents[k] = incarnation, Agent(plan.agent_config(k, restarted=incarnation > 0))
                if life.stop == i:
                    del agents[k]
        psis = {k: agent.adapt(i, None) for k, (_, agent) in agents.items()}
        for index, link in enumerate(plan.links):
            if (psi := psis.get(link.sender)) is not None:
                counts[index]["sent"] += 1
                if (latency := channels[index].transit(i, i * plan.period_ns)) is None:
                    counts[index]["lost"] += 1
                    continue
                assert latency >= channels[index].least_latency_ns
                stamp = link.sender, agents[link.sender][0], i
                message = wire.Message(wire.PSI, 0, *stamp, 0, 8, psi)
                due[i + latency // plan.period_ns].append((index, latency, message))
        for index, latency, message in due.pop(i, ()):
            receiver = plan.links[index].receiver
            latencies[index].add(latency)
            counts[index]["delivered" if receiver in agents else "dropped"] += 1
            if receiver in agents:
                agents[receiver][1].receive(i, message)
        for k, (_, agent) in agents.items():
            outcome = agent.combine(i)
            used[i, plan.links_into(k)], state[i, k] = outcome.used, outcome.state
    traffic = tuple(
        LinkTraffic(
            **c, latency_p50_ms=seen.quantile_ms(0.5), latency_p99_ms=seen.quantile_ms(0.99)
        )
        for c, seen in zip(counts, latencies, strict=True)
    )
    return used, state, traffic


ITERATIONS = 130
moments = st.lists(st.integers(0, ITERATIONS - 1), max_size=3, unique=True).map(sorted)
specs = st.builds(
    ChannelSpec,
    latency_ns=st.sampled_from([0, 19_999_999, 20_000_000, 65_000_000, 900_000_000]),
    jitter_ns=st.sampled_from([0, 0, 40_000_000]),
    distribution=st.sampled_from(["uniform", "normal", "lognormal", "pareto"]),
    loss=st.sampled_from([0, 0, 0.2, 0.7, 1]),
    burst=st.sampled_from([None, 8]),
    rate_bps=st.sampled_from([None, None, 5000, 50_000]),
    queue=st.integers(0, 3),
    trace=st.sampled_from([None, None, None, "t"]),
    cut=st.sampled_from([False, False, False, True]),
)


@st.composite
def lives(draw):
    result = [Life()]
    for at in draw(moments):
        if result[-1].stop is None:
            result[-1] = Life(start=result[-1].start, stop=at)
            if at and draw(st.booleans()):
                result.append(Life(start=at))
        else:
            result.append(Life(start=at))
    return tuple(result)


@st.composite
def plans(draw):
    plan = ring({"iterations": ITERATIONS, "trials": 1})
    pairs = [(a, b) for a in range(4) for b in range(4) if a != b]
    links = tuple(
        LinkPlan(
            sender=a,
            receiver=b,
            weight=0.2,
            channel=draw(specs),
            changes=[ChannelChange(at=at, channel=draw(specs)) for at in draw(moments)],
        )
        for a, b in draw(st.lists(st.sampled_from(pairs), unique=True, max_size=7))
    )
    return plan.model_copy(
        update={
            "seed": draw(st.integers(0, 1000)),
            "links": links,
            "nodes": tuple(node.model_copy(update={"lives": draw(lives())}) for node in plan.nodes),
            "round_length": draw(st.sampled_from([1, 1, 2, 5])),
            "stale_after": draw(st.sampled_from([None, 0, 3, 50])),
            "traces": {"t": (5_000_000, None, 90_000_000, 0, 41_000_000)},
        }
    )


@pytest.mark.long
@settings(max_examples=100)
@given(plans(), st.sampled_from([7, 4096]))
def test_the_schedule_is_what_real_agents_do(plan, stretch):
    with mock.patch("difflms.record.schedule._STRETCH_ITERATIONS", stretch):
        record, traffic = schedule(plan)
    used, state, counted = run_agents(plan)
    np.testing.assert_array_equal(record.state[:], state)
    np.testing.assert_array_equal(record.used[:], used)
    assert traffic == counted


@pytest.mark.parametrize(("latency", "age"), [("19.999999ms", 0), ("20ms", 1), ("65ms", 3)])
def test_age_is_the_latency_in_whole_periods(latency, age):
    record, traffic = schedule(ring(channel={"latency": latency}), iterations=10)
    assert record.used[:][:, 0].tolist() == [INITIAL] * age + list(range(10 - age))
    assert (traffic[0].sent, traffic[0].delivered) == (10, 10 - age)


def test_a_silent_neighbour_is_left_out_once_it_is_stale():
    plan = ring({"algorithm.stale_after": 3}, event=[{"at": 5, "action": "kill", "node": "n0"}])
    used = schedule(plan, 10).record.used[:][:, 0]
    assert used.tolist() == [0, 1, 2, 3, 4, 4, 4, 4, LEFT_OUT, LEFT_OUT]


def test_a_restarted_node_that_hears_nobody_gives_up_joining():
    life = [{"at": 5, "action": "kill", "node": "n0"}, {"at": 9, "action": "restart", "node": "n0"}]
    state = schedule(ring(channel={"loss": 1}, event=life), 100).record.state[:][:, 0]
    assert (state == State.JOINING).sum() == JOINING_COMBINATIONS


def test_a_run_of_no_iterations_has_an_empty_record():
    record, traffic = schedule(ring(), 0)
    assert len(record) == 0
    assert set(traffic) == {LinkTraffic()}
