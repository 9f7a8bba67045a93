"""The few words and numbers at the top of the page and the figure."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from difflms.plan import Plan

_ENGINES = {"live": "live network", "simulator": "simulation", "theory": "theory"}
_SETTLED_DB = 1.0


class Figure(NamedTuple):
    label: str
    value: str
    note: str = ""


def headline(summary: Mapping[str, Any]) -> tuple[str, Literal["good", "bad", "plain"]]:
    status, verdict = summary["status"], summary["verdict"]
    if status == "running":
        return "Running", "plain"
    if status == "diverged":
        return "Diverged", "bad"
    if status == "incomplete":
        lost = f"Lost {counted(len(summary['deaths']), 'node')}"
        mishap = "Stopped early" if summary["stopped"] else lost
        if verdict == "not-applicable":
            return mishap, "bad"
        return f"{mishap}, {'but' if verdict == 'agrees' else 'and'} {verdict} with theory", "bad"
    if verdict != "not-applicable":
        return f"{verdict.capitalize()} with theory", "good" if verdict == "agrees" else "bad"
    if summary["engine"] == "theory":
        return "What theory predicts", "plain"
    if summary["fit"]:
        return f"A model of {summary['fit']['target']}, learnt from data", "plain"
    return "Not judged against theory", "plain"


def measured_name(summary: Mapping[str, Any]) -> str:
    return "Simulated" if summary["engine"] == "simulator" else "Measured"


def caption(summary: Mapping[str, Any]) -> str:
    """The verdict and the steady state, in one line."""
    steady = summary["steady_state_db"]
    measured = "from the pooled fit" if summary["fit"] else measured_name(summary).lower()
    levels = [
        f"{in_db(steady[key])} {name}"
        for key, name in (("measured", measured), ("theory", "predicted"))
        if steady[key] is not None
    ]
    if divergence := summary["divergence"]:
        levels = [f"first at node {divergence['node']}, iteration {divergence['iteration']:,}"]
    return ": ".join(filter(None, [headline(summary)[0], ", ".join(levels)]))


def figures(summary: Mapping[str, Any]) -> list[Figure]:
    if summary["status"] == "diverged":
        return _limits(summary)
    steady, fit = summary["steady_state_db"], summary["fit"]
    span = "latest iterations" if summary["status"] == "running" else "last quarter"
    shown = []
    if steady["measured"] is not None:
        error = steady["standard_error"]
        label = "MSD from the pooled fit" if fit else f"{measured_name(summary)} MSD"
        note = f"± {error:.2f}, {span}" if error else span
        shown.append(Figure(label, in_db(steady["measured"]), note))
    if steady["theory"] is not None:
        shown.append(Figure("Predicted MSD", in_db(steady["theory"]), "exact theory"))
    if steady["theory_paper"] is not None:
        shown.append(Figure("Paper's formula", in_db(steady["theory_paper"]), "for small steps"))
    if summary["engine"] == "theory":
        shown += _limits(summary)
    for key, pooled_key, label, digits in (
        ("prediction_rmse", "pooled_rmse", "Prediction error (RMS)", ".4g"),
        ("r_squared", "pooled_r_squared", "R² on all rows", ".3f"),
    ):
        values = sorted(node[key] for node in summary["nodes"] if node.get(key) is not None)
        if values and fit[pooled_key] is not None:
            note = f"median node; pooled fit {fit[pooled_key]:{digits}}"
            shown.append(Figure(label, f"{values[len(values) // 2]:{digits}}", note))
    return shown


def _limits(summary: Mapping[str, Any]) -> list[Figure]:
    shown = []
    if (limit_db := summary["limit_db"]["theory"]) is not None:
        shown.append(Figure("In the limit", in_db(limit_db), "as i → ∞"))
    if (settling := summary["settling_iterations"]) is not None and not summary["events"]:
        shown.append(Figure("Settles at", f"{settling:,}", "within 1 dB"))
    if step := summary["stability"]["mean_square_step_limit"]:
        shown.append(Figure("Stable for μ below", f"{step:.4g}", "in the mean square"))
    return shown


def unsettled(summary: Mapping[str, Any]) -> str | None:
    """A sentence, if the last quarter of the run is no steady state."""
    if summary["status"] != "complete":
        return None
    last_db, limit_db = summary["steady_state_db"]["theory"], summary["limit_db"]["theory"]
    if last_db is None or limit_db is None or last_db - limit_db <= _SETTLED_DB:
        return None
    return f"The run ends before it settles: with more iterations it would reach {limit_db:.2f} dB."


def setting(plan: Plan, summary: Mapping[str, Any]) -> list[str]:
    """What was run, in phrases."""
    steps = sorted({node.step_size for node in plan.nodes})
    phrases = [_ENGINES[summary["engine"]]]
    if summary["engine"] == "live":
        phrases.append(f"{plan.clock} clock")
    phrases += [
        f"{plan.strategy} {plan.rule.upper()}",
        f"μ = {steps[0]:g}" + (f" to {steps[-1]:g}" if len(steps) > 1 else ""),
        counted(len(plan.nodes), "node"),
        counted(summary["iterations"], "iteration"),
    ]
    if summary["engine"] != "theory":
        phrases.append(counted(plan.trials, "trial"))
    return phrases


def sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:].rstrip('.')}."


def in_db(level: float) -> str:
    return f"{level:.2f} dB".replace("-", "−")


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
