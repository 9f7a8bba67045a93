"""What a live run needs of the machine, checked before anything starts."""

import resource

from difflms.plan import Plan, Size
from difflms.scenario.limits import require_memory
from difflms_node.errors import InputError

_SPARE_FILES = 64
_PROCESS_BYTES = 8 << 20


def require_open_files(plan: Plan) -> None:
    """Raise the limit on open files, for ZeroMQ spins in silence when it runs out of them."""
    needed = 2 * len(plan.nodes) + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError) as error:
        raise InputError(
            f"{len(plan.nodes)} nodes need {needed} open files, and this system allows {hard}: "
            f"raise the hard limit (`ulimit -Hn {needed}`, as root), or use `difflms simulate`"
        ) from error


def batch_length(plan: Plan) -> int:
    """Iterations to a report.

    On the wall clock it is one, so that a node that dies has reported all that its ψ rested on.
    """
    if plan.clock == "wall":
        return 1
    network_row_bytes = 8 * len(plan.nodes) * plan.dimension * plan.trials
    return max(1, min(128, (16 << 20) // network_row_bytes))


def require_room(plan: Plan) -> None:
    """Refuse a run whose processes would not all fit in this machine's memory."""
    channels = [change.channel for link in plan.links for change in link.changes]
    channels += [link.channel for link in plan.links]
    age = max((channel.latency_ns for channel in channels), default=0) // plan.period_ns
    require_room_for(plan.size, batch_length(plan), min(age, plan.iterations or age))


def require_room_for(size: Size, batch: int = 1, longest_age: int = 0) -> None:
    # Each node holds a chunk of samples and its unstored reports; the proxy, what is in flight.
    psis = size.nodes * (150 + 12 * batch + longest_age) + 4 * size.links
    needed = size.nodes * _PROCESS_BYTES + psis * 8 * size.dimension * size.trials
    require_memory(needed, "a live run of this scenario")
