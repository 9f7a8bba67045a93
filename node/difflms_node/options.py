"""A node's settings, whether from Python, from flags or from a file."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    NonNegativeInt,
    PositiveInt,
    StrictInt,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from difflms_node.algorithms.rules import Combiner, Order
from difflms_node.connections.keys import Keyring, key_name, open_keyring
from difflms_node.errors import InputError
from difflms_node.quantities import TIME_NS
from difflms_node.sources.lags import LONGEST
from difflms_node.tables.stamps import DateOrder, zone_named
from difflms_node.values import Frozen

Name = Annotated[str, Field(min_length=1)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, le=1)]
Scale = Annotated[float, Field(gt=0, allow_inf_nan=False)]

RECORD_BYTES = 32_000_000
_EXAMPLES = {
    "scaling": "COLUMN=CENTRE,SCALE, or in a file COLUMN = [CENTRE, SCALE], with a scale above 0",
    "place": "{ index = 0, nodes = 3, out_degree = 2, neighbours = [1, 2] }",
}
_LONGEST_PACE_S = 30 * 86_400


def _seconds(text: object) -> float:
    try:
        return float(TIME_NS.parse(text)) / 1e9
    except InputError:
        raise ValueError('should be a time with its unit, such as "20ms"') from None


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Duration = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]
LagSteps = Annotated[StrictInt, Field(ge=1, le=LONGEST)]


class Place(Frozen):
    """What a rule of a user's own may ask about its network."""

    index: NonNegativeInt
    nodes: PositiveInt
    out_degree: NonNegativeInt
    neighbours: tuple[NonNegativeInt, ...]
    """Their indices."""

    @model_validator(mode="after")
    def _each_has_its_own_index(self) -> Self:
        indices = {self.index, *self.neighbours}
        if len(indices) <= len(self.neighbours) or max(indices) >= self.nodes:
            raise ValueError("each node should have an index of its own, below `nodes`")
        return self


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
        cause = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
        complaint = f"is {fault['input']!r}, but {cause}"
        if key in _EXAMPLES and fault["type"] != "value_error" and key in cls.model_fields:
            complaint = f"should look like {_EXAMPLES[key]}, and is {values[key]!r:.200}"
        elif fault["type"] == "missing":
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

    neighbours: tuple[str, ...] = ()
    step_size: float | None = Field(default=None, allow_inf_nan=False)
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
    weights: tuple[Share, ...] | None = None
    """For each of `neighbours`. The node's own ψ has the rest."""
    scaling: dict[Name, tuple[FiniteFloat, Scale]] = Field(default_factory=dict)
    place: Place | None = None
    send_every: PositiveInt = 1
    stale_after: NonNegativeInt | None = None
    wait: Seconds = 2.0
    state: Path | None = None
    record: Path | None = None
    record_bytes: int = Field(default=RECORD_BYTES, ge=1 << 17)
    metrics: StrictInt | str | None = None

    @field_validator("step_size")
    @classmethod
    def _something_is_learnt(cls, step_size: float | None, info: ValidationInfo) -> float | None:
        if step_size is not None and step_size < 0:
            raise ValueError("should be greater than 0")
        if step_size == 0 and not info.data.get("neighbours", True):
            raise ValueError("should be greater than 0, for a node with no neighbour to learn from")
        return step_size

    @field_validator("record")
    @classmethod
    def _not_the_state(cls, record: Path | None, info: ValidationInfo) -> Path | None:
        if record and (state := info.data.get("state")) and state.resolve() == record.resolve():
            raise ValueError("should be another file than the state")
        return record

    @field_validator("weights", "place")
    @classmethod
    def _one_for_each_neighbour(cls, value: Any, info: ValidationInfo) -> Any:
        given = value.neighbours if isinstance(value, Place) else value
        neighbours = info.data.get("neighbours")
        if given is None or neighbours is None:
            return value
        if not len(given) == len(neighbours) == len(set(neighbours)):
            raise ValueError(
                f"should have one number for each of {len(set(neighbours))} neighbours"
            )
        if given is value and sum(given) > 1 + 1e-9:
            raise ValueError("should sum to 1 at most, for the node's own ψ has the rest")
        return value


class CommandOptions(NodeOptions):
    """The command also says where rows come from, and which to print."""

    target: Name
    file: Path | None = None
    follow: Path | None = None
    serial: str | None = None
    baud: PositiveInt = 115_200
    reconnect: bool = False
    pace: Annotated[Duration, Field(le=_LONGEST_PACE_S)] | None = None
    lags: dict[Name, Annotated[tuple[LagSteps, ...], BeforeValidator(_listed)]] = Field(
        default_factory=dict
    )
    time: Annotated[tuple[Name, ...], BeforeValidator(_listed)] = ()
    time_step: Duration | None = None
    zone: Annotated[str, AfterValidator(lambda name: zone_named(name).key)] | None = None
    date_order: DateOrder | None = None
    every: PositiveInt = 1
    columns: tuple[Name, ...] = ()
    missing: tuple[str | int | float, ...] = ()

    @field_validator("time_step", "zone", "date_order")
    @classmethod
    def _goes_with_time(cls, value: Any, info: ValidationInfo) -> Any:
        if value is not None and not info.data.get("time", True):
            raise ValueError("needs --time, the column of time stamps")
        return value
