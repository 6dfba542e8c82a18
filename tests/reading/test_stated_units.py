"""A unit is found wherever a file states it, and doubt is refused."""

import json
import re

import pytest

from parkgrid.models.errors import InputError
from tests.support.reading import understood, values_read, workbook_bytes

# What 6 in each half hour is in kW.
KILOWATTS = {"W": 0.006, "kW": 6, "MW": 6000, "Wh": 0.012, "kWh": 12, "MWh": 12000}
HEADERS = {
    "W": ["PowerW", "PeakW", "AvgW", "p_w", "Power in Watts", "PowerWatts", "Power W avg", "Leistung (Watt)", "P [W]"],
    "kW": [
        "PeakKw",
        "PowerkW",
        "Demand kilowatts",
        "BHKW",
        "PV 2 MWp",
        "Roof (100 kW)",
        "Last [kWh/h]",
        "Wattenscheid",
    ],
    "MW": [
        "loadmw",
        "LoadMW",
        "Output MW net",
        "megawatts",
        "Turbine 1 MW",
        "Gross MWe",
        "MW per hour",
        "功率兆瓦",
        "Load, МВт",
    ],
    "Wh": ["Active energy Wh (A)", "WattHours", "watt-hours", "energywh", "TotWhOut", "Wattstunden", "PeakWh"],
    "kWh": [
        *(
            "UsageKwh",
            "USAGEKWH",
            "usagekwh",
            "kWhDelivered",
            "kwh_import",
            "Import kWh total",
            "P kWh",
            "Usage K Wh",
            "Main CT kWh",
            "BlowerKWh",
            "Usage kWhr",
        ),
        *("Kilowatt hours", "Verbrauch in Kilowattstunden", "kilowattheures", "BHKW kWh", "Use (kW h)", "Meter 2 kWh"),
        *("Use kWh of the 500 kW roof", "Energy (kWh/30min)"),
    ],
    "MWh": ["VolumeMWh", "Megawatt-hours sold", "Solar {MWh}"],
}


def half_hours(header, cells="6", above="", below=""):
    return f"{above}time;{header}\n2024-05-20 10:00;{cells}\n2024-05-20 10:30;{cells}\n{below}"


@pytest.mark.parametrize("unit", HEADERS)
def test_units_in_headers(unit):
    found = {header: values_read(half_hours(header), "load", column=2)[0] for header in HEADERS[unit]}
    assert found == dict.fromkeys(HEADERS[unit], KILOWATTS[unit])


def test_ten_thousands_and_prices():
    assert values_read(half_hours("负荷(万千瓦)"), "load") == values_read(half_hours("负荷万kW"), "load") == [60000] * 2
    per_megawatt_hour = ["PriceEurMwh", "EUR/MWh day-ahead", "euros per megawatt hour", "price_eur_mwh", "$ per MWh"]
    cents = ["PriceCentsPerKwh", "pence per kWh", "Rate p/kWh inc VAT", "price_ct_kwh", "Price (cents)", "Cent pro kWh"]
    found = {header: values_read(half_hours(header), "price")[0] for header in per_megawatt_hour + cents}
    assert found == dict.fromkeys(per_megawatt_hour, 0.006) | dict.fromkeys(cents, 0.06)


@pytest.mark.parametrize(
    ("above", "unit"),
    [
        ("Meter;Type;Unité\nA1;Load curve;W\n", "W"),
        ("Meter;From;To;Unit;Step\n123;01.05.2024;31.05.2024;Wh;30\n", "Wh"),
        ("Unit:;kWh\nInstalled capacity;5 MW\n\n", "kWh"),
        ("# meter=7, unit=MW\n", "MW"),
        ("Maßeinheit: Kilowattstunden\n", "kWh"),
        ("Load profile; all values in MWh\n", "MWh"),
        ("Load profile (W)\n", "W"),
        ("Einheit W\n", "W"),
        ("Plant;Solar park 5 MW\nUnit;Boiler 2\nRated power (MW);5\n", "kW"),
        ("Price unit;EUR/MWh\nEnergy unit;kWh\n", "kWh"),
    ],
)
def test_units_in_the_preamble(above, unit):
    assert values_read(half_hours("value", above=above), "load")[0] == KILOWATTS[unit]


