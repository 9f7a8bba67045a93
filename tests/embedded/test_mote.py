"""The C library's mote and a field node's side of the talk, on a made-up clock."""

import math
import random
import struct
import subprocess
from collections import deque

import numpy as np
import pytest

from difflms_node import wire
from difflms_node.motes.conversation import SILENT_S, Conversation
from difflms_node.motes.framing import Deframer, frame
from difflms_node.motes.requests import REPLY, Command, Status
from tests.embedded.devices import EMBEDDED, SANITIZERS, call, need
from tests.support import ROOT

pytestmark = pytest.mark.embedded


class Mote:
    """mote_probe.c, and a node at the other end of a perfect line."""

    def __init__(self, process):
        self._process = process
        self.talk, self.now_s = Conversation(0xFFFF_FFFE), 0.0

    def _do(self, *words):
        print(*words, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, "the mote crashed"
        return answer.split()

    def start(self, features="a,b", target="y", intercept=0, rule=0, step=0.5, **more):
        """Unless it is `guarded`, the mote learns from every sample, so that sums stay simple."""
        rest = int(not more.get("guarded")), more.get("smoothing", 1)
        return self._do("start", "mote", target, features, intercept, rule, step, *rest) == ["1"]

    def send_every(self, samples):
        self._do("every", samples)

    def step(self, x=(), d=0):
        """The estimate, or None if the mote has diverged."""
        going, *estimate = self._do("step", len(x), d, *x)
        return list(map(float, estimate)) if going == "1" else None

    def line(self, data, neighbour=0):
        return bytes.fromhex("".join(self._do("line", neighbour, f"x{data.hex()}")))

    def exchange(self, psi=None, experience=1, *, talk=None, neighbour=0):
        """One request and its answer, after the introduction if that is still due."""
        talk = talk or self.talk
        if psi is not None:
            if talk.card is None:
                self.exchange(talk=talk, neighbour=neighbour)
            talk.tell(talk.card, np.array(psi, float), experience)
        self.now_s += 3
        talk.hear(self.line(talk.request(self.now_s), neighbour), self.now_s)
        return talk.take(self.now_s)

    def season(self, samples):
        """Learn w = (1, 0) alone."""
        for _ in range(samples):
            self.step([1, 0], 1)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    need("cc")
    path = tmp_path_factory.mktemp("mote") / "probe"
    sources = [ROOT / "tests" / "embedded" / "mote_probe.c", *EMBEDDED.glob("src/*.c")]
    call("cc", "-std=c99", *SANITIZERS.split(), "-I", EMBEDDED / "include", *sources, "-o", path)
    return path


@pytest.fixture
def mote(program):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    with subprocess.Popen(program, text=True, env=environment, **pipes) as process:
        mote = Mote(process)
        assert mote.start()
        yield mote
    assert process.returncode == 0


@pytest.mark.parametrize(("every", "stamps"), [(0, [1, 2, 3, 4, 5, 6, 7]), (3, [3, 6])])
def test_a_mote_that_sends_seldom_learns_from_every_sample(mote, every, stamps):
    mote.send_every(every)
    mote.exchange([0, 0], 0)
    heard = [mote.step([1, 0], 1) and mote.exchange() for _ in range(7)]
    assert [(news.stamp, news.psi[0]) for news in heard if news] == [
        (k, 1 - 0.5**k) for k in stamps
    ]


def test_a_mote_introduces_itself_and_gives_no_psi_until_it_is_told_one(mote):
    assert mote.start("wind,°C", "-", intercept=1, rule=1)
    mote.step([1, 1], 1)
    assert [mote.exchange(), mote.exchange()] == [None, None]
    assert mote.talk.card[:5] == ("mote", None, ("wind", "°C"), True, "nlms")
    np.testing.assert_allclose(mote.exchange([0, 0, 0], 0).psi, [1 / 6] * 3, rtol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"features": ",".join("abcdefghijk")},
        {"features": ",".join("abcdefghij"), "intercept": 1},
        {"features": "a" * 188},
        {"rule": 2},
        {"step": 0},
        {"step": "nan"},
        {"smoothing": 0},
        {"smoothing": 1.5},
    ],
)
def test_a_mote_does_not_start_with_bad_settings(mote, settings):
    assert not mote.start(**settings)


