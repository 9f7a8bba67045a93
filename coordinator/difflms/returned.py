"""What the public functions return: results and comparisons that can draw and show themselves."""

import dataclasses
import html
from typing import TYPE_CHECKING, Any, Literal, Self

from difflms.evaluation.answers import answers
from difflms.experiments.comparison import ComparisonData
from difflms.experiments.measures import RECORDED_COLUMN
from difflms.results.result import ResultData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"good": "#009e73", "bad": "#d55e00", "plain": "inherit"}
_COLUMNS = {
    "steady_state_db": "MSD, dB",
    "steady_state_error_db": "±",
    "theory_steady_state_db": "theory",
    "settling_iterations": "settles at",
    "status": "status",
    "verdict": "verdict",
    "messages_per_node": "messages a node",
    "bytes_per_node": "bytes a node",
}
_FORMS = {"messages_per_node": ",.1f", "bytes_per_node": ",.0f"}


class Result(ResultData):
    """A run, a simulation or a prediction. docs/results.md describes every part."""

    @classmethod
    def of(cls, data: ResultData) -> Self:
        return cls(**{field.name: getattr(data, field.name) for field in dataclasses.fields(data)})

    def plot(self, ax: "Axes | None" = None, *, measure: str = "msd") -> "Axes":
        """Draw "msd" or "emse" with theory's, or a recorded name, on `ax` or on a new figure."""
        from difflms.report.figure import plot_result
        from difflms.report.recorded_figure import plot_recorded
        from difflms.report.style import recorded_name

        if name := recorded_name(measure, self.trace.recorded):
            return plot_recorded(self, name, ax)
        return plot_result(self, ax, measure=measure)

    def _repr_html_(self) -> str:
        """What Jupyter shows: the three answers."""
        rows = (
            f'<tr><th style="text-align:left">{html.escape(answer.question)}</th>'
            f'<td style="text-align:left"><b style="color:{_COLOURS[answer.tone]}">'
            f"{html.escape(answer.line)}</b><br>{html.escape(' '.join(answer.details))}</td></tr>"
            for answer in answers(self.summary_model)
        )
        return f"<table>{''.join(rows)}</table>"


class Comparison(ComparisonData):
    """The curves of a study by their labels, in order."""

    @classmethod
    def of(cls, data: ComparisonData) -> Self:
        return cls(data.curves, data.keys_swept, data.seeds, data.equal_db, data.cooperation)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: str = "msd",
        against: Literal["iterations", "bits"] = "iterations",
    ) -> "Axes":
        """Draw the curves of "msd", "emse" or a recorded name, on `ax` or in a new figure.

        The "bits" are those that a node has sent so far, with their headers.
        """
        from difflms.report.comparison_figures import plot_comparison

        return plot_comparison(self, ax, measure=measure, against=against)

    def _repr_html_(self) -> str:
        recorded = {RECORDED_COLUMN + name: name for name in self.recorded_names}
        chosen = {} if self.equal_db is None else {"step_size": "step size"}
        columns = {"label": ""} | chosen | _COLUMNS | recorded
        if self.distance_from:
            columns["steady_state_db"] = f"distance from the {self.distance_from}, dB"
        forms = _FORMS | dict.fromkeys(chosen | recorded, ".4g")

        def cell(value: Any, name: str) -> str:
            form = forms.get(name, ".2f") if type(value) is float else ""
            return f"<td>{'' if value is None else html.escape(format(value, form))}</td>"

        head = "".join(f"<th>{html.escape(heading)}</th>" for heading in columns.values())
        rows = ["".join(cell(row[name], name) for name in columns) for row in self.table]
        answer = f"<p>{html.escape(self.cooperation.sentence)}</p>" if self.cooperation else ""
        return f"{answer}<table>{''.join(f'<tr>{row}</tr>' for row in [head, *rows])}</table>"
