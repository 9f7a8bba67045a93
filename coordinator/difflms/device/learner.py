"""A Learner that leaves all the learning to a device."""

import numpy as np

from difflms.device import protocol
from difflms.device.abilities import check_algorithm, check_label, check_room, check_trials
from difflms.device.line import PATIENCE_S, Line, Refused
from difflms.device.remote import Lacking, LackingSendEvery, RemoteAgent, greet
from difflms_node import wire
from difflms_node.agent import AgentConfig, Outcome
from difflms_node.algorithms.told import SILENT
from difflms_node.errors import InputError
from difflms_node.mailbox import Mailbox
from difflms_node.selective import totals
from difflms_node.values import Sample

# The live node checks and stamps what travels on the network, so the line needs no identity.
_ANONYMOUS = protocol.Identity()


class DeviceLearner:
    """The agent in the device at `url`. An iteration takes two round trips on the line."""

    def __init__(self, url: str, config: AgentConfig, *, patience_s: float = PATIENCE_S) -> None:
        check_trials(url, config)
        self._line, self._config = Line(url, patience_s), config
        try:
            capacity, self._label = greet(self._line)
            if self._label is None:
                check_algorithm(url, config)
                check_room(url, config, capacity)
            else:
                check_label(url, config, capacity, self._label)
            self.restart()
        except BaseException:
            self._line.close()
            raise

    def restart(self, first: int = 0) -> None:
        """Forget all that has happened, for a life from iteration `first`. The line stays open."""
        config = self._config
        self._device = self._start(config, first)
        # Only to answer `receive` without a round trip. The device gets every ψ, and decides.
        self._seen = Mailbox(config.senders, config.dimension, None, assume_zero=False)
        self._size, self._arrivals = SILENT, list[tuple[int, int]]()

    def adapt(self, i: int, sample: Sample | None) -> bytes | None:
        values = self._device.adapt(i, sample)
        if i % self._config.send_every:
            values = None  # Firmware that lacks the setting offers a ψ in every iteration.
        self._size = SILENT if values is None else np.frombuffer(values).item(-1)
        return values

    def receive(self, i: int, psi: wire.Message) -> bool:
        self._device.post(protocol.encode_psi(psi, _ANONYMOUS.network))
        if not self._config.selective:
            return self._seen.offer(psi, i)
        if known := psi.sender in self._config.senders:
            self._arrivals.append((self._config.senders.index(psi.sender), psi.iteration))
        return known

    def combine(self, i: int) -> Outcome:
        outcome = self._device.combine()
        if not self._config.selective:
            return outcome
        sent = {name: float(total) for name, total in totals(np.array([self._size]))}
        arrivals, self._arrivals = self._arrivals, []
        return outcome._replace(measures=sent | (outcome.measures or {}), arrivals=arrivals)

    def close(self) -> None:
        self._line.close()

    def _start(self, config: AgentConfig, first: int) -> RemoteAgent:
        url = self._line.url
        try:
            return RemoteAgent(self._line, config, _ANONYMOUS, self._label, first)
        except LackingSendEvery as error:
            if config.selective:
                raise InputError(
                    f"device {url} lacks send_every, and its rule may be silent: generate its "
                    "firmware again, with `difflms firmware`"
                ) from error
            return self._start(config.model_copy(update={"send_every": 1}), first)
        except Lacking as error:
            raise InputError(
                f"device {url} lacks smoothing, and the scenario has smoothing = "
                f"{config.smoothing:g}: build its firmware with today's library, or remove "
                "`smoothing`"
            ) from error
        except Refused as error:
            cause = f"it may lack the rule {config.stand_in!r}"
            if self._label is not None:
                cause = (
                    "its rule's `start` was worked out for other nodes or step sizes. Generate it "
                    "again for this scenario, with `difflms firmware`"
                )
            raise InputError(f"{error}, though it has room for its node: {cause}") from error
