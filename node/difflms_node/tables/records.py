"""The lines below a table's header, as rows that have a cell for every column."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, compress, islice
from typing import NamedTuple, TypeAlias

from difflms_node.errors import InputError
from difflms_node.tables.damage import Damage
from difflms_node.tables.layout import Layout
from difflms_node.tables.splitting import has_comment, uncomment

BLOCK_ROWS = 512

_MOST_FOOTER_LINES = 10

Line: TypeAlias = tuple[int, str]


class Row(NamedTuple):
    line: int
    """Counted from 1, as an editor shows it."""
    cells: list[str]
    """One for each column. They may still have spaces round them."""


class Block(NamedTuple):
    """Some rows in one list, which is several times as quick to make as a list for each."""

    lines: list[int]
    cells: list[str]
    stride: int

    def column(self, column: int) -> list[str]:
        return self.cells[column :: self.stride]

    def where(self, wanted: list[bool]) -> "Block":
        if all(wanted):
            return self
        rows = list(compress(self.rows(), wanted))
        return Block([r.line for r in rows], [c for r in rows for c in r.cells], self.stride)

    def rows(self) -> Iterator[Row]:
        for place, line in enumerate(self.lines):
            yield Row(line, self.cells[place * self.stride : (place + 1) * self.stride])


class Records:
    def __init__(
        self,
        name: str,
        layout: Layout,
        lines: Iterable[Line],
        *,
        ragged: bool,
        on_fault: Callable[[InputError], None] | None,
        damage: Damage | None,
    ) -> None:
        self._damage = damage
        self._name, self._layout, self._ragged, self._on_fault = name, layout, ragged, on_fault
        self._lines = iter(lines)
        # Files that were joined, and loggers that were reset, repeat what stands above the rows.
        above = islice(self._lines, layout.start)
        self._repeats = {line for _, line in above if any(map(str.isalpha, line))}
        names = [name.strip() for name in (layout.header or ())[: layout.width]]
        distinct = len(set(names)) == layout.width and any(map(str.isalpha, "".join(names)))
        self._names = names if distinct and not layout.keyed else []
        self._order: list[int] | None = None
        """Where each column is, below a header that came again in another order."""
        self.last_line = 0
        """The number of the last row's line, once the end is in sight."""

    def rows(self) -> Iterator[Row]:
        return self._rows(self._lines if self._on_fault else chain.from_iterable(self._batches()))

    def blocks(self, containing: str) -> Iterator[Block]:
        layout = self._layout
        for every in self._batches():
            text = "".join([line for _, line in every]) if self._names else ""
            headed = bool(text) and all(name in text for name in self._names)
            batch = [item for item in every if containing in item[1]]
            if headed and containing:
                batch = [item for item in every if containing in item[1] or self._header(item[1])]
            if not batch:
                continue
            numbers, lines = map(list, zip(*batch, strict=True))
            plain = not (headed or self._order or has_comment(lines))
            plain = plain and self._repeats.isdisjoint(lines)
            if plain and (cells := layout.split.all_alike(lines, layout.length)):
                yield Block(numbers, cells, layout.length)
            elif rows := list(self._rows(batch)):
                cells = [cell for row in rows for cell in row.cells]
                yield Block([row.line for row in rows], cells, layout.width)

    def _batches(self) -> Iterator[list[Line]]:
        """The lines, but for totals and remarks at the end."""
        batch = list(islice(self._lines, BLOCK_ROWS))
        while len(following := list(islice(self._lines, BLOCK_ROWS))) > _MOST_FOOTER_LINES:
            yield batch
            batch = following
        batch += following
        while batch and self._is_below_the_rows(batch[-1][1]):
            batch.pop()
        self.last_line = batch[-1][0] if batch else 0
        yield batch

    def _is_below_the_rows(self, line: str) -> bool:
        return uncomment(line) is not None or (not self._ragged and self._layout.is_footer(line))

    def _header(self, line: str) -> list[int] | None:
        """If `line` names all the columns, the place of each in it."""
        if not self._names or not all(name in line for name in self._names):
            return None
        cells = [cell.strip() for cell in self._layout.split(line)][: len(self._names)]
        return [cells.index(name) for name in self._names] if {*cells} == {*self._names} else None

    def _rows(self, lines: Iterable[Line]) -> Iterator[Row]:
        width = self._layout.width
        for number, line in lines:
            if order := self._header(line):
                self._order = None if order == sorted(order) else order
                continue
            if line in self._repeats or uncomment(line) is not None:
                continue
            if self._on_fault and line[0].isalpha() and self._layout.is_footer(line):
                self._on_fault(InputError(f"{self._name}, line {number}: totals or a remark"))
                continue
            cells = self._layout.split(line)
            count = len(cells)
            if count == self._layout.length or (
                count >= width and not "".join(cells[width:]).strip()
            ):
                yield Row(number, [cells[c] for c in self._order] if self._order else cells[:width])
            elif 0 < count < width and self._ragged:
                cells += [""] * (width - count)
                yield Row(number, [cells[c] for c in self._order] if self._order else cells)
            elif count < width and number == self.last_line:
                # A log is often cut off, perhaps within a number: none of this can be trusted.
                yield Row(number, [""] * width)
            elif self._on_fault is not None:
                self._on_fault(self._misfit(number, count))
            elif self._damage is not None:
                self._damage.note(number, self._misfit(number, count))
                yield Row(number, [""] * width)
            else:
                raise self._misfit(number, count)

    def _misfit(self, line: int, count: int) -> InputError:
        width = self._layout.width
        if self._layout.keyed:
            form = self._layout.split.title
            return InputError(f"{self._name}, line {line}: this is not like the other {form}")
        fix = "Give every column a cell, with NA for a missing value"
        if count > width:
            fix = "Put quotes round any cell that holds the separator, such as a decimal comma"
        return InputError(
            f"{self._name}, line {line}, column {min(count, width) + 1}: "
            f"the row has {count} cell{'s' * (count != 1)} "
            f"where the table has {width} columns. {fix}"
        )
