"""Whether a run combines each ψ many times, which a field node by default does not."""

import numpy as np

from difflms.evaluation.notes import Kind, Note
from difflms.plan import Plan
from difflms.record.trace import Record

_MANY = 3.0


def reused_messages(plan: Plan, record: Record) -> Note | None:
    """Over the last quarter. A silent rule's message stands in the field too."""
    seldom = plan.intermittent or not all(link.constant for link in plan.links)
    if not seldom or plan.selective or plan.round_length > 1:
        return None
    if (start := 3 * len(record) // 4) < 1:
        return None
    uses, messages, last = 0, 0, record.used[start - 1 : start]
    for _, stamps in record.used.chunks(start):
        before = np.vstack([last, stamps[:-1]])
        uses += int(np.count_nonzero(stamps >= 0))
        messages += int(np.count_nonzero((stamps >= 0) & (stamps != before)))
        last = stamps[-1:]
    if not messages or uses <= _MANY * messages:
        return None
    return Note.of(Kind.REUSED, times=uses / messages)
