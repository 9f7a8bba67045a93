"""A channel, with every way of giving it reduced to numbers."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

from difflms_node.values import Frozen, unless_default

Distribution: TypeAlias = Literal["uniform", "normal", "lognormal", "pareto"]


class ChannelSpec(Frozen):
    latency_ns: int = 0
    """The nominal one-way latency. For a trace, its median."""
    jitter_ns: int = 0
    distribution: Distribution = "normal"
    loss: float = 0.0
    burst: float | None = None
    """The mean length of a run of losses, or None where losses are independent."""
    rate_bps: float | None = None
    queue: int = 8
    trace: str | None = None
    """A key of the plan's `traces`."""
    trace_least_ns: int = 0
    """No message of the trace takes less."""
    cut: bool = False
    shift_ns: int = unless_default(0)
    """The part of `latency_ns`, and of a trace's every latency, that stands for sampling out of
    step."""

    @property
    def constant(self) -> bool:
        """Whether every message arrives, and takes exactly `latency_ns`."""
        return not (self.jitter_ns or self.loss or self.rate_bps or self.trace or self.cut)

    def loss_with(self, traces: Mapping[str, Sequence[int | None]]) -> float:
        """The share of messages that it loses, with those that its trace does."""
        if self.trace is None:
            return self.loss
        replayed = traces[self.trace]
        return 1 - (1 - self.loss) * (1 - replayed.count(None) / len(replayed))
