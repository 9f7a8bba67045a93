"""A stream's recent rows, for its lags. They count as the lab's do: steps of time, or else rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from difflms_node.sources.lags import Lag
from difflms_node.tables.stamps import Times, move

_SLACK_STEPS = 8
"""A row may come so much too late, and still find its lags."""


class Past:
    def __init__(self, lags: Sequence[Lag], step_us: float | None, *, timed: bool) -> None:
        self.columns = list(dict.fromkeys(lag.column for lag in lags))
        self.step_us, self._timed = step_us, timed
        self._lags = [(self.columns.index(column), steps) for column, steps in lags]
        self._reach = max((lag.steps for lag in lags), default=0) + _SLACK_STEPS
        self._rows: dict[int, list[float]] = {}
        self._step = 0
        self._times: Times = ()
        self._clock_us = 0.0
        """Since the first row."""

    def count(self, rows: int) -> None:
        """Go on by so many rows."""
        self._step += rows

    def go_to(self, times: Times) -> bool:
        """Go to a row's step. False if another row has had it."""
        assert self.step_us is not None
        if self._times:
            moved_us = move(self._times, times)
            self._clock_us += self._reach * self.step_us if math.isnan(moved_us) else moved_us
        self._times, self._step = times, math.floor(self._clock_us / self.step_us + 0.5)
        return self._step not in self._rows

    def lagged(self, values: list[float]) -> list[float]:
        """Keep this step's `values` of the `columns`, and give its lags."""
        now, rows = self._step, self._rows
        rows[now] = values
        if len(rows) > 2 * self._reach:
            self._rows = rows = self._within_reach()
        return [rows[now - k][place] if now - k in rows else math.nan for place, k in self._lags]

    def kept(self) -> dict[str, Any]:
        """As strict JSON can hold it."""
        rows = self._within_reach().items()
        return {
            "columns": self.columns,
            "step_us": self.step_us,
            "at": [self._step, self._clock_us, _with_nulls(self._times)],
            "rows": [[step, *_with_nulls(values)] for step, values in rows],
        }

    def resume(self, kept: Any) -> None:
        """Rows that were counted in another way are not taken up."""
        if not isinstance(kept, dict) or kept.get("columns") != self.columns:
            return
        if self._timed == bool(kept["step_us"]) and self.step_us in (None, kept["step_us"]):
            self.step_us, (self._step, self._clock_us, times) = kept["step_us"], kept["at"]
            self._times = tuple(np.array(times, float).tolist())
            self._rows = {step: np.array(row, float).tolist() for step, *row in kept["rows"]}

    def _within_reach(self) -> dict[int, list[float]]:
        return {k: row for k, row in self._rows.items() if abs(k - self._step) <= self._reach}


def _with_nulls(values: Sequence[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