def test_names_may_fill_their_room(mote):
    assert mote.start("a" * (32 + 16 * 10 - len("mote") - len("y")))
    mote.exchange()
    assert mote.talk.card.features == ("a" * 187,)


def test_a_mote_follows_a_plain_loop_with_two_neighbours_and_smoothing(mote):
    mote.start(intercept=1, step=0.1, smoothing=0.25)
    rng, talks = np.random.default_rng(0), [Conversation(0), Conversation(0)]
    w = estimate = np.zeros(3)
    for i in range(100):
        heard = {k: rng.normal(size=3) for k in (0, 1) if i > 0 and rng.random() < 0.5}
        for k, theirs in heard.items():
            mote.exchange(theirs, i, talk=talks[k], neighbour=k)
        x, d = np.array([1, *rng.normal(size=2)]), rng.normal()
        w = np.mean([w + 0.1 * (d - x @ w) * x, *heard.values()], axis=0)
        estimate = 0.75 * estimate + 0.25 * w
        np.testing.assert_allclose(mote.step(x[1:], d), estimate, atol=1e-5)


def test_neither_side_counts_a_psi_twice(mote):
    mote.step([1, 0], 2)
    assert mote.exchange([0, 4]).psi.tolist() == [1, 0]
    assert mote.exchange([0, 4]) is None
    assert mote.step() == [0.5, 2]
    assert mote.exchange([0, 4]).stamp == 2
    assert [mote.step(), mote.step()] == [[0.5, 2]] * 2
    # The node's stamp wraps here.
    mote.exchange([0.5, 4], 2)
    assert mote.step() == [0.5, 3]


def test_a_mote_leaves_out_a_green_node_and_offers_it_its_own(mote):
    mote.season(400)
    news = mote.exchange([0, 8], 99)
    assert (news.psi.tolist(), news.experience) == ([1, 0], 400)
    assert mote.step() == [1, 0]
    mote.exchange([0, 8], 100)
    assert mote.step() == [0.5, 4]


@pytest.mark.parametrize("alone", [0, 3, 1500])
def test_a_reset_mote_starts_from_its_neighbour_and_never_sends_its_zeros(mote, alone):
    mote.exchange([1, 2], 2000)
    mote.start(smoothing=0.1)
    mote.season(alone)
    mote.talk.tell(mote.talk.card, np.array([1.0, 2.0]), 2001)
    news = mote.exchange()
    assert news is None or news.psi.tolist() == [1, 2]
    assert mote.step([1, 0], 1) == [1, 2]
    news = mote.exchange()
    assert (news.psi.tolist(), news.experience) == ([1, 2], 2002)


def test_a_mote_with_new_firmware_takes_no_psi_that_was_meant_for_the_old(mote):
    mote.exchange([1, 2], 2000)
    mote.start("b,a")
    assert [mote.exchange([1, 2], 2001), mote.exchange()] == [None, None]
    assert mote.talk.card.features == ("b", "a")
    assert mote.step() == [0, 0]


@pytest.mark.parametrize(("x", "d"), [([65535, 1], 1), ([1, 0], 1e6)])
def test_a_wild_sample_is_skipped_and_counted(mote, x, d):
    mote.start(guarded=True)
    mote.season(50)
    assert [mote.step(x, d), mote.step([math.nan, 0], 5), mote.step([1, 0], 1e30)] == [[1, 0]] * 3
    mote.exchange([0, 0], 0)
    assert mote.talk.wild == 1
    assert mote.step([1, 0], 3) == [2, 0]


def test_a_wild_first_sample_is_not_learnt_from(mote):
    mote.start(guarded=True)
    assert [mote.step([1, 0], 1e6), mote.step([1, 0], 1)] == [[0, 0], [0.5, 0]]


