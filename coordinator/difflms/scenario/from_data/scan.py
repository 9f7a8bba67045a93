"""One reading of the data files, which keeps every column that may hold numbers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from difflms.record.disk_array import DiskArray
from difflms_node.errors import InputError
from difflms_node.tables.cells import name_key
from difflms_node.tables.clock_columns import time_columns
from difflms_node.tables.columns import LABEL, Evidence, judge
from difflms_node.tables.damage import Damage
from difflms_node.tables.head import HEAD_LINES
from difflms_node.tables.mixture import Mixture
from difflms_node.tables.origins import Origins
from difflms_node.tables.table import Block, Table, open_table
from difflms_node.values import Floats

_SURELY_TEXT = 100
_ABSENT = "not in every file"


@dataclass
class Scan:
    names: list[str]
    """The columns that were read, as a scenario must call them. The target is last."""
    left_out: dict[str, str]
    """Why each of the others was not. Later steps add to it."""
    values: DiskArray
    """[row, 1 + column], with the number of the row's node first."""
    nodes: list[str]
    files: list["File"]
    sentinels: dict[str, list[float]] = field(default_factory=dict)
    """For each column, the numbers that stand for a missing value there."""
    time: list[str] = field(default_factory=list)
    """The columns that hold time stamps in the first file."""

    def chunks(self, names: Sequence[str]) -> Iterator[tuple[int, Floats]]:
        """A node's number and some of its rows in order, with NaN for a missing value."""
        columns = [1 + self.names.index(name) for name in names]
        for _, chunk in self.values.chunks():
            values = chunk[:, columns]
            for column, name in zip(values.T, names, strict=True):
                column[np.isin(column, self.sentinels.get(name, ()))] = np.nan
            for node in np.unique(chunk[:, 0]):
                yield int(node), values[chunk[:, 0] == node]

    @property
    def features(self) -> list[str]:
        return [name for name in self.names[:-1] if name not in self.left_out]

    def damage(self, *, of_features: bool = True) -> list[str]:
        """A line for each file with stray damage in the columns in use. Much of it is an error."""
        lines = []
        for file in self.files:
            damage = Damage()
            for key in (None, *(self.features if of_features else ()), self.names[-1]):
                damage.include(file.damage[key])
            try:
                damage.check(file.last_line)
            except InputError as error:
                raise InputError(f"{error} (see --missing and --features)") from None
            if damage.lines:
                lines.append(f"{file.name}: {damage.report}")
        return lines


@dataclass
class File:
    name: str
    description: str
    last_line: int
    damage: dict[str | None, Damage]
    """By column, with None for the lines that have the wrong number of cells."""
    mixtures: list[Mixture]
    """The columns that show its rows to come from several sources."""


