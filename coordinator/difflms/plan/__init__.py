"""A scenario made explicit. Every engine starts from a Plan, and every result stores its own."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from difflms.plan.channel import ChannelSpec
from difflms.plan.radio import RadioPlan
from difflms_node.agent import AgentConfig
from difflms_node.algorithms import outside_state
from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.description import UNKNOWN, Description
from difflms_node.algorithms.loading import IN_PYTHON, Code, from_text, text_hash
from difflms_node.algorithms.parameters import configured
from difflms_node.algorithms.recursion import Memory, Recursion
from difflms_node.algorithms.rules import BUILT_IN, Combiner, Order, RuleName
from difflms_node.algorithms.told import Identity
from difflms_node.errors import AlgorithmError, InputError
from difflms_node.sources.spec import Scaling, Source, Survey
from difflms_node.tracing.describe import describe, describe_built_in
from difflms_node.tracing.trial import Setting
from difflms_node.values import Frozen, unless_default

FORMAT = 2
"""Of a result folder. Format 1 has no EMSE, and none of a plan's fields that have a default."""

Strategy: TypeAlias = Literal["delayed", "ideal", "synchronous", "noncooperative", "centralised"]
Origin: TypeAlias = Literal["shared", "own", "global", "pooled", "given"]
"""What the MSD is measured from: the counted nodes' one w*, each node's own, the minimiser of the
sum of their mean-square errors, the pooled fit of data files, or a vector."""
Position: TypeAlias = tuple[float, float] | tuple[float, float, float]


def share_w_star(sources: Iterable[Source]) -> bool:
    """Whether all are synthetic, and have the same w* in every iteration."""
    courses = {(s.w_star, s.changes) if s.kind == "synthetic" else None for s in sources}
    return len(courses) == 1 and None not in courses


class Life(Frozen):
    """A node is up from iteration `start` until it is killed, just before iteration `stop`."""

    start: int = 0
    stop: int | None = None


class NodePlan(Frozen):
    name: str
    step_size: float
    self_weight: float
    source: Source = Field(discriminator="kind")
    position: Position | None = None
    """(x, y); on a geographic network, (longitude, latitude). A height may follow."""
    lives: tuple[Life, ...] = (Life(),)
    """The first always starts at 0, and is empty for a node that is killed at 0."""
    device: str | None = None
    counted: bool = unless_default(True)
    """Whether it has a part in the network's figures, and in what they are measured from."""


class ChannelChange(Frozen):
    """Messages stamped `at` or later meet this channel."""

    at: int
    channel: ChannelSpec


class LinkPlan(Frozen):
    """A directed link between two nodes, given by their indices."""

    sender: int
    receiver: int
    weight: float
    channel: ChannelSpec = ChannelSpec()
    changes: tuple[ChannelChange, ...] = ()

    @property
    def channels(self) -> tuple[ChannelSpec, ...]:
        """Each that it ever has, in order."""
        return (self.channel, *(change.channel for change in self.changes))

    @property
    def constant(self) -> bool:
        """Whether every message of the run arrives, and takes the same time."""
        return self.channel.constant and not self.changes

    @property
    def queues(self) -> bool:
        """Whether it ever has a `rate`, so that a message's fate depends on those before it."""
        return any(spec.rate_bps and not spec.cut for spec in self.channels)


class EventPlan(Frozen):
    """An event as people are shown it. Engines follow `lives` and `changes` instead."""

    at: int
    action: Literal["kill", "restart", "cut", "heal", "set", "change"]
    nodes: tuple[int, ...]
    """The node, or the link's two ends. Empty for a change of w* at every node."""


class PooledFit(Frozen):
    """Least squares over the counted nodes' usable rows, formed from their sums."""

    surveys: tuple[Survey, ...]
    scaling: Scaling
    w: tuple[float, ...]
    """In the scaled units."""


class Size(NamedTuple):
    """What is known of a plan before its links are worked out, which can take seconds."""

    nodes: int
    links: int
    dimension: int
    """M, or the length of a message where that is more."""
    trials: int


