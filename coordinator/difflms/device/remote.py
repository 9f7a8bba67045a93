"""The requests of the serial protocol as calls, with each reply checked."""

from collections.abc import Iterator
from contextlib import contextmanager

from difflms.device import protocol
from difflms.device.label import Label
from difflms.device.line import Line, Refused
from difflms.device.protocol import Capacity, Identity
from difflms_node import wire
from difflms_node.agent import AgentConfig, Outcome
from difflms_node.errors import RunError
from difflms_node.motes.requests import Command, widen
from difflms_node.values import Sample


class Lacking(Refused):
    """The device does not know a command that the protocol leaves optional."""


class LackingSendEvery(Lacking):
    pass


def greet(line: Line) -> tuple[Capacity, Label | None]:
    try:
        with _reading(line, Command.HELLO):
            return protocol.decode_greeting(line.ask(Command.HELLO))
    except Refused as error:
        raise Refused(
            f"{error}, as a mote with a loop of its own does. Give such a mote to `difflms-node "
            "--neighbour`, or build the testbed's firmware, whose program is boards/main.c"
        ) from error


class RemoteAgent:
    """The agent in a device, started afresh with `config`."""

    def __init__(
        self,
        line: Line,
        config: AgentConfig,
        identity: Identity,
        label: Label | None = None,
        first: int = 0,
    ) -> None:
        self._line, self._label = line, label
        self._values = label.values if label else config.dimension
        self._config = config
        self._identity = identity
        line.ask(Command.CONFIGURE, protocol.encode_config(config, identity, label, first))
        # A request of its own, so that firmware without smoothing still joins every other run.
        if config.smoothing != 1 and label is None:
            try:
                line.ask(Command.SMOOTH, protocol.encode_smoothing(config.smoothing))
            except Refused as error:
                raise Lacking("it lacks smoothing, so runs that use it will refuse it") from error
        if config.send_every > 1:
            try:
                line.ask(Command.SEND_EVERY, protocol.encode_send_every(config.send_every))
            except Refused as error:
                cost = "runs that use it will refuse it"
                if not config.selective:
                    cost = "in runs that use it the bridge holds its ψ back"
                raise LackingSendEvery(f"it lacks send_every, so {cost}") from error

    def adapt(self, i: int, sample: Sample | None) -> bytes | None:
        """The device's ψ as float64, or None if it publishes nothing."""
        reply = self._line.ask(Command.ADAPT, protocol.encode_sample(i, sample))
        if not reply:
            return None
        with _reading(self._line, Command.ADAPT):
            psi = wire.decode(reply, self._identity.network, self._values)
            stamp = (psi.kind, psi.sender, psi.incarnation, psi.iteration)
            due = (wire.PSI, self._identity.sender, self._identity.incarnation, i)
            if stamp != due:
                raise ValueError(f"(kind, sender, incarnation, iteration) is {stamp}, not {due}")
        return psi.values if psi.width == 8 else widen(psi.values).tobytes()

    def post(self, message: bytes) -> None:
        """Give the device a message, along with the next request."""
        self._line.post(Command.RECEIVE, message)

    def offer(self, message: bytes) -> bool:
        """Give the device a message now. Returns whether it kept it."""
        return self._line.ask(Command.RECEIVE, message) == b"\1"

    def combine(self) -> Outcome:
        with _reading(self._line, Command.COMBINE):
            return protocol.decode_outcome(
                self._line.ask(Command.COMBINE), self._config, self._label
            )


@contextmanager
def _reading(line: Line, command: Command) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise RunError(f"device {line.url} gave a bad reply to {command.name}: {error}") from error
