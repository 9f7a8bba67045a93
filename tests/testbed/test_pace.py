"""The rehearsal's logic, on machines whose speed the tests make up."""

import itertools

import pytest

from difflms.scenario.planning import build_plan
from difflms.testbed import pace
from difflms.testbed.rehearsal import Rehearsal
from difflms_node import wire
from tests.testbed.rig import ring

MS = 1_000_000


def answer(rehearsal, cue):
    turn = wire.FIRST_CUE - cue.iteration
    message = wire.Message(wire.PSI, 0, cue.receiver, wire.REHEARSAL, turn, 0, 8, bytes(8))
    rehearsal.accept(message, wire.encode(message))


def rehearse(turns_ms, **settings):
    """The period found, how long finding it took, and the deliveries of the last turn."""
    rehearsal, now_ns, last = Rehearsal(build_plan(ring(clock="wall", **settings))), 0, []
    for turn_ms in turns_ms:
        if not (deliveries := rehearsal.cues(now_ns)):
            return rehearsal.needed_period_ns / MS, now_ns / MS, last
        last, now_ns = deliveries, now_ns + int(turn_ms * MS)
        for delivery in deliveries:
            if delivery.iteration <= wire.FIRST_CUE:
                answer(rehearsal, delivery)
    raise AssertionError("the rehearsal did not end")


@pytest.mark.parametrize(
    ("turn_ms", "needed_ms", "took_ms"),
    [(0.1, 4, 100), (5, 7.5, 250), (8, 12, 2000), (50, 75, 2000), (5000, 7500, 20_000)],
)
def test_the_period_is_a_turn_and_a_half_and_is_found_sooner_where_there_is_ample_time(
    turn_ms, needed_ms, took_ms
):
    assert rehearse(itertools.repeat(turn_ms))[:2] == (needed_ms, took_ms)


def test_one_stall_decides_nothing():
    assert rehearse(itertools.chain([8, 4000], itertools.repeat(8)))[0] == 12


def test_frequent_stalls_count_for_more_where_links_have_no_delay_to_hide_them_in():
    found = [
        rehearse(itertools.cycle([5] * 9 + [55]), channel__delay=delay)[0] for delay in (0, 1, 9)
    ]
    assert found[:2] == [1.5 * 55, 1.5 * 55 / 2] and found[2] == pytest.approx(1.5 * 10, rel=0.01)


def test_a_turn_carries_every_psi_in_as_many_deliveries_as_the_run_would():
    *_, steady = rehearse(itertools.repeat(50), channel__delay=100)
    *_, jittery = rehearse(itertools.repeat(50), channel__latency="50ms", channel__jitter="5ms")
    assert [len(delivery.frames) for delivery in steady] == [2] * 4
    assert [len(delivery.frames) for delivery in jittery] == [1] * 8


def test_a_cue_that_is_not_answered_is_sent_again():
    rehearsal = Rehearsal(build_plan(ring(clock="wall")))
    *others, lost = rehearsal.cues(0)
    for cue in others * 2:
        answer(rehearsal, cue)
    assert rehearsal.cues(900 * MS) == []
    assert rehearsal.cues(1000 * MS) == [lost]
    answer(rehearsal, lost)
    assert {cue.iteration for cue in rehearsal.cues(1001 * MS)} == {wire.FIRST_CUE - 1}


@pytest.mark.parametrize(
    ("needed_ms", "slowdown"), [(3, 1), (20, 1), (20.1, 1.1), (22, 1.1), (47, 2.4), (24_700, 1300)]
)
def test_the_slowdown_is_one_or_rounded_up_to_two_digits(needed_ms, slowdown):
    assert pace.slowdown_for(round(needed_ms * MS), 20 * MS) == slowdown


def test_direct_mode_needs_room_for_the_latency_and_for_the_work():
    assert pace.direct_period_ms(latency_ms=70, lag_ms=2, achieved_ms=20, overrun=0) == 108
    assert pace.direct_period_ms(latency_ms=3, lag_ms=9000, achieved_ms=12, overrun=0.9) == 24
