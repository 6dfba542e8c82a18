"""An ordinary file gives the same values as a clean one."""

import json
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from parkgrid.models.errors import InputError
from tests.support.reading import rows_read, understood, workbook_bytes

START = datetime(2024, 5, 20, 23, 30, tzinfo=ZoneInfo("Europe/Berlin"))
MOMENTS = [START + timedelta(minutes=15 * step) for step in range(4)]
VALUES = [1234.5, 0.0, -2.25, 80.0]
CLEAN = [("05-20 21:30", 15, 1234.5), ("05-20 21:45", 15, 0), ("05-20 22:00", 15, -2.25), ("05-20 22:15", 15, 80)]
QUARTER = timedelta(minutes=15)


def table(header="time,load", row="{time:%Y-%m-%d %H:%M},{value}", footer="", number=str):
    rows = (
        row.format(
            time=moment,
            end=moment + QUARTER,
            utc=moment.astimezone(UTC),
            epoch=int(moment.timestamp()),
            value=number(value),
            serial=(moment.replace(tzinfo=UTC).timestamp() / 86400 + 25569),
        )
        for moment, value in zip(MOMENTS, VALUES, strict=True)
    )
    return "\n".join(filter(None, [header, *rows, footer])) + "\n"


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(".,", ",."))


TIMES = [
    "{time:%Y-%m-%dT%H:%M:%S%z}",
    "{utc:%Y-%m-%dT%H:%M:%S.000Z}",
    "{time:%Y-%m-%d %H:%M:%S %Z}",
    "{time:%Y/%m/%d %H:%M}",
    "{time:%d.%m.%Y %H:%M}",
    "{time:%d.%m.%y %H:%M:%S}",
    "{time:%d/%m/%Y %H:%M}",
    "{time.month}/{time.day}/{time:%Y %I:%M %p}",
    "{time:%d-%b-%Y %H:%M}",
    "{time:%a, %d %B %Y %H:%M:%S %z}",
    "{time:%b %d, %Y, %I:%M:%S %p}",
    "{time.day}. Mai {time:%Y %H:%M}",
    "{time.year}年{time.month}月{time.day}日 {time.hour}:{time:%M}",
    "{time:%Y年%m月%d日%H时%M分}",
    "{time:%Y%m%d%H%M}",
    "{utc:%Y%m%dT%H%M%SZ}",
    "{epoch}",
    "{epoch}000",
    "{serial:.6f}",
    "{time:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}",
    "{time:%d.%m.%Y %H:%M}-{end:%H:%M}",
    "{time:%Y-%m-%d %H:%M}-{end:%H:%M}",
    "{utc:%Y-%m-%dT%H:%MZ}/{end:%Y-%m-%dT%H:%M%z}",
    " {time:%Y-%m-%d}\u00a0{time:%H:%M} ",
]


@pytest.mark.parametrize("form", TIMES)
def test_times(form):
    assert rows_read(table("time\tload", form + "\t{value}")) == CLEAN


