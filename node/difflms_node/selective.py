"""A selective algorithm as a node of a run. All its trials still travel in one frame."""

import math

import numpy as np

from difflms_node import wire
from difflms_node.agent import Agent, AgentConfig, Outcome, State, means_of, recursion_for
from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.told import SILENT
from difflms_node.crowd import Crowd, Sent
from difflms_node.crowd_arithmetic import NumPyArithmetic
from difflms_node.errors import AlgorithmError
from difflms_node.values import Floats, Sample

MESSAGES, BYTES = "node_messages", "node_bytes"
"""What a node sent in an iteration, as a mean over its trials. The bytes are of values alone."""

ONE_QUEUE = (
    "its trials differ in what they send, and a radio or the queue of a link with a `rate` depends "
    "on that, so they cannot share the link. Set trials = 1, and average with `difflms compare "
    "--over seed=0..31`. Or remove `rate` and [radio]"
)

_UP, _ONLY = np.ones(1, bool), np.zeros(1, np.intp)


class SelectiveAgent:
    def __init__(self, config: AgentConfig, rule: type[Algorithm] | None, first: int) -> None:
        recursion = recursion_for(config, rule, in_the_field=False)
        memory = recursion.start(config.identity, first, range(config.trials))
        self.message_length = int(memory["w"].shape[-1])
        self._arithmetic = NumPyArithmetic([config], recursion, [memory], config.trials)
        self._config, self._crowd = config, Crowd(config, self._arithmetic, config.trials)
        if config.restarted:
            self._crowd.restart(0, first, memory)
        self._entries = {sender: place for place, sender in enumerate(config.senders, 1)}
        self._sizes = np.full(1, SILENT)
        self._error = math.nan
        self._arrivals: list[tuple[int, int]] = []

    def adapt(self, i: int, sample: Sample | None) -> bytes | None:
        """Returns the frame's values, with each trial's size as one more number."""
        config, crowd = self._config, self._crowd
        row = np.vstack(sample).T if sample else np.zeros((config.trials, config.dimension + 1))
        self._sizes, self._error = np.full(1, SILENT), math.nan
        error = float(row[0, -1] - row[0, :-1] @ self._arithmetic.estimates[0, 0])
        sent = crowd.adapt(i, _UP, row[None], np.array([sample is not None]))
        adapted = sample is not None and not i % config.round_length
        if adapted and crowd.states()[0, 0] == State.RUNNING:
            self._error = error
        if sent is None:
            return None
        if config.queued and np.ptp(sent.sizes):
            raise AlgorithmError(ONE_QUEUE)
        frame = np.vstack([sent.values[0].T, sent.sizes]).tobytes()
        if (sent.sizes == SILENT).all() or not wire.finite(frame):
            return None
        self._sizes = sent.sizes[0]
        return frame

    def receive(self, i: int, psi: wire.Message) -> bool:
        if (entry := self._entries.get(psi.sender)) is None:
            return False
        numbers = np.frombuffer(psi.values, f"<f{psi.width}").reshape(-1, self._config.trials)
        sent = Sent(numbers[:-1].T[None], numbers[-1:])
        self._crowd.receive(i, psi.iteration, sent, _ONLY, np.array([entry]))
        self._arrivals.append((entry - 1, psi.iteration))
        return True

    def combine(self, i: int) -> Outcome:
        crowd, state = self._crowd, State(self._crowd.states()[0, 0])
        used = crowd.combine(i, _UP)[1:].tolist()
        weights = self._arithmetic.weights()[1:] if self._config.combiner == "adaptive" else None
        measures = {name: float(total / len(self._sizes)) for name, total in totals(self._sizes)}
        measures |= means_of(self._arithmetic.nodes.take_recorded())
        arrivals, self._arrivals = self._arrivals, []
        return Outcome(
            self._arithmetic.estimates[0].T, used, state, self._error, weights, measures, arrivals
        )


def agent_of_a_run(
    config: AgentConfig, rule: type[Algorithm] | None, first: int
) -> Agent | SelectiveAgent:
    """For a life that begins in iteration `first`."""
    if config.selective:
        return SelectiveAgent(config, rule, first)
    return Agent(config, rule=rule, first=first, in_the_field=False)


def totals(sizes: Floats) -> list[tuple[str, Floats]]:
    """MESSAGES and BYTES, summed over the last axis, which is that of the trials."""
    return [(MESSAGES, (sizes != SILENT).sum(axis=-1)), (BYTES, sizes.clip(min=0).sum(axis=-1))]


def size_in(psi: wire.Message, trials: int) -> int:
    """The bytes of values that a frame's first trial sends."""
    return max(int(np.frombuffer(psi.values, f"<f{psi.width}")[-trials]), 0)