class Plan(Frozen):
    format: int = 1
    seed: int
    iterations: int
    """0 while the longest data file, not yet surveyed, is to decide."""
    trials: int
    dimension: int
    clock: Literal["virtual", "wall"]
    period_ns: int
    slowdown: float | None = 1.0
    """By what factor the wall clock stretches every time, or None to find that by measuring."""
    direct: bool = False
    """Nodes subscribe to their neighbours, with no proxy between them."""
    strategy: Strategy
    """Already applied to `links` and `round_length`, so engines need not look at it."""
    rule: RuleName
    parameters: dict[str, Any] = Field(default_factory=dict)
    code: Code | None = None
    """For a rule that is not built in."""
    described: Description | None = None
    """What the rule does. Read it as `description`, since earlier releases did not store it."""
    message_length: int = 0
    """How many numbers a ψ holds in one trial. By default, M."""
    message_bytes: int = 0
    """What they take on a link, unless a selective algorithm says otherwise."""
    selective: bool = unless_default(False)
    """The algorithm chooses when it sends, or how many bits. Then the data shape the record."""
    keep_alive: int | None = unless_default(None)
    """After how many iterations of silence it sends a message with no values."""
    order: Order = "atc"
    combiner: Combiner = "fixed"
    smoothing: float = 1.0
    round_length: int = 1
    send_every: int = unless_default(1)
    """In the synchronous strategy it is 1, and the round is long enough instead."""
    radio: RadioPlan | None = unless_default(None)
    stale_after: int | None
    nodes: tuple[NodePlan, ...]
    links: tuple[LinkPlan, ...]
    events: tuple[EventPlan, ...] = ()
    traces: dict[str, tuple[int | None, ...]] = Field(default_factory=dict)
    """One-way latencies in nanoseconds, with None for a loss."""
    geographic: bool = False
    standardize: bool = False
    reference: Literal["own", "global"] | tuple[float, ...] = unless_default("own")
    """It is "own" wherever that comes to the same. A vector is in the data's own units."""
    fit: PooledFit | None = None
    """With data files, once they are surveyed."""
    readings: tuple[str, ...] = ()
    """For each file that was read, a line that says how it was understood."""
    warnings: tuple[str, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _a_message_holds_w_by_default(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and isinstance(length := fields.get("dimension"), int):
            return {"message_length": length, "message_bytes": 8 * length} | fields
        return fields

    @property
    def synthetic(self) -> bool:
        return self.nodes[0].source.kind == "synthetic"

    @property
    def size(self) -> Size:
        longest = max(self.dimension, self.message_length)
        return Size(len(self.nodes), len(self.links), longest, self.trials)

    @property
    def frame_length(self) -> int:
        """The numbers in a live run's frame. A selective algorithm adds each trial's size."""
        return (self.message_length + self.selective) * self.trials

    @property
    def sending_interval(self) -> int:
        """A node publishes in the iterations that are multiples of this."""
        return self.round_length * self.send_every

    @property
    def intermittent(self) -> bool:
        """Whether some rounds bring no new ψ, even over links that never vary."""
        return bool(self.links) and (self.send_every > 1 or self.radio is not None)

    @property
    def sample_every(self) -> NDArray[np.intp]:
        """For each node. A file has a row for every iteration, though some may be skipped."""
        sources = (node.source for node in self.nodes)
        return np.array([s.sample_every if s.kind == "synthetic" else 1 for s in sources], np.intp)

    @property
    def samples_slowly(self) -> bool:
        """Whether `sample_every` leaves some node without a sample in some rounds."""
        return bool((self.round_length % self.sample_every).any())

    def idle(self, iterations: NDArray[np.intp]) -> NDArray[np.bool_]:
        """[iteration, node]: whether `sample_every` leaves it without a sample."""
        return iterations[:, None] % self.sample_every > 0

    @property
    def w_star(self) -> tuple[float, ...]:
        """The first counted node's w* at the start, or the pooled fit in the scaled units."""
        source = next(node.source for node in self.nodes if node.counted)
        if source.kind == "synthetic":
            return source.w_star
        if self.fit is None:
            raise ValueError("the plan's data files are not surveyed yet")
        return self.fit.w

    @property
    def counted(self) -> NDArray[np.bool_]:
        return np.array([node.counted for node in self.nodes])

    @property
    def origin(self) -> Origin:
        if isinstance(self.reference, tuple):
            return "given"
        if not self.synthetic:
            return "pooled"
        return (
            "shared" if share_w_star(n.source for n in self.nodes if n.counted) else self.reference
        )

    def spans(self, node: int) -> list[tuple[int, int]]:
        """The first iteration, and the one after the last, of each life that has any."""
        spans = [
            (life.start, self.iterations if life.stop is None else min(life.stop, self.iterations))
            for life in self.nodes[node].lives
        ]
        return [(start, stop) for start, stop in spans if start < stop]

    def links_into(self, node: int) -> list[int]:
        return [index for index, link in enumerate(self.links) if link.receiver == node]

    def most_places(self) -> int:
        """The most ψ that any node combines, its own among them."""
        return 1 + max(Counter(link.receiver for link in self.links).values(), default=0)

    @property
    def rule_label(self) -> str:
        """The rule without its file's folder, which is nobody else's business."""
        return re.sub(r".*[/\\]|<python>:", "", self.rule)

    @property
    def runnable(self) -> bool:
        """A stored plan names a user's algorithm, but does not hold it until `trusting`."""
        return self.rule in BUILT_IN or (self.code is not None and self.code.algorithm is not None)

    @property
    def description(self) -> Description:
        """This never runs a user's code."""
        return self.described or (self.describe() if self.rule in BUILT_IN else UNKNOWN)

    def describe(self) -> Description:
        if self.code is not None:
            return describe(self.setting())
        choices = self.order, self.combiner, self.smoothing
        return describe_built_in(self.rule, *choices, **self.parameters)

    def setting(self) -> Setting:
        """The rule, at the first and last nodes and at those with the most and fewest links."""
        count = len(self.nodes)
        degrees = np.bincount([link.receiver for link in self.links], minlength=count)
        out_degrees = np.bincount([link.sender for link in self.links], minlength=count)
        chosen = np.array([0, degrees.argmax(), out_degrees.argmax(), degrees.argmin(), count - 1])
        return Setting(
            partial(configured, self.algorithm(), self.parameters),
            self.order,
            self.combiner,
            self.smoothing,
            [self.agent_config(node).identity for node in dict.fromkeys(chosen.tolist())],
            self.iterations,
        )

    def trace_key(self) -> tuple[object, ...]:
        """All that the rule's trace depends on. The step size seldom has a part in it."""
        setting = self.setting()
        algorithm = setting.new_algorithm()
        # `start` may work out constants, as from the step size, which the trace then holds.
        self.new_life(setting.subject(algorithm).recursion, setting.identities[0], 0, range(1))
        constants = tuple(outside_state.snapshot(type(algorithm), algorithm).items())
        # Each plan has loaded a file's class for itself. Classes with no file may have one text.
        code = (
            type(algorithm) if self.rule.startswith(IN_PYTHON) else self.code and self.code.sha256
        )
        rule = self.rule, code, repr(self.parameters), self.order, self.combiner, self.smoothing
        nodes = tuple(replace(identity, step_size=0.0) for identity in setting.identities)
        return (*rule, constants, nodes, self.iterations)

    def trusting(self, text: str) -> Self:
        """This plan with its algorithm, which is got by running `text`."""
        if self.code is None or text_hash(text) != self.code.sha256:
            raise InputError("the algorithm's text is not the one that the run used")
        return self.model_copy(update={"code": from_text(self.rule, text)})

    def algorithm(self) -> type[Algorithm]:
        if self.rule in BUILT_IN:
            return BUILT_IN[self.rule]
        if self.code is None or self.code.algorithm is None:
            raise InputError(
                f"this run used the algorithm {self.rule}, which is Python code. Read it, and if "
                "you trust it, add --trust-code"
            )
        return self.code.algorithm

    def recursion(self) -> Recursion:
        algorithm = configured(self.algorithm(), self.parameters)
        return Recursion(algorithm, self.order, self.combiner, self.smoothing)

    def new_life(self, recursion: Recursion, node: Identity, i: int, trials: range) -> Memory:
        """What a node remembers as it starts, in iteration `i`."""
        try:
            memory = recursion.start(node, i, trials)
            if (length := memory["w"].shape[-1]) != self.message_length:
                raise AlgorithmError(
                    f"`start` made node.w {length} long, and {self.message_length} long "
                    "at the first node. Every message must have the same length"
                )
        except AlgorithmError as error:
            raise self.blamed(error, node.index, i) from error.__cause__
        return memory

    def blamed(self, error: AlgorithmError, node: int, i: int) -> AlgorithmError:
        blamed = AlgorithmError(
            f"node {self.nodes[node].name}, in iteration {i}: {error}", error.fault
        )
        blamed.says_where = True
        return blamed

    def agent_config(self, node: int, *, restarted: bool = False) -> AgentConfig:
        into = [link for link in self.links if link.receiver == node]
        out_of = [link for link in self.links if link.sender == node]
        return self._config(node, into, out_of, restarted)

    def agent_configs(self) -> list[AgentConfig]:
        """Of each node's first life, in one pass over the links."""
        into, out_of = defaultdict(list), defaultdict(list)
        for link in self.links:
            into[link.receiver].append(link)
            out_of[link.sender].append(link)
        return [self._config(k, into[k], out_of[k], False) for k in range(len(self.nodes))]

    def _config(
        self, node: int, into: list[LinkPlan], out_of: list[LinkPlan], restarted: bool
    ) -> AgentConfig:
        remembered = self.radio is not None or any(link.queues for link in out_of)
        return AgentConfig(
            dimension=self.dimension,
            trials=self.trials,
            rule=self.rule,
            parameters=self.parameters,
            code_sha256=self.code and self.code.sha256,
            same_as=None if self.selective else self.description.same_as,
            message_length=self.message_length,
            order=self.order,
            combiner=self.combiner,
            smoothing=self.smoothing,
            step_size=self.nodes[node].step_size,
            self_weight=self.nodes[node].self_weight,
            senders=tuple(link.sender for link in into),
            weights=tuple(link.weight for link in into),
            stale_after=self.stale_after,
            round_length=self.round_length,
            send_every=self.send_every,
            restarted=restarted,
            index=node,
            nodes=len(self.nodes),
            name=self.nodes[node].name,
            seed=self.seed,
            out_degree=len(out_of),
            selective=self.selective,
            keep_alive=self.keep_alive,
            queued=self.selective and self.trials > 1 and remembered,
        )
