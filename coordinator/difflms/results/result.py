"""What every engine finds. Users get it as a `difflms.Result`, which can also draw itself."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from difflms.plan import Plan
from difflms.record.disk_array import DiskArray
from difflms.record.learning_curves import CurvesAsArrays, LearningCurves
from difflms.record.trace import Trace
from difflms.results.facts import Facts
from difflms.results.summary import Summary
from difflms_node.values import Floats


@dataclass(frozen=True, repr=False, eq=False)
class ResultData(CurvesAsArrays):
    summary: dict[str, Any]
    """The contents of summary.json."""
    scenario_toml: str
    path: Path | None
    """The folder that holds the result, if it was saved."""
    plan: Plan
    """Internal, like the fields below: it may change between releases."""
    learning: LearningCurves
    trace: Trace
    facts: Facts
    predicted: dict[str, DiskArray] = field(default_factory=dict)
    """Theory's arrays: `theory_node_msd` and, from the theory engine, `mean_error`."""

    @cached_property
    def summary_model(self) -> Summary:
        """Internal: `summary`, typed."""
        return Summary.model_validate(self.summary)

    @property
    def status(self) -> str:
        return self.summary_model.status

    @property
    def verdict(self) -> str:
        return self.summary_model.verdict

    @property
    def w(self) -> Floats:
        """[iteration, node, M]: the first trial's estimates."""
        return self.array("w")

    @property
    def used(self) -> NDArray[np.int32]:
        """[iteration, link]: the stamp of the ψ combined; -1 the initial zero, -2 left out."""
        return self.array("used")

    @property
    def state(self) -> NDArray[np.int8]:
        """[iteration, node]: 0 running, 1 down, 2 joining."""
        return self.array("state")

    @property
    def recorded(self) -> dict[str, Floats]:
        """[iteration, node] for each name given to `node.record`, averaged over the trials."""
        return {name: rows[:] for name, rows in self.trace.recorded.items()}

    def array(self, name: str) -> NDArray[Any]:
        """Any array of trace.npz, read whole."""
        arrays = {**self.trace.arrays, **self.predicted}
        if name not in arrays:
            raise KeyError(f"this result has no {name!r}; it has {', '.join(arrays)}")
        return arrays[name][:]

    def __repr__(self) -> str:
        departed = "not as planned, " if self.summary_model.as_planned is False else ""
        iterations = len(self.learning.measured_db)
        return f"<Result {self.status}, {departed}{self.verdict}, {iterations} iterations>"
