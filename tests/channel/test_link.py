"""Each channel model against its definition in docs/channels.md."""

import math
from itertools import groupby

import numpy as np
import pytest
from scipy import stats

from difflms.channel.link import LOST, Channel
from difflms.channel.loss import Losses
from difflms.channel.rate import FRAMING_BYTES
from difflms_node import wire
from tests.scenario.building import ring

COUNT = 100_000
MS = 10**6


def carried(plan, link=0, count=COUNT):
    channel = Channel(plan, link)
    return [channel.transit(i, i * plan.period_ns) for i in range(count)]


def run_lengths(lost, fate):
    return np.array([len(list(run)) for each, run in groupby(lost) if each == fate])


def test_a_constant_channel_gives_every_message_its_latency():
    plan = ring(channel={"latency": "35ms"})
    assert set(carried(plan, count=600)) == {35 * MS}
    assert Channel(plan, 0).least_latency_ns == 35 * MS


def standardised(distribution):
    mean, deviation = distribution.mean(), distribution.std()
    return lambda z: distribution.cdf(mean + deviation * z)


@pytest.mark.parametrize(
    ("distribution", "cdf"),
    [
        ("uniform", stats.uniform(-1, 2).cdf),
        ("normal", stats.norm().cdf),
        ("lognormal", standardised(stats.lognorm(1))),
        ("pareto", standardised(stats.pareto(3))),
    ],
)
def test_jitter_follows_its_distribution_about_the_latency(distribution, cdf):
    plan = ring(channel={"latency": "100ms", "jitter": "5ms", "distribution": distribution})
    latencies = np.array(carried(plan))
    assert stats.kstest((latencies - 100 * MS) / (5 * MS), cdf).pvalue > 1e-3
    assert latencies.mean() == pytest.approx(100 * MS, abs=4 * 5 * MS / math.sqrt(COUNT))
    least = Channel(plan, 0).least_latency_ns
    assert least <= latencies.min()
    assert least == 0 if distribution == "normal" else latencies.min() - least < 0.1 * MS


def test_jitter_never_makes_a_latency_negative():
    latencies = np.array(carried(ring(channel={"latency": "5ms", "jitter": "5ms"})))
    assert latencies.min() == 0
    assert stats.binomtest(int((latencies == 0).sum()), COUNT, stats.norm.cdf(-1)).pvalue > 1e-3


def test_jitter_lets_messages_overtake():
    plan = ring(channel={"latency": "100ms", "jitter": "20ms"})
    arrivals = np.arange(COUNT) * plan.period_ns + carried(plan)
    expected = stats.norm.cdf(-1 / math.sqrt(2))
    assert (np.diff(arrivals) < 0).mean() == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("loss", "burst"), [(0.1, None), (0.1, 4), (0.6, 20), (0.4, 1.2)])
def test_losses_have_their_share_and_come_in_geometric_runs(loss, burst):
    plan = ring({"channel.loss": loss, "channel.burst": burst})
    lost = [latency is None for latency in carried(plan)]
    mean_burst = burst or 1 / (1 - loss)
    for fate, mean in (True, mean_burst), (False, mean_burst * (1 - loss) / loss):
        runs = run_lengths(lost, fate)
        assert runs.mean() == pytest.approx(mean, abs=4 * math.sqrt(mean * (mean - 1) / len(runs)))
        assert stats.binomtest(int((runs == 1).sum()), len(runs), 1 / mean).pvalue > 1e-3
    assert np.mean(lost) == pytest.approx(loss, rel=0.06)


@pytest.mark.parametrize(("loss", "burst"), [(0.3, 5), (0.4, 1.2), (0.5, 1), (0.2, 1)])
def test_batched_losses_equal_the_chain_stepped_one_message_at_a_time(loss, burst):
    losses = Losses(loss, burst, np.random.default_rng(1))
    drawn = np.concatenate([losses.draw(count) for count in (1, 7, 300, 1, 91)])
    first, *chances = np.random.default_rng(1).random(401)
    lost, expected = first < loss, []
    for chance in chances:
        lost = chance < (1 - 1 / burst if lost else loss / (1 - loss) / burst)
        expected.append(lost)
    assert drawn.tolist() == expected


