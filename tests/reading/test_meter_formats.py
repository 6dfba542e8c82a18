"""NEM12, MSCONS and Green Button."""

import re

import pytest

from parkgrid.models.errors import InputError
from tests.support.reading import rows_read, understood, values_read


def nem12_stream(suffix, unit, minutes, value, day="20241006", quality="A"):
    return (
        f"200,6000000001,E1B1Q1,1,{suffix},N1,M1,{unit},{minutes},\r\n"
        f"300,{day},{f'{value},' * (1440 // minutes)}{quality},,,20241008010000,\r\n"
    )


def nem12(*records):
    return f"100,NEM12,202410080100,FROM,TO\r\n{''.join(records)}900\r\n"


METER = nem12(
    nem12_stream("E1", "KWH", 30, 1.5, quality="V"),
    "400,1,44,A,,\r\n400,45,46,N,,\r\n400,47,48,S14,,\r\n500,O,S01,,\r\n",
    nem12_stream("Q1", "KVARH", 30, 9),
    nem12_stream("E1", "WH", 5, 500, day="20241007"),
)


def test_nem12_keeps_market_time_and_follows_a_change_of_meter():
    rows = rows_read(METER, "load", timezone="Australia/Sydney")
    assert (rows[0], rows[46]) == (("10-05 14:00", 30, 3), ("10-06 14:00", 5, 6))
    assert [row[2] for row in rows] == [3] * 46 + [6] * 288
    said = " ".join(understood(METER, "load").lines())
    assert "2 set aside" in said and "2 value(s) are the sender's estimates" in said and "Not used: suffix=Q1" in said
    assert rows_read(METER, "load", timezone="UTC+8")[0][0] == "10-05 16:00"


def test_nem12_without_its_header_or_saved_by_a_spreadsheet():
    plain = nem12_stream("E1", "kWh", 30, 1.5)
    resaved = nem12(plain).replace("\r", ",,,\r").replace(",", ";").replace(".", ",")
    for content in (plain, resaved, "sep=;\n" + resaved, nem12(plain).replace(",", ", ")):
        assert values_read(content, "load") == [3] * 48


def mscons(*segments, start="UNA:+.? '"):
    body = ["UNH+1+MSCONS:D:04B:UN:2.4c", "BGM+7+R1+9", "UNS+D", *segments]
    return start + "'\n".join(
        ["UNB+UNOC:3+1:500+2:500+240507:0100+R1", *body, f"UNT+{len(body) + 1}+1", "UNZ+1+R1", ""]
    )


def line(obis="1.29.0", location="X1"):
    return f"LOC+172+{location}", "LIN+1", f"PIA+5+1-1?:{obis}:SRW"


def quantity(value, start="0000?+00", end="0015?+00"):
    return f"QTY+{value}", f"DTM+163:20241027{start}:303", f"DTM+164:20241027{end}:303"


PROFILE = mscons(
    *line(),
    *quantity("220:1.5", "0245?+02", "0200?+01"),
    "STS+Z33++Z83",
    *quantity("20:0", "0200?+01", "0215?+01"),
    *quantity("67:2", "0215?+01", "0230?+01"),
    *line("3.29.0"),
    *quantity("220:9"),
)


def test_mscons_takes_its_unit_from_the_obis_code_and_leaves_unusable_values_out():
    assert rows_read(PROFILE, "load") == [("10-27 00:45", 15, 6), ("10-27 01:15", 15, 8)]
    assert "1 value(s) are the sender's estimates" in " ".join(understood(PROFILE, "load").lines())


def test_mscons_with_other_marks_and_broken_lines():
    other = PROFILE.replace("\n", "").replace("1.5", "1,5").replace("UNA:+.", "UNA:+,").replace("'", "~")
    wrapped = other[:9] + "\r\n".join(re.findall(".{1,40}", other[9:]))
    assert values_read(wrapped, "load") == values_read(PROFILE[9:], "load") == [6, 8]


def test_mscons_with_one_start_and_a_step_or_with_spans():
    place, *product = line()
    stepped = mscons(place, "DTM+163:202405200000?+02:303", "DTM+672:15:806", *product, "QTY+220:1", "QTY+220:2:KWH")
    spans = (
        "QTY+136:0.001",
        "DTM+324:202405192300202405192315:Z13",
        "QTY+136:0.002",
        "DTM+324:202405192315202405192330:Z13",
    )
    nordic = mscons("DTM+ZZZ:1:805", place, "LIN+1++9011", "MEA+AAZ++MWH", *spans)
    assert rows_read(stepped, "load") == rows_read(nordic, "load") == [("05-19 22:00", 15, 4), ("05-19 22:15", 15, 8)]
    with pytest.raises(InputError, match="does not count the"):
        understood(stepped.replace("QTY+220:1'", ""), "load")


