"""Time and lags for a new scenario, tried out on the files just as a run would read them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from difflms.plan import Plan, pooling
from difflms.plan.timing import aligned
from difflms.record.disk_array import DiskArray
from difflms.scenario.document import Scenario
from difflms.scenario.from_data.scan import Scan
from difflms.scenario.planning import build_plan
from difflms.scenario.stamps import step_as_a_setting, unheeded_stamps
from difflms_node.errors import InputError
from difflms_node.sources import files
from difflms_node.tables.stamps import DAY, in_words
from difflms_node.tables.wording import listed

_FIRST_LAGS = [1, 2, 3]
_LONGEST_DAY_STEPS, _FEWEST_DAYS = 1440, 8
_MOST_REPEATS = 0.25
"""Of a file's rows. With more, a column that was only found is too coarse to place them."""


class Series(NamedTuple):
    keys: dict[str, Any]
    """For [data]."""
    rows: Scan
    """As the nodes will meet them."""
    findings: list[str]
    warnings: list[str]


def series_of(
    data: Scan, keys: Mapping[str, Any], time: Mapping[str, Any], lags: Mapping[str, list[int]]
) -> Series:
    """`time` has those keys of [data] that the user gave for it, and `keys` the rest.

    With no feature and no `lags`, the target's are proposed.
    """
    target, findings, warnings = data.names[-1], [], []
    chosen: dict[str, Any] = {"lags": dict(lags)} if lags else {}
    plan = None
    if (columns := list(time.get("time") or data.time)) or time:
        timed = chosen | dict(time) | ({"time": columns} if columns else {})
        try:
            plan = _surveyed({**keys, **timed})
            if not time:
                _require_few_repeats(plan)
        except InputError as error:
            cause = str(error).removeprefix("scenario: ")
            cause += ". init takes --zone, --date-order and --every"
            if time:
                raise InputError(cause) from None
            warnings.append(
                f"Rows meet by their numbers, since {listed(columns)} cannot place them: {cause}"
            )
            plan = None
        else:
            chosen = timed
            findings.append(_span(plan, columns))
    if not (data.features or lags):
        chosen["lags"] = {target: _proposed(plan) if plan else _FIRST_LAGS}
        findings.append(f"There is no other feature, so {target!r} is forecast from its own past")
        plan = None
    if "lags" in chosen and plan is None:
        plan = _surveyed({**keys, **chosen})
    if plan is None:
        return Series(chosen, data, findings, warnings)
    assert plan.fit is not None
    sources = pooling.file_sources(plan)
    of_time = aligned(sources, plan.fit.surveys)[2] + unheeded_stamps(sources)
    warnings += of_time + [
        f"Node {node.name!r} has no usable row: a lag needs a row just so many steps before"
        for node, survey in zip(plan.nodes, plan.fit.surveys, strict=True)
        if "lags" in chosen and not survey.usable
    ]
    return Series(chosen, _as_read(data, plan) if "lags" in chosen else data, findings, warnings)


def _surveyed(keys: Mapping[str, Any]) -> Plan:
    return pooling.surveyed(
        build_plan(Scenario.load({"data": keys, "network": {"topology": "line"}}))
    )


def _require_few_repeats(plan: Plan) -> None:
    assert plan.fit is not None
    for source, survey in zip(pooling.file_sources(plan), plan.fit.surveys, strict=True):
        if survey.timing and survey.timing.repeats > max(_MOST_REPEATS * survey.timing.placed, 1):
            repeats = survey.timing.repeats
            raise InputError(f"in {source.path}, {repeats:,} have the step of an earlier row")


def _span(plan: Plan, columns: Sequence[str]) -> str:
    assert plan.fit is not None
    timings = [survey.timing for survey in plan.fit.surveys if survey.timing]
    first, last = min(t.earliest_us for t in timings), max(t.latest_us for t in timings)
    return (
        f"Rows meet by {listed(columns)}, in {plan.iterations:,} steps of "
        f"{step_as_a_setting(_step_us(plan))} from {in_words(first)} to {in_words(last)}"
    )


def _proposed(plan: Plan) -> list[int]:
    """The last rows of the slowest logger, and a day before."""
    assert plan.fit is not None
    usual = [survey.timing and survey.timing.usual_step_us for survey in plan.fit.surveys]
    spacing = round(max(step_us or 0 for step_us in usual) / _step_us(plan))
    lags = [lag * (spacing if 0 < spacing <= _LONGEST_DAY_STEPS else 1) for lag in _FIRST_LAGS]
    day = DAY / _step_us(plan)
    fits = day % lags[0] == 0 and lags[-1] < day <= _LONGEST_DAY_STEPS
    return lags + [int(day)] * (fits and plan.iterations >= _FEWEST_DAYS * day)


def _step_us(plan: Plan) -> float:
    time = pooling.file_sources(plan)[0].time
    assert time is not None and time.step_us is not None
    return time.step_us


def _as_read(data: Scan, plan: Plan) -> Scan:
    sources = pooling.file_sources(plan)
    names = [*sources[0].features, sources[0].target]
    values = DiskArray((1 + len(names),), np.float64)
    for node, source in enumerate(sources):
        for block in files.blocks(source):
            values.append(np.insert(block, 0, node, axis=1))
    return replace(data, names=names, left_out={}, values=values, sentinels={})
