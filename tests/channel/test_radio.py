"""The radio's model, against published values, the formula for ALOHA and a count by hand."""

import warnings

import numpy as np
import pytest

import difflms
from difflms.channel import airtime
from difflms.channel.access import Frames
from difflms.channel.air import Air
from difflms.record.schedule import schedule
from difflms.scenario.planning import build_plan
from difflms_node import Algorithm, Message
from difflms_node.errors import InputError
from tests.support import ROOT

QUANTISED = f"{ROOT}/examples/algorithms/quantised.py:Quantised"
TRIGGERED = f"{ROOT}/examples/algorithms/triggered.py:Triggered"
KILL = {"at": 101, "action": "kill", "node": "n2"}
RESTART = {"at": 160, "action": "restart", "node": "n2"}


def lora(**settings):
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    return difflms.Scenario.load(ROOT / "examples" / "lora.toml", {"trials": 2} | dotted)


def busy(**settings):
    """A broadcast of 267 ms every two seconds, with no limit."""
    defaults = {"period": "1s", "algorithm__send_every": 2, "radio__duty_cycle": 1}
    return lora(**defaults | {"iterations": 400} | settings)


def quietly(engine, scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return engine(scenario)


def all_broadcasts(plan, stride):
    """Every broadcast of nodes that always publish, and each (link, stamp) that got through."""
    air, found, heard = Air(plan), [], set()
    for start in range(0, plan.iterations, stride):
        for i in range(start, start + stride):
            if i % plan.send_every == 0:
                air.offer(i, np.arange(len(plan.nodes)))
        copies = air.carry(start + stride)
        found.append(copies.broadcasts)
        heard |= set(zip(copies.links.tolist(), copies.stamps.tolist(), strict=True))
    return Frames.joined(found), heard


@pytest.mark.parametrize(("factor", "ms"), [(7, 82.176), (9, 267.264), (12, 1974.272)])
def test_loras_time_on_air(factor, ms):
    scenario = lora(radio__spreading_factor=factor, algorithm__send_every=30, iterations=9)
    radio = quietly(difflms.simulate, scenario).summary["radio"]
    assert (radio["frame_bytes"], radio["airtime_ms"]) == (38, ms)
    assert radio["load"] == pytest.approx(6 * ms / 300_000)


@pytest.mark.parametrize(
    ("radio", "dimension", "frames", "size", "ms"),
    [
        ({"kind": "802.15.4", "header": 11}, 29, 1, 127, 4.256),
        ({"kind": "802.15.4", "header": 11}, 30, 2, 142, 4.256 + (6 + 15) * 0.032),
        ({"kind": "plain", "rate": "8kbit/s", "header": 0}, 500, 1, 2000, 2000),
    ],
)
def test_other_radios_and_messages_of_several_frames(radio, dimension, frames, size, ms):
    found = build_plan(lora(radio=radio, data__w_star=[0.1] * dimension)).radio
    assert airtime.frame_count(found, found.value_bytes) == frames
    assert airtime.bytes_on_air(found, found.value_bytes) == size
    assert airtime.message_ns(found) == round(ms * 1e6)


def test_a_rule_that_states_its_size_is_on_the_air_for_that():
    assert build_plan(lora(algorithm__rule=QUANTISED)).radio.value_bytes == 3 + 8


@pytest.mark.parametrize(("send_every", "duty_cycle"), [(2, 1), (6, 1), (30, 1), (30, 0.01)])
def test_the_share_that_arrives_under_aloha_meets_the_formula(send_every, duty_cycle):
    plan = build_plan(
        busy(
            algorithm__send_every=send_every,
            radio__duty_cycle=duty_cycle,
            iterations=4000 * send_every,
        )
    )
    traffic = schedule(plan).traffic
    assert {link.sent for link in traffic} <= {3999, 4000}
    assert all(link.collided == link.lost == link.sent - link.delivered for link in traffic)
    arrived = sum(link.delivered for link in traffic) / sum(link.sent for link in traffic)
    # The formula is for gaps that are all alike. Its error is of the third order in T / P.
    assert arrived == pytest.approx((1 - 2 * 0.267264 / send_every) ** 5, abs=0.015)


@pytest.mark.parametrize("topology", ["line", "star", "geometric", "complete"])
def test_collisions_are_those_that_every_pair_of_frames_gives(topology):
    plan = build_plan(busy(network__topology=topology, iterations=120, algorithm__send_every=1))
    frames, heard = all_broadcasts(plan, 1)
    expected = set()
    for index, link in enumerate(plan.links):
        near = [link.receiver] + [k.sender for k in plan.links if k.receiver == link.receiver]
        for f in np.flatnonzero(frames.senders == link.sender):
            overlap = (frames.starts_ns < frames.ends_ns[f]) & (
                frames.starts_ns[f] < frames.ends_ns
            )
            if frames.stamps[f] < 118 and (overlap & np.isin(frames.senders, near)).sum() == 1:
                expected.add((index, frames.stamps[f]))
    assert {each for each in heard if each[1] < 118} == expected != set()
    assert all_broadcasts(plan, 40)[1] == heard


def test_the_ends_of_a_line_of_three_collide_unheard_in_its_middle():
    plan = build_plan(busy(network={"topology": "line", "nodes": 3}, iterations=8000))
    clear = 1 - 2 * 0.267264 / 2
    for link, counts in zip(plan.links, schedule(plan).traffic, strict=True):
        expected = clear**2 if link.receiver == 1 else clear
        assert counts.delivered / counts.sent == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("access", ["aloha", "slots"])
@pytest.mark.parametrize("send_every", [1, 20, 27, 40])
def test_no_node_exceeds_its_duty_cycle_and_each_sends_its_newest(access, send_every):
    settings = {"radio__duty_cycle": 0.01, "radio__access": access, "iterations": 6000}
    plan = build_plan(busy(algorithm__send_every=send_every, **settings))
    frames, _ = all_broadcasts(plan, 500)
    for node in range(6):
        gaps_s = np.diff(np.sort(frames.starts_ns[frames.senders == node])) / 1e9
        assert gaps_s.min() >= 26.7264 and gaps_s.mean() < 26.7264 + send_every + 1
    assert (frames.starts_ns // 10**9 // send_every * send_every == frames.stamps).all()
    traffic = schedule(plan).traffic
    assert max(link.duty_cycle for link in traffic) <= 0.01
    # Nodes that their duty cycle holds back are not in step, though all began at once.
    assert sum(link.collided for link in traffic) < 0.25 * sum(link.sent for link in traffic)


@pytest.mark.parametrize(("topology", "nodes", "slots"), [("complete", 6, 6), ("line", 30, 3)])
def test_in_slots_nothing_collides_and_distant_nodes_share_one(topology, nodes, slots):
    network = {"topology": topology, "nodes": nodes}
    plan = build_plan(busy(network=network, radio__access="slots", algorithm__send_every=1))
    assert len(set(plan.radio.slots)) == slots
    turns = 400 // int(np.ceil(slots * 0.267264))
    assert {(link.sent, link.lost) for link in schedule(plan).traffic} == {(turns, 0)}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"period": "100ms", "radio__spreading_factor": 7}, "would need 493% of the air"),
        ({"radio__duty_cycle": 0.01}, "allows a node one in 26.7 s"),
        ({"radio__access": "slots"}, "1.6 s for all to have a turn"),
        ({"period": "3s"}, "63% of them collide"),
    ],
)
def test_a_load_that_cannot_work_is_told_an_interval_that_does(settings, cause):
    scenario = busy(algorithm__send_every=1, **settings)
    (warning,) = build_plan(scenario).warnings
    assert cause in warning
    needed = int(warning.rpartition("send_every = ")[2])
    plan = build_plan(
        scenario.replace({"algorithm.send_every": needed, "iterations": 999 * needed})
    )
    traffic = schedule(plan).traffic
    assert not plan.warnings and min(link.sent for link in traffic) >= 998
    assert sum(link.lost for link in traffic) < 0.23 * sum(link.sent for link in traffic)