LAYOUTS = {
    "semicolons and decimal commas": table("Zeit;LOAD", "{time:%d.%m.%Y %H:%M};{value}", number=german),
    "thousands in quotes": table(row='{time:%Y-%m-%d %H:%M},"{value}"', number="{:,}".format),
    "spaces and apostrophes in numbers": table(
        "time|load",
        "{time:%Y-%m-%d %H:%M}|{value}",
        number=lambda value: f"{value:,}".replace(",", "\u202f").replace("-", "\u2212"),
    ),
    "spaces": table("time load", "{time:%Y-%m-%d %H:%M}   {value}"),
    "title, unit and total rows": table(
        "sep=;\nReport of 20.05.2024\nExported;2024-06-01 10:00\n\ntime;load\n;[kW]",
        "{time:%Y-%m-%d %H:%M};{value}",
        "Total;1312.25\n\nEnd",
    ),
    "date and time apart": table("Datum;Uhrzeit;load", "{time:%d.%m.%Y};{time:%H:%M};{value}"),
    "date and range apart": table("date,period,load", "{time:%Y-%m-%d},{time:%H:%M}-{end:%H:%M},{value}"),
    "from and to": table("to,from,load", "{end:%Y-%m-%d %H:%M},{time:%Y-%m-%d %H:%M},{value}"),
    "period ending": table("Period ending,load", "{end:%Y-%m-%d %H:%M},{value}"),
    "zone in the header": table("time (UTC),load", "{utc:%Y-%m-%d %H:%M},{value}"),
    "watts": table("time,Load (W)", number=lambda value: value * 1000),
    "megawatt hours": table("time,load_MWh", number=lambda value: value / 4000),
    "units in the cells": table(number=lambda value: f"{value / 1000} MW" if value > 100 else f"{value} kW"),
    "long": table("tag,value,time", "load,{value},{time:%Y-%m-%d %H:%M}\nother,7,{time:%Y-%m-%d %H:%M}"),
    "time last, after an index": table("no,load,timestamp", "7,{value},{epoch}"),
    "newest first": "time,load\n" + "".join(table("").splitlines(keepends=True)[::-1]),
    "joined twice": table() * 2,
    "old Mac line ends": table().replace("\n", "\r"),
    "JSON records": json.dumps(
        {
            "unit": "W",
            "data": [{"at": str(moment), "load": value * 1000} for moment, value in zip(MOMENTS, VALUES, strict=True)],
        }
    ),
    "JSON columns": json.dumps({"hourly": {"time": [moment.timestamp() for moment in MOMENTS], "load": VALUES}}),
    "JSON by time": json.dumps({"load": dict(zip(map(str, MOMENTS), VALUES, strict=True))}),
    "JSON rows": json.dumps({"columns": ["time", "load"], "data": list(zip(map(str, MOMENTS), VALUES, strict=True))}),
    "JSON lines": table("", '{{"time": {epoch}, "load": {value}}}'),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    assert rows_read(LAYOUTS[name]) == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "gbk"])
def test_encodings(encoding):
    assert rows_read(table("时间,热负荷(千瓦)").encode(encoding)) == CLEAN


def test_a_windows_code_page_and_a_file_without_a_header():
    assert (
        rows_read(table("Zeit,Größe,Wärme", "{time:%Y-%m-%d %H:%M},1,{value}").encode("cp1252"), "load", column="WÄRME")
        == CLEAN
    )
    assert (
        rows_read(table("", "{time:%Y-%m-%d %H:%M},1,{value}"), "load", column="3")
        == rows_read(table(""), "load")
        == CLEAN
    )


def test_workbooks():
    rows = [[moment.date(), moment.time(), value] for moment, value in zip(MOMENTS, VALUES, strict=True)]
    data = [["Site report"], [], ["Date", "Time", "Load [kW]"], *rows, ["Sum", None, sum(VALUES)]]
    assert rows_read(workbook_bytes(Notes=[["Read me"]], Data=data)) == CLEAN
    both = workbook_bytes(
        May=[
            ["time", "load"],
            *([moment.replace(tzinfo=None), value] for moment, value in zip(MOMENTS, VALUES, strict=True)),
        ],
        June=data,
    )
    assert rows_read(both, sheet="May") == CLEAN
    with pytest.raises(InputError, match="several sheets: May, June"):
        rows_read(both)


def test_a_row_for_each_day_with_hours_ending_at_24():
    text = "date," + ",".join(f"{hour}:00" for hour in range(1, 25)) + "\n2024-05-20," + ",".join(map(str, range(24)))
    by_hour = "Date,Hour,load\n" + "".join(f"2024-05-20,{hour + 1},{hour}\n" for hour in range(24))
    assert rows_read(text, "load") == rows_read(by_hour)
    assert (rows_read(by_hour)[0], rows_read(by_hour)[-1]) == (("05-19 22:00", 60, 0), ("05-20 21:00", 60, 23))


def test_days_that_follow_each_other_decide_the_date_order():
    assert rows_read("time,load\n03/04/2024 23:00,1\n04/04/2024 00:00,2\n")[0][0] == "04-03 21:00"
    assert rows_read("time,load\n03/04/2024 12:00,1\n", date_order="mdy")[0][0] == "03-04 11:00"


