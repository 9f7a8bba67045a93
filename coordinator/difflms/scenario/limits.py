"""How large a run may be. Each limit lies well above real use, and is checked before it is met."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from difflms_node.errors import InputError
from difflms_node.sources import lags


class Limit(NamedTuple):
    most: int
    unit: str

    def check(self, amount: float, what: str = "") -> None:
        if amount > self.most:
            shown = f"{amount:,.0f}" if amount < 10**18 else "so many"
            cause = f"{shown} {self.unit} is past the limit of {self.most:,}"
            raise InputError(f"{what}: {cause}" if what else cause)


NODES = Limit(5_000, "nodes")
LINKS = Limit(200_000, "directed links")
DIMENSION = Limit(1_024, "coefficients")
MESSAGE = Limit(1_000_000, "numbers in a message")
TRIALS = Limit(100_000, "trials")
ITERATIONS = Limit(100_000_000, "iterations")
CASES = Limit(100_000, "runs in a study")
DELAY = Limit(10_000, "iterations of delay")
SAMPLE_GAP = Limit(10_000, "iterations between samples")
LAG = Limit(lags.LONGEST, "steps of lag")
SECONDS = Limit(30 * 86_400, "seconds")
"""For a period, a latency or a jitter: it keeps sums of nanoseconds well inside 64 bits."""
SLOWDOWN = Limit(1_000, "times as slow")
TRACE_LENGTH = Limit(1_000_000, "messages in a trace")
SCENARIO_FILE = Limit(16_000_000, "bytes in a scenario")
NETWORK_FILE = Limit(100_000_000, "bytes in a topology or latency file")
DATA_FILE = Limit(100_000_000_000, "bytes in a data file")

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def check_file(path: str | Path, limit: Limit) -> None:
    """A file that cannot be looked at passes, for its reader says better what is wrong."""
    with suppress(OSError):
        limit.check(Path(path).stat().st_size, str(path))


def require_memory(bytes_needed: float, what: str) -> None:
    """Refuse `what`, a phrase such as "this simulation", if it cannot fit in memory."""
    available = min(_memory_ceilings(), default=None)
    if available is not None and bytes_needed > available:
        raise InputError(
            f"{what} needs about {bytes_needed / 1e9:,.1f} GB of memory, and this machine allows "
            f"{available / 1e9:,.1f} GB; use fewer nodes, trials or coefficients, or shorter delays"
        )


def _memory_ceilings() -> Iterator[int]:
    """The machine's memory, and the limit of every control group that this process is within."""
    with suppress(ValueError, OSError, AttributeError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controller, group in memberships:
        if controller in ("", "memory"):
            name = "memory.limit_in_bytes" if controller else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    yield int((_CGROUPS / controller / folder / name).read_text())