def test_the_channel_acts_on_what_the_radio_delivers():
    plain = schedule(build_plan(busy(iterations=4000, algorithm__send_every=8)))
    lossy = {"iterations": 4000, "algorithm__send_every": 8, "channel__loss": 0.5}
    for before, link in zip(
        plain.traffic, schedule(build_plan(busy(**lossy))).traffic, strict=True
    ):
        assert link.collided == before.collided
        assert link.lost - link.collided == pytest.approx(before.delivered / 2, rel=0.2)
    late = schedule(
        build_plan(busy(iterations=4000, algorithm__send_every=8, channel__latency="3s"))
    )
    np.testing.assert_array_equal(late.record.used[:][3:], plain.record.used[:][:-3])


def test_a_killed_node_takes_what_waits_in_its_radio_with_it():
    scenario = busy(algorithm__send_every=100, event=[KILL, RESTART], radio__access="aloha")
    result = quietly(difflms.simulate, scenario)
    from_n2 = [link["from"] == "n2" for link in result.summary["links"]]
    assert set(result.used[:, from_n2].ravel()) == {-1, 0, 200, 300}
    assert [node["broadcasts"] for node in result.summary["nodes"]] == [4, 4, 3, 4, 4, 4]


def test_a_synchronous_round_waits_for_every_broadcast():
    plan = build_plan(busy(algorithm__strategy="synchronous", channel__latency="1.9s"))
    used = schedule(plan).record.used[:][plan.round_length - 1 :: plan.round_length]
    own_round = used == plan.round_length * np.arange(len(used))[:, None]
    delivered = [link.delivered for link in schedule(plan).traffic]
    assert own_round.sum(axis=0).tolist() == delivered and min(delivered) > 0


