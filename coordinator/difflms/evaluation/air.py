"""Whether a radio carried a selective algorithm's load, which no plan could tell beforehand."""

from collections.abc import Iterator

import numpy as np

from difflms.evaluation.notes import Kind, Note
from difflms.plan import Plan
from difflms.record.trace import LinkTraffic, Record

_MOST_COLLIDED = 0.5
_LEAST_BROADCAST = 0.8


def overload_notes(plan: Plan, record: Record, traffic: tuple[LinkTraffic, ...]) -> Iterator[Note]:
    if plan.radio is None or record.messages is None or not (sent := sum(k.sent for k in traffic)):
        return
    collided = sum(link.collided or 0 for link in traffic) / sent
    if collided and plan.radio.slots:
        yield Note.of(Kind.OVERFULL_SLOTS, collided=collided, size=plan.radio.value_bytes)
    elif collided > _MOST_COLLIDED:
        yield Note.of(Kind.CROWDED_AIR, collided=collided)
    senders = [link.sender for link in plan.links]
    published = sum(np.nansum(rows[:, senders]) for _, rows in record.messages.chunks())
    if sent + len(senders) < _LEAST_BROADCAST * published:  # The last may still be waiting.
        yield Note.of(Kind.HELD_BACK, sent=sent / published)
