"""Finding the table, its columns and its rows."""

import pytest

from parkgrid.models.errors import InputError
from tests.support.reading import understood, values_read

TABLE = "time,load\n2024-05-20 10:00,1\n2024-05-20 11:00,2\n"


@pytest.mark.parametrize(
    "above",
    [
        "From,2024-05-01\nTo,2024-05-31\nCreated,2024-06-01 08:00\nPrinted,2024-06-02 08:00\n",
        "From,To,Meter\n2024-05-01,2024-05-31,4711\n\n",
        "Created,Meter\n2024-06-01 08:00,4711\n",
        "2024-05-01 - 2024-05-31\n2024-06-01\n",
        "Meter,4711,Read on,01/06/2024,Channels,2\n",
        "Site,Report time\n",
    ],
)
def test_dates_in_a_preamble_do_not_hide_the_table(above):
    assert values_read(above + TABLE) == values_read(above + TABLE, "load", column="2") == [1, 2]
    assert values_read(f"{above}time,load\n1716199200,1\n1716202800,2\n") == [1, 2]


def test_a_note_among_the_rows_or_a_summary_under_them_is_no_header():
    later = "2024-05-20 12:00,3\n2024-05-20 13:00,4\n2024-05-20 14:00,5\n"
    assert values_read(f"{TABLE}Meter changed,see log\n{later}") == [1, 2, 3, 4, 5]
    assert values_read(f"{TABLE}time,load\n{later}") == [1, 2, 3, 4, 5]


def test_figures_between_the_names_and_the_values_do_not_hide_the_names():
    assert values_read(TABLE.replace("load\n", "load [MW]\nMax,2\nMin,1\n")) == [1000, 2000]


def test_a_column_about_time_in_a_table_of_days_holds_values():
    assert values_read("Date,Run time,load (kWh)\n2024-05-20,9,48\n2024-05-21,7,24\n") == [2, 1]


def test_the_start_of_one_header_is_enough():
    content = "time,Solar [MW] actual,Wind onshore,Wind offshore,pv [kW],heat pump\n2024-05-20 10:00,1,2,3,4,5\n"
    assert values_read(content, "load", column="solar") == [1000]
    with pytest.raises(InputError, match=r'3 "Wind onshore", 4 "Wind offshore"\.'):
        understood(content, "load", column="Wind")
    with pytest.raises(InputError, match=r'1 "time", 2 "Solar \[MW\] actual"'):
        understood(content, "load", column="Sol")
    assert "load" in understood(content, "load", column="solar", is_stream=True).refused


REGISTERS = "time,register,site,kW\n" + "".join(
    f"2024-05-20 1{hour}:00,{register},{site},{value}\n"
    for hour, register, site, value in [
        (0, "night", "a", 1),
        (1, "day", "a", 2),
        (1, "out", "a", 9),
        (2, "day", "b", 9),
    ]
)


def test_values_of_one_column_are_alternatives_and_columns_are_conditions():
    assert values_read(REGISTERS, "load", where={"register": ["night", "day"], "site": "a"}) == [1, 2]
    assert values_read(REGISTERS, "load", where={"Register": "night", "2": "day", "site": "a"}) == [1, 2]
    mistyped = understood(REGISTERS, "load", where={"register": ["night", "dya"]})
    assert 'No row has "dya" in "register".' in " ".join(mistyped.lines())
    assert list(
        understood(REGISTERS.replace("day", "pv").replace("out", "load"), where={"register": "pv"}).series()
    ) == ["pv"]


@pytest.mark.parametrize(("duplicates", "kept"), [("first", 2), ("last", 7), ("mean", 4)])
def test_duplicates(duplicates, kept):
    content = TABLE + "2024-05-20 11:00,3\n2024-05-20 10:00,1\n2024-05-20 11:00,7\n2024-05-20 11:00,\n"
    assert values_read(content, duplicates=duplicates) == [1, kept]
    assert understood(content, duplicates=duplicates).set_aside == 4


def test_duplicates_leave_the_repeated_hour_two_hours():
    content = "time,load\n" + "".join(f"2024-10-27 0{hour}:00,{value}\n" for value, hour in enumerate("1223"))
    assert values_read(content, duplicates="mean") == [0, 1, 2, 3]


def test_a_zero_byte_spoils_only_its_own_cell():
    content = "time,note,load\n2024-05-20 10:00,a\0b,1\n\0\0\x002024-05-20 11:00,\0,12\n"
    assert values_read(content) == [1, 12]
    assert values_read(REGISTERS.replace("night", "night\0"), "load", where={"register": "night"}) == [1]
    with pytest.raises(InputError, match=r"line 3: .* is not a number"):
        understood(content.replace(",12", ",1\x002"))
    with pytest.raises(InputError, match=r"line 2: .* is not a date"):
        understood(content.replace("05-20 10", "05-2\0 10") + "2024-05-20 12:00,,3\n")
    with pytest.raises(InputError, match="is not text"):
        understood(bytes(range(256)))


def test_digits_of_another_script_keep_their_value():
    assert values_read(TABLE.replace(",1\n", ",1\u0663\n").replace(",2\n", ",\u0663\n")) == [13, 3]
