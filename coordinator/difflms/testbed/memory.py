"""Whether a local run fits in this machine's memory, by a generous estimate."""

from difflms.plan import Plan, Size
from difflms.scenario.limits import require_memory
from difflms.testbed.resources import batch_length

_PROCESS_BYTES = 8 << 20


def require_room(plan: Plan) -> None:
    """Refuse a run whose processes would not all fit in this machine's memory."""
    channels = [channel for link in plan.links for channel in link.channels]
    age = max((channel.latency_ns for channel in channels), default=0) // plan.period_ns
    require_room_for(plan.size, batch_length(plan), min(age, plan.iterations or age))


def require_room_for(size: Size, batch: int = 1, longest_age: int = 0) -> None:
    # Each node holds a chunk of samples and its unstored reports; the proxy, what is in flight.
    # `size.dimension` is the length of a message, where that is more than M.
    psis = size.nodes * (150 + 14 * batch + longest_age) + 4 * size.links
    needed = size.nodes * _PROCESS_BYTES + psis * 8 * size.dimension * size.trials
    require_memory(needed, "a live run of this scenario")
