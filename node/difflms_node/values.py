"""The vocabulary shared by every module: arrays, and values that travel or are stored."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

Floats: TypeAlias = NDArray[np.float64]

Sample: TypeAlias = tuple[Floats, Floats]
"""A regressor x, of shape (M, trials), and its measurement d, of shape (trials,)."""


def known_mean(values: Floats, axis: int) -> Floats:
    """`np.nanmean` without its warning: a node or a whole network that is down is no surprise."""
    known = ~np.isnan(values)
    with np.errstate(all="ignore"):
        mean: Floats = np.where(known, values, 0).sum(axis) / known.sum(axis)
    return mean


def unless_default(default: Any) -> Any:
    """A field that is written only where it is used, since older releases refuse what is new."""
    return Field(default=default, exclude_if=lambda value: value == default)


class Frozen(BaseModel):
    """An immutable, validated value. Validators are built on first use, for a fast start."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
