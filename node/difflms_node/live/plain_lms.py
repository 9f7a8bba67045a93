"""The paper's algorithm in the fewest calls: an accelerator of Agent, and tested against it.

Where thirty processes share two cores, each wakes to cold caches, and then every call costs ten
times what it does in a loop. Agent's generality is then a sixth of a whole run's time.
"""

import math

import numpy as np

from difflms_node import wire
from difflms_node.agent import AgentConfig, Outcome, State
from difflms_node.mailbox import LEFT_OUT, Mailbox, scaled_to_one
from difflms_node.values import Sample

_RUNNING = State.RUNNING


class PlainLMS:
    @staticmethod
    def covers(config: AgentConfig) -> bool:
        choices = (config.stand_in, config.order, config.combiner, config.smoothing)
        plain = choices == ("lms", "atc", "fixed", 1)
        # A user's own code runs, even if its arithmetic is LMS: it may also sleep, print or log.
        plain = plain and not config.code_sha256
        return plain and config.round_length == 1 and not config.restarted

    def __init__(self, config: AgentConfig) -> None:
        self._step_size, self._send_every = config.step_size, config.send_every
        self._w = np.zeros((config.dimension, config.trials))
        """Each combination overwrites it, and so the last Outcome's."""
        self._flat_w = self._w.reshape(-1)
        self._ones = np.ones(config.dimension)
        self._steps = np.full((config.dimension, 1), config.step_size)
        self._mailbox = Mailbox(config.senders, self._w.size, config.stale_after, assume_zero=True)
        self._weights = scaled_to_one(np.array([config.self_weight, *config.weights]))
        self._heard = bytearray(len(self._weights) * self._w.nbytes)
        self._psis = np.frombuffer(self._heard).reshape(len(self._weights), -1)
        self._psi, self._error = b"", math.nan

    def adapt(self, i: int, sample: Sample | None) -> bytes | None:
        """Equation (5a)."""
        psi, self._error = self._w, math.nan
        if sample is not None:
            x, d = sample
            if len(d) == 1:  # Arithmetic on floats is far cheaper than on arrays of one.
                self._error = d.item() - self._flat_w.dot(x).item()
                psi = psi + x * (self._step_size * self._error)
            else:  # `dot` sums and repeats rows, for NumPy's own ways to do so run far more code.
                errors = d - self._ones.dot(x * psi)
                psi, self._error = psi + x * self._steps.dot(errors[None]), errors.item(0)
        self._psi = psi.tobytes()
        return self._psi if not i % self._send_every and wire.finite(self._psi) else None

    def receive(self, i: int, psi: wire.Message) -> bool:
        return self._mailbox.offer(psi, i)

    def combine(self, i: int) -> Outcome:
        """Equation (5b)."""
        used, weights = self._mailbox.stamps(i), self._weights
        if LEFT_OUT in used:
            weights = scaled_to_one(weights * [True, *(stamp != LEFT_OUT for stamp in used)])
        self._heard[:] = b"".join((self._psi, *self._mailbox.values))
        weights.dot(self._psis, self._flat_w)
        return Outcome(self._w, used, _RUNNING, self._error)