def test_a_lasting_change_is_followed(mote):
    mote.start(guarded=True)
    mote.season(50)
    assert [mote.step([1, 0], 1001)[0] for _ in range(10)] == [1] * 8 + [501, 751]


def test_a_mote_that_diverges_stops_and_says_so(mote):
    mote.start(step=5)
    steps = [mote.step([1, 0], 1) for _ in range(20)]
    assert steps[-1] is None
    assert max(abs(w[0]) for w in steps if w) < 2e6
    assert mote.exchange([1, 0], 5000) is None
    assert mote.talk.trouble(mote.now_s).startswith("has diverged")
    mote.start()
    assert mote.exchange() is not None
    assert mote.talk.trouble(mote.now_s) is None


@pytest.mark.parametrize(("baud", "damage"), [(9600, 0), (300, 0), (9600, 0.2)])
def test_a_slow_line_carries_the_newest_psi_however_deep_its_buffers(mote, baud, damage):
    """Both ends have a new ψ every 1/50 of a second, and nobody knows the line's speed."""
    rng, talk = random.Random(0), mote.talk
    down, up, ages = deque(), deque(), []

    def send(queue, data, now_s):
        if data:
            free_s = max(now_s, queue[-1][0]) if queue else now_s
            spoilt = data[:5] + b"?" + data[5:] if rng.random() < damage else data
            queue.append((free_s + 10 * len(data) / baud, spoilt))

    for i in range(1, 2001):
        now_s = i / 50
        mote.step([1, 0], 1)
        while down and down[0][0] <= now_s:
            send(up, mote.line(down.popleft()[1]), now_s)
        while up and up[0][0] <= now_s:
            talk.hear(up.popleft()[1], now_s)
        if talk.card:
            talk.tell(talk.card, np.array([1.0, i]), i)
        send(down, talk.request(now_s), now_s)
        if (news := talk.take(now_s)) and i > 1000:
            ages.append(now_s - news.stamp / 50)
            assert news.age_s >= ages[-1]
        assert len(down) + len(up) <= (1 if i > 1000 else 4)
    frame_s = 30 * 10 / baud
    assert max(ages) <= frame_s + 0.04
    assert len(ages) >= 20 / (2 * frame_s + 0.04) * (0.9 if damage == 0 else 0.2)
    assert (talk.dropped > 0) == (damage > 0)


def test_both_sides_survive_anything_in_a_sound_frame(mote):
    rng, talk = random.Random(0), mote.talk
    mote.exchange([1, 2])
    tag, statuses = struct.pack("<I", talk.card.tag), set()
    for i in range(600):
        command = rng.choice([Command.EXCHANGE] * 3 + [rng.randrange(256)])
        body = rng.choice([tag, b""]) + rng.randbytes(rng.choice([16, 16, rng.randrange(200)]))
        sent = mote.line(frame(bytes([i % 256, command]) + body), rng.randrange(10))
        statuses |= {reply[2] for reply in Deframer(999).feed(sent)}
        if mote.step([1, 0], 1) is None and rng.random() < 0.5:
            mote.start()

        [request] = Deframer(999).feed(talk.request(now_s := 100.0 * (i + 1)))
        talk.hear(frame(bytes([request[0], request[1] | REPLY, rng.randrange(7)]) + body), now_s)
        news = talk.take(now_s)
        assert news is None or (len(news.psi) == 2 and np.isfinite(news.psi).all())
    assert statuses == {Status.DONE, Status.REFUSED, Status.INTRODUCING, Status.DIVERGED}


@pytest.mark.parametrize(
    ("heard", "trouble"),
    [
        (b"", "is silent: is it running"),
        (b"Sensor v2 ready\r\n", "sends bytes, but no answer"),
        (frame(wire.encode((wire.PSI, 7, 1, 1, 1, 0, 4, bytes(8)))), "sends bare ψ messages"),
    ],
)
def test_what_is_at_the_far_end_in_place_of_a_mote_is_named(heard, trouble):
    talk = Conversation(0)
    talk.request(0)
    assert talk.trouble(1) is None
    talk.hear(heard, 1)
    assert talk.trouble(SILENT_S + 1).startswith(trouble)
