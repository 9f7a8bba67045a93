"""The kinds of value that a scenario's keys take."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from difflms.scenario import limits
from difflms.scenario.error_messages import cause_of, suggest
from difflms.scenario.paths import anchor, anchor_rule
from difflms.scenario.units import FREQUENCY_HZ, LENGTH_M, RATE_BPS, SPEED_MPS
from difflms_node.quantities import TIME_NS, Quantity

GENERATED_TOPOLOGIES = ("geometric", "ring", "line", "star", "grid", "complete")
WEIGHT_RULES = ("uniform", "metropolis", "hastings", "relative-degree", "relative-variance")

_LARGEST = 1e50
"""Theory takes sixth powers of these numbers, which must stay finite."""

T = TypeVar("T")


def within(limit: limits.Limit) -> AfterValidator:
    """Holds a number, or a list's length, to `limit`."""

    def check(value: Any) -> Any:
        limit.check(len(value) if isinstance(value, list) else value)
        return value

    return AfterValidator(check)


def either(choices: str, first: type | None = None) -> WrapValidator:
    """One complaint for a union, in place of one for each of its members.

    A value of the type `first` was meant for the first member, and gets that one's own complaint.
    """

    def check(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError as error:
            if first is not None and type(value) in (first, *[int] * (first is float)):
                raise ValueError(cause_of(error.errors()[0])) from None
            raise ValueError(f"should be {choices}, not {value!r:.60}") from None

    return WrapValidator(check)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _duration(value: Any) -> Any:
    limits.SECONDS.check(TIME_NS.parse(value) // 10**9)
    return value


def _above_zero(quantity: Quantity) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not quantity.parse(value):
            raise ValueError(f'should be above zero, such as "{quantity.example}"')
        return value

    return BeforeValidator(check)


def _moderate(value: float) -> float:
    if abs(value) > _LARGEST:
        raise ValueError(f"{value:g} is past the limit of {_LARGEST:g}; use larger units")
    return value


def _path(value: str, info: ValidationInfo) -> str:
    return anchor(value, [info.context or Path.cwd()])


def _pattern(value: str, info: ValidationInfo) -> str:
    return anchor(value, [info.context or Path.cwd()], pattern=True)


def _weights(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str) or value in WEIGHT_RULES:
        return value
    if not Path(value).suffix and not os.path.lexists(_path(value, info)):
        raise ValueError(f"is neither a rule nor a file; {suggest(value, WEIGHT_RULES)}")
    return _path(value, info)


def _matrix_path(value: Any, info: ValidationInfo) -> Any:
    return _path(value, info) if isinstance(value, str) else value


def _rule(value: str, info: ValidationInfo) -> str:
    return anchor_rule(value, [info.context or Path.cwd()])


def _topology(value: str, info: ValidationInfo) -> str:
    return value if value in GENERATED_TOPOLOGIES else _path(value, info)


Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_whole)]
PositiveCount: TypeAlias = Annotated[int, Field(ge=1, lt=2**63), BeforeValidator(_whole)]
Number: TypeAlias = Annotated[float, AfterValidator(_moderate)]
Positive: TypeAlias = Annotated[float, Field(gt=0), AfterValidator(_moderate)]
NotNegative: TypeAlias = Annotated[float, Field(ge=0), AfterValidator(_moderate)]
Pair: TypeAlias = Annotated[list[T], Field(min_length=2, max_length=2)]
OneOrMore: TypeAlias = Annotated[list[T], BeforeValidator(_listed)]

Text: TypeAlias = Annotated[str, BeforeValidator(_text)]
"""A number serves too, for nodes are often numbered and -200 often marks a missing value."""
Name: TypeAlias = Annotated[str, Field(min_length=1), BeforeValidator(_text)]

Duration: TypeAlias = Annotated[str, BeforeValidator(_duration)]
Length: TypeAlias = Annotated[
    Positive | Annotated[str, _above_zero(LENGTH_M)],
    either('a number above zero, or a length such as "500km"'),
]
Speed: TypeAlias = Annotated[str, _above_zero(SPEED_MPS)]
Bandwidth: TypeAlias = Annotated[str, _above_zero(FREQUENCY_HZ)]
Rate: TypeAlias = Annotated[str, _above_zero(RATE_BPS)]

FilePath: TypeAlias = Annotated[Name, AfterValidator(_path)]
FilePattern: TypeAlias = Annotated[Name, AfterValidator(_pattern)]
Rule: TypeAlias = Annotated[Name, AfterValidator(_rule)]
Weights: TypeAlias = Annotated[
    str | list[list[Number]],
    either("a rule's name, a file, or rows of numbers"),
    AfterValidator(_weights),
]
DelayMatrix: TypeAlias = Annotated[
    str | list[list[Number]], either("a file, or rows of numbers"), AfterValidator(_matrix_path)
]
Coefficients: TypeAlias = Annotated[list[Number], Field(min_length=1), within(limits.DIMENSION)]
WStar: TypeAlias = Annotated[
    Coefficients | Literal["random"],
    either(
        f'a list of 1 to {limits.DIMENSION.most:,} numbers in [brackets], with commas, or "random"',
        list,
    ),
]
Topology: TypeAlias = Annotated[Name, AfterValidator(_topology)]