@pytest.mark.parametrize("burst", [None, 3])
def test_a_loss_of_one_takes_everything(burst):
    assert set(carried(ring({"channel.loss": 1, "channel.burst": burst}), count=500)) == {None}


def test_a_rate_is_charged_for_one_trial_whatever_the_trials():
    for trials in 1, 32:
        plan = ring({"trials": trials}, channel={"latency": "3ms", "rate": "35200bit/s"})
        assert set(carried(plan, count=50)) == {13 * MS}  # 44 bytes take 10 ms.
        assert Channel(plan, 0).least_latency_ns == 13 * MS


def test_the_charged_size_is_near_that_of_a_real_message():
    psi = wire.Message(wire.PSI, 2**31, 200, 0, 70_000, 2**60, 8, bytes(80))
    assert abs(len(wire.encode(psi)) - 80 - FRAMING_BYTES) <= 1


def test_a_slow_link_queues_in_order_and_then_drops():
    plan = ring(channel={"rate": "7040bit/s", "queue": 2})  # 50 ms a message, one every 20 ms.
    latencies = carried(plan, count=1000)
    assert latencies[:8] == [50 * MS, 80 * MS, 110 * MS, 140 * MS, None, 150 * MS, None, None]
    arrivals = [20 * MS * i + ns for i, ns in enumerate(latencies) if ns is not None]
    assert set(np.diff(arrivals)) == {50 * MS}
    assert max(filter(None, latencies)) == 150 * MS


def test_a_message_lost_on_its_way_still_used_the_link():
    slow = {"rate": "7040bit/s", "queue": 2}
    lossless = carried(ring(channel=slow), count=500)
    lossy = carried(ring(channel=slow | {"loss": 0.5}), count=500)
    assert lossy != lossless
    assert all(mine in (None, theirs) for mine, theirs in zip(lossy, lossless, strict=True))


def test_each_link_replays_a_whole_trace_from_its_own_place(tmp_path):
    latencies = [37 * k % 100 for k in range(1, 100)]
    (tmp_path / "t.csv").write_text("ms\n" + "\n".join(map(str, latencies)) + "\nNA\n")
    plan = ring(channel={"trace": tmp_path / "t.csv"})
    recorded = [k * MS for k in latencies] + [None]
    starts = set()
    for link in range(8):
        replayed = carried(plan, link, 700)
        starts.add(start := recorded.index(replayed[0]))
        assert replayed == (recorded * 8)[start : start + 700]
    assert len(starts) > 4
    assert Channel(plan, 0).least_latency_ns == MS


def test_changes_meet_the_messages_stamped_from_their_iteration_on():
    ends = {"from": "n0", "to": "n1"}
    plan = ring(
        channel={"latency": "30ms"},
        event=[
            {"at": 2, "action": "cut", **ends},
            {"at": 3, "action": "set", "latency": "4ms", **ends},
            {"at": 4, "action": "heal", **ends},
        ],
    )
    assert carried(plan, count=6) == [30 * MS, 30 * MS, None, None, 4 * MS, 4 * MS]
    assert Channel(plan, 0).least_latency_ns == 4 * MS


NOISY = {"latency": "30ms", "jitter": "20ms", "loss": 0.3, "burst": 3}


@pytest.mark.parametrize("distribution", ["uniform", "normal", "lognormal", "pareto"])
@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_a_fate_depends_on_the_stamp_and_not_on_batching_or_gaps(distribution, clock):
    plan = ring({"clock": clock}, channel=NOISY | {"distribution": distribution})
    stamps = np.arange(2000)
    whole = [
        None if ns == LOST else ns
        for ns in Channel(plan, 3).transits(stamps, stamps * plan.period_ns)
    ]
    assert carried(plan, 3, 2000) == whole
    channel, stamps = Channel(plan, 3), [0, 5, 900, 1999, 400]
    assert [channel.transit(i, 0) for i in stamps] == [whole[i] for i in stamps]


def test_streams_follow_the_seed_and_the_names_of_the_ends():
    plan = ring(channel=NOISY)
    assert carried(plan, 0, 50) == carried(ring({"network.nodes": 9}, channel=NOISY), 0, 50)
    assert carried(plan, 0, 50) != carried(ring({"seed": 1}, channel=NOISY), 0, 50)
    assert len({tuple(carried(plan, link, 50)) for link in range(8)}) == 8