def test_a_preamble_yields_to_the_header_and_speaks_for_each_column():
    assert values_read(half_hours("load [kW]", above="Unit;W\n")) == [6, 6]
    both = understood(half_hours("load;pv;price", "6;6;6", above="Unit;MW;W;ct/kWh\nSite;Works\n")).series()
    assert {name: readings.value[0] for name, readings in both.items()} == {"load": 6000, "pv": 0.006, "price": 0.06}
    assert values_read(half_hours("load", below="All values in Wh\n")) == [0.012] * 2
    assert values_read(half_hours("price", above="Currency;EUR\nUnit;MWh\n")) == [0.006] * 2
    assert values_read(workbook_bytes(**{"Load in MW": [["time", "load"], ["2024-05-20 10:00", 6]]})) == [6000]
    rows = [{"time": "2024-05-20T10:00Z", "load": 6}]
    assert values_read(json.dumps({"meta": {"unitOfMeasure": "MW"}, "result": {"rows": rows}})) == [6000]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("pv;Unit;load;Unit", "1;W;6;kWh"),
        ("Unit;pv;Unit;load", "W;1;kWh;6"),
        ("load;pv;pv unit;LoadUnit", "6;1;W;kWh"),
        ("load;Unit 1;pv;Unit 2", "6;kWh;1;W"),
        ("UnitOfMeasure;load", "kilowatt hours;6"),
        ("register;load", "Import (kWh);6"),
        ("load;Info", "6;kWh"),
        ("load (kWh);Status", "6;W"),
    ],
)
def test_units_in_other_columns(header, cells):
    assert values_read(half_hours(header, cells), "load") == [12, 12]


def test_other_columns_that_only_seem_to_hold_units():
    assert values_read(half_hours("load;Status;Site;Hall", "6;W;Solar park 5 MW;Hall W"), "load") == [6, 6]
    assert values_read(half_hours("load;pv;pv unit", "6;1;W"), "load") == [6, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (half_hours("Hall W meter"), "Say --unit W or --unit kW"),
        (half_hours("Use in 1000 kWh"), "may be a multiple"),
        (half_hours("Power [0.1 kW]"), "may be a multiple"),
        (half_hours("Reactive kvarh"), "no power, energy or price"),
        (half_hours("Yield (kWh/kWp)"), "no power, energy or price"),
        (half_hours("Active energy"), "Say --unit kWh for the energy of each interval"),
        (half_hours("value (kWh);Unit", "6;Wh"), 'in kWh by its header, but in Wh by "Unit"'),
        (half_hours("value", above="Unit;kVArh\n"), "no power, energy or price"),
        (half_hours("value", above="Power in MW, energy in MWh\n"), "Say --unit MW or --unit MWh"),
        (half_hours("a;value", "1;6", above="Meter;PV [W];Load\n"), "Say --unit W or --unit kW"),
        (half_hours("value;a", "6;1", above="Unit;;Wh\n"), "--unit Wh or"),
        (half_hours("value", above="Total (kWh);12\n"), "Say --unit kWh or --unit kW"),
    ],
    ids=lambda part: part[:25],
)
def test_doubt_is_refused_and_the_flag_settles_it(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        understood(content, "load")
    assert values_read(content, "load", unit="kWh") == [12, 12]


def test_a_flag_against_the_header_is_said():
    assert "The header says kWh, but W was given." in understood(half_hours("load [kWh]"), unit="W").lines()[3]


def hours(header, numbers):
    rows = (f"2024-05-{20 + hour // 24} {hour % 24:02}:00,{number}\n" for hour, number in enumerate(numbers))
    return f"time,{header}\n{''.join(rows)}"


SUNNY = [0] * 7 + [2, 8, 20, 38, 60, 83, 103, 118, 127, 130] + [130] * 7


def test_a_counter_that_restarts_daily_is_never_read_as_energy_for_each_interval():
    two_days = SUNNY + [value / 2 for value in SUNNY]
    assert sum(values_read(hours("Yield today (kWh)", two_days), "pv")) == 195
    for content in (hours("kWh", two_days), hours("E-Today", two_days), hours("kWh", SUNNY)):
        with pytest.raises(InputError, match="Say --counter, or --no-counter"):
            understood(content, "pv")
    assert sum(values_read(hours("kWh", two_days), "pv", counter=True)) == 195
    assert values_read(hours("Yield today (kWh)", two_days), "pv", counter=False) == two_days
    assert "pv" in understood(hours("Yield today (kWh)", two_days), "pv", is_stream=True).refused


def test_a_restart_is_no_dropout_and_a_total_at_midnight_loses_nothing():
    dull = [0] * 12 + [1, 2] + [2] * 10
    assert sum(values_read(hours("kWh", dull + SUNNY), "pv", counter=True)) == 132
    through_midnight = [0, *range(5, 125, 5), *range(5, 125, 5)]
    assert values_read(hours("kWh", through_midnight), "load", counter=True) == [5] * 48


def test_a_lifetime_counter_is_noticed_through_dropouts_and_a_load_is_not_taken_for_one():
    asleep = [9000 + value if 7 <= hour < 17 else 0 for hour, value in enumerate(SUNNY)]
    asleep += [value and value + 130 for value in asleep]
    with pytest.raises(InputError, match="Say --counter"):
        understood(hours("kWh", asleep), "pv")
    shifts = ([10] * 6 + [40, 60, 80, 85, 90, 70, 88, 91, 86, 60, 30] + [10] * 7) * 3
    assert values_read(hours("Daily use (kWh)", shifts), "load") == shifts


def test_a_sunny_morning_is_no_counter_but_is_said():
    found = understood(hours("kWh", SUNNY[:14]), "pv")
    assert found.series()["pv"].value.tolist() == SUNNY[:14]
    assert "The energy only rises. If it is a counter's, say --counter." in " ".join(found.lines())
