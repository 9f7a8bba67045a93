"""One node around its algorithm: when it adapts, whom it hears, and how it joins.

The arithmetic is in algorithms/base.py. Here are the stamps and the bytes, but no sockets or clock.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from difflms_node import wire
from difflms_node.algorithms.base import Algorithm, NodeState
from difflms_node.algorithms.loading import load_rule
from difflms_node.algorithms.parameters import configured
from difflms_node.algorithms.recursion import ESTIMATE, WEIGHTS, Recursion, trials_innermost
from difflms_node.algorithms.rules import Combiner, Order, RuleName
from difflms_node.algorithms.told import GIVEN, RECORDED, SILENT, SIZE, Identity
from difflms_node.mailbox import LEFT_OUT, Letters, Mailbox, scaled_to_one
from difflms_node.presence import tries_left, tries_to_join
from difflms_node.values import Floats, Frozen, Sample, known_mean, unless_default


class State(IntEnum):
    RUNNING = 0
    DOWN = 1
    JOINING = 2


class AgentConfig(Frozen):
    dimension: int
    trials: int = 1
    rule: RuleName = "lms"
    parameters: dict[str, Any] = Field(default_factory=dict)
    code_sha256: str | None = None
    """Of a user's file, which each host has its own copy of."""
    same_as: Literal["lms", "nlms"] | None = None
    """The built-in that does all that the rule does with these parameters, by its description."""
    message_length: int | None = None
    """How many numbers one trial's ψ holds, where that is known beforehand and is not M."""
    order: Order = "atc"
    combiner: Combiner = "fixed"
    smoothing: float = 1.0
    step_size: float
    self_weight: float
    senders: tuple[int, ...]
    weights: tuple[float, ...]
    """a_lk for each of `senders`."""
    stale_after: int | None
    round_length: int = 1
    """Iterations for one adaptation and combination: more than one in the synchronous strategy."""
    send_every: int = unless_default(1)
    """It publishes only in the iterations that are multiples of this."""
    restarted: bool = False
    index: int = 0
    nodes: int | None = None
    name: str = ""
    seed: int = 0
    """With `name`, it decides what `node.random` draws."""
    out_degree: int = 0
    selective: bool = False
    """The algorithm chooses when it sends, or how many bits."""
    keep_alive: int | None = None
    """After how many iterations of silence it then sends a message with no values."""
    queued: bool = False
    """It has a radio, or a link with a queue, so that all its trials must send alike."""

    @property
    def stand_in(self) -> str | None:
        """The built-in that may be run for the rule. An older coordinator gives only its name."""
        return self.same_as or (None if self.code_sha256 else self.rule)

    @property
    def identity(self) -> Identity:
        return Identity(
            dimension=self.dimension,
            step_size=self.step_size,
            index=self.index,
            nodes=self.nodes,
            degree=len(self.senders),
            out_degree=self.out_degree,
            seed=self.seed,
            name=self.name,
        )


class Outcome(NamedTuple):
    """What an iteration ended with. `used`, `state` and `error` are the first trial's."""

    w: Floats
    """The estimate, of shape (M, trials)."""
    used: list[int]
    """For each sender, the stamp of the ψ combined, INITIAL or LEFT_OUT."""
    state: State
    error: float
    """d - xᵀw in the first trial, or NaN where there was no adaptation."""
    weights: Floats | None = None
    """For each sender, the weight that the adaptive combiner last gave it in the first trial."""
    measures: dict[str, float] | None = None
    """What was recorded, and what a selective algorithm sent, as means over the trials."""
    arrivals: list[tuple[int, int]] | None = None
    """With a selective algorithm, the sender's place and the stamp of each frame that came."""


class Learner(Protocol):
    """What a run asks of an agent in each iteration, in this order."""

    def adapt(self, i: int, sample: Sample | None) -> bytes | None: ...
    def receive(self, i: int, psi: wire.Message) -> bool: ...
    def combine(self, i: int) -> Outcome: ...


