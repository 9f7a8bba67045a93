"""Whom cooperation helps and whom it hurts, by each node's predictions of its own rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from difflms.evaluation.wording import listed, sentence, short_names
from difflms.experiments.curve import Figures
from difflms.experiments.paired import beyond_chance, p_value
from difflms.experiments.predictions import LAST_VALUE, MODEL, ROWS, last_value, rmse
from difflms.plan import Plan
from difflms.plan.pooling import counted_rows, file_sources
from difflms.record.trace import finite_or_none

PREDICTORS = ("alone", "cooperating", "centralised", "last_value")

_NEGLIGIBLE = 0.001
"""Of the RMSE alone."""
_ROUNDING = 1e-9
"""Of the target's size."""
_MOST_OTHERS = 3
"""Of the nodes that a sentence ends with, so many are named."""
_CLAUSES = {
    "helps": "cooperation helps {}",
    "hurts": "cooperation hurts {}",
    "within chance": "the difference is within chance for {}",
    "negligible": "the difference is negligible for {}",
    "too few rows": "there are too few independent rows to tell for {}",
    "diverged": "divergence leaves nothing to compare for {}",
}


@dataclass(frozen=True)
class Cooperation:
    """docs/cooperation.md describes every part."""

    target: str
    strategy: str
    """The one that stands for cooperating."""
    sentence: str
    table: list[dict[str, Any]]
    """A row for each node, as `pandas.DataFrame` takes it."""
    notes: list[str]


def judge(
    plan: Plan, alone: Figures, together: Figures, central: Figures | None, seeds: int
) -> Cooperation:
    """`plan` is that of the run `together`."""
    pooled = counted_rows(plan)
    size = math.sqrt(pooled.scatter[-1][-1] / pooled.usable + pooled.mean[-1] ** 2)
    errors = [rmse(run.error_sums) if run else np.nan for run in (alone, together, central)]
    errors.append(rmse(alone.error_sums, LAST_VALUE))
    table = []
    for k, values in enumerate(np.column_stack(np.broadcast_arrays(*errors))):
        row: dict[str, Any] = {"node": plan.nodes[k].name}
        row["rows"] = int(alone.error_sums[k, :, ROWS].sum())
        row |= zip(PREDICTORS, map(finite_or_none, values), strict=True)
        table.append(row | _difference(row, alone, together, k, _ROUNDING * size))
    for k in beyond_chance([row["p_value"] for row in table]):
        table[k]["effect"] = "helps" if table[k]["cooperating"] < table[k]["alone"] else "hurts"

    notes = [f"Cooperating is the {plan.strategy} strategy."]
    notes += [*_about_runs(alone, together, central, seeds), *_about_rows(plan, table)]
    return Cooperation(
        file_sources(plan)[0].target, plan.strategy, _sentence(plan, table), table, notes
    )


def _difference(
    row: dict[str, Any], alone: Figures, together: Figures, k: int, rounding: float
) -> dict[str, Any]:
    """Of node k, before it is set against the other nodes'."""
    before, after = row["alone"], row["cooperating"]
    change = p = None
    if before is None or after is None:
        effect = "diverged" if row["rows"] else "too few rows"
    else:
        change = 100 * (after / before - 1) if before > rounding else None
        effect = "negligible"
        if abs(after - before) > max(_NEGLIGIBLE * before, rounding):
            one, other = alone.error_sums[k], together.error_sums[k]
            correlations = [run.error_correlation[k] for run in (alone, together)]
            p = p_value(one[:, ROWS], one[:, MODEL], other[:, MODEL], correlations)
            effect = "too few rows" if p is None else "within chance"
    return {"change_percent": change, "p_value": p, "effect": effect}


def _sentence(plan: Plan, table: list[dict[str, Any]]) -> str:
    if not plan.links:
        return "No node has a neighbour, so there is no cooperation to judge."
    groups = {key: [row["node"] for row in table if row["effect"] == key] for key in _CLAUSES}
    whom = {effect: _whom(names, plan) for effect, names in groups.items() if names}
    *earlier, last = whom
    if earlier and len(groups[last]) > _MOST_OTHERS:
        whom[last] = f"the other {len(groups[last]):,}"
    clauses = (_CLAUSES[effect].format(names) for effect, names in whom.items())
    return sentence("; ".join(clauses).replace("; cooperation hurts", ", and hurts"))


def _whom(names: list[str], plan: Plan) -> str:
    every = [node.name for node in plan.nodes]
    if len(names) == len(every) > 1:
        return f"all {len(names):,} nodes" if len(names) > 2 else "both nodes"
    short = dict(zip(every, short_names(every), strict=True))
    return listed([short[name] for name in names])


def _about_runs(
    alone: Figures, together: Figures, central: Figures | None, seeds: int
) -> Iterator[str]:
    if central is None:
        yield "Centralised is left out, for it would link too many pairs of nodes."
    else:
        yield (
            "Centralised has each node average with all others at once, by the same rule and "
            "step size. It need not predict best."
        )
    for name, run in zip(PREDICTORS, (alone, together, central), strict=False):
        if run and run.status == "diverged":
            yield sentence(f"{name}: the run diverged, so it has no errors to show")
    if seeds > 1:
        yield "These are the first seed's errors: other seeds bring no new rows."


def _about_rows(plan: Plan, table: list[dict[str, Any]]) -> Iterator[str]:
    source = file_sources(plan)[0]
    if source.shuffle_seed is not None:
        yield (
            "The rows are shuffled, so these are no true forecasts: a node has already learnt "
            "from later rows. For forecasts, set data.shuffle = false."
        )
    if lag := last_value(source):
        yield f"The last value is {lag.name}."
        for name, way in (("alone", "going alone"), ("cooperating", "cooperating")):
            beaten = [
                row["node"]
                for row in table
                if None not in (row[name], row["last_value"]) and row["last_value"] < row[name]
            ]
            if beaten:
                yield f"Repeating it has a lower error than {way} for {_whom(beaten, plan)}."
