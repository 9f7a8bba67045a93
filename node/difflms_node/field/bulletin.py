"""The one message between field nodes: a ψ, and what a stranger needs to know to use it.

Version 1 is for LMS and NLMS, and every release reads it. Version 2 adds the rule's signature, so
a release that knows no other rule drops it, and does not take its numbers for an estimate.
Version 3 adds the fingerprint of a scaling, for the same reason.

A keep-alive is the last bulletin without its values. Only a selective rule sends one, and a release
that knows of none refuses its sender as it would for any other rule.
"""

from functools import lru_cache
from typing import NamedTuple

import msgpack

from difflms_node import wire
from difflms_node.field.recipe import PLAIN, Signature
from difflms_node.field.regression import Regression

TAG = "difflms-field"
NETWORK = 0
LARGEST_BYTES = 1 << 24
FIRST_BYTES = (b"\x98", b"\x9b", b"\x9c")
"""What a bulletin of ours begins with: msgpack's mark for an array of 8, 11 or 12 fields."""

_PACKED_TAG = TAG.encode()
_PACKED_NO_VALUES = msgpack.packb(8) + msgpack.packb(b"")


class Bulletin(NamedTuple):
    name: str
    model: Regression
    experience: int
    """How many samples stand behind the ψ."""
    psi: wire.Message
    signature: Signature = PLAIN


def encode(bulletin: Bulletin) -> bytes:
    name, model, experience, psi, signature = bulletin
    fields = (name, model.target, model.features, model.intercept, experience, (wire.VERSION, *psi))
    if model.scaling:
        return msgpack.packb((TAG, 3, *fields, *signature, model.scaling))
    return msgpack.packb((TAG, 1, *fields) if signature == PLAIN else (TAG, 2, *fields, *signature))


def could_be_one(frame: bytes) -> bool:
    """A quick test, for frames that a newer one has already replaced."""
    return _PACKED_TAG in frame[:32]


def is_keep_alive(frame: bytes) -> bool:
    try:
        return _PACKED_NO_VALUES in frame and not decode(frame).psi.values
    except wire.WireError:
        return False


def decode(frame: bytes) -> Bulletin:
    """Read a bulletin, or raise WireError."""
    scaling = ""
    match wire.unpack(frame, LARGEST_BYTES // 8):
        case (tag, 1, *fields) if tag == TAG:
            signature = PLAIN
        case (tag, 2, *fields, str(rule), str(code), str(parameters)) if tag == TAG:
            signature = Signature(rule, code, parameters)
        case (tag, 3, *fields, str(rule), str(code), str(parameters), str(scaling)) if tag == TAG:
            signature = Signature(rule, code, parameters)
        case (tag, version, *_) if tag == TAG and version not in (2, 3):
            raise wire.WireError("foreign", "another version of difflms sent it")
        case _:
            raise wire.WireError("malformed", "not from a field node")
    # `str() as name` takes a third of the time of `str(name)`.
    match fields:
        case [
            str() as name,
            str() | None as target,
            tuple() as features,
            bool() as intercept,
            int() as experience,
            (*_, 4 | 8 as width, bytes() as values) as message,
        ] if experience >= 0 and set(map(type, features)) <= {str}:
            model = _regression(target, features, intercept, scaling)
            length = model.dimension if signature == PLAIN else len(values) // int(width)
            psi = wire.parse(message, NETWORK, length)
            if psi.kind == wire.PSI:
                return Bulletin(name, model, experience, psi, signature)
    raise wire.WireError("malformed", "not from a field node")


@lru_cache(maxsize=8)
def _regression(
    target: str | None, features: tuple[str, ...], intercept: bool, scaling: str
) -> Regression:
    """Each bulletin repeats it. The same object again needs no validating, and no comparing."""
    return Regression(target=target, features=features, intercept=intercept, scaling=scaling)