class Agent:
    def __init__(
        self,
        config: AgentConfig,
        w: Floats | None = None,
        *,
        rule: type[Algorithm] | None = None,
        memory: Mapping[str, NDArray[Any]] | None = None,
        first: int = 0,
        in_the_field: bool = True,
    ) -> None:
        """`rule` is the class that `config` names, if that is loaded. `first` begins the life.

        Given a `memory`, or only a `w` of shape (length, trials), the agent goes on from it, and
        leaves out neighbours until they are heard. What the memory lacks starts afresh.

        `in_the_field`, a user's `adapt` that gives NaN raises nothing, and only publishes nothing.
        """
        self._config = config
        self._recursion = recursion_for(config, rule, in_the_field=in_the_field)
        self._node = NodeState(config.dimension, first, np.array([[config.index]]), config.nodes)
        self._memory = vars(self._node)
        start = self._recursion.start(
            config.identity, first, range(config.trials), resuming=memory is not None
        )
        self._memory.update(trials_innermost(start))
        self._first_step_size = self._node.step_size.copy()
        if w is not None:
            memory = {"w": w.T}
        if memory is not None:
            self._memory.update({name: np.array(value) for name, value in memory.items()})
            if ESTIMATE not in memory:
                self._memory[ESTIMATE] = self._recursion.algorithm.estimate(self._node)

        at_the_start = memory is None and not config.restarted
        self._mailbox = Mailbox(
            config.senders, self._node.w.size, config.stale_after, assume_zero=at_the_start
        )
        self._senders = (config.index, *config.senders)
        self._weights = np.array([config.self_weight, *config.weights])
        self._weights_of_all = scaled_to_one(self._weights)
        self._own_psi = _packed(self._node.w)
        self._error = math.nan
        self._tries_to_join = tries_to_join(config.send_every) if config.restarted else 0

    @property
    def w(self) -> Floats:
        """The estimate that the node reports, of shape (M, trials)."""
        estimate: Floats = self._memory[ESTIMATE]
        return estimate.T

    @property
    def senders(self) -> tuple[int, ...]:
        return self._config.senders

    @property
    def message_length(self) -> int:
        return int(self._node.w.shape[-1])

    @property
    def silent(self) -> bool:
        """Whether the algorithm chose not to send what `adapt` last returned, which is then its ψ.

        That is for a field node to heed. In a run such an algorithm has a SelectiveAgent.
        """
        return SIZE in self._memory and bool(self._memory[SIZE].item() == SILENT)

    def estimate_of(self, psi: Floats) -> Floats:
        """The (M, trials) coefficients that a message of (length, trials) numbers stands for."""
        node = copy.deepcopy(self._node)
        node.w = psi.T
        return self._recursion.algorithm.estimate(node).T

    def memory(self) -> dict[str, NDArray[Any]]:
        """All that another agent needs to go on from here. Each array has trials first."""
        arrays = {
            name: np.array(value)
            for name, value in self._memory.items()
            if value is not None and name not in (*GIVEN, SIZE) and not name.startswith(RECORDED)
        }
        # Unless the algorithm has moved it, the step size is a setting, and may be set anew.
        if np.array_equal(arrays["step_size"], self._first_step_size):
            del arrays["step_size"]
        return arrays

    def adapt(self, i: int, sample: Sample | None) -> bytes | None:
        """Returns what to publish, as little-endian float64, or None with nothing to publish."""
        self._error = math.nan
        if self._tries_to_join or i % self._config.round_length:
            return None
        self._node.i = i
        if sample is not None:
            x, d = sample = sample[0].T, sample[1][:, None]
            self._error = d.item(0) - float(x[0].dot(self._memory[ESTIMATE][0]))
        own, sent = self._recursion.adapt(self._node, sample)
        self._own_psi = _packed(own)
        if i % self._config.send_every:
            return None
        message = self._own_psi if sent is own else _packed(sent)
        return message if wire.finite(message) else None

    def receive(self, i: int, psi: wire.Message) -> bool:
        """Take a ψ that arrived in iteration `i`. Returns whether it was its sender's newest."""
        return self._mailbox.offer(psi, i)

    def combine(self, i: int, unread: Sequence[bool] | None = None) -> Outcome:
        """Combine with the neighbours that are not left out, if a round ends with iteration `i`.

        A ψ is fresh if it came in this round, unless `unread` says for each sender whether it is.
        """
        config, joining = self._config, self._tries_to_join > 0
        if (i + 1) % config.round_length:
            return self._outcome([LEFT_OUT] * len(config.senders), joining)
        used = self._mailbox.stamps(i)
        if joining:
            hears = any(stamp != LEFT_OUT for stamp in used)
            self._tries_to_join = tries_left(self._tries_to_join, heard=hears, alone=not used)
            if not hears:
                return self._outcome(used, joining)

        # A joining node's own zero would set its neighbours back, so it starts from theirs alone.
        own_stamp = LEFT_OUT if joining else i + 1 - config.round_length
        stamps, weights = [own_stamp, *used], self._weights_of_all
        if LEFT_OUT in stamps:
            weights = scaled_to_one(np.where(np.equal(stamps, LEFT_OUT), 0.0, self._weights))
        heard = Letters(
            [self._own_psi, *self._mailbox.values],
            stamps,
            weights,
            i,
            config.trials,
            self._senders,
            lambda: unread or self._mailbox.came_after(i - config.round_length),
        )
        self._node.i = i
        self._recursion.combine(self._node, heard, joining=joining)
        return self._outcome(used, joining)

    def _outcome(self, used: list[int], joining: bool) -> Outcome:
        weights = self._memory.get(WEIGHTS)
        if weights is not None:
            weights = np.broadcast_to(weights[0, :, 0], self._weights.shape)[1:]
        state = State.JOINING if joining else State.RUNNING
        names = [name for name in self._memory if name.startswith(RECORDED)]
        measures = means_of({name: self._memory.pop(name) for name in names}) if names else None
        return Outcome(self._memory[ESTIMATE].T, used, state, self._error, weights, measures)


def recursion_for(
    config: AgentConfig, rule: type[Algorithm] | None, *, in_the_field: bool
) -> Recursion:
    """`rule` is the class that `config` names, if that is loaded."""
    rule = rule or load_rule(config.rule, config.code_sha256).algorithm
    assert rule is not None
    choices = config.order, config.combiner, config.smoothing
    return Recursion(configured(rule, config.parameters), *choices, in_the_field=in_the_field)


def means_of(recorded: Mapping[str, Floats]) -> dict[str, float]:
    """Of one node, over those of its trials that have a value."""
    return {name: float(known_mean(values.ravel(), 0)) for name, values in recorded.items()}


def _packed(psi: Floats) -> bytes:
    """A message holds each number for all trials, one number after another."""
    return psi.tobytes("F")
