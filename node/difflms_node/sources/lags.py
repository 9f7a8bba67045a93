"""Features that are a column's earlier values."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from difflms_node.errors import InputError
from difflms_node.values import Floats

LONGEST = 10_000


class Lag(NamedTuple):
    column: str
    steps: int

    @property
    def name(self) -> str:
        return f"{self.column}[-{self.steps}]"


def lags_in(table: Mapping[str, Iterable[int]]) -> tuple[Lag, ...]:
    return tuple(Lag(column, k) for column, steps in table.items() for k in steps)


def as_table(lags: Iterable[Lag]) -> dict[str, list[int]]:
    table: dict[str, list[int]] = {}
    for column, steps in lags:
        table.setdefault(column, []).append(steps)
    return table


def typed_lags(texts: Iterable[str]) -> dict[str, list[int]]:
    """From flags such as temperature=1,2,24."""
    table: dict[str, list[int]] = {}
    for text in texts:
        column, _, listed = text.rpartition("=")
        steps = [step.strip() for step in listed.split(",")]
        if not (column.strip() and all(s.isdecimal() and 0 < int(s) <= LONGEST for s in steps)):
            raise InputError(
                f"--lag {text!r} should look like COLUMN=1,2,24, from 1 to {LONGEST:,}"
            )
        known = table.setdefault(column.strip(), [])
        known += [step for step in dict.fromkeys(map(int, steps)) if step not in known]
    return table


def shifted(blocks: Iterable[Floats], columns: Sequence[tuple[int, int]]) -> Iterator[Floats]:
    """Each of `columns` is the place of one in the blocks, and by how many rows it is late."""
    longest = max(steps for _, steps in columns)
    past: Floats | None = None
    for block in blocks:
        if past is None:
            past = np.full((longest, block.shape[1]), np.nan)
        rows = np.vstack([past, block])
        yield np.column_stack([rows[longest - k : len(rows) - k, c] for c, k in columns])
        past = rows[len(block) :]
