"""Gives each row of a stream its place in time, and its lags."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, pairwise

import numpy as np

from difflms_node.errors import InputError
from difflms_node.field.health import is_worth_a_line
from difflms_node.field.past import Past
from difflms_node.options import CommandOptions
from difflms_node.sources.lags import lags_in
from difflms_node.sources.timeline import usual_step
from difflms_node.tables.clock_columns import time_columns
from difflms_node.tables.head import HEAD_LINES
from difflms_node.tables.stamps import SECOND, Stamps, Times, move, run_backwards
from difflms_node.tables.table import Row, Table

_ROWS_TO_TELL_THE_STEP = 6

log = logging.getLogger("difflms_node")


class Series:
    """It outlasts a table, for a log may be rotated."""

    def __init__(self, options: CommandOptions, on_fault: Callable[[InputError], None]) -> None:
        """`on_fault` hears of each row with no stamp that can be read."""
        self._options, self._on_fault = options, on_fault
        lags = lags_in(options.lags)
        self.names = tuple(lag.name for lag in lags)
        step_us = options.time_step and options.time_step * SECOND
        self.past = Past(lags, step_us, timed=bool(options.time))
        self.is_needed = bool(lags or options.time)
        self._stamps = self._new_stamps()
        self.repeats = 0
        self._first_rows: list[Row] = []
        self._time_places: list[int] = []
        self._lagged_places: list[int] = []

    def begin(self, table: Table, rows: Iterator[Row]) -> Iterator[Row]:
        """Returns the `rows` again, of which the first may have been needed to tell the step."""
        self._time_places, self._first_rows = table.indices(self._options.time), []
        self._lagged_places = [table.index(column) for column in self.past.columns]
        if not self._time_places or self.past.step_us is not None:
            return rows
        head, stamps, times = [], self._new_stamps(), list[Times]()
        for row in rows:
            head.append(row)
            with suppress(ValueError):
                times.append(stamps.read([row.cells[place] for place in self._time_places]))
            enough = len(set(times)) >= _ROWS_TO_TELL_THE_STEP and not table.at_hand()
            if enough or len(head) >= HEAD_LINES:
                break
        moves = (abs(move(*pair)) for pair in pairwise(times))
        self.past.step_us = usual_step(np.cumsum([0, *(each for each in moves if each > 0)]))
        if self.past.step_us is None and head:
            text = " ".join(head[0].cells[place] for place in self._time_places)
            raise InputError(
                f"{table.name}: its first stamps, such as {text!r:.60}, do not tell the time "
                "between rows. Check --time, or give --time-step"
            )
        if self.past.step_us:
            log.info("going by the first rows, a step is %g s", self.past.step_us / SECOND)
        return chain(head, rows)

    @property
    def places(self) -> list[int]:
        return [*self._time_places, *self._lagged_places]

    def lagged(self, table: Table, row: Row, dropped: int) -> list[float] | None:
        """None for a row that has no step of its own. So many lines before it were `dropped`."""
        if len(self._first_rows) < _ROWS_TO_TELL_THE_STEP:
            self._watch_the_direction(table, row)
        if not self._time_places:
            self.past.count(1 + dropped)
        elif not self._finds_a_step(table, row):
            return None
        values = [math.nan] * len(self._lagged_places)
        for k, place in enumerate(self._lagged_places):
            with suppress(InputError):
                values[k] = table.number(row, place)
        return self.past.lagged(values)

    def _watch_the_direction(self, table: Table, row: Row) -> None:
        self._first_rows.append(row)
        if len(rows := self._first_rows) < _ROWS_TO_TELL_THE_STEP or not self.names:
            return
        places = self._time_places or time_columns(table, rows, self._lagged_places)
        stamps = Stamps([table.columns[place] for place in places])
        with suppress(ValueError):
            if run_backwards([stamps.read([row.cells[c] for c in places]) for row in rows]):
                lags = "are never found" if self._time_places else "are later values"
                log.warning("%s has its newest rows first, so lags %s. Sort it", table.name, lags)

    def _finds_a_step(self, table: Table, row: Row) -> bool:
        cells = [row.cells[place] for place in self._time_places]
        try:
            is_free = self.past.go_to(self._stamps.read(cells))
        except ValueError as error:
            complaint = f"{' '.join(cells).strip()!r:.60} {error}"
            self._on_fault(table.error(row, self._time_places[0], complaint))
            return False
        self.repeats += not is_free
        if not is_free and is_worth_a_line(self.repeats):
            log.warning(
                "%s, line %d, is passed over, since an earlier row has its step (%d so far)",
                *(table.name, row.line, self.repeats),
            )
        return is_free

    def _new_stamps(self) -> Stamps:
        return Stamps(self._options.time, self._options.zone, self._options.date_order)
