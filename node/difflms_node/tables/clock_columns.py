"""Which of a table's columns hold its time stamps."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

from difflms_node.tables.cells import is_number
from difflms_node.tables.stamps import Stamps
from difflms_node.tables.table import Row, Table

_PARTS = (
    "years?|yyyy|yy|yr",
    "months?|mm|mo",
    "days?|dd|dy",
    "hours?|hh|hr",
    "minutes?|min|mm|mn",
    "seconds?|sec|ss",
)
_COUNTS_TIME = re.compile(
    r"(date|time|datetime|timestamp|ts|epoch|unix|unixtime|utc|uptime|millis|micros|elapsed)"
    r"([ _.(\[].*)?|.*[ _.](date|timestamp|ts)",
    re.I,
)
_TIME_OF_DAY = re.compile(r"\s*\d\d?([:.])\d\d(\1\d\d([.,]\d+)?|(?<=:\d\d))( ?[AP]M)?\s*", re.I)


def time_columns(table: Table, rows: Sequence[Row], taken: Sequence[int] = ()) -> list[int]:
    """Their places, judged by the first `rows`, or none. Those that are `taken` are no clock."""
    for places in _candidates(table, rows):
        if set(places).isdisjoint(taken) and _are_stamps(table, rows, places):
            return places
    return []


def _candidates(table: Table, rows: Sequence[Row]) -> Iterator[list[int]]:
    """A date comes before a count, and with its time of day before without."""
    parts: list[int] = []
    for words in _PARTS:
        named = (c for c, name in enumerate(table.columns) if re.fullmatch(words, name, re.I))
        if (place := next((c for c in named if c not in parts), None)) is None:
            break
        parts.append(place)
    if len(parts) >= 3:
        yield parts

    def mostly(test: re.Pattern[str] | None, place: int) -> bool:
        cells = (row.cells[place] for row in rows)
        return 2 * sum(map(bool, map(test.fullmatch if test else is_number, cells))) > len(rows)

    places = range(len(table.columns))
    clocks = [c for c in places if mostly(_TIME_OF_DAY, c)]
    dates = [c for c in places if c not in clocks and not mostly(None, c)]
    counts = [c for c in places if mostly(None, c) and _COUNTS_TIME.fullmatch(table.columns[c])]
    yield from ([date, clock] for date in dates + counts for clock in clocks)
    yield from ([place] for place in dates + clocks + counts)


def _are_stamps(table: Table, rows: Sequence[Row], places: list[int]) -> bool:
    """Nearly all must be read, and they must move mostly one way."""
    stamps, times = Stamps([table.columns[place] for place in places], "UTC"), []
    for row in rows:
        with suppress(ValueError):
            times.append(stamps.read([row.cells[place] for place in places]))
    if len(times) < 0.9 * len(rows):
        return False
    for one_order in zip(*times, strict=True):
        steps = [b - a for a, b in pairwise(one_order)]
        rising, falling = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        is_text = not is_number(rows[0].cells[places[0]]) or len(places) > 1
        if rising + falling and (is_text or min(rising, falling) <= 0.1 * len(steps)):
            return True
    return False