def scan(
    paths: Sequence[str],
    target: str | None,
    features: Sequence[str],
    missing: Sequence[str],
    missing_in: Mapping[str, Sequence[str]],
    node_column: str | None,
) -> Scan:
    """With no `features`, every column is tried, and those that measure nothing are left out."""
    if target is None:
        table = open_table(paths[0], samples=True)
        table.require_a_known_form()
        columns = ", ".join(map(repr, table.columns))
        raise InputError(f"say which column to predict with --target. {paths[0]} has {columns}")
    given = [*features, target, *([node_column] if node_column else [])]

    def table_of(path: str, damage: Damage | None = None) -> Table:
        table = open_table(
            path, expect=given, missing=missing, missing_in=missing_in, damage=damage, samples=True
        )
        table.indices(given)
        return table

    first = table_of(paths[0], Damage())
    taken = first.indices(given)
    places = taken[: len(features)] or [c for c in range(len(first.columns)) if c not in taken]
    places.append(first.index(target))
    names, absent = _names(first, map(table_of, paths[1:]), places, given)
    left_out = dict.fromkeys(absent, _ABSENT)
    read = {
        name: _Column(place, required=place in taken)
        for name, place in zip(names, places, strict=True)
        if name not in absent
    }

    values, nodes, files = DiskArray((1 + len(read),), np.float64), dict[str, int](), []
    for path in paths:
        damage = {key: Damage() for key in (None, *read)}
        table = table_of(path, damage[None])
        wanted = list(zip(read.items(), table.indices(list(read)), strict=True))
        given_places = table.indices(given)
        origins = Origins(table, given_places)
        if node_column is None:
            nodes[path] = len(nodes)
        for block in table.blocks():
            owners = [path] * len(block.lines)
            if node_column is not None:
                owners = [cell.strip() for cell in block.column(table.index(node_column))]
                block, owners = block.where(list(map(bool, owners))), list(filter(None, owners))
            numbers = [
                column.read(table, block, place, damage[name]) for (name, column), place in wanted
            ]
            node = [nodes.setdefault(owner, len(nodes)) for owner in owners]
            values.append(np.column_stack([node, *numbers]))
            origins.see(block, np.isfinite(numbers[-1]))
        mixtures = [] if node_column else origins.mixtures()
        files.append(File(Path(path).name, table.description, table.last_line, damage, mixtures))
        for name in table.unused([*given_places, *(place for _, place in wanted)]):
            left_out.setdefault(name, "not among --features" if features else _ABSENT)
        for name in table.late_keys:
            left_out.setdefault(name, "not in the first lines")
    # A column that one file has to spare may share its name with one that is read in all.
    left_out = {name: reason for name, reason in left_out.items() if name not in read}
    data = Scan(list(read), left_out, values, list(nodes), files)
    head = list(islice(first, HEAD_LINES))
    data.time = [first.columns[place] for place in time_columns(first, head, taken)] if head else []
    if not read[names[-1]].numbers and not read[names[-1]].words:
        raise InputError(f"no row has a number for {names[-1]!r}. Choose another --target")
    if not features:
        labels = {mixture.column: LABEL for file in files for mixture in file.mixtures}
        data.left_out = labels | _judged(data, first.columns, read) | left_out
    for name in data.features:
        if (fault := read[name].fault) is not None:
            raise InputError(f"{fault} (see --missing and --features)")
    return data


class _Column:
    """Tells a column of text, which is left out, from one of numbers with a mistake in it."""

    def __init__(self, place: int, *, required: bool) -> None:
        self.place, self._required = place, required
        self.numbers = self.words = 0
        self.fault: InputError | None = None
        """Of a cell that is a number, but not one that can be used."""

    def read(self, table: Table, block: Block, place: int, damage: Damage) -> Floats:
        values = np.full(len(block.lines), np.nan)
        if self.words > _SURELY_TEXT and not self.numbers:
            return values
        before = len(damage.lines)
        try:
            values = table.column_numbers(block, place, damage)
        except InputError as error:
            if self._required:
                raise InputError(f"{error} (see --missing)") from error
            self.fault = self.fault or error
            self.numbers += sum(not table.is_text(row, place) for row in block.rows())
        self.words += len(damage.lines) - before
        self.numbers += int(np.isfinite(values).sum())
        return values


def _judged(data: Scan, headings: Sequence[str], read: Mapping[str, _Column]) -> dict[str, str]:
    """The reason for each column that only counts, dates or labels the rows."""
    evidence = [Evidence() for _ in headings]
    for _, chunk in data.chunks(list(read)):
        for column, values in zip(read.values(), chunk.T, strict=True):
            evidence[column.place].see(values)
    for column in read.values():
        evidence[column.place].numbers = column.numbers
        evidence[column.place].words = column.words
    reasons = judge(headings, evidence)
    return {
        name: reasons[read[name].place] for name in data.features if read[name].place in reasons
    }


def _names(
    first: Table, others: Iterable[Table], places: list[int], given: list[str]
) -> tuple[list[str], list[str]]:
    """What a scenario must call the columns at `places`, and which of them some file lacks."""
    numbered = {place: f"column{place + 1}" for place in places}
    names = {
        place: name if first.columns.count(name := first.columns[place]) == 1 else numbered[place]
        for place in places
    }
    # Where the user calls a column by its place, the files may each have their own headings.
    by_place = {place for place in places if numbered[place] in map(name_key, given)}
    lacking, moved = set[int](), set[int]()
    for table in others:
        same_width = len(table.columns) == len(first.columns)
        for place in places:
            found = table.find(names[place])
            if (place in by_place and found != place) or (
                found is None and by_place and same_width
            ):
                moved.add(place)
            elif found is None:
                lacking.add(place)
    names |= {place: numbered[place] for place in moved - lacking}
    return list(names.values()), [names[place] for place in places if place in lacking]
