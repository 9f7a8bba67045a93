"""Seeded random and mutated input, under AddressSanitizer and UBSan, with Python as the judge."""

import random
import struct
from typing import get_args

import msgpack
import numpy as np
import pytest

from difflms.device import protocol
from difflms_node import wire
from difflms_node.motes.framing import Deframer, frame
from difflms_node.motes.requests import QUIET, Command, Status, narrow
from tests.embedded.devices import config

pytestmark = [pytest.mark.embedded, pytest.mark.long]

NETWORK = 200
EDGES = [0, 1, *(2**bits + step for bits in (7, 8, 15, 16, 31, 32, 63) for step in (-1, 0))]
NOT_INTEGERS = [None, True, False, 1.0, "a", b"\1", [], [1], {}, msgpack.ExtType(1, b"a")]
ODD_FLOATS = [0.0, -0.0, 1e-40, 1e-320, 3.4028235e38, 3.4028236e38, -1e300, np.inf, np.nan]


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(min(len(data), rng.choice([30, 10_000])) + 1)
        byte = bytes([rng.choice([0, 0xFF, rng.randrange(256), rng.randrange(0xC0, 0xE0)])])
        start, stop, new = rng.choice(
            [(at, at + 1, byte)] * 3 + [(at, at, byte), (at, at + 1, b""), (at, len(data), b"")]
        )
        data[start:stop] = new
    return bytes(data)


def spelt(rng, value, widest):
    """An integer in any of the types that can hold it."""
    spellings = [msgpack.packb(value)]
    for code, letter in enumerate("BHIQbhiq", 0xCC):
        bits = 8 * struct.calcsize(f">{letter}")
        least = -(1 << bits - 1) if letter.islower() else 0
        if least <= value < least + (1 << bits):
            spellings.append(struct.pack(f">B{letter}", code, value))
    return max(spellings, key=len) if widest else rng.choice(spellings)


def message(rng, dimension):
    """Usually sound, and otherwise wrong in one field."""
    kind, width, widest = rng.choice([0, 0, 0, 1, 2]), rng.choice([4, 8]), rng.random() < 0.05
    numbers = [rng.gauss(0, 1) for _ in range(0 if kind else dimension)]
    if numbers and rng.random() < 0.3:
        numbers[rng.randrange(dimension)] = rng.choice(ODD_FLOATS)
    with np.errstate(over="ignore"):
        values = np.array(numbers).astype(f"<f{width}").tobytes()
    if rng.random() < 0.1:
        values = rng.randbytes(len(values))
    integers = [1, kind, NETWORK, *rng.choices(EDGES[:-3], k=3), rng.choice(EDGES), width]
    fields = [spelt(rng, integer, widest) for integer in integers]
    lengths = [(0xC5, "H"), (0xC6, "I")] + [(0xC4, "B")] * (len(values) < 256)
    code, letter = rng.choice(lengths)
    fields.append(struct.pack(f">B{letter}", code, len(values)) + values)
    if (chance := rng.random()) < 0.2:
        wrong = rng.choice([*EDGES, 3, -1, -33, -(2**63), 2**64 - 1])
        fields[rng.randrange(9)] = spelt(rng, wrong, widest)
    elif chance < 0.3:
        fields[rng.randrange(9)] = msgpack.packb(rng.choice(NOT_INTEGERS))
    return rng.choice([b"\x99", b"\xdc\0\x09", b"\xdd\0\0\0\x09"]) + b"".join(fields)


def python_answer(data, dimension):
    try:
        m = wire.decode(data, NETWORK, dimension)
    except wire.WireError as error:
        return [error.fault]
    values = m.values if m.width == 4 else narrow(np.frombuffer(m.values))
    stamp = (m.kind, m.sender, m.incarnation, m.iteration, m.time_ns)
    return ["sound", *map(str, stamp), wire.encode(m._replace(width=4, values=values)).hex()]


