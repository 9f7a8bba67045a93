"""Who goes first, when a local run's processes want more processors than there are."""

import math
import os
from contextlib import suppress

_WEIGHT_A_STEP = 1.25
"""What one step of niceness divides a process's share by, on Linux."""


def take_place(*, proxy: bool, clock: str, nodes: int) -> None:
    """Set this process's priority, as far as the system allows. Later threads inherit it.

    Only the wall clock's proxy gains by pushing another thread off its processor. Where it may
    not have real-time priority, it still outweighs all the nodes together, twice over.
    """
    with suppress(AttributeError, OSError):
        if proxy and clock == "wall":
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        else:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    if clock == "wall" and not proxy:
        os.nice(math.ceil(math.log(2 * nodes, _WEIGHT_A_STEP)))
