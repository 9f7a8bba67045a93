import math
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from difflms.record.schedule import schedule
from difflms.scenario.planning import build_plan
from difflms.testbed.virtual_relay import VirtualRelay
from difflms.testbed.wall_relay import WallRelay
from difflms_node import wire
from difflms_node.agent import Agent
from tests.testbed.rig import event, ring

MS = 1_000_000


def psi(sender, i, incarnation=0, values=bytes(8)):
    kind = wire.PSI if values else wire.TICK
    message = wire.Message(kind, 0, sender, incarnation, i, 0, 8, values or b"")
    return message, wire.encode(message)


@settings(max_examples=25)
@given(
    st.integers(0, 3),
    st.sampled_from(["0ms", "30ms"]),
    st.sampled_from([0, 0.1]),
    st.integers(0, 30),
    st.integers(1, 4),
    st.randoms(),
)
def test_the_order_in_which_nodes_run_changes_nothing(
    delay, jitter, loss, kill_at, most_awake, random
):
    events = event(kill_at, "kill", "n1"), event(kill_at + 6, "restart", "n1")
    changes = {"channel__delay": delay, "channel__jitter": jitter, "data__w_star": [1.0]}
    plan = build_plan(ring(*events, iterations=40, trials=1, channel__loss=loss, **changes))
    relay, inboxes = VirtualRelay(plan), [deque() for _ in plan.nodes]
    used = np.full((40, len(plan.links)), -2)

    def node(k):
        for start, stop in plan.spans(k):
            agent = Agent(plan.agent_config(k, restarted=start > 0))
            for i in range(start, stop):
                relay.accept(*psi(k, i, int(start > 0), agent.adapt(i, None)))
                for delivery in relay.release(most_awake):
                    inboxes[delivery[0]].append(delivery)
                yield True
                while not inboxes[k]:
                    yield False
                _, iteration, frames = inboxes[k].popleft()
                assert iteration == i
                for frame in frames:
                    agent.receive(i, wire.decode(frame, 0, 1))
                used[i, plan.links_into(k)] = agent.combine(i).used

    runnable, waiting = [node(k) for k in range(4)], []
    while runnable:
        chosen = runnable.pop(random.randrange(len(runnable)))
        if (moved := next(chosen, None)) is not None:
            waiting.append(chosen)
        if moved:
            runnable, waiting = runnable + waiting, []
    assert not waiting, "deadlock"
    planned = schedule(plan)
    np.testing.assert_array_equal(used, planned.record.used[:])
    assert relay.tally().forwarded == [link.delivered + link.dropped for link in planned.traffic]


def test_a_message_far_out_of_turn_is_foreign():
    relay = VirtualRelay(build_plan(ring()))
    for sender, i in [(0, 200), (4, 0)]:
        with pytest.raises(wire.WireError, match="foreign"):
            relay.accept(*psi(sender, i))


def test_what_a_broken_connection_lost_is_asked_for_and_sent_again():
    relay = VirtualRelay(build_plan(ring(channel__delay=3)))
    assert relay.accept(*psi(0, 0))
    deliveries = list(relay.release())
    assert [iteration for _, iteration, _ in deliveries] == [0, 1, 2]
    # A repeat, and one that follows a gap.
    assert not relay.accept(*psi(0, 0)) and not relay.accept(*psi(0, 2))
    assert relay.catch_up(0, 2) == (deliveries[2:], 1)
    assert sum(relay.tally().sent) == 2


def test_on_the_wall_clock_a_psi_is_held_for_its_latency():
    relay = WallRelay(build_plan(ring(clock="wall", channel__latency="35ms")))
    message, frame = psi(0, 2)
    relay.accept(message, frame, 43 * MS)
    assert relay.release(74.4 * MS - 1) is None
    volley = relay.release(relay.next_release_ns)
    assert volley.due_ns == 75 * MS
    assert sorted(volley.deliveries) == [(1, 3, [frame]), (3, 3, [frame])]
    assert relay.release(10**12) is None
    relay.sent(volley, [76 * MS, 81 * MS])
    tally = relay.tally()
    assert sorted(sum(tally.latencies_ns, [])) == [36 * MS, 41 * MS]  # noqa: RUF017
    assert tally.lateness_ns == [1 * MS, 6 * MS]


def test_a_late_psi_names_the_iteration_it_was_due_in_and_shows_its_whole_latency():
    relay = WallRelay(build_plan(ring(clock="wall", channel__latency="35ms")))
    relay.accept(*psi(0, 2), 1440 * MS)
    volley = relay.release(1441 * MS)
    assert [delivery.iteration for delivery in volley.deliveries] == [3, 3]
    relay.sent(volley, [1441 * MS] * 2)
    tally = relay.tally()
    assert max(tally.latencies_ns) == [1401 * MS] and tally.lateness_ns == [1 * MS] * 2


def test_however_dense_the_due_times_little_of_the_time_is_spent_waiting_awake():
    jittery = {"channel__latency": "30ms", "channel__jitter": "5ms", "network__nodes": 40}
    relay = WallRelay(build_plan(ring(clock="wall", **jittery)))
    for i in range(20):
        for sender in range(40):
            relay.accept(*psi(sender, i), i * 20 * MS)
    awake_ns = 0
    while (now_ns := relay.next_release_ns) < math.inf:
        volley = relay.release(now_ns)
        awake_ns += volley.due_ns - now_ns
    assert 0 < awake_ns < 0.1 * volley.due_ns


def test_what_a_broken_connection_delivers_late_is_outdated_and_not_foreign():
    relay = WallRelay(build_plan(ring(clock="wall")))
    relay.accept(*psi(0, 9), 200 * MS)
    with pytest.raises(wire.WireError, match="outdated"):
        relay.accept(*psi(0, 4), 201 * MS)


def test_on_the_wall_clock_a_stamp_from_the_future_does_not_silence_its_sender():
    relay = WallRelay(build_plan(ring(clock="wall")))
    with pytest.raises(wire.WireError, match="foreign"):
        relay.accept(*psi(0, 290), 0)
    relay.accept(*psi(0, 0), 0)
    assert relay.release(25 * MS) is not None
