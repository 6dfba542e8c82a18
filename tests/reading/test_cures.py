"""Each flag that a message suggests is taken from that message, typed, and gives the right values."""

import re
import shlex

import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.reading import read_file
from tests.reading.test_entsoe import GENERATION, HOUR, QUARTERS, document
from tests.reading.test_meter_formats import TWO_WAY, feed, meter_reading
from tests.support.reading import READER_SITE, reader_catalogue, understood, zip_bytes

SITE = READER_SITE.replace('buy_price = "price"', 'buy_price = "price"\nsell_price = "refund"')


def hours(header, *rows, day="2024-05-20", first=10):
    return f"time;{header}\n" + "".join(f"{day} {first + hour:02}:00;{row}\n" for hour, row in enumerate(rows))


RISING = [f"{9000 + hour**2};5" for hour in range(12)]
TWICE = hours("load", 1) + "2024-05-20 10:00;2\n"
# The file, the flags of the first try, the flags to find in its message, and each series' first value after them.
CASES = {
    "a price among other series": (hours("load;price", "5;80"), "", r"--unit \S+", {"load": 5, "price": 0.08}),
    "one of two prices": (hours("refund;price", "0.05;80"), "", r"--unit \S+", {"refund": 0.05, "price": 0.08}),
    "watts beside kilowatts": (hours("load;pv", *["5;90000"] * 3), "", r"--unit [\w=]+", {"load": 5, "pv": 90}),
    "a counter beside energy": (
        hours("load [kWh];pv [kWh]", *RISING),
        "",
        r"--counter-for \w+",
        {"load": 1, "pv": 5},
    ),
    "a counter": (hours("load [kWh];x", *RISING), "", "--counter", {"load": 1}),
    "no counter": (hours("load [kWh];x", *RISING), "", "--no-counter", {"load": 9000}),
    "a counter in kW": (hours("load [kW]", 5, 7), "--counter", "--unit kWh", {"load": 2}),
    "a doubtful unit": ("Total (Wh);9\n" + hours("load;pv [kW]", "4000;5"), "", r"--unit \S+", {"load": 4, "pv": 5}),
    "date order": (hours("load", 1, day="03/04/2024"), "", r"--date-order \w+", {"load": 1}),
    "decimal mark": (hours("load", "1,234"), "", "--decimal ,", {"load": 1.234}),
    "repeated hour": (hours("load", 1, day="2024-10-27", first=2), "", r"--repeated-hour \w+", {"load": 1}),
    "skipped hour": (hours("load", 1, 2, day="2024-03-31", first=2), "", r"--skipped-hour \w+", {"load": 2}),
    "stamps": (hours("load", 1, 2, first=23), "", r"--stamps \w+", {"load": 1}),
    "duplicates": (TWICE, "", r"--duplicates \w+", {"load": 1}),
    "part of a day": ("Date;Period;load\n2024-05-20;1;4\n2024-05-20;2;5\n", "", "--step, like 30min", {"load": 4.5}),
    "member": (zip_bytes({"a b.csv": hours("load", 1), "c.csv": hours("load", 2)}), "", "--member '.*?'", {"load": 1}),
    "production": (GENERATION, "--as pv", r"--where \S+", {"pv": 500}),
    "resolution": (document(HOUR.replace(">25<", ">99<"), QUARTERS), "--as price", r"--where \S+", {"price": 0.099}),
    "flow": (TWO_WAY, "--as load", r"--where \S+", {"load": 10}),
    "no register": (
        feed(meter_reading(1, [5000, 3000], 3600, accumulationBehaviour=1)),
        "--as load",
        "--no-counter",
        {"load": 5},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_suggested_flag_works_when_typed(name, cli, tmp_path):
    content, flags, pattern, expected = CASES[name]
    site, file = tmp_path / "site.toml", tmp_path / "export"
    site.write_text(SITE, encoding="utf-8")
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    output = cli("import", site, file, *flags.split(), code=0 if name.count("price") else 2)
    cure = re.search(pattern, output.out + output.err)[0].replace(", like", "")
    assert "--unit" not in cli("import", site, file, *flags.split(), *shlex.split(cure)).out
    assert {series: cli("series", site, series, "--json")["values"][0] for series in expected} == pytest.approx(
        expected
    )


@pytest.mark.parametrize("zone", ["UTC-6", "America/Regina"])
def test_a_given_zone_settles_an_abbreviation(zone):
    found = understood("time,load\n2024-05-20 12:00 CST,1\n", timezone=zone)
    assert found.as_json()["series"]["load"]["from"] == "2024-05-20T20:00+02:00"


def test_a_series_that_is_not_read_cannot_be_named(cli, tmp_path):
    (tmp_path / "site.toml").write_text(SITE, encoding="utf-8")
    (tmp_path / "export").write_text(hours("load", 1))
    assert (
        '"lod" is not among'
        in cli("import", tmp_path / "site.toml", tmp_path / "export", "--unit", "lod=W", code=2).err
    )


def test_where_there_are_no_flags_the_message_says_what_there_is(tmp_path):
    assert "--duplicates is the key duplicates" in understood(TWICE, is_stream=True).refused["load"]
    path = tmp_path / "history.csv"
    path.write_text(hours("price", 80))
    header = re.search(r'"(price \[.*?)"', " ".join(read_file(path, reader_catalogue()).lines()))[1]
    path.write_text(hours(header, 80))
    assert read_file(path, reader_catalogue()).series()["price"].value.tolist() == [0.08]
    path.write_text(TWICE)
    with pytest.raises(InputError, match="Only `parkgrid import` has these flags"):
        read_file(path, reader_catalogue())
