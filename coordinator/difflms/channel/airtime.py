"""How long a message is on the air. A size is the bytes of its values, or an array of such."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from difflms.plan import LinkPlan
from difflms.plan.radio import RadioKind, RadioPlan
from difflms_node.values import Floats

LARGEST_FRAME: dict[RadioKind, int] = {"lora": 255, "802.15.4": 127, "plain": 1 << 40}
_PREAMBLE_BYTES: dict[RadioKind, int] = {"802.15.4": 6, "plain": 0}

_LONG_SYMBOL_S = 0.016
"""A longer symbol of LoRa carries two bits fewer, against the drift of its clocks."""


def frame_count(radio: RadioPlan, size: ArrayLike) -> NDArray[np.int64]:
    """A message with no values still takes one."""
    room = LARGEST_FRAME[radio.kind] - radio.header
    return np.maximum(-(-np.asarray(size, np.int64) // room), 1)


def bytes_on_air(radio: RadioPlan, size: ArrayLike) -> NDArray[np.int64]:
    return np.asarray(size, np.int64) + radio.header * frame_count(radio, size)


def airtime_ns(radio: RadioPlan, size: ArrayLike) -> NDArray[np.int64]:
    """Of all its frames, which follow each other at once. All but the last are full."""
    largest, full = LARGEST_FRAME[radio.kind], frame_count(radio, size) - 1
    last = bytes_on_air(radio, size) - full * largest
    seconds = full * _frame_seconds(radio, largest) + _frame_seconds(radio, last)
    rounded: NDArray[np.int64] = np.maximum(np.round(1e9 * seconds), 1).astype(np.int64)
    return rounded


def message_ns(radio: RadioPlan) -> int:
    """The time on air of a message of the plan's own size."""
    return int(airtime_ns(radio, radio.value_bytes))


def least_gap_ns(radio: RadioPlan) -> int:
    """From the start of one such message to the next, as the duty cycle allows."""
    return round(message_ns(radio) / radio.duty_cycle)


def usual_gap(radio: RadioPlan, period_ns: int) -> int:
    """About how many iterations lie between two broadcasts of a node that has more to say."""
    return radio.interval * math.ceil(least_gap_ns(radio) / (radio.interval * period_ns))


def heard_at_each(links: Sequence[LinkPlan], by_sender: Floats) -> Floats:
    """For each node, the sum over those that it hears, and itself if any hears it."""
    ends = {(link.sender, ear) for link in links for ear in (link.sender, link.receiver)}
    senders, ears = np.array(sorted(ends)).T
    return np.bincount(ears, by_sender[senders]).astype(float)


def _frame_seconds(radio: RadioPlan, frame_bytes: Any) -> Any:
    if radio.rate_bps is not None:
        return 8 * (frame_bytes + _PREAMBLE_BYTES[radio.kind]) / radio.rate_bps
    # With an explicit header, a CRC, the coding rate 4/5 and a preamble of 8 symbols.
    assert radio.spreading_factor is not None
    assert radio.bandwidth_hz is not None
    factor = radio.spreading_factor
    symbol_s = 2**factor / radio.bandwidth_hz
    bits_a_block = 4 * (factor - 2 * (symbol_s > _LONG_SYMBOL_S))
    blocks = np.maximum(np.ceil((8 * frame_bytes - 4 * factor + 44) / bits_a_block), 0)
    return (8 + 4.25 + 8 + 5 * blocks) * symbol_s
