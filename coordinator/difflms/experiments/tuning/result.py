"""What `tune` returns."""

from dataclasses import dataclass, field
from typing import Any

from difflms_node.values import Floats


@dataclass(frozen=True, eq=False)
class Tuning:
    """Settings for all nodes. None stands for what does not apply, or is too large to find."""

    step_size: float | None
    limit_db: float
    """The MSD that they give: as i → ∞, or over the last quarter, as `level_from` says."""
    settling_iterations: int | None
    """From when the MSD stays within 1 dB of that."""
    match: str | None
    """The strategy whose limit was the target."""
    match_settling_iterations: int | None
    theory_db: Floats = field(repr=False)
    """The expected MSD after each of the scenario's iterations, or NaN where theory has none."""
    smoothing: float = 1.0
    """The one that was chosen, and otherwise the scenario's own."""
    unsmoothed_step_size: float | None = None
    """With `fastest`, like the next: what the step size alone does for the same limit."""
    unsmoothed_settling_iterations: int | None = None
    lowest_db: float | None = None
    """Under drift, the lowest limit that any step size gives at this smoothing."""
    lowest_step_size: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """All that was chosen, as `Scenario.replace` takes it."""
    level_from: str = "limit"
    """limit; or the last quarter of a curve, by theory or by simulation."""
    settled: bool | None = True
    """Whether `limit_db` is a steady state. None where that cannot be told."""
    error_db: float | None = None
    """With simulation, like the next: the standard error, from the scatter of the trials."""
    settling_error: float | None = None
    settling_seconds: float | None = None
    """`settling_iterations` in the scenario's own time."""
