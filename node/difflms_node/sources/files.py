"""A node's own file: its sums for the coordinator, and its rows as samples."""

import tempfile
from collections.abc import Iterator, Sequence
from itertools import repeat
from pathlib import Path

import numpy as np

from difflms_node.errors import InputError
from difflms_node.scratch import using_scratch_space
from difflms_node.seeds import generator
from difflms_node.sources.lags import Lag
from difflms_node.sources.reading import Reading
from difflms_node.sources.spec import FileSource, Survey
from difflms_node.tables.cells import UNCOMPUTED
from difflms_node.tables.damage import Damage
from difflms_node.tables.origins import Origins
from difflms_node.tables.records import BLOCK_ROWS
from difflms_node.tables.table import open_table
from difflms_node.tables.wording import listed
from difflms_node.values import Floats, Sample

_MOST_NAMED = 20


def check(source: FileSource) -> str:
    """A line that says how the file is understood, from its first lines alone.

    Raises InputError unless the file opens and has the columns.
    """
    reading = Reading(source)
    table = reading.table
    *features, target = (
        repr(Lag(table.columns[place], steps).name if steps else table.columns[place])
        for place, steps in reading.columns
    )
    used = ", ".join(features) if 0 < len(features) <= 4 else f"{len(features)} features"
    parts = [f"{Path(source.path).name}: {table.description}", f"{target} from {used}"]
    if reading.node_column is not None:
        parts.append(f"nodes by {table.columns[reading.node_column]!r}")
    if reading.time_columns:
        parts.append(f"time by {listed([table.columns[place] for place in reading.time_columns])}")
    if unused := table.unused(reading.used):
        parts.append(f"not used: {listed(unused, _MOST_NAMED)}")
    return "; ".join(parts)


def node_names(path: str | Path, column: str, others: Sequence[str] = ()) -> list[str]:
    """The different names in `column` of one long file, sorted. `others` help to find its form."""
    # The survey judges the damage.
    table = open_table(path, expect=[column, *others], damage=Damage(), samples=True)
    place = table.index(column)
    names: set[str] = set()
    for block in table.blocks():
        names.update(map(str.strip, block.column(place)))
        for row in block.rows() if names & {"", UNCOMPUTED} else ():
            if any(row.cells) and not table.text(row, place):
                raise table.error(row, place, "the node has no name. Give it, or delete the row")
        names.discard("")
    if not names:
        raise InputError(f"{path} has no rows")
    return sorted(names)


def blocks(source: FileSource) -> Iterator[Floats]:
    """The node's rows, some at a time: features first, the target last, NaN where missing."""
    return Reading(source).samples()


def survey(source: FileSource) -> Survey:
    reading = Reading(source)
    total, origins = merge([], len(reading.columns)), Origins(reading.table, reading.used)
    reading.watch = lambda block, values: origins.see(block, np.isfinite(values.sum(axis=1)))
    for values in reading.samples():
        total = merge([total, survey_block(values)], values.shape[1])
    return total.model_copy(
        update={
            "damaged": len(reading.damage.lines),
            "first_damaged": min(reading.damage.lines, default=0),
            "reader_revision": reading.revision,
            "mixture": next(iter(origins.mixtures()), None),
            "late_keys": tuple(reading.table.late_keys),
            "timing": reading.timing,
        }
    )


def survey_block(block: Floats) -> Survey:
    usable = block[~np.isnan(block).any(axis=1)]
    # Measured from a row of its own, a constant column has a scatter of exactly zero.
    origin = usable[0] if len(usable) else np.zeros(block.shape[1])
    offset = (usable - origin).sum(axis=0) / max(len(usable), 1)
    centred = usable - origin - offset
    return _survey(len(block), len(usable), origin + offset, centred.T @ centred)


def merge(surveys: list[Survey], columns: int) -> Survey:
    """The survey of all their rows, by Chan's update, which large means do not upset."""
    usable, mean, scatter = 0, np.zeros(columns), np.zeros((columns, columns))
    for part in surveys:
        if part.usable:
            shift, share = part.mean - mean, part.usable / (usable + part.usable)
            scatter += part.scatter + np.outer(shift, shift) * (usable * share)
            mean += shift * share
            usable += part.usable
    return _survey(sum(part.rows for part in surveys), usable, mean, scatter)


def samples(source: FileSource) -> Iterator[Sample | None]:
    """Each iteration's sample, for ever: None for a skipped row and past the end."""
    for block in scaled_blocks(source):
        skipped = np.isnan(block.sum(axis=1)).tolist()
        for x, d, skip in zip(block[:, :-1, None], block[:, -1:], skipped, strict=True):
            yield None if skip else (x, d)
    yield from repeat(None)


def scaled_blocks(source: FileSource) -> Iterator[Floats]:
    """Rows as the node learns from them: in its order, scaled, with the intercept's 1 first."""
    for block in blocks(source) if source.shuffle_seed is None else _shuffled(source):
        if source.scaling is not None:
            block = (block - source.scaling.centre) / source.scaling.scale
        yield np.insert(block, 0, 1.0, axis=1) if source.intercept else block


def _shuffled(source: FileSource) -> Iterator[Floats]:
    """The rows in a uniformly random order: Fisher and Yates's shuffle, done on disk."""
    assert source.shuffle_seed is not None
    random = generator(source.shuffle_seed, "shuffle", source.node)
    columns = len(source.features) + 1
    size = 8 * columns
    with using_scratch_space(), tempfile.TemporaryFile(buffering=0) as file:

        def row_at(place: int) -> bytes:
            file.seek(place * size)
            return file.read(size)

        for block in blocks(source):
            rest = memoryview(block.tobytes())
            while rest:  # A disk that is filling up takes a part, and only then refuses.
                rest = rest[file.write(rest) :]
        count = file.tell() // size
        for first in range(0, count, BLOCK_ROWS):
            places = np.arange(first, min(first + BLOCK_ROWS, count))
            drawn = []
            for place, pick in enumerate(random.integers(places, count).tolist(), first):
                drawn.append(row_at(pick))
                displaced = row_at(place)
                file.seek(pick * size)
                file.write(displaced)
            yield np.frombuffer(b"".join(drawn)).reshape(-1, columns)


def _survey(rows: int, usable: int, mean: Floats, scatter: Floats) -> Survey:
    return Survey(rows=rows, usable=usable, mean=mean.tolist(), scatter=scatter.tolist())
