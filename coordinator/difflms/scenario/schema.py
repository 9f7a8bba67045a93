"""A scenario's tables and their keys, as docs/scenarios.md lists them."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from difflms.plan import Strategy
from difflms.plan.channel import Distribution
from difflms.plan.radio import RadioKind
from difflms.scenario import limits
from difflms.scenario.units import nanoseconds
from difflms.scenario.values import (
    Bandwidth,
    Coefficients,
    Count,
    DelayMatrix,
    Duration,
    FilePath,
    FilePattern,
    Length,
    Name,
    NotNegative,
    Number,
    OneOrMore,
    Pair,
    Positive,
    PositiveCount,
    Rate,
    Rule,
    Speed,
    Text,
    Topology,
    Weights,
    WStar,
    either,
    within,
)
from difflms_node.algorithms.rules import Combiner, Order
from difflms_node.sources.spec import Noise, Regressors
from difflms_node.sources.timeline import LONGEST_STEP
from difflms_node.tables.stamps import DateOrder, zone_named

DELAY_KEYS = ("max_delay", "delay", "delay_matrix", "latency", "speed", "latency_matrix", "trace")
"""The ways of giving a link's delay, of which a table takes one."""
TRACE_KEYS = ("column", "where", "missing")
"""The keys that say how a trace is read."""
SYNTHETIC_KEYS = (
    *("w_star", "dimension", "drift"),
    *("regressor_variance", "covariance", "correlation", "regressors"),
    *("noise_variance", "noise", "impulse_rate", "impulse_variance"),
)


class Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of `keys` that have a value."""
        return {key: value for key in keys if (value := getattr(self, key, None)) is not None}


def spelt_our_way(strategy: Any) -> Any:
    return "centralised" if isinstance(strategy, str) and strategy == "centralized" else strategy


class AlgorithmTable(Table):
    strategy: Strategy = "delayed"
    rule: Rule = "lms"
    parameters: dict[str, Any] | None = None
    step_size: Annotated[
        Positive | list[NotNegative],
        either("a number above zero, or one for each node, of which some may be zero", float),
    ] = 0.02
    order: Order = "atc"
    combiner: Combiner = "fixed"
    smoothing: Annotated[float, Field(gt=0, le=1)] = 1.0
    weights: Weights = "uniform"
    send_every: Annotated[PositiveCount, either, within(limits.DELAY)] | None = None
    stale_after: Annotated[
        Annotated[Count, Field(le=limits.ITERATIONS.most)] | Literal["never"] | None,
        either(f'a number of iterations up to {limits.ITERATIONS.most:,}, or "never"'),
    ] = None

    @field_validator("strategy", mode="before")
    @classmethod
    def _one_spelling(cls, strategy: Any) -> Any:
        return spelt_our_way(strategy)

    @field_validator("parameters")
    @classmethod
    def _can_be_stored(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        try:
            json.dumps(parameters, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                "each should be a finite number, text, true, false or a list"
            ) from None
        return parameters


class NetworkTable(Table):
    topology: Topology = "geometric"
    nodes: Annotated[PositiveCount, within(limits.NODES)] | None = None
    radius: Length | None = None


class ChannelTable(Table):
    max_delay: Annotated[Count, within(limits.DELAY)] | None = None
    delay: Annotated[Count, within(limits.DELAY)] | None = None
    delay_matrix: DelayMatrix | None = None
    latency: Duration | None = None
    speed: Speed | None = None
    latency_matrix: FilePath | None = None
    trace: FilePath | None = None
    column: Name | None = None
    where: dict[str, Annotated[OneOrMore[Text], Field(min_length=1)]] | None = None
    missing: OneOrMore[Text] | None = None
    round_trip: bool | None = None
    jitter: Duration | None = None
    distribution: Distribution | None = None
    loss: Annotated[float, Field(ge=0, le=1)] | None = None
    burst: Annotated[float, Field(ge=1)] | None = None
    rate: Rate | None = None
    queue: Annotated[Count, within(limits.DELAY)] | None = None

    @model_validator(mode="after")
    def _one_way_of_giving_delay(self) -> Self:
        if len(ways := self.given(*DELAY_KEYS)) > 1:
            raise ValueError(f"{' and '.join(ways)} each give the delay; keep one of them")
        return self

    def channel_keys(self) -> dict[str, Any]:
        return self.given(*CHANNEL_KEYS)


CHANNEL_KEYS = tuple(ChannelTable.model_fields)


def displaced_by_delay(keys: Mapping[str, Any], way: str) -> tuple[str, ...]:
    """Which of a channel's `keys` no longer hold once its delay is given by `way`."""
    others = tuple(key for key in DELAY_KEYS if key in keys and key != way)
    return (*others, *TRACE_KEYS, "round_trip") if others else ()


