"""How much a run's figure owes to the one record of losses and delays that all its trials share.

A standard error across trials cannot show that, however many trials there are.
"""

import dataclasses
import math
from contextlib import suppress
from typing import Literal, TypeAlias

import numpy as np

from difflms.evaluation.notes import Kind, Note
from difflms.plan import Plan
from difflms.record.schedule import schedule
from difflms.record.trace import steady_state_db
from difflms.theory import budget
from difflms.theory.transient import NoTheory, curve_work, transient
from difflms_node.errors import InputError, RunError
from difflms_node.seeds import generator

Method: TypeAlias = Literal["theory", "simulation"]

_FIRST_RECORDS = 4
_MOST_RECORDS = 10
_MOST_TRIALS = 64
_MOST_WORK = 2e9
_RECORD_WORK_A_LINK = 100
_AIR_WORK_AN_ITERATION = 1e6
"""Where the data decide who speaks, the radio takes each iteration alone."""

_NEGLIGIBLE_DB = 0.02
_NEGLIGIBLE_SHARE = 0.5
"""Of the standard error, which a spread of that size would raise by a ninth."""


def random_record(plan: Plan) -> bool:
    """Whether another seed would give other losses or delays."""
    if plan.radio and plan.radio.slots is None:
        return True
    channels = (channel for link in plan.links for channel in link.channels)
    return not plan.direct and any(
        not channel.cut and (channel.jitter_ns or channel.trace or 0 < channel.loss < 1)
        for channel in channels
    )


def spread_over_records(plan: Plan, error_db: float | None, by: Method | None) -> Note | None:
    """`error_db` is the figure's own standard error. `by` is how other records may be tried."""
    if not random_record(plan):
        return None
    negligible_db = max(_NEGLIGIBLE_SHARE * (error_db or 0), _NEGLIGIBLE_DB)
    levels_db: list[float] = []
    with suppress(NoTheory, InputError, RunError):
        levels_db = _levels_db(plan, by, negligible_db) if by else []
    if not levels_db or not np.isfinite(levels_db).all():
        return None if error_db is None else Note.of(Kind.ONE_RECORD)
    if (spread_db := float(np.std(levels_db, ddof=1))) < negligible_db:
        return None
    return Note.of(Kind.RECORDS_DIFFER, spread_db=spread_db, records=len(levels_db), by=by)


def _levels_db(plan: Plan, by: Method, negligible_db: float) -> list[float]:
    """The figure for other records, with the same network and samples. Empty if that takes long."""
    from difflms.evaluation.replaying import simulated_steady_state_db

    if by == "simulation":
        plan = plan.model_copy(update={"trials": min(plan.trials, _MOST_TRIALS)})
    work = curve_work(plan) if by == "theory" else budget.simulation_work(plan, plan.iterations)
    work += plan.iterations * len(plan.links) * _RECORD_WORK_A_LINK
    if plan.selective and plan.radio:
        work += plan.iterations * _AIR_WORK_AN_ITERATION
    count = min(math.floor(min(_MOST_WORK, budget.current().a_pass) / work), _MOST_RECORDS)
    if count < _FIRST_RECORDS:
        return []
    levels_db = []
    for seed in generator(plan.seed, "records").integers(1 << 62, size=count).tolist():
        record = schedule(plan.model_copy(update={"seed": seed})).record
        record = dataclasses.replace(record, seed=seed)
        if by == "theory":
            levels_db.append(steady_state_db(transient(plan, record).msd))
        else:
            levels_db.append(simulated_steady_state_db(plan, record))
        if len(levels_db) == _FIRST_RECORDS and max(levels_db) - min(levels_db) < negligible_db:
            break
    return levels_db
