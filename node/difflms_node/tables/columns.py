"""Which columns measure something, and which only count, date or label the rows.

`difflms init` and the field node both judge here: the one from whole files, the other from the
first rows of its input. A name only raises a suspicion, which the values must bear out.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from difflms_node.errors import InputError
from difflms_node.tables.head import HEAD_LINES
from difflms_node.tables.table import Row, Table
from difflms_node.values import Floats

DATE = "a date or time"
LABEL = "a row counter or label"
COUNTER = "counts the rows or the time"
TEXT = "text"
EMPTY = "empty"
SPARSE = "too often missing"

LEAST_SHARE = 0.5
"""Of the rows that have a target, a feature must fill at least this share."""

_FEWEST_STEPS = 4
_ROWS_TO_AWAIT = 20
_ROWS_TO_JUDGE_TEXT = 3
_UNIX_TIME = 1e9
_DATE_AS_A_NUMBER = 1e7
"""Such as 20240131."""

_CLOCK_WORDS = "date|time|datetime|timestamp|epoch|unix|unixtime|utc|uptime|millis|micros|elapsed"
_CLOCK = re.compile(rf"({_CLOCK_WORDS})( ?[(\[].*|_[mun]?s)?", re.IGNORECASE)
_PERHAPS_A_CLOCK = re.compile(
    rf"({_CLOCK_WORDS}|ts)([ _.(\[].*)?|.*[ _.](date|time|timestamp|ts)"
    r"|years?|months?|days?|hours?|minutes?|seconds?",
    re.IGNORECASE,
)
_LABEL = re.compile(r"(?i:no\.|nr|id|idx|row|seq|sequence|unnamed: 0|.*[ _.]id)|[Nn]o|.*[a-z]I[Dd]")
_PERHAPS_A_COUNTER = re.compile(r"no|index|sample", re.IGNORECASE)
_WORTH_WATCHING = re.compile(
    r"[intk]|m?s|secs?|.*(count|cnt|num|seq|tick|frame|packet|step).*", re.I
)
_CALENDAR = {
    "years?|yyyy": 9999, "months?": 12, "days?|doy": 366, "week": 53, "weekday": 7,
    "hours?": 24, "minutes?|seconds?": 60,
}  # fmt: skip
"""The parts of a date, each with its largest value."""
_SHORT_CALENDAR = {"yy|yr": 9999, "mo": 12, "dd|dy": 31, "hh|hr": 24, "mm|mn|min|ss|sec": 60}
"""Alone, "dd" may be the wind's direction, "mm" rain and "HR" a heart rate."""