def overlay(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Two sets of channel keys in one. A way of giving the delay replaces any other."""
    gone = [key for way in over if way in DELAY_KEYS for key in displaced_by_delay(under, way)]
    return {**{key: value for key, value in under.items() if key not in gone}, **over}


class RadioTable(Table):
    kind: RadioKind
    spreading_factor: Annotated[Count, Field(ge=7, le=12)] | None = None
    bandwidth: Bandwidth | None = None
    rate: Rate | None = None
    header: Annotated[Count, Field(le=10_000)] = 22
    duty_cycle: Annotated[float, Field(gt=0, le=1)] = 1.0
    access: Literal["aloha", "slots"] = "aloha"

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        for key in self.given(*foreign_radio_keys(self.kind)):
            raise ValueError(f'{key} is for kind = "{_RADIO_KINDS[key]}"; remove it')
        if self.kind == "plain" and self.rate is None:
            raise ValueError('kind = "plain" needs a rate, such as rate = "50kbit/s"')
        return self


_RADIO_KINDS = {"spreading_factor": "lora", "bandwidth": "lora", "rate": "plain"}


def foreign_radio_keys(kind: object) -> list[str]:
    return [key for key, owner in _RADIO_KINDS.items() if owner != kind]


class Range(Table):
    """Each node draws a value of its own."""

    uniform: Pair[NotNegative]


_RANGE = "one for each node, or a range such as { uniform = [0.8, 1.2] }"


class Data(Table):
    reference: Annotated[
        Coefficients | Literal["own", "global"] | None,
        either('"own", "global", or a list of numbers in [brackets]', list),
    ] = None

    w_star: WStar | None = None
    dimension: Annotated[PositiveCount, within(limits.DIMENSION)] | None = None
    drift: NotNegative | None = None
    regressor_variance: Annotated[
        Positive | list[Positive] | Range | None, either(f"a number above zero, {_RANGE}")
    ] = None
    noise_variance: Annotated[
        NotNegative | list[NotNegative] | Range | None,
        either(f"a number that is not negative, {_RANGE}"),
    ] = None
    correlation: Annotated[float, Field(gt=-1, lt=1)] | None = None
    regressors: Regressors | None = None
    noise: Noise | None = None
    impulse_rate: Annotated[float, Field(ge=0, le=1)] | None = None
    impulse_variance: NotNegative | None = None

    files: Annotated[OneOrMore[FilePattern], Field(min_length=1)] | None = None
    target: Name | None = None
    features: Annotated[OneOrMore[Name], within(limits.DIMENSION)] | None = None
    time: Annotated[OneOrMore[Name], Field(min_length=1, max_length=6)] | None = None
    every: Text | None = None
    zone: Name | None = None
    date_order: DateOrder | None = None
    lags: dict[Name, OneOrMore[Annotated[PositiveCount, within(limits.LAG)]]] | None = None
    missing: OneOrMore[Text] | None = None
    missing_in: dict[str, OneOrMore[Text]] | None = None
    node_column: Name | None = None
    intercept: bool | None = None
    standardize: bool | None = None
    shuffle: bool | None = None

    @field_validator("every")
    @classmethod
    def _is_a_step(cls, every: str | None) -> str | None:
        if every is not None and not 1 <= nanoseconds(every) / 1e3 <= LONGEST_STEP:
            raise ValueError('should be from "1us" to 20 years')
        return every

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, zone: str | None) -> str | None:
        return zone and zone_named(zone).key

    @field_validator("regressor_variance", "noise_variance")
    @classmethod
    def _range_rises(cls, value: Any) -> Any:
        if isinstance(value, Range) and not value.uniform[0] <= value.uniform[1] > 0:
            raise ValueError("give the lower end of the range first, and an upper end above zero")
        return value


FILE_KEYS = tuple(key for key in Data.model_fields if key not in (*SYNTHETIC_KEYS, "reference"))


class NodeTable(Table):
    name: Name
    counted: bool | None = None
    step_size: NotNegative | None = None
    w_star: Coefficients | None = None
    regressor_variance: Positive | None = None
    covariance: list[list[Number]] | None = None
    noise_variance: NotNegative | None = None
    sample_every: Annotated[PositiveCount, either, within(limits.SAMPLE_GAP)] | None = None
    file: FilePath | None = None
    position: Annotated[list[Number], Field(min_length=2, max_length=3)] | None = None
    device: Name | None = None

    @model_validator(mode="after")
    def _one_covariance(self) -> Self:
        if len(self.given("covariance", "regressor_variance")) > 1:
            raise ValueError("covariance and regressor_variance each give R; keep one of them")
        return self


class Link(ChannelTable):
    sender: Name = Field(alias="from")
    receiver: Name = Field(alias="to")
    one_way: bool = False


class Event(ChannelTable):
    at: Annotated[Count | str, either('an iteration, or a time such as "4s"')]
    action: Literal["kill", "restart", "cut", "heal", "set", "change"]
    w_star: WStar | None = None
    node: Name | None = None
    sender: Name | None = Field(default=None, alias="from")
    receiver: Name | None = Field(default=None, alias="to")
    one_way: bool | None = None
    unforeseen: bool | None = None

    @field_validator("at")
    @classmethod
    def _time_has_a_unit(cls, at: int | str) -> int | str:
        if isinstance(at, str):
            nanoseconds(at)
        return at

    @model_validator(mode="after")
    def _keys_suit_the_action(self) -> Self:
        if (self.action == "change") != (self.w_star is not None):
            raise ValueError('action = "change" and `w_star`, where it moves w* to, go together')
        if self.action == "change":
            if self.given("sender", "receiver", "one_way"):
                raise ValueError("change acts on every node, or on one `node`; give no link's keys")
        elif self.action in ("kill", "restart"):
            if self.node is None or self.given("sender", "receiver", "one_way"):
                raise ValueError(f"{self.action} acts on a node; give `node`, and no link's keys")
        elif self.node is not None or self.sender is None or self.receiver is None:
            raise ValueError(f"{self.action} acts on a link; give `from` and `to`, and no `node`")
        if self.action == "set" and not self.channel_keys():
            raise ValueError('set changes nothing; add a [channel] key, such as latency = "80ms"')
        if self.action != "set" and (keys := self.channel_keys()):
            raise ValueError(f'{self.action} takes no {", ".join(keys)}; use action = "set"')
        return self
