"""The words of the serial protocol, which the bridge and a field node share."""

from enum import IntEnum, StrEnum

import numpy as np

from difflms_node.values import Floats

NUMBERS = 256
"""Requests are numbered modulo this."""

QUIET = 0x40
"""Added to a command that wants no reply."""

REPLY = 0x80
"""Added to the command in its reply, so that a line's echo is never taken for one."""

RULES = ("lms", "nlms")
"""The rules that the C library has, in the order of their codes."""
GENERATED = 2
"""The code of a rule that `difflms firmware` wrote."""

_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Command(IntEnum):
    HELLO = 1
    CONFIGURE = 2
    ADAPT = 3
    RECEIVE = 4
    COMBINE = 5
    SMOOTH = 6
    EXCHANGE = 7
    """The one command of a mote in the field. A device on the testbed has all the others."""
    SEND_EVERY = 8


class Status(IntEnum):
    DONE = 0
    OUT_OF_ORDER = 1
    NOT_CONFIGURED = 2
    REFUSED = 3
    INTRODUCING = 4
    DIVERGED = 5


class Trait(StrEnum):
    """Of a mote with a generated rule."""

    SELECTIVE = "selective"
    SCALED = "scaled"
    """It learns from readings that it has standardised."""


def narrow(values: Floats) -> bytes:
    """As float32. What is too large stays finite, just as in a device's own decoder."""
    return np.clip(values, -_FLOAT32_MAX, _FLOAT32_MAX).astype("<f4").tobytes()


def widen(values: bytes) -> Floats:
    with np.errstate(invalid="ignore"):  # A diverged device may send a signalling NaN.
        return np.frombuffer(values, "<f4").astype("<f8")
