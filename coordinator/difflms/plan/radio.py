"""A radio that all nodes share, with every way of giving it reduced to numbers."""

from typing import Literal, TypeAlias

from difflms_node.values import Frozen

RadioKind: TypeAlias = Literal["lora", "802.15.4", "plain"]


class RadioPlan(Frozen):
    kind: RadioKind
    rate_bps: float | None = None
    """Of any kind but LoRa, which has the next two instead."""
    spreading_factor: int | None = None
    bandwidth_hz: float | None = None
    header: int
    """The bytes that each frame holds beside its part of the message."""
    value_bytes: int
    """What the values of a message of the plan's own size take on the air."""
    duty_cycle: float
    interval: int = 1
    """In every so many iterations, each node has one chance to start a broadcast."""
    window: int = 1
    """That chance lies in so many iterations at the interval's start: all, unless synchronous."""
    slots: tuple[int, ...] | None = None
    """Each node's place among those that take turns, or None for random access."""
