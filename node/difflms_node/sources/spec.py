"""What a node is told about its data, and the little that it tells about them."""

from typing import Any, Literal, TypeAlias

from pydantic import SerializerFunctionWrapHandler, model_serializer

from difflms_node.sources.lags import Lag
from difflms_node.tables.mixture import Mixture
from difflms_node.tables.revision import FIRST
from difflms_node.tables.stamps import DateOrder
from difflms_node.values import Frozen, unless_default

Regressors: TypeAlias = Literal["independent", "tapped"]
Noise: TypeAlias = Literal["gaussian", "uniform", "laplace", "impulsive"]


class Change(Frozen):
    """From iteration `at` on, w* is this, plus however far it has drifted since the start."""

    at: int
    w_star: tuple[float, ...]


class SyntheticSource(Frozen):
    """Samples of d = xᵀw* + v, with Gaussian x."""

    kind: Literal["synthetic"] = "synthetic"
    seed: int
    node: str
    w_star: tuple[float, ...]
    regressor_variance: float
    """σ²_x, or tr R / M where `covariance` gives R."""
    covariance: tuple[tuple[float, ...], ...] | None = None
    noise_variance: float
    """Without any impulses."""
    drift: float = 0.0
    """The variance of the step that each coefficient of w* takes before every iteration."""
    changes: tuple[Change, ...] = ()
    regressors: Regressors = "independent"
    correlation: float = 0.0
    """Between successive inputs of a tapped delay line. `covariance` already holds its effect."""
    noise: Noise = "gaussian"
    impulse_rate: float = 0.0
    impulse_variance: float = 0.0
    sample_every: int = unless_default(1)
    """Only the iterations that are multiples of this have a sample. The rest are drawn and lost."""

    @property
    def total_noise_variance(self) -> float:
        return self.noise_variance + self.impulse_rate * self.impulse_variance


class Scaling(Frozen):
    """A column is used as (value - centre) / scale. Features come first and the target last."""

    centre: tuple[float, ...]
    scale: tuple[float, ...]


class Time(Frozen):
    """How rows find their iterations by their stamps."""

    columns: tuple[str, ...]
    zone: str | None = None
    date_order: DateOrder | None = None
    step_us: float | None = None
    """None only while it is being found."""
    start: int | None = None
    """The step of iteration 0, counted from 1970. It is known once all files are surveyed."""


class Timing(Frozen):
    """What a file's stamps came to."""

    start: int
    """The step from which the survey counts its rows."""
    earliest_us: float
    latest_us: float
    usual_step_us: float | None
    widest_gap_us: tuple[float, float]
    """The times on its two sides."""
    placed: int
    """The steps that have a row."""
    repeats: int
    """Rows that were passed over, since an earlier one has their step."""
    first_repeat: int
    orders: tuple[DateOrder, ...]
    """Those that fit the dates, with the one that was taken first."""
    is_guessed: bool
    """Whether the others would give other times."""
    with_zone: bool
    without_zone: bool


class FileSource(Frozen):
    """Row i of a table is the sample of iteration i, unless `time` places the rows."""

    kind: Literal["file"] = "file"
    path: str
    target: str
    features: tuple[str, ...]
    """The last are the names of the `lags`."""
    lags: tuple[Lag, ...] = unless_default(())
    time: Time | None = unless_default(None)
    missing: tuple[str, ...] = ()
    missing_in: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Columns, each with markers of missing values that hold for it alone."""
    intercept: bool = True
    node_column: str | None = None
    """Where it is set, the node's rows are those that hold `node` in this column."""
    node: str
    shuffle_seed: int | None = None
    scaling: Scaling | None = None
    reader_revision: int = FIRST
    """The one that made the survey, and so the scaling. Until then the latest one reads."""

    @property
    def unlagged(self) -> tuple[str, ...]:
        """The features that are in the target's own row."""
        return self.features[: len(self.features) - len(self.lags)]

    @model_serializer(mode="wrap")
    def _as_older_nodes_know_it(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """They refuse a field that is new to them, and read by the first revision in any case."""
        fields: dict[str, Any] = dump(self)
        if self.reader_revision == FIRST:
            fields.pop("reader_revision", None)
        return fields


Source: TypeAlias = SyntheticSource | FileSource


class Survey(Frozen):
    """A file's sums over its usable rows. Features come first and the target last."""

    rows: int
    usable: int
    mean: tuple[float, ...]
    scatter: tuple[tuple[float, ...], ...]
    """Σ (row - mean)(row - mean)ᵀ."""
    damaged: int = 0
    """Lines that could not be read, and count as skipped rows."""
    first_damaged: int = 0
    """The number of the first such line."""
    reader_revision: int = FIRST
    mixture: Mixture | None = None
    """Set if the usable rows come from several sources."""
    late_keys: tuple[str, ...] = ()
    """Keys that are not used, and that the file's first lines do not show."""
    timing: Timing | None = unless_default(None)
    """With it, `rows` counts steps of time, also those that have no row."""