class Evidence:
    """What one column's values show, gathered from any number of stretches of it."""

    def __init__(self) -> None:
        self.numbers = self.words = 0
        self.whole = True
        self.least, self.most = math.inf, -math.inf
        self._steps = self._rising = self._falling = self._equal = self._near = 0

    def see(self, values: Floats) -> None:
        """Successive values of one node, with NaN for any that is missing or text."""
        if not len(values := values[np.isfinite(values)]):
            return
        self.numbers += len(values)
        self.whole &= bool((values == np.round(values)).all())
        self.least, self.most = min(self.least, values.min()), max(self.most, values.max())
        if len(steps := np.diff(values)):
            usual = np.sort(steps)[len(steps) // 2]
            self._steps += len(steps)
            self._rising += int((steps > 0).sum())
            self._falling += int((steps < 0).sum())
            self._equal += int((np.abs(steps - usual) < 1e-6 * abs(usual)).sum())
            self._near += int((np.abs(steps - usual) < 0.25 * usual).sum())

    @property
    def ordered(self) -> bool:
        """Whether it goes one way only, but for a rare step back, as at midnight or a reset."""
        return min(self._rising, self._falling) <= 0.1 * self._steps

    @property
    def counts(self) -> bool:
        """Whether it moves as only a counter or a clock does."""
        steps = self._steps
        if steps < _FEWEST_STEPS:
            return False
        unix_time = self.least > _UNIX_TIME and self._falling < 0.1 * steps and self._rising > 0
        # A clock is read with jitter, and a counter has gaps. But a few rows of any smooth signal
        # rise about as evenly, so a column of fractions must keep it up for long.
        evenly = self._near > 0.6 * steps if self.whole else self._near > 0.9 * steps > 90
        uneven_clock = evenly and self._rising > 0.94 * steps > 2 * _FEWEST_STEPS
        return self._equal > 0.9 * steps or unix_time or uneven_clock

    def is_within(self, most: int | None) -> bool:
        return most is not None and self.whole and self.least >= 0 and self.most <= most


def judge(names: Sequence[str], evidence: Sequence[Evidence]) -> dict[int, str]:
    """For each of a table's columns that is no measurement, by its place, what it is."""
    parts = [
        seen.is_within(_largest(name, _CALENDAR | _SHORT_CALENDAR))
        for name, seen in zip(names, evidence, strict=True)
    ]
    found = {}
    for place, (name, seen) in enumerate(zip(names, evidence, strict=True)):
        in_a_date = parts[place] and sum(parts[max(place - 1, 0) : place + 2]) > 1
        if reason := DATE if in_a_date else _reason(name, seen):
            found[place] = reason
    return found


def _reason(name: str, seen: Evidence) -> str | None:
    is_text = seen.words > seen.numbers
    if _CLOCK.fullmatch(name) and seen.whole:
        return DATE
    if seen.is_within(_largest(name, _CALENDAR)):
        return DATE
    dated = is_text or seen.ordered or seen.least > _DATE_AS_A_NUMBER
    if dated and (_PERHAPS_A_CLOCK.fullmatch(name) or _is_lone_date_part(name, seen)):
        return DATE
    if seen.whole and (_LABEL.fullmatch(name) or (dated and _PERHAPS_A_COUNTER.fullmatch(name))):
        return LABEL
    if is_text:
        return TEXT
    if not seen.numbers:
        return EMPTY
    return COUNTER if seen.counts else None


def _is_lone_date_part(name: str, seen: Evidence) -> bool:
    return name.lower() in ("yy", "yr", "dd", "hh") and seen.is_within(
        _largest(name, _SHORT_CALENDAR)
    )


def _largest(name: str, parts: dict[str, int]) -> int | None:
    return next((most for words, most in parts.items() if re.fullmatch(words, name, re.I)), None)


class Choice(NamedTuple):
    features: tuple[str, ...]
    left_out: dict[str, str]
    """The reason for each of the other columns, but the target."""
    rows: list[Row]
    """Those that were read to judge by."""

    @property
    def by_values(self) -> bool:
        """Whether a column was left out although its name gave no cause."""
        return not {DATE, LABEL, "unnamed"}.issuperset(self.left_out.values())


def choose_features(
    table: Table,
    rows: Iterator[Row],
    target: str,
    time: Sequence[str] = (),
    *,
    lagged: bool = False,
) -> Choice:
    """A stream's features, from its first `rows`. It waits for more only while one is in doubt.

    A node that has `lagged` features needs no others.
    """
    goal, *clock = table.indices([target, *time])
    others = [place for place in range(len(table.columns)) if place not in (goal, *clock)]
    head: list[Row] = []
    values: list[list[float]] = []
    for row in rows:
        head.append(row)
        values.append([_number(table, row, place) for place in range(len(table.columns))])
        if len(head) < (HEAD_LINES if table.at_hand() else 0):
            continue
        if len(head) >= _ROWS_TO_AWAIT or not any(
            _is_in_doubt(table, head, np.array(values), place) for place in others
        ):
            break
    if not head:
        return Choice((), {}, [])

    columns = np.array(values).T
    evidence = [_evidence(table, head, columns[place], place) for place in range(len(columns))]
    reasons = judge(table.columns, evidence)
    has_target = np.isfinite(columns[goal])
    for place in others:
        if table.has_header and table.columns[place] == f"column{place + 1}":
            reasons[place] = "unnamed"
        elif table.columns[place] == table.topic:
            reasons[place] = LABEL
        elif np.isfinite(columns[place][has_target]).sum() < LEAST_SHARE * has_target.sum():
            reasons.setdefault(place, SPARSE)
        # A sensor that gave a number and then failed may come back, and the neighbours count on it.
        began_well = np.isfinite(columns[place][0]) and not table.keyed
        if began_well and reasons.get(place) in (SPARSE, TEXT):
            del reasons[place]
    if not lagged and all(place in reasons for place in others):
        # With nothing else to learn from, a ramp is a sweep of the input, and few rows will do.
        reasons = {place: why for place, why in reasons.items() if why not in (COUNTER, SPARSE)}
    left_out = {table.columns[place]: reasons[place] for place in others if place in reasons}
    features = tuple(table.columns[place] for place in others if place not in reasons)
    if not (features or lagged):
        why = "".join(f"; {name!r} is left out ({reason})" for name, reason in left_out.items())
        raise InputError(
            f"{table.name} has no column of numbers but the target{why}: give --features, or "
            f"forecast it from its own past with --lag {target}=1,2,3"
        )
    return Choice(features, left_out, head)


def _is_in_doubt(table: Table, head: list[Row], values: Floats, place: int) -> bool:
    """Whether more rows might change the judgement of a column."""
    name, column = table.columns[place], values[:, place]
    seen = _evidence(table, head, column, place)
    if table.has_header and name in (f"column{place + 1}", table.topic):
        return False
    if seen.words > seen.numbers:
        # One word may be a fault code, but not in a column that is named as a date.
        return len(head) < _ROWS_TO_JUDGE_TEXT and _reason(name, seen) == TEXT
    if 2 * seen.numbers <= len(head):
        return True
    if _LABEL.fullmatch(name) or _CLOCK.fullmatch(name) or _largest(name, _CALENDAR):
        return False
    suspects = _PERHAPS_A_CLOCK, _PERHAPS_A_COUNTER, _WORTH_WATCHING
    if any(words.fullmatch(name) for words in suspects) or _is_lone_date_part(name, seen):
        return seen.ordered and (seen.numbers <= _FEWEST_STEPS or not seen.counts)
    # Whole numbers stand out only among fractions: a board may print nothing but ADC counts.
    stands_out = seen.whole and place == 0 and bool((values % 1 > 0).any())
    rises = bool((np.diff(column) > 0).all())
    return (stands_out or seen.least > _UNIX_TIME) and rises and not seen.counts


def _evidence(table: Table, head: list[Row], values: Floats, place: int) -> Evidence:
    seen = Evidence()
    seen.see(values)
    seen.words = sum(table.is_text(row, place) for row in head)
    return seen


def _number(table: Table, row: Row, place: int) -> float:
    try:
        return table.number(row, place)
    except InputError:
        return math.nan
