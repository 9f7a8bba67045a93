"""What a study found: a curve for each point, and one table of them all."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from difflms.experiments.measures import RECORDED_COLUMN, last_quarter
from difflms.record.series import Series
from difflms.record.trace import finite_or_none, powers, steady_state_db

if TYPE_CHECKING:
    from difflms.experiments.cooperation import Cooperation
    from difflms.experiments.curve import Curve

CASE = "case"
"""The first of the swept keys, in a study of a scenario's cases. Its values are their labels."""


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonData(Mapping[str, "Curve"]):
    """The curves by their labels, in order."""

    curves: tuple["Curve", ...]
    keys_swept: tuple[str, ...] = ()
    seeds: int = 1
    """How many each curve is the average of."""
    equal_db: float | None = None
    """The level for which each curve's step size was chosen."""
    cooperation: "Cooperation | None" = None
    """Whom it helps and whom it hurts, where the strategies were compared on data files."""

    @property
    def distance_from(self) -> str | None:
        """Internal: what the MSD is measured from, if all the curves are of data files."""
        if any(curve.plan.synthetic for curve in self.curves):
            return None
        pooled = all(curve.plan.origin == "pooled" for curve in self.curves)
        return "pooled fit" if pooled else "reference"

    def __getitem__(self, label: str) -> "Curve":
        """By its label, also as table.csv spells it."""
        spelt = {curve.label.replace(",", ";"): curve for curve in self.curves}
        return (spelt | {curve.label: curve for curve in self.curves})[label]

    def __iter__(self) -> Iterator[str]:
        return (curve.label for curve in self.curves)

    def __len__(self) -> int:
        return len(self.curves)

    @property
    def table(self) -> list[dict[str, Any]]:
        """A row for each point, as `pandas.DataFrame` takes it."""
        return [self._row(curve) for curve in self.curves]

    @cached_property
    def recorded_names(self) -> list[str]:
        """Internal: those that any of the curves has."""
        return sorted({name for curve in self.curves for name in curve.records})

    def __repr__(self) -> str:
        averaged = f", each over {self.seeds} seeds" if self.seeds > 1 else ""
        return f"<Comparison of {len(self)} curves{averaged}: {'; '.join(self):.200}>"

    def _row(self, curve: "Curve") -> dict[str, Any]:
        complete = curve.status == "complete"
        recorded = {name: last_quarter(each) for name, each in curve.records.items() if complete}

        def level_db(curve_db: Series) -> float | None:
            return finite_or_none(steady_state_db(curve_db.map(powers))) if complete else None

        chosen = {"step_size": curve.step_size, "step_size_from": curve.step_size_from}
        return {
            **{key: curve.settings[key] for key in self.keys_swept},
            "label": curve.label,
            **(chosen if self.equal_db is not None else {}),
            "seeds": self.seeds,
            "steady_state_db": curve.steady_state_db,
            "steady_state_error_db": curve.steady_state_error_db,
            "theory_steady_state_db": curve.theory_steady_state_db,
            "limit_db": curve.limit_db,
            "emse_db": level_db(curve.learning.emse_db),
            "theory_emse_db": level_db(curve.learning.theory_emse_db),
            "settling_iterations": curve.settling_iterations,
            "settling_error": curve.settling_error,
            "settling_from": curve.settling_from,
            "settled": curve.settled,
            "status": curve.status,
            "verdict": curve.verdict,
            "messages_per_node": curve.messages_per_node,
            "bytes_per_node": curve.bytes_per_node,
            **{RECORDED_COLUMN + name: recorded.get(name) for name in self.recorded_names},
        }