AUTUMN = [("10-24 23:00", 60, 1), ("10-25 00:00", 60, 2), ("10-25 01:00", 60, 3), ("10-25 02:00", 60, 4)]


@pytest.mark.parametrize(
    ("clocks", "stamps"),
    [("01 02 02 03", "start"), ("01 2A 2B 03", "start"), ("02 02 03 04", "end"), ("02 03 03 04", "end")],
    ids=["in order", "marked", "ends by the clock", "ends as labels"],
)
@pytest.mark.parametrize("direction", [1, -1], ids=["oldest first", "newest first"])
def test_t2_order_decides_the_repeated_hour(clocks, stamps, direction):
    rows = [f"2026-10-25 {clock}:00,{value}\n" for value, clock in enumerate(clocks.split(), start=1)]
    assert rows_read("time,load\n" + "".join(rows[::direction]), stamps=stamps) == AUTUMN


LONE = "time,load\n2026-10-25 01:00,1\n2026-10-25 02:00,2\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,load\n03/04/2024 12:00,1\n03/04/2024 13:00,2\n", "--date-order dmy or mdy"),
        (LONE, 'line 3: "2026-10-25 02:00" happens twice'),
        ("time,load\n2026-03-29 02:00,5\n", "skip that time. Give the file's real zone with --timezone"),
        ("time;load\n2024-05-20 12:00;1,234\n", "--decimal"),
        ("time;load\n2024-05-20 12:00;1,5\n2024-05-20 13:00;1.5\n", "mixes decimal marks"),
        ("time,load\n2024-05-20 12:00,1,5\n", "line 2: has more cells"),
        ("time,load\n2024-05-20 12:00,1\n2024-05-20 12:00,2\n", "line 2 and line 3: both are at"),
        ("time,load\n2024-05-20 12:00,1\n2024-05-32 13:00,2\n", 'line 3: "2024-05-32 13:00" is not a date'),
        ("time,load\n2024-5-2O 12:00,1\n2024-05-20 13:00,2\n", 'line 2: "2024-5-2O 12:00" is not a date'),
        ("time,load,pv\n2024-05-20 12:00,1,1\n2024-05-20 13:00,2,2\n2024-05-20 14:00,3", "cut short"),
        ("time,load,pv\n2024-05-20 12:00,1,2\ntime,pv,load\n2024-05-20 13:00,2,1\n", "line 3: starts a second table"),
        ('time,load\n2024-05-20 12:00,1\n2024-05-20 13:00,"2\n', "never closed"),
        ("time,load,load\n2024-05-20 12:00,1,2\n", "over columns 2 and 3"),
        ("time,load [V]\n2024-05-20 12:00,230\n", "no column named like a series"),
        ("time,price [kW]\n2024-05-20 12:00,1\n", 'series "price" is in per kWh'),
        ("time,load\n2024-05-20 12:00 CST,1\n", "several zones"),
        (
            "time,load [kWh]\n" + "".join(f"2024-05-20 {hour}:00,{9000 + hour**2}\n" for hour in range(20)),
            "Say --counter",
        ),
        ("", "is empty"),
        ("<!DOCTYPE html><p>Log in</p>", "is a web page"),
        ('{"a": [1, 2', "is not valid JSON"),
        (b"PK\x03\x04 half", "half-written workbook"),
        (b"\xd0\xcf\x11\xe0 half", "cannot be read as a workbook"),
    ],
    ids=lambda part: str(part)[-30:],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cure(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        understood(content)


def test_flags_settle_what_was_refused():
    assert rows_read(LONE, repeated_hour="second")[1][0] == rows_read(LONE, timezone="UTC+1")[1][0] == "10-25 01:00"
    assert [rows_read("time;load\n2024-05-20 12:00;1,234\n", decimal=mark)[0][2] for mark in ".,"] == [1234, 1.234]
    long = "time,meter,kW\n2024-05-20 12:00,a,1\n2024-05-20 12:00,b,2\n"
    assert rows_read(long, "load", where={"meter": "B"})[0][2] == 2
    with pytest.raises(InputError, match='in "V", which is no power'):
        understood("time,phase [V]\n2024-05-20 12:00,230\n", "load")
