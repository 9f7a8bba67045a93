"""Tables to samples. A bad row is counted and reported, but does not stop an unwatched node."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from difflms_node.errors import InputError
from difflms_node.field.account import Account
from difflms_node.field.bookmark import Bookmark, mark_of
from difflms_node.field.feed import Feed
from difflms_node.field.health import is_worth_a_line
from difflms_node.field.series import Series
from difflms_node.options import CommandOptions
from difflms_node.tables.cells import split_markers
from difflms_node.tables.columns import Choice, choose_features
from difflms_node.tables.table import EmptyTable, Row, Table
from difflms_node.tables.text import sheet_of

_LONG_GAP_ROWS = 50
_ROWS_TO_JUDGE_AGAIN = 30

log = logging.getLogger("difflms_node")


class Sample(NamedTuple):
    x: dict[str, float]
    d: float
    bookmark: str


class SampleReader:
    def __init__(
        self,
        options: CommandOptions,
        features: tuple[str, ...] | None,
        on_unreadable: Callable[[], None],
    ) -> None:
        """Without `features`, the first rows decide. `on_unreadable` hears of each dropped line."""
        self.damaged = 0
        """The lines that were dropped, or had a word in place of a number."""
        self.has_read = False
        """Whether there has been anything but blank lines."""
        self._options, self._on_unreadable = options, on_unreadable
        self.series = series = Series(options, self._drop)
        self._features = features and tuple(name for name in features if name not in series.names)
        """Those in the target's own row."""
        if features and (lacking := [name for name in series.names if name not in features]):
            raise InputError(
                f"{options.state} was learnt without {lacking}: start afresh, or drop --lag"
            )
        self._dropped = 0
        self._dropped_before: dict[int, int] = {}
        """By a row's line, the lines just before it that made no row, where there were any."""
        self._columns = options.columns
        # Plain CSV through a pipe can be understood in only one way, and needs no word.
        self._description = "" if options.file or options.follow else "a table with commas"
        self._said: set[str] = set()
        self._spoilt_rows = 0
        self._gaps = Counter[str]()
        """For each column, its missing values since the last row that could be used."""

    @property
    def lacking(self) -> list[str]:
        """The columns that have been missing most often, since the last row that was whole."""
        return [name for name, count in self._gaps.items() if count == max(self._gaps.values())]

    def samples(self, feed: Feed, bookmark: str) -> Iterator[Sample]:
        """Each row's sample, from after `bookmark` if that is a place in this log."""
        options = self._options
        place, series = Bookmark.read(bookmark), self.series
        series.past.resume(place and place.past)
        place = place if options.follow and place and place.first else None
        if place and not self._columns:
            self._columns = place.columns
        try:
            table = self._table(feed)
        except EmptyTable:
            log.warning("%s has no rows", feed.name)
            return
        except InputError as error:
            if not (feed.ended and (options.reconnect or options.follow)):
                raise
            # A port that was lost while its board started, or a log with only a remark in it.
            log.warning("%s; waiting for more", error)
            return
        rows = series.begin(table, self._counting_drops(table))
        if chosen_here := self._features is None:
            rows = self._choose_features(table, rows)
        if self._features is None or (first := next(rows, None)) is None:
            return
        features = self._features
        columns = table.indices([*features, options.target])

        # A state of format 1 has the mark of the first row's cells, and not of its line.
        marks, read = [mark_of(feed.line(first.line)), mark_of(first.cells)], 0
        if place and options.follow and place.first in marks and place.is_in(options.follow):
            read = place.line
        elif place:
            log.warning(
                "%s is not the log that the state was reading, so it is read from its start. Any "
                "rows that came after line %d of that one are not in the estimate",
                *(feed.name, place.line),
            )
        # Features that were chosen here are watched too: a station's number looks like a reading.
        account = Account(
            table,
            columns + series.places,
            [*(columns if options.features else columns[-1:]), *series.places],
            self._said,
        )
        if not chosen_here:
            account.name_unused()
        for row in chain([first], rows):
            dropped = self._dropped_before.pop(row.line, 0)
            if row.line <= read:
                continue
            if (lagged := series.lagged(table, row, dropped) if series.is_needed else []) is None:
                account.see(row, usable=True)
                continue
            *x, d = self._numbers(table, row, columns)
            account.see(row, usable=not math.isnan(sum(x) + d))
            past = series.past.kept() if series.is_needed and options.state else None
            mark = Bookmark("", 0, past=past).text() if past else ""
            if options.follow:
                last = mark_of(line) if (line := feed.line(row.line)) else None
                mark = Bookmark(marks[0], row.line, last, table.columns, past).text()
            yield Sample(dict(zip(features + series.names, x + lagged, strict=True)), d, mark)

    def _counting_drops(self, table: Table) -> Iterator[Row]:
        """Rows may be read ahead, and a lag must still count each damaged line in its place."""
        before = self._dropped
        for row in table:
            if self._dropped > before:
                self._dropped_before[row.line] = self._dropped - before
            yield row
            before = self._dropped

    def _table(self, feed: Feed) -> Table:
        options, name = self._options, feed.name
        everywhere, by_column = split_markers([str(word) for word in options.missing])
        sheet = sheet_of(options.file) if options.file else None
        table = Table(
            feed,
            name,
            expect=[*(self._features or ()), options.target, *options.time, *options.lags],
            missing=everywhere,
            missing_in=by_column,
            samples=True,
            form=sheet.form if sheet else "",
            names=self._columns,
            on_fault=self._drop,
            at_hand=feed.at_hand,
        )
        self.has_read = True
        if self._columns and not table.has_header and len(self._columns) != len(table.columns):
            raise InputError(
                f"{name} has rows of {len(table.columns)} cells, which cannot be the columns "
                f"{list(self._columns)}. Name them all with --columns"
            )
        if table.has_header and options.columns not in ((), table.columns):
            log.warning("%s names its own columns, so --columns is not used", name)
        if not table.has_header and table.find(options.target) is None:
            table.require_a_known_form()
            raise InputError(
                f"{name} has no header that names {options.target!r}, and rows of "
                f"{len(table.columns)} cells. Name them all with --columns"
            )
        table.index(options.target)
        # A logger seldom writes its header again when its file is rotated under it.
        self._columns = table.columns
        if table.description != self._description:
            self._description = table.description
            log.info("%s is read as %s", name, table.description)
        return table

    def _choose_features(self, table: Table, rows: Iterator[Row]) -> Iterator[Row]:
        """Settle the features, if there is a row. Returns the rows again, from the first."""
        choice = self._choice(table, rows)
        if not choice.rows:
            return rows
        self._features = choice.features
        log.log(
            logging.WARNING if choice.by_values else logging.INFO,
            "going by the first rows, the features are %s%s",
            [*choice.features, *self.series.names],
            "".join(f"; left out ({why}): {name!r}" for name, why in choice.left_out.items()),
        )
        rows = chain(choice.rows, rows)
        return rows if len(choice.rows) >= _ROWS_TO_JUDGE_AGAIN else self._watched(table, rows)

    def _choice(self, table: Table, rows: Iterator[Row]) -> Choice:
        options = self._options
        return choose_features(table, rows, options.target, options.time, lagged=bool(options.lags))

    def _watched(self, table: Table, rows: Iterator[Row]) -> Iterator[Row]:
        """A slow stream was judged by a row or two. Say so if more of them tell another story."""
        head = []
        for row in rows:
            yield row
            head.append(row)
            if len(head) == _ROWS_TO_JUDGE_AGAIN:
                table.at_hand = lambda: True
                with suppress(InputError):
                    left_out = self._choice(table, iter(head)).left_out
                    for name in left_out.keys() & set(self._features or ()):
                        log.warning(
                            "the feature %r now looks like no measurement (%s). If it is none, "
                            "start afresh, and name the others with --features",
                            *(name, left_out[name]),
                        )
                break
        yield from rows

    def _numbers(self, table: Table, row: Row, columns: list[int]) -> list[float]:
        try:
            values = table.numbers(row, columns)
        except InputError as error:
            self._report(error)
            return [math.nan] * len(columns)
        if not math.isnan(sum(values)):
            self._gaps.clear()
            self._spoilt_rows = 0
            return values
        self._spoilt_rows += 1
        self._gaps.update(
            table.columns[c] for c, value in zip(columns, values, strict=True) if math.isnan(value)
        )
        if self._spoilt_rows == _LONG_GAP_ROWS:
            log.warning(
                "nothing was learnt from the last %d rows, for lack of %s. If that is for good, "
                "name the others with --features",
                *(_LONG_GAP_ROWS, self.lacking),
            )
        return values

    def _drop(self, error: InputError) -> None:
        self._dropped += 1
        self._on_unreadable()
        self._report(error)

    def _report(self, error: InputError) -> None:
        self.damaged += 1
        if is_worth_a_line(self.damaged):
            log.warning("%s (bad row %d, skipped)", error, self.damaged)
