"""When a ψ is stale, and for how long a restarted node waits for one.

Each rule takes numbers or arrays. So one node, a crowd of trials and a whole schedule share it.
"""

from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

JOINING_COMBINATIONS = 50
"""A restarted node that hears nobody in this many, times `send_every`, starts from zero."""

_Count = TypeVar("_Count", int, NDArray[Any])
_Flags = bool | NDArray[np.bool_]


def oldest_fresh(now: _Count, stale_after: int) -> _Count:
    """A ψ counts in the iteration in which it came, and in `stale_after` more.

    Without that limit, a silent neighbour's last ψ would anchor the whole network.
    """
    oldest: _Count = now - stale_after
    return oldest


@overload
def is_stale(came_in: int, now: int, stale_after: int) -> bool: ...
@overload
def is_stale(
    came_in: NDArray[Any], now: int | NDArray[Any], stale_after: int
) -> NDArray[np.bool_]: ...
def is_stale(came_in: Any, now: Any, stale_after: int) -> Any:
    return came_in < oldest_fresh(now, stale_after)


def tries_to_join(send_every: int) -> int:
    """The combinations that a restarted node has. It is joining for as long as any are left."""
    return JOINING_COMBINATIONS * send_every


def tries_left(tries: _Count, *, heard: _Flags, alone: _Flags) -> _Count:
    """After a combination. A node that has `heard` a neighbour has joined, and one that is `alone`
    has nobody to wait for."""
    waits: Any = (tries > 0) & ((heard | alone) == 0)
    left: _Count = (tries - 1) * waits
    return left
