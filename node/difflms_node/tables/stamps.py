"""Time stamps, in the spellings that loggers use, as microseconds since 1970.

03/04/05 is three dates. So a stamp has a time for each order of day, month and year, and only
its neighbours can tell which is meant. Floats hold whole microseconds exactly until the year 2255.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Literal, TypeAlias, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
ORDER_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
Times: TypeAlias = tuple[float, ...]
"""One for each of ORDERS, with NaN where the stamp is no date in that order."""

SECOND = 1e6
DAY = 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_UNKNOWN = "is no time stamp in a form that is read, such as 2024-01-31 12:00"
_MONTHS = {
    word: number
    for number, words in enumerate(
        [
            "jan",
            "feb",
            "mar/mär/mrz",
            "apr",
            "may/mai",
            "jun",
            "jul",
            "aug",
            "sep",
            "oct/okt",
            "nov",
            "dec/dez",
        ],
        1,
    )
    for word in words.split("/")
}
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
"""CST, BST and IST each stand for several."""
_UNITS = {
    r"(^|[\W_])ns\W?$|nanos": 1e-3,
    r"(^|[\W_])[uµμ]s\W?$|micros": 1.0,
    r"(^|[\W_])ms\W?$|millis": 1e3,
    r"(^|[\W_])min(ute)?s?\W?$": 60 * SECOND,
    r"(^|[\W_])(h|hours?)\W?$": 3600 * SECOND,
    r"(^|[\W_])days?\W?$": DAY,
}

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _-]?(\d\d)(\d\d)?(\d\d)?)?(Z?)")
_CLOCK = re.compile(
    r"(?<!\d)(?P<h>\d\d?)(?::(?P<m>\d\d?)(?::(?P<s>\d\d?(?:[.,]\d+)?))?|(?= ?[AaPp]\.?[Mm]\b))"
    r"\s*(?:(?P<half>[AaPp])\.?[Mm]\b\.?)?\s*(?P<zone>Z|[A-Z]{3,4}\b)?\s*"
    r"(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?)?"
)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            'should name a time zone that this machine knows: "Europe/Berlin"'
        ) from None


class Stamps:
    """Reads the stamps of one source's rows, in their order."""

    def __init__(
        self, columns: Sequence[str], zone: str | None = None, order: DateOrder | None = None
    ) -> None:
        """`zone` is that of stamps which name none. Without it they are taken as they stand."""
        self.with_zone = self.without_zone = False
        """Whether it has met such stamps. A count of seconds since 1970 has one."""
        self._name, self._order = " ".join(columns), order
        self._zone = zone_named(zone) if zone else None
        self._counts: tuple[float, float] | None = None
        """Where stamps are numbers, their unit and their time zero."""
        self._last: Times = ()
        self._falling = False

    def read(self, cells: Sequence[str]) -> Times:
        """Raises ValueError, with words that follow the stamp."""
        text = " ".join(cells).strip().strip("[]")
        if _NUMBER.fullmatch(text) and (self._counts or not _is_compact(text)):
            times = (self._counted(float(text.replace(",", "."))),) * len(ORDERS)
        else:
            days, clock, offset = _parsed(text, self._zone is not None)
            if days is None:
                days = (self._day_of(clock - (offset or 0)),) * len(ORDERS)
            elif self._order and not math.isnan(day := days[ORDERS.index(self._order)]):
                days = (day,) * len(ORDERS)
            elif self._order:
                raise ValueError(f"is no date in the order {ORDER_WORDS[self._order]}")
            dmy, mdy, ymd = days
            times = self._in_utc((dmy + clock, mdy + clock, ymd + clock), offset)
        self._last = times
        return times

    def _counted(self, number: float) -> float:
        self._counts = unit, zero = self._counts or _unit_and_zero(self._name, number)
        if not abs(time := number * unit + zero) < 2**53:
            raise ValueError("is too large for a time")
        if zero:
            return self._in_utc((round(time, -3),) * len(ORDERS), None)[0]
        self.with_zone |= time > 1e8 * SECOND
        return float(round(time))

    def _day_of(self, clock: float) -> float:
        """A time with no date is within half a day of the one before."""
        return DAY * round((self._last[0] - clock) / DAY) if self._last else 0.0

    def _in_utc(self, local: Times, offset: float | None) -> Times:
        if offset is not None:
            self.with_zone = True
            return tuple(time - offset for time in local)
        if self._zone is None:
            self.without_zone = True
            return local
        self.with_zone = True
        return tuple(map(self._from_local, local, self._last or (math.nan,) * len(local)))

    def _from_local(self, time: float, last: float) -> float:
        """When the clocks go back an hour comes twice, and the row before tells which this is."""
        if math.isnan(time):
            return time
        assert self._zone is not None
        first, second = (time - offset for offset in _offsets(self._zone, time // (900 * SECOND)))
        if first >= second:
            self._falling = first < last
            return first
        return second if (second < last if self._falling else first <= last) else first


def move(before: Times, after: Times) -> float:
    """From one stamp to another, in the order that puts them closest. NaN if none fits both."""
    moves = (b - a for a, b in zip(before, after, strict=True) if not math.isnan(b - a))
    return min(moves, key=abs, default=math.nan)


def run_backwards(stamps: Sequence[Times]) -> bool:
    moves = [move(*pair) for pair in pairwise(stamps)]
    return sum(each < 0 for each in moves) > 4 * sum(each > 0 for each in moves)


def in_words(time: float) -> str:
    """A time soon after 1970 is a count since some start."""
    if abs(time) < 1e8 * SECOND:
        return f"{time / SECOND:,g} s"
    with suppress(OverflowError):
        return (_EPOCH + timedelta(microseconds=time)).isoformat(" ", "seconds").removesuffix(":00")
    return f"{time / SECOND:g} s"


@lru_cache(maxsize=64)
def _offsets(zone: ZoneInfo, quarter_hour: float) -> tuple[float, ...]:
    local = (_EPOCH + timedelta(minutes=15 * quarter_hour)).replace(tzinfo=zone)
    offsets = (local.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return tuple(offset.total_seconds() * SECOND for offset in offsets)


def could_be_days(name: str, first: float, step: float) -> bool:
    """Whether a count that was taken for seconds would also do as a spreadsheet's days."""
    names_a_unit = any(re.search(words, name, re.I) for words in _UNITS)
    return not names_a_unit and _is_a_spreadsheets_day(first / SECOND) and step <= SECOND


def _is_a_spreadsheets_day(number: float) -> bool:
    return 20_000 < number < 80_000


def _unit_and_zero(name: str, first: float) -> tuple[float, float]:
    if re.search("date|datum", name, re.I) and _is_a_spreadsheets_day(first):
        return DAY, -_SPREADSHEET_EPOCH_DAYS * DAY
    by_name = (unit for words, unit in _UNITS.items() if re.search(words, name, re.I))
    by_size = 1e-3 if first > 1e17 else 1.0 if first > 1e14 else 1e3 if first > 1e11 else SECOND
    return next(by_name, by_size), 0.0


def _is_compact(text: str) -> bool:
    match = _COMPACT.fullmatch(text)
    return match is not None and not math.isnan(_day(*map(int, match.groups()[:3])))


def _parsed(text: str, knows_the_zone: bool) -> tuple[Times | None, float, float | None]:
    """The date's start, the time of day and the zone's offset, where the stamp has them."""
    if len(words := tuple(text.split())) > 2 and "".join(words).isdecimal():
        return _dates(words[:3], False), _clock_of(words[3:]), None
    if text[4:5] == "-" and len(text) >= 10:
        with suppress(ValueError):
            stamp = datetime.fromisoformat(text)
            whole = (stamp.replace(tzinfo=None) - _EPOCH) / timedelta(microseconds=1)
            offset = stamp.utcoffset()
            return (
                (whole,) * len(ORDERS),
                0.0,
                None if offset is None else offset.total_seconds() * SECOND,
            )
    if match := _COMPACT.fullmatch(text):
        *parts, utc = match.groups("")
        return _dates(tuple(parts[:3]), False), _clock(*parts[3:]), 0.0 if utc else None
    if match := _CLOCK.search(text):
        hour = match["h"]
        if match["half"]:
            hour = str(int(hour) % 12 + 12 * (match["half"] in "pP"))
        clock, zone = _clock(hour, match["m"], match["s"]), _offset(match, knows_the_zone)
        rest = f"{text[: match.start()]} {text[match.end() :]}"
        return _dates(words, "." in rest) if (words := _words(rest)) else None, clock, zone
    words = _words(text)
    return _dates(words[:3], "." in text[:3]), _clock_of(words[3:]), None


@lru_cache(maxsize=2048)
def _clock_of(words: tuple[str, ...]) -> float:
    if len(words) == 1 and len(words[0]) > 2:  # Such as 930 or 093000.
        words = tuple(re.findall("..", words[0].zfill(4 + 2 * (len(words[0]) > 4))))
    if len(words) > 3 or not "".join(("0", *words)).isdecimal():
        raise ValueError(_UNKNOWN)
    return _clock(*words)


def _words(text: str) -> tuple[str, ...]:
    words = re.findall(r"\d+|[^\W\d_]+", text.lower())
    filler = ("t", "at", "st", "nd", "rd", "th")
    return tuple(word for word in words if word not in filler and word[:3] not in _WEEKDAYS)


def _clock(hour: str = "", minute: str | None = "", second: str | None = "") -> float:
    hours, minutes = int(hour or 0), int(minute or 0)
    seconds = float((second or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (hours, minutes, seconds) > (24, 0, 0):
        raise ValueError("has no time of day that exists")
    return float(round((3600 * hours + 60 * minutes + seconds) * SECOND))


def _offset(match: re.Match[str], knows_the_zone: bool) -> float | None:
    if match["sign"]:
        minutes = 60 * int(match["zone_h"]) + int(match["zone_m"] or 0)
        return (-1 if match["sign"] == "-" else 1) * minutes * 60 * SECOND
    if match["zone"] in _ZONE_HOURS:
        return _ZONE_HOURS[match["zone"]] * 3600 * SECOND
    if match["zone"] and not knows_the_zone:
        raise ValueError(f'has the zone {match["zone"]}: name it in full, as "Europe/London"')
    return None


@lru_cache(maxsize=64)
def _dates(words: tuple[str, ...], dotted: bool) -> Times:
    """Dots put the day first. A year and a month alone are that month's first day."""
    months = [_MONTHS.get(word[:3]) for word in words if not word.isdecimal()]
    digits = [word for word in words if word.isdecimal()]
    if len(words) == 2 and len(digits[0] if digits else "") == 4:
        digits.append("1")
    if len(months) + len(digits) != 3 or None in months or len(months) > 1:
        raise ValueError(_UNKNOWN)
    if months:
        digits.insert(1, str(months[0]))
    a, b, c = map(int, digits)
    if len(digits[0]) == 4:
        days = (_day(a, b, c),) * len(ORDERS)
    elif months or (dotted and len(digits[2]) == 4):
        days = (_day(c, b, a),) * len(ORDERS)
    else:
        days = _day(c, b, a), math.nan if dotted else _day(c, a, b), _day(a, b, c)
    if all(map(math.isnan, days)):
        raise ValueError("is no date that exists")
    return days


def _day(year: int, month: int, day: int) -> float:
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - _EPOCH.date()).days * DAY
    except (ValueError, OverflowError):
        return math.nan