@pytest.mark.parametrize(
    ("compiled_for", "dimension", "count"), [(10, 10, 8000), (10, 1, 4000), (70, 70, 1500)]
)
def test_the_c_decoder_gives_pythons_verdict_on_every_input(probe, compiled_for, dimension, count):
    rng = random.Random(dimension)
    inputs = [message(rng, dimension) for _ in range(count)]
    inputs += [mutated(rng, data) for data in inputs]
    inputs += [rng.randbytes(rng.randrange(200)) for _ in range(count // 5)]
    answers = probe(
        "decode", inputs, network=NETWORK, dimension=dimension, compiled_for=compiled_for
    )
    for data, answer in zip(inputs, answers, strict=True):
        assert answer == python_answer(data, dimension), data.hex()
    of_one_message = set(get_args(wire.Fault)) - {"outdated"}
    assert {answer[0] for answer in answers} == {"sound", *of_one_message}


def test_the_c_decoder_refuses_a_dimension_beyond_its_own(probe):
    sound = wire.encode(wire.Message(wire.PSI, NETWORK, 1, 1, 1, 0, 4, bytes(44)))
    assert probe("decode", [sound], network=NETWORK, dimension=11) == [["oversized"]]


def test_the_c_decoder_rounds_float64_as_numpy_does(probe):
    """On and beside the ties, in every binade from below the subnormals to beyond the largest."""
    fractions = [0, 2**-24, 3 * 2**-24, 2**-23, 0.25, 0.5, 0.75, 1 - 2**-23, 1 - 2**-24, 1 / 3]
    exponents = [-1074, -1022, -200, *range(-162, 131), 255, 256, 1023]
    ties = np.ldexp(1 + np.array(fractions), np.array(exponents)[:, None])
    rows = np.vstack([ties, -np.nextafter(ties, 0), np.nextafter(ties, np.inf)])
    inputs = [wire.encode((wire.PSI, NETWORK, 1, 1, 1, 0, 8, row.tobytes())) for row in rows]
    answers = probe("decode", inputs, network=NETWORK, dimension=10)
    assert answers == [python_answer(data, 10) for data in inputs]


def payload(rng, longest):
    length = rng.choice([rng.randint(1, 20), rng.randint(1, longest), longest, longest + 1])
    data = rng.randbytes(length)
    return rng.choice([data, data.replace(b"\0", b"\1"), bytes(b & 0x81 for b in data)])


def test_c_and_python_make_the_same_frames(probe):
    rng = random.Random(0)
    payloads = [payload(rng, 600) for _ in range(1000)] + [b"\1" * n for n in range(1, 520)]
    assert probe("frame", payloads) == [[frame(data).hex()] for data in payloads]


@pytest.mark.parametrize("compiled_for", [10, 70])
def test_both_deframers_recover_every_intact_frame_after_damage(probe, compiled_for):
    rng, longest = random.Random(compiled_for), 82 + 8 * compiled_for
    streams, intact = [], []
    for _ in range(1500):
        first, last = payload(rng, longest), payload(rng, longest)
        junk = [mutated(rng, frame(first)), rng.randbytes(rng.randrange(3 * longest))]
        streams.append(b"".join(rng.sample(junk, 2)) + frame(last))
        intact.append((first, last))
    answers = probe("deframe", streams, compiled_for=compiled_for)
    for stream, (first, last), answer in zip(streams, intact, answers, strict=True):
        deframer, cut = Deframer(longest), rng.randrange(len(stream))
        found = deframer.feed(stream[:cut]) + deframer.feed(stream[cut:])
        assert answer == [data.hex() for data in found]
        due = [last] if len(last) <= longest else []
        # Damage that touches only a frame's outer zeros may leave it readable.
        assert found in (due, [first, *due])


def test_a_device_survives_any_request_in_a_sound_frame(probe):
    rng, requests = random.Random(0), []
    for _ in range(1500):
        dimension = rng.randint(1, 11)
        settings = config(dimension, rng.randint(0, 9), restarted=rng.random() < 0.3)
        sample = np.ones((dimension, 1)), np.array([rng.choice(ODD_FLOATS)])
        bodies = {
            Command.CONFIGURE: protocol.encode_config(settings, protocol.Identity(NETWORK)),
            Command.ADAPT: protocol.encode_sample(rng.choice(EDGES[:-3]), sample),
            Command.RECEIVE: message(rng, dimension),
            Command.COMBINE: b"",
            Command.SMOOTH: narrow(np.array([rng.choice([0.5, *ODD_FLOATS])])),
            Command.SEND_EVERY: protocol.encode_send_every(rng.choice([0, 2, 2**32 - 1])),
        }
        for command in [Command.CONFIGURE, *rng.choices(list(bodies)[1:], k=7)]:
            request = bytes([len(requests) % 256, command | rng.choice([0, 0, QUIET])])
            request += bodies[command]
            requests.append(frame(mutated(rng, request) if rng.random() < 0.2 else request))
    answers = probe("serve", requests)
    sent = [bytes.fromhex(word) for answer in answers for word in answer]
    replies = Deframer(1000).feed(b"".join(sent))
    assert len(replies) == len(sent)
    assert {reply[2] for reply in replies} == set(Status) - {Status.INTRODUCING, Status.DIVERGED}
