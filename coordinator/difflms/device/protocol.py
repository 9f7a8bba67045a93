"""What the bridge and a device say to each other, as docs/embedded.md specifies it."""

import struct
from typing import NamedTuple

import numpy as np

from difflms.device.label import Label
from difflms_node import wire
from difflms_node.agent import AgentConfig, Outcome, State
from difflms_node.algorithms.chance import keys_of
from difflms_node.algorithms.told import RECORDED
from difflms_node.mailbox import INITIAL, LEFT_OUT
from difflms_node.motes.requests import GENERATED, RULES, narrow, widen
from difflms_node.values import Sample

VERSION, GENERATED_VERSION = 1, 2
"""The second is that of firmware whose rule was generated."""

_NEVER = 0xFFFF_FFFF


class Capacity(NamedTuple):
    """The sizes that a device was compiled for."""

    dimension: int
    neighbours: int


class Identity(NamedTuple):
    """The stamp that a device puts on its ψ. The zeros take the fewest bytes."""

    network: int = 0
    sender: int = 0
    incarnation: int = 0


def encode_config(
    config: AgentConfig, identity: Identity, label: Label | None = None, first: int = 0
) -> bytes:
    """A generated rule, which has a `label`, is also told what its `node` knows."""
    stale_after = _NEVER if config.stale_after is None else min(config.stale_after, _NEVER)
    counts = (
        config.dimension,
        GENERATED if label else RULES.index(config.stand_in),
        config.restarted,
    )
    head = struct.pack("<3IHBB2I", *identity, *counts, stale_after, config.round_length)
    links = zip(config.senders, config.weights, strict=True)
    key = keys_of(config.seed, config.name, first, range(1)).item()
    told = config.index, config.out_degree, first, min(config.keep_alive or 0, _NEVER), key
    return (
        head
        + narrow(np.array([config.step_size, config.self_weight]))
        + (struct.pack("<4IQ", *told) if label else b"")
        + b"".join(struct.pack("<If", *link) for link in links)
    )


def encode_smoothing(smoothing: float) -> bytes:
    """A smoothing that float32 would round to zero stays positive."""
    return narrow(np.array([max(smoothing, float(np.finfo(np.float32).tiny))]))


def encode_send_every(iterations: int) -> bytes:
    return struct.pack("<I", iterations)


def encode_sample(i: int, sample: Sample | None) -> bytes:
    values = b"" if sample is None else narrow(np.append(*sample))
    return struct.pack("<I", i) + values


def encode_psi(psi: wire.Message, network: int) -> bytes:
    """`psi` in few bytes: as float32, and without the time, which is of no use to a device."""
    values = psi.values if psi.width == 4 else narrow(np.frombuffer(psi.values, "<f8"))
    return wire.encode(psi._replace(network=network, time_ns=0, width=4, values=values))


def decode_greeting(body: bytes) -> tuple[Capacity, Label | None]:
    generated = body[:1] == bytes([GENERATED_VERSION]) and len(body) > 5
    if not generated and (body[:1] != bytes([VERSION]) or len(body) != 5):
        raise ValueError(
            f"it is not in version {VERSION} or {GENERATED_VERSION} of the serial protocol"
        )
    return Capacity(*struct.unpack_from("<xHH", body)), Label.read(body[5:]) if generated else None


def decode_outcome(body: bytes, config: AgentConfig, label: Label | None = None) -> Outcome:
    uses_start, names = 1 + 4 * (1 + config.dimension), label.recorded if label else []
    uses_end, adaptive = uses_start + 5 * len(config.senders), config.combiner == "adaptive"
    if len(body) != (length := uses_end + 4 * (len(names) + adaptive * len(config.senders))):
        raise ValueError(f"it has {len(body)} bytes where {length} are due")
    recorded, weights = np.split(widen(body[uses_end:]), [len(names)])
    uses = list(struct.iter_unpack("<BI", body[uses_start:uses_end]))
    if body[0] > 1 or any(use > 2 for use, _ in uses):
        raise ValueError("its state or a neighbour's use is out of range")
    numbers = widen(body[1:uses_start])
    return Outcome(
        w=numbers[1:, None],
        used=[(LEFT_OUT, INITIAL, stamp)[use] for use, stamp in uses],
        state=State.JOINING if body[0] else State.RUNNING,
        error=numbers.item(0),
        weights=weights if adaptive else None,
        measures={RECORDED + k: v for k, v in zip(names, recorded.tolist(), strict=True)} or None,
    )
