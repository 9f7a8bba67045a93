"""A node's settings, whether from Python, from flags or from a file."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeInt, PositiveInt, StrictInt, ValidationError

from difflms_node.algorithms.rules import Combiner, Order
from difflms_node.connections.keys import Keyring, key_name, open_keyring
from difflms_node.errors import InputError
from difflms_node.values import Frozen

Name = Annotated[str, Field(min_length=1)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Options(Frozen):
    """What every node has."""

    name: Name
    listen: str | None = None
    keys: Path | None = None
    secrets: Path | None = None
    insecure: bool = False

    def keyring(self) -> Keyring | None:
        return open_keyring(self._key_name(), self.keys, self.secrets)

    def _key_name(self) -> str:
        return self.name

    @classmethod
    def checked(cls, values: Mapping[str, Any], places: Mapping[str, str] | None = None) -> Self:
        """`places` says, for a message, where the user gave or should give each key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            faults = error.errors()
            fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
        key = str(fault["loc"][0])
        complaint = f"is {fault['input']!r}, but {fault['msg'].removeprefix('Input ')}"
        if fault["type"] == "missing":
            complaint = "is needed"
        elif fault["type"] == "tuple_type":
            complaint = f"should be a list, such as [{fault['input']!r}]"
        elif fault["type"] == "extra_forbidden":
            near = difflib.get_close_matches(key, cls.model_fields, 1)
            complaint = "is not a setting" + (f". Did you mean {near[0]}?" if near else "")
        raise InputError(f"{(places or {}).get(key, key)} {complaint}")


class MemberOptions(Options):
    """A node in a coordinated run, which is told the rest."""

    coordinator: str
    advertise: str | None = None
    file: str | None = None
    rule: Name | None = None
    """This host's copy of a user's algorithm."""
    wait: Seconds = 120.0

    def _key_name(self) -> str:
        return key_name(self.name)


class NodeOptions(Options):
    """A field node."""

    step_size: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    features: tuple[Name, ...] | None = None
    target: Name | None = None
    intercept: bool = False
    rule: Any = "lms"
    """A name or a class, which `load_rule` checks."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    order: Order = "atc"
    combiner: Combiner = "fixed"
    smoothing: float = Field(default=1.0, gt=0, le=1)
    seed: NonNegativeInt | None = None
    guard: bool = True
    neighbours: tuple[str, ...] = ()
    send_every: PositiveInt = 1
    stale_after: NonNegativeInt | None = None
    wait: Seconds = 2.0
    state: Path | None = None
    metrics: StrictInt | str | None = None


class CommandOptions(NodeOptions):
    """The command also says where rows come from, and which to print."""

    target: Name
    file: Path | None = None
    follow: Path | None = None
    serial: str | None = None
    baud: PositiveInt = 115_200
    reconnect: bool = False
    every: PositiveInt = 1
    columns: tuple[Name, ...] = ()
    missing: tuple[str | int | float, ...] = ()
