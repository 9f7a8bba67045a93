"""From measured times to the period that a machine needs, and the slowdown that gives it."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

_MARGIN = 1.5
"""On the usual time of a turn, which waits for its slowest node, as an iteration need not. It
leaves the processors a little over half busy, and ψ begin to be late at about 70%."""
_DIRECT_MARGIN = 2.0
"""On the pace of nodes that were flat out."""
_TAIL_MARGIN = 1.5
"""On the time that only one iteration in twenty exceeds."""
_SHORTEST_NS = 4_000_000
"""A scheduler may leave any process waiting for a tick, however idle the machine was before."""

_GLANCE_NS, _GLANCE_TURNS = 250_000_000, 20
_FULL_NS, _FEWEST_TURNS, _MOST_TURNS = 2_000_000_000, 4, 1000


def rehearsed(times_ns: Sequence[int], period_ns: int, least_age: int) -> int | None:
    """The period that turns of these lengths call for, or None while they are too few to tell.

    Where every link is `least_age` iterations late anyway, a slow turn has that many more periods
    to be made up in. The slowest turns count as the next slowest: one stall decides nothing.
    """
    ordered, count = sorted(times_ns), len(times_ns)
    tail_ns = ordered[int(0.95 * (count - 1))]
    usual_ns = sum(min(each, tail_ns) for each in ordered) / count
    needed_ns = max(_MARGIN * usual_ns, _TAIL_MARGIN * tail_ns / (1 + least_age), _SHORTEST_NS)
    spent_ns = count * usual_ns
    ample = 2 * needed_ns <= period_ns and count >= _GLANCE_TURNS and spent_ns >= _GLANCE_NS
    thorough = count >= _MOST_TURNS or (count >= _FEWEST_TURNS and spent_ns >= _FULL_NS)
    return round(needed_ns) if ample or thorough else None


def direct_period_ms(latency_ms: float, lag_ms: float, achieved_ms: float, overrun: float) -> float:
    """The period in which a direct link's ψ would leave, `lag_ms` into it, and also arrive.

    Nodes that cannot keep up lag ever more. Then it is the pace that they achieved that counts.
    """
    if overrun > 0.5:
        return max(_DIRECT_MARGIN * achieved_ms, _TAIL_MARGIN * latency_ms, _SHORTEST_NS / 1e6)
    return max(_TAIL_MARGIN * (lag_ms + latency_ms), _SHORTEST_NS / 1e6)


def slowdown_for(needed_ns: int, period_ns: int) -> float:
    """1 where that is enough, and otherwise rounded up to two digits."""
    if needed_ns <= period_ns:
        return 1.0
    return float(Context(prec=2, rounding=ROUND_CEILING).divide(needed_ns, period_ns))