def test_mscons_meter_readings_are_a_counter():
    readings = ("QTY+220:100", "DTM+7:202405200000?+00:303", "QTY+220:148", "DTM+7:202405210000?+00:303")
    assert rows_read(mscons(*line("1.8.0"), *readings), "load") == [("05-20 00:00", 1440, 2)]


def entry(content, own, *related):
    links = "".join(f'<link rel="related" href="{address}"/>' for address in related)
    return f'<entry><link rel="self" href="{own}"/>{links}<content>{content}</content></entry>'


def meter_reading(number, values, seconds=900, **reading_type):
    address = f"https://utility.example/UsagePoint/1/MeterReading/{number}"
    readings = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>{seconds}</e:duration><e:start>{1716163200 + seconds * step}"
        f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
        for step, value in enumerate(values)
    )
    fields = "".join(
        f"<e:{tag}>{text}</e:{tag}>" for tag, text in ({"uom": 72, "flowDirection": 1} | reading_type).items()
    )
    return [
        entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", f"{address}/IntervalBlock/1"),
        entry("<e:MeterReading/>", address, f"{address}/IntervalBlock", f"ReadingType/{number}"),
        entry(f"<e:ReadingType>{fields}</e:ReadingType>", f"ReadingType/{number}"),
    ]


def feed(*meter_readings):
    # Sorted, so that only the links tie the entries together.
    entries = "".join(sorted(entry for entries in meter_readings for entry in entries))
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{entries}</feed>'


TWO_WAY = feed(
    meter_reading(1, [2, 3], powerOfTenMultiplier=3),
    meter_reading(2, [500000], flowDirection=19, powerOfTenMultiplier=-3),
)


def test_green_button_links_each_block_to_its_own_unit():
    assert rows_read(TWO_WAY, "load", where={"flow": "delivered"}) == [("05-20 00:00", 15, 8), ("05-20 00:15", 15, 12)]
    assert values_read(TWO_WAY, "pv", where={"flow": "received"}) == [2]


def test_green_button_passes_over_gas_and_sums_and_reads_power_and_registers():
    mixed = feed(meter_reading(1, [250] * 4), meter_reading(2, [1000], 3600), meter_reading(3, [7], uom=169))
    assert [row[1:] for row in rows_read(mixed, "load")] == [(15, 1)] * 4
    assert values_read(feed(meter_reading(1, [2000], uom=38)), "load") == [2]
    register = feed(meter_reading(1, [9000, 9500], accumulationBehaviour=1))
    assert rows_read(register, "load") == [("05-20 00:15", 15, 2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (METER[:-5], "no 900 record, so the file is cut short"),
        (METER.replace("1.5,", "", 1), "line 3: does not have 48 values"),
        (METER.replace("1.5,", "1.5,1.5,", 1), "line 3: does not have 48 values"),
        (METER.replace("20241006", "20241306"), "is not a date"),
        (METER.replace("NEM12", "NEM13"), "Ask the sender for NEM12"),
        (METER.replace("Q1,N1,M1,KVARH", "B1,N1,M1,KWH"), "--where suffix=E1 or --where suffix=B1"),
        (PROFILE[:-25], "cut short"),
        (PROFILE.replace("MSCONS", "UTILMD"), "Ask the sender for MSCONS"),
        (PROFILE.replace("R1+9", "R1+1"), "cancels an earlier message"),
        (PROFILE.replace("3.29.0", "2.29.0"), "--where obis=1-1:1.29.0 or --where obis=1-1:2.29.0"),
        (mscons(*line(), "QTY+220:1"), "has no start and end"),
        (mscons(*line(), *quantity("220:1", "0000", "0015")), "--timezone"),
        (mscons(*line(), *quantity("220:1", "0100?+00")), "ends before it starts"),
        (TWO_WAY, "--where flow=delivered or --where flow=received"),
        (TWO_WAY.replace('rel="related"', 'rel="other"'), "its unit is unknown"),
        (feed(meter_reading(1, [7], uom=169)), 'has values in "therm"'),
        (feed(meter_reading(1, [5, 3, 6, 2], accumulationBehaviour=1)), "they often fall"),
        (feed(meter_reading(1, [])), "without interval readings"),
    ],
    ids=lambda part: part[-20:].strip(),
)
def test_what_is_broken_or_ambiguous_is_refused(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        understood(content, "load")
