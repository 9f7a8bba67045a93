"""Opens a result folder, whether its run saved it or was cut short. It runs no user's code."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

from difflms.evaluation.assessment import remarks
from difflms.evaluation.conclusion import conclude, cost
from difflms.evaluation.fidelity import fidelity
from difflms.evaluation.punctuality import punctuality
from difflms.evaluation.summary import add_remarks, summarise
from difflms.record.post import counted_by_trial
from difflms.record.trace import Trace, powers
from difflms.results import folder as files
from difflms.results import staging, store
from difflms.results.journal import read_journal, read_scenario
from difflms.results.result import ResultData
from difflms.theory.long_run import Limits

_CUT_SHORT = "the run had not saved its results, so these come from its journal"


def load(folder: Path) -> ResultData:
    staging.mention_leftovers(folder)
    journal = read_journal(folder)
    if journal is None:
        result = store.load(folder)
        if "as_planned" not in result.summary:
            result = dataclasses.replace(result, summary=_later_keys(result) | result.summary)
        with files.reading(folder / files.SUMMARY):
            _ = result.summary_model
        return result
    plan, trace, facts = journal
    traffic = counted_by_trial(plan, trace.record, facts.traffic)
    facts = facts.model_copy(update={"stopped": facts.stopped or _CUT_SHORT, "traffic": traffic})
    return dataclasses.replace(conclude(plan, trace, facts, read_scenario(folder)), path=folder)


def _later_keys(stored: ResultData) -> dict[str, Any]:
    """Those that a summary of format 1 lacks. Its run, too, may not have been as planned."""
    plan, trace, facts = stored.plan, stored.trace, stored.facts
    msd = {"theory": stored.learning.theory_db.map(powers)}
    has_theory = "theory_node_msd" in stored.predicted
    timing = punctuality(plan, trace.record, facts)
    cost_of = partial(cost, plan, msd, may_simulate=False)
    kept = fidelity(plan, facts, len(trace.record), timing, cost_of)
    said = remarks(plan, trace, msd["theory"] if has_theory else None, as_planned=kept.as_planned)
    summary = summarise(plan, Trace(plan), facts, timing, kept, Limits())
    summary.theory_kind = "exact" if has_theory else None
    add_remarks(summary, said)
    return summary.stored()
