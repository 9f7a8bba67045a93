"""One pass through a node's file: its rows, in step with time if it has stamps, with their lags."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np

from difflms_node.errors import InputError
from difflms_node.sources.lags import shifted
from difflms_node.sources.spec import FileSource, Timing
from difflms_node.sources.timeline import Timeline
from difflms_node.tables.code_pages import spellings
from difflms_node.tables.damage import Damage
from difflms_node.tables.records import BLOCK_ROWS
from difflms_node.tables.revision import FIRST, LATEST
from difflms_node.tables.stamps import ORDER_WORDS, ORDERS, Stamps
from difflms_node.tables.table import Block, open_table
from difflms_node.values import Floats

_HOPELESS = 10_000
"""With so many damaged lines, their share is judged without waiting for the end of the file."""


class Reading:
    def __init__(self, source: FileSource) -> None:
        self._source, self.damage = source, Damage()
        self.revision = LATEST if source.scaling is None else source.reader_revision
        names, time = [*source.unlagged, source.target], source.time.columns if source.time else ()
        every = names if source.node_column is None else [*names, source.node_column]
        self.table = table = open_table(
            source.path,
            expect=[*every, *time, *(lag.column for lag in source.lags)],
            missing=source.missing,
            missing_in=dict(source.missing_in),
            damage=self.damage,
            samples=True,
            revision=self.revision,
        )
        places = table.indices(every)
        self.node_column = None if source.node_column is None else places[-1]
        self.time_columns = table.indices(time)
        *now, target = ((place, 0) for place in places[: len(names)])
        self.columns = [*now, *((table.index(name), steps) for name, steps in source.lags), target]
        """Of a sample: for each its place in the table, and by how many steps it is late."""
        self._read = list(dict.fromkeys(place for place, _ in self.columns))
        self.used = [*places, *self._read, *self.time_columns]
        self.timing: Timing | None = None
        """What the stamps came to, once all is read."""
        self.watch: Callable[[Block, Floats], None] = lambda *_: None
        """Is shown the table's own rows, with their numbers."""

    def samples(self) -> Iterator[Floats]:
        """Some at a time: the features first, the target last, NaN where missing."""
        rows = self._on_time() if self._source.time else (values for _, values in self._numbers())
        if not self._source.lags:
            return rows
        return shifted(rows, [(self._read.index(place), steps) for place, steps in self.columns])

    def blocks(self) -> Iterator[Block]:
        """The node's own rows of the table."""
        names = spellings(self._source.node)
        for block in self.table.blocks(containing=self._sign()):
            if self.node_column is not None:
                block = block.where([c.strip() in names for c in block.column(self.node_column)])
            if block.lines:
                yield block

    @contextmanager
    def timeline(self) -> Iterator[tuple[Timeline, Stamps]]:
        time, path = self._source.time, self._source.path
        assert time is not None
        stamps = Stamps(time.columns, time.zone, time.date_order)
        with Timeline(path, (self._stamped(*each, stamps) for each in self._numbers())) as timeline:
            for line in timeline.unread_lines():
                complaint = f"no date in the order of the others: {ORDER_WORDS[timeline.order]}"
                self.damage.note(line, InputError(f"{path}, line {line}: this is {complaint}"))
            self.damage.check(self.table.last_line)
            if timeline.earliest > timeline.latest:
                raise InputError(
                    f"{path} has no row with a time stamp for node {self._source.node!r}"
                )
            if stamps.with_zone and stamps.without_zone:
                raise InputError(f"{path}: only some stamps name their zone. Give data.zone")
            yield timeline, stamps

    def _on_time(self) -> Iterator[Floats]:
        time = self._source.time
        assert time is not None and time.step_us is not None
        with self.timeline() as (timeline, stamps):
            first = timeline.first_step(time.step_us)
            start = first if time.start is None else time.start
            if start > first:
                raise InputError(
                    f"{self._source.path} now begins earlier than when it was surveyed"
                )
            waits = (min(BLOCK_ROWS, first - step) for step in range(start, first, BLOCK_ROWS))
            waiting = (np.full((count, len(self._read)), np.nan) for count in waits)
            yield from chain(waiting, timeline.on_grid(time.step_us))
            self.timing = Timing(
                start=start,
                earliest_us=timeline.earliest,
                latest_us=timeline.latest,
                usual_step_us=timeline.usual_step(),
                widest_gap_us=timeline.widest_gap(),
                placed=timeline.placed,
                repeats=timeline.repeats,
                first_repeat=timeline.first_repeat,
                orders=(timeline.order, *(o for o in timeline.orders if o != timeline.order)),
                is_guessed=timeline.is_guessed,
                with_zone=stamps.with_zone,
                without_zone=stamps.without_zone,
            )

    def _stamped(self, block: Block, values: Floats, stamps: Stamps) -> Floats:
        """As a Timeline takes them. A row with no stamp has no place in time, and is damaged."""
        times, known = [], np.ones(len(values), bool)
        for k, cells in enumerate(zip(*map(block.column, self.time_columns), strict=True)):
            try:
                times.append(stamps.read(cells))
            except ValueError as error:
                known[k], text = False, " ".join(cells).strip()
                if text or not np.isnan(values[k]).all():
                    place = f"{self.table.name}, line {block.lines[k]}"
                    self.damage.note(block.lines[k], InputError(f"{place}: {text!r:.60} {error}"))
        lines = np.array(block.lines)[known]
        return np.column_stack([lines, np.reshape(times, (-1, len(ORDERS))), values[known]])

    def _numbers(self) -> Iterator[tuple[Block, Floats]]:
        """A damaged line has none, and many are an error."""
        table, damage = self.table, self.damage
        for block in self.blocks():
            values = np.column_stack([table.column_numbers(block, c, damage) for c in self._read])
            self.watch(block, values)
            yield block, values
            if len(damage.lines) > _HOPELESS:
                damage.check(block.lines[-1])
        damage.check(table.last_line)

    def _sign(self) -> str:
        """Text that each of the node's lines is sure to hold."""
        node = self._source.node
        if self.node_column is None or not node.isascii() or '"' in node:
            return ""
        if self.table.keyed and self.revision > FIRST:
            # JSON may escape a slash, and a topic is kept without the time stamps in it.
            return max(re.split(r"\W", node), key=len)
        return node
