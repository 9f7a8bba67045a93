import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from difflms_node.tables.clock_columns import time_columns
from difflms_node.tables.stamps import Stamps
from difflms_node.tables.table import Table

MOMENT = datetime(2024, 1, 31, 18, 30, tzinfo=UTC).timestamp()


def seconds(text, name="time", **options):
    times = Stamps([name], **options).read(text.split("|"))
    return {time / 1e6 for time in times if not math.isnan(time)}


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31 18:30", "2024-01-31T18:30:00Z", "2024-01-31T19:30:00.000+01:00"),
        *("2024-01-31 13:30:00 -0500", "2024-01-31 18:30:00 UTC", "2024-01-31 19:30 CET"),
        *("2024/01/31 18:30:00", "2024-1-31 6:30 pm", "31.01.2024 18:30", "31/01/2024|18.30.00"),
        *("1/31/2024 6:30:00 PM", "31-Jan-24 18:30", "January 31st, 2024 at 6:30 p.m."),
        *("Wed, 31 Jan 2024 18:30:00 GMT", "Wed Jan 31 10:30:00 PST 2024", "20240131T183000Z"),
        *("[31/Jan/2024:20:30:00 +0200]", "202401311830", "20240131|1830", "2024|1|31|18|30"),
        *("2024-01-31|18:30:00,0", "2024-01-31 20:30 GMT+2", "2024-01-31_18-30-00"),
        *("1706725800", "1706725800.0", "1706725800000", "1706725800000000000", "1.7067258e9"),
    ],
)
def test_each_spelling_gives_the_same_moment(text):
    assert seconds(text) == {MOMENT}


def test_units_midnight_and_dates_that_mean_several_things():
    assert seconds("45322.7708333333", "Date") == {MOMENT}
    assert seconds("1500", "millis") == seconds("1,5", "t") == {1.5}
    assert seconds("2024-01-30 24:00") == seconds("31.1.2024") == seconds("2024-01-31 12:00 AM")
    assert seconds("03/04/2024") == seconds("2024-04-03") | seconds("2024-03-04")
    assert seconds("03/04/05", order="ymd") == seconds("2003-04-05")
    assert seconds("2024-02") == seconds("2024-02-01")
    stamps = Stamps(["time"])
    assert [stamps.read([t])[0] / 6e7 for t in ("23:59", "00:01", "23:58")] == [1439, 1441, 1438]


@pytest.mark.parametrize(
    "text", ["", "soon", "31/02/2024", "2024-01-31 25:00", "2024-01-31 12:00 CST", "1e99", "1/2"]
)
def test_what_is_no_stamp_is_refused(text):
    with pytest.raises(ValueError):
        seconds(text)


@pytest.mark.parametrize("day", [(3, 30), (10, 26)])
@pytest.mark.parametrize("direction", [1, -1])
def test_local_time_is_followed_through_daylight_saving(day, direction):
    start, zone = datetime(2024, *day, 22, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    moments = [start + timedelta(minutes=20 * k) for k in range(24)][::direction]
    stamps = Stamps(["time"], zone.key)
    read = [stamps.read([f"{moment.astimezone(zone):%d.%m.%Y %H:%M}"])[0] for moment in moments]
    assert read == [1e6 * moment.timestamp() for moment in moments]


@pytest.mark.parametrize(
    ("header", "row", "found"),
    [
        ("x,when", "1.5,2024-01-0{k} 10:00", [1]),
        ("Date,Time,x", "01/02/2024,10.0{k}.00,2", [0, 1]),
        ("hour,year,month,day,x", "{k},2024,1,2,3", [1, 2, 3, 0]),
        ("n,timestamp,x", "{k},170672580{k},1.5", [1]),
        ("n,label,x", "{k},north,12.3{k}", []),
        ("time,x", "{odd},1", []),
    ],
)
def test_the_time_is_found(header, row, found):
    rows = [row.format(k=k, odd=k % 2 * 7) for k in range(1, 9)]
    table = Table([header, *rows], "log")
    assert time_columns(table, list(table)) == found
