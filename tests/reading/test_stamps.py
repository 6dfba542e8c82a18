"""Starts or ends, numbered periods, and the zone: a shift by a step is never silent."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from parkgrid.models.errors import InputError
from tests.support.reading import rows_read, understood

BERLIN = ZoneInfo("Europe/Berlin")


def run(first, count, minutes):
    """Starts in UTC, and what reading them should give."""
    start = datetime.fromisoformat(first).replace(tzinfo=BERLIN).astimezone(UTC)
    starts = [start + timedelta(minutes=minutes * step) for step in range(count)]
    return starts, [(f"{moment:%m-%d %H:%M}", minutes, number) for number, moment in enumerate(starts, start=1)]


def stamped(starts, stamp, direction=1):
    rows = [f"{stamp(moment)},{number}\n" for number, moment in enumerate(starts, start=1)]
    return "time,load\n" + "".join(rows[::direction])


def by_old_clock(start, minutes):
    local = start.astimezone(BERLIN)
    return datetime.fromisoformat(local.isoformat()) + timedelta(minutes=minutes)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "stamp",
    [
        lambda start: f"{by_old_clock(start, 15):%Y-%m-%d %H:%M}",
        lambda start: f"{start + timedelta(minutes=15):%Y-%m-%dT%H:%MZ}",
        lambda start: f"{by_old_clock(start, 0):%d.%m.%Y} {by_old_clock(start, 15):%H:%M}",
        lambda start: f"{by_old_clock(start, 0):%d.%m.%Y} {by_old_clock(start, 15):%H:%M}".replace("00:00", "23:59"),
        lambda start: f"{by_old_clock(start, 14):%Y-%m-%d %H:%M}:59",
    ],
    ids=["midnight of the next day", "in UTC", "midnight of the same day", "23:59", "last seconds"],
)
def test_whole_days_show_their_ends(stamp, direction):
    starts, expected = run("2024-05-20", 192, 15)
    assert rows_read(stamped(starts, stamp, direction)) == expected


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_a_clock_change_shows_ends_and_leaves_starts_alone(day, minutes, form):
    starts, expected = run(f"{day} 20:00", 600 // minutes, minutes)
    assert rows_read(stamped(starts, lambda start: by_old_clock(start, minutes).strftime(form))) == expected
    assert rows_read(stamped(starts, lambda start: by_old_clock(start, 0).strftime(form))) == expected


def test_ends_that_were_inferred_are_said_and_a_flag_header_or_stream_overrules_them():
    starts, as_starts = run("2024-05-20 01:00", 24, 60)
    content = stamped(starts, lambda start: f"{by_old_clock(start, 0):%Y-%m-%d %H:%M}")
    assert "read as ends. If they are not, say --stamps start" in " ".join(understood(content).lines())
    assert rows_read(content, stamps="start") == rows_read(content.replace("time", "start time")) == as_starts
    assert rows_read(content, is_stream=True) == as_starts
    assert "say --stamps end" in " ".join(understood(content.rsplit("\n", 5)[0]).lines())


def test_a_day_of_utc_in_local_time_is_in_doubt():
    starts, as_starts = run("2024-01-20 01:00", 24, 60)
    assert rows_read(stamped(starts, lambda start: f"{start:%Y-%m-%dT%H:%MZ}")) == as_starts
    with pytest.raises(InputError, match="Say --stamps end or --stamps start"):
        understood(stamped(starts, lambda start: f"{by_old_clock(start, 0):%Y-%m-%d %H:%M}"))


def test_a_fixed_offset_is_not_taken_for_ends():
    starts, _ = run("2024-03-30 20:00", 12, 60)
    with pytest.raises(InputError, match="skip that time"):
        understood(stamped(starts, lambda start: f"{start + timedelta(hours=1):%Y-%m-%d %H:%M}"))


@pytest.mark.parametrize(
    ("above", "first"),
    [
        ("Time zone;UTC\n", "10:00"),
        ("Meter;Timezone\n7;Europe/London\n", "09:00"),
        ("All times in UTC+1\n", "09:00"),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin\n", "08:00"),
        ("Exported;2024-06-01 10:00 UTC\n", "08:00"),
        ("Times mark the end of each interval\n", "07:00"),
        ("Date de fin;Meter\n31/05/2024;7\n", "08:00"),
    ],
)
def test_what_a_preamble_says_of_the_times(above, first):
    assert rows_read(f"{above}time;load\n2024-05-20 10:00;1\n2024-05-20 11:00;2\n")[0] == (f"05-20 {first}", 60, 1)


def day_row(day, names, numbers):
    return f"Meter,Date,{','.join(names)},Total\n77,{day},{','.join(map(str, numbers))},999\n"


def clock(period):
    return f"{period // 2:02}:{period % 2 * 30:02}"


@pytest.mark.parametrize(
    "name",
    [
        lambda period: f"{period + 1}",
        lambda period: f"HH{period + 1:02}",
        lambda period: f"Period {period + 1} (kW)",
        lambda period: f"p{period}",
        lambda period: f"HE{period + 1}",
        lambda period: f"P{period + 1} ({clock(period)})",
        lambda period: f"[{period + 1}]",
        lambda period: f"[{clock(period)}]",
        lambda period: f"({clock(period)}-{clock(period + 1)})",
        lambda period: f'"[{clock(period)}, {clock(period + 1)})"',
        lambda period: f"kW ({clock(period + 1)})",
        lambda period: clock((period + 1) % 48),
        lambda period: clock(period + 1).replace(":", ""),
        lambda period: clock((period + 1) % 48).replace(":", ""),
    ],
    ids=lambda name: name(0),
)
def test_day_rows_number_or_bracket_their_periods(name):
    content = day_row("2024-05-20", map(name, range(48)), range(1, 49))
    assert rows_read(content, "load", where={"Meter": "77"}) == run("2024-05-20", 48, 30)[1]


def test_day_rows_keep_their_units_and_quantities():
    header = ",".join(f"kWh_{period},Flag_{period},kvarh_{period}" for period in range(1, 49))
    content = f"Date,{header}\n2024-05-20{',3,A,9' * 48}\n"
    assert [row[1:] for row in rows_read(content, "load", column="kWh")] == [(30, 6)] * 48
    in_watts = "Unit,W\n" + day_row("2024-05-20", map(str, range(1, 25)), [5000] * 24)
    assert [row[1:] for row in rows_read(in_watts, "load")] == [(60, 5)] * 24


def test_numbered_inverters_are_no_periods():
    content = day_row("2024-05-20", (f"Inverter {number}" for number in range(1, 25)), range(24))
    assert rows_read(content, "load", column="Inverter 3") == [("05-19 22:00", 1440, 2)]
    with pytest.raises(InputError, match="periods of each day, say --step 60min"):
        understood(content, "load")
    assert len(rows_read(content, "load", step="60min")) == 24


@pytest.mark.parametrize(("day", "count"), [("2024-03-31", 46), ("2024-05-20", 48), ("2024-10-27", 50)])
def test_periods_count_on_through_a_clock_change(day, count):
    expected, numbers = run(day, count, 30)[1], list(range(1, count + 1))
    names = [f"SP{period}" for period in range(1, 51)]
    assert rows_read(day_row(day, names, numbers + [""] * (50 - count)), "load") == expected
    assert rows_read(day_row(day, names, numbers + [0] * (50 - count)), "load") == expected
    assert (
        rows_read("Date,Settlement Period,load\n" + "".join(f"{day},{each},{each}\n" for each in numbers)) == expected
    )
    by_hour = "Date,Hour,load\n" + "".join(f"{day},{each},{each}\n" for each in numbers[: count // 2])
    assert rows_read(by_hour) == run(day, count // 2, 60)[1]


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_full_row_on_the_day_of_a_clock_change_needs_its_zone(day):
    content = day_row(day, map(str, range(1, 49)), range(1, 49))
    with pytest.raises(InputError, match="--timezone"):
        understood(content, "load")
    assert [row[1:] for row in rows_read(content, "load", timezone="UTC")] == [(30, each) for each in range(1, 49)]
