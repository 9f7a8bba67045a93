"""What a radio makes of a record, and what that adds to each link's counts."""

from collections.abc import Iterator, Sequence

import numpy as np

from difflms.channel.air import Air, Copies
from difflms.plan import Plan
from difflms.record.trace import LinkTraffic, Record
from difflms_node.agent import State
from difflms_node.live.control import AirTally


def aired(plan: Plan, record: Record, air: Air) -> Iterator[Copies]:
    """Offers a new `air` what the record's nodes published, and gives what it carries."""
    for first, rows in record.used.chunks():
        if (stop := min(first + len(rows), len(record))) <= first:
            break
        publishing, sizes = record.state[first:stop] == State.RUNNING, None
        if record.messages is not None and record.sizes is not None:
            publishing, sizes = record.messages[first:stop] > 0, record.sizes[first:stop]
        for row in range(-first % plan.sending_interval, stop - first, plan.sending_interval):
            nodes = np.flatnonzero(publishing[row])
            air.offer(first + row, nodes, None if sizes is None else sizes[row, nodes].astype(int))
        yield air.carry(stop)


def with_air(
    plan: Plan, traffic: Sequence[LinkTraffic], tally: AirTally
) -> tuple[LinkTraffic, ...]:
    """A link is sent only what its sender broadcast, which may be less than it published."""
    return tuple(
        counts.model_copy(
            update={
                "sent": tally.broadcasts[link.sender],
                "bytes": tally.bytes[link.sender],
                "duty_cycle": tally.duty_cycles[link.sender],
                "lost": tally.lost[index],
                "collided": tally.collided[index],
            }
        )
        for index, (link, counts) in enumerate(zip(plan.links, traffic, strict=True))
    )
