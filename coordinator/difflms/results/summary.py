"""summary.json as a model. docs/results.md says what each key means."""

import json
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from difflms.plan import Origin
from difflms.record.trace import finite_or_none

Number: TypeAlias = Annotated[
    float | None, AfterValidator(lambda value: None if value is None else finite_or_none(value))
]
"""None where it does not apply, or is not finite."""

Count: TypeAlias = int | float | None
"""In one trial. Where trials differ in what they send, it is their mean."""

Status: TypeAlias = Literal["complete", "incomplete", "diverged", "running"]
Verdict: TypeAlias = Literal["agrees", "disagrees", "not-applicable"]
TheoryKind: TypeAlias = Literal["exact", "quadrature", "approximation"]

_ONLY_WITH_DATA_FILES = {
    "prediction_rmse",
    "prediction_rmse_last_quarter",
    "r_squared",
    "distance_to_pooled_fit",
}


class _Part(BaseModel):
    model_config = ConfigDict(validate_assignment=True, populate_by_name=True, defer_build=True)


class Levels(_Part):
    """In dB, over the last quarter of the run."""

    measured: Number = None
    theory: Number = None


class MsdLevels(Levels):
    theory_paper: Number = None
    standard_error: Number = None


class LimitLevels(_Part):
    theory: Number = None
    theory_paper: Number = None


class Parts(_Part):
    """In dB. As powers they add up to an MSD."""

    bias: Number
    variance: Number


class Stability(_Part):
    mean_step_limit: Number
    mean_square_step_limit: Number
    spectral_radius: Number


class MeanAges(_Part):
    seen: Number = None
    planned: Number = None


class CostSummary(_Part):
    db: float
    planned_db: float
    by: Literal["theory", "simulation"]


class ReplaySummary(_Part):
    matches: bool
    iterations: int
    largest_difference: Number


class AlgorithmSummary(_Part):
    rule: str
    parameters: dict[str, Any]
    message_bytes: int
    order: str
    combiner: str
    smoothing: float
    sha256: str | None
    selective: bool = False
    keep_alive: int | None = None
    send_every: int = 1


class RadioSummary(_Part):
    kind: str
    access: Literal["aloha", "slots"]
    frames: int
    """For a message of the plan's own size, like the next two, which are of all those frames."""
    frame_bytes: int
    airtime_ms: float
    duty_cycle: float
    """The most that is allowed."""
    load: Number
    """The busiest receiver's share of time on air, its own broadcasts included."""


class Quantiles(_Part):
    p50: Number
    p99: Number


class Moment(_Part):
    node: str
    iteration: int


class DeathSummary(Moment):
    cause: str


class _Ends(_Part):
    sender: str = Field(validation_alias="from", serialization_alias="from")
    receiver: str = Field(validation_alias="to", serialization_alias="to")

    @property
    def name(self) -> str:
        return f"{self.sender} → {self.receiver}"


class SilenceSummary(_Ends):
    start: int
    stop: int | None


class EventSummary(_Part):
    at: int
    action: str
    nodes: list[str]


class ReferenceSummary(_Part):
    kind: Origin
    w: list[Number] | None
    """In the data's own units, at the start and without drift. None where each node has its own."""


class FitSummary(_Part):
    target: str
    coefficients: list[str]
    pooled_w: list[Number]
    pooled_r_squared: Number
    pooled_rmse: Number
    rows: int
    usable_rows: int


class NodeSummary(_Part):
    name: str
    counted: bool = True
    pid: int | None
    position: list[Number] | None
    step_size: float
    regressor_variance: Number
    noise_variance: Number
    samples: int | None
    skipped: int | None
    broadcasts: Count = None
    duty_cycle: Number = None
    steady_state_db: Levels
    limit_db: Number
    w: list[Number] | None
    prediction_rmse: Number = None
    """Of d - xᵀw on the node's own rows, each predicted before it was learnt from."""
    prediction_rmse_last_quarter: Number = None
    """Of the last quarter of those, without the start from zero. Format 1 lacks it."""
    r_squared: Number = None
    """Of the node's final w, on the counted nodes' usable rows."""
    distance_to_pooled_fit: Number = None
    """‖w - pooled w‖ at the end, in the scaled units, like the MSD."""


class AskedChannel(_Part):
    latency_ms: Number = None
    jitter_ms: Number = None
    loss: Number = None


class PlannedTraffic(_Part):
    latency_ms: Number = None
    loss: Number = None


class LinkSummary(_Ends):
    """Format 1 lacks the keys that have a default."""

    weight: float
    final_weight: Number = None
    delay: int | None
    asked: AskedChannel
    planned: PlannedTraffic = Field(default_factory=PlannedTraffic)
    sent: Count
    delivered: Count
    lost: Count
    collided: Count = None
    dropped: Count
    bytes: Count = None
    latency_ms: Quantiles
    mean_age: Number
    planned_age: Number = None
    on_schedule: Number = None
    left_out: Number

    def share(self, count: Count) -> float | None:
        """Of the messages that were sent."""
        return count / self.sent if self.sent and count is not None else None


class Summary(_Part):
    """The keys that have a default take judgement, which a run in progress has not had yet."""

    format: int
    engine: Literal["live", "simulator", "theory"]
    status: Status
    as_planned: bool | None
    departures: list[str]
    on_schedule: Number
    ages: MeanAges
    cost: CostSummary | None
    verdict: Verdict = "not-applicable"
    reason: str = ""
    replay: ReplaySummary | None = None
    theory_kind: TheoryKind | None = None
    theory_error_db: Number = None
    """Of a quadrature, at any iteration."""
    theory_parts_db: Parts | None = None
    """Of theory's MSD over the last quarter, where that has a bias."""
    reference: ReferenceSummary | None = None
    """Earlier releases lack it."""
    steady_state_db: MsdLevels = Field(default_factory=MsdLevels)
    steady_state_emse_db: Levels = Field(default_factory=Levels)
    settling_iterations: int | None = None
    settled: bool | None = None
    distrusted: list[str] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    warnings: list[str]
    limit_db: LimitLevels
    limit_parts_db: Parts | None = None
    no_limit_reason: str | None = None
    """Why the limit or the step limit is null."""
    stability: Stability
    iterations: int
    planned_iterations: int
    trials: int
    clock: Literal["virtual", "wall"]
    period_ms: float
    slowdown: float
    needed_period_ms: Number
    strategy: str
    algorithm: AlgorithmSummary
    radio: RadioSummary | None = None
    iterations_per_second: Number
    startup_seconds: Number
    proxy_lateness_ms: Quantiles
    stopped: str | None
    divergence: Moment | None
    deaths: list[DeathSummary]
    silences: list[SilenceSummary]
    events: list[EventSummary]
    rejected: dict[str, int]
    readings: list[str]
    fit: FitSummary | None
    nodes: list[NodeSummary]
    links: list[LinkSummary]

    @property
    def origin(self) -> Origin:
        return self.reference.kind if self.reference else "pooled" if self.fit else "shared"

    def stored(self) -> dict[str, Any]:
        """Plain values of strict JSON, as summary.json and `Result.summary` hold them."""
        unused = None if self.fit else {"nodes": {"__all__": _ONLY_WITH_DATA_FILES}}
        values: dict[str, Any] = self.model_dump(by_alias=True, exclude=unused)
        # A user's parameter may be infinite, which JSON cannot say.
        values["algorithm"] = json.loads(self.algorithm.model_dump_json())
        return values