@pytest.mark.long
def test_a_rule_that_keeps_silent_leaves_the_air_to_others():
    settings = {"iterations": 800, "algorithm__step_size": 0.02}
    always = quietly(difflms.simulate, busy(**settings)).summary
    rule = {"algorithm__rule": TRIGGERED, "algorithm__parameters": {"threshold": 0.002}}
    seldom = quietly(difflms.simulate, busy(**settings, **rule, trials=1)).summary
    assert seldom["radio"]["load"] < always["radio"]["load"] / 2
    for link, other in zip(seldom["links"], always["links"], strict=True):
        assert link["collided"] / link["sent"] < other["collided"] / other["sent"]
    with pytest.raises(InputError, match="Set trials = 1"):
        difflms.simulate(busy(**settings, **rule))


class Wordy(Algorithm):
    def send(self, node, psi):
        return Message(psi, bits=1000)


def test_a_rule_that_chooses_its_bits_is_on_the_air_for_those_and_is_told_if_they_do_not_fit():
    summary = difflms.simulate(lora(algorithm__rule=Wordy, trials=1, iterations=240)).summary
    link, node = summary["links"][0], summary["nodes"][0]
    assert link["bytes"] == 147 * link["sent"] and link["latency_ms"]["p50"] == 758.784
    assert node["broadcasts"] < 30 and 0.005 < node["duty_cycle"] <= 0.01
    assert "were broadcast" in " ".join(summary["notes"])
    in_slots = lora(algorithm__rule=Wordy, trials=1, iterations=60, radio__access="slots")
    assert "longer than a slot" in " ".join(difflms.simulate(in_slots).summary["notes"])


def test_a_study_counts_a_broadcast_once_and_the_ideal_strategy_has_no_radio():
    study = difflms.compare(
        lora(iterations=600), sweep={"algorithm.strategy": ["delayed", "ideal"]}
    )
    on_air, ideal = study.values()
    assert (on_air.messages_per_node, on_air.bytes_per_node) == (100, 3800)
    assert ideal.messages_per_node == 500


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"radio": {}}, "radio.kind: this key is missing"),
        ({"radio": {"kind": "plain"}}, "needs a rate"),
        ({"radio__rate": "1kbit/s"}, 'rate is for kind = "plain"'),
        ({"radio__duty_cycle": 10}, "radio.duty_cycle"),
        ({"radio__bandwidth": 125}, '"125kHz"'),
        ({"radio__header": 255}, "leaves no room"),
        ({"period": "1ms"}, "too short for this radio"),
        ({"direct": True, "clock": "wall"}, "kept by the proxy"),
        ({"algorithm__send_every": 0}, "algorithm.send_every"),
    ],
)
def test_a_slip_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        build_plan(lora(**settings))


@pytest.mark.long
def test_the_engineers_question_is_answered_as_the_manual_says():
    tuning = quietly(
        lambda scenario: difflms.tune(scenario, target_db=-30, vary="algorithm.send_every=1..60"),
        lora(),
    )
    manual = (ROOT / "docs" / "radios.md").read_text()
    assert f"algorithm.send_every = {tuning.settings['algorithm.send_every']}\n" in manual
    assert f"{tuning.settling_iterations} iterations" in manual
    assert tuning.settling_seconds == 10 * tuning.settling_iterations
    simulated = difflms.simulate(lora(trials=128).replace(tuning.settings)).summary
    assert simulated["steady_state_db"]["measured"] == pytest.approx(-30, abs=0.4)
