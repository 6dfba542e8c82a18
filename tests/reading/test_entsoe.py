"""ENTSO-E market documents."""

import re

import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.formats.entsoe import AcknowledgementError, NoDataError, read_entsoe
from parkgrid.scheduler.files.reading import blaming
from tests.support.reading import rows_read, understood, values_read, zip_bytes

PRICE = "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
POWER = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"


def period(points, start="05-20T00", end="05-20T04", resolution="PT60M", tag="price.amount"):
    return (
        f"<Period><timeInterval><start>2024-{start}:00Z</start><end>2024-{end}:00Z</end></timeInterval>"
        f"<resolution>{resolution}</resolution>"
        + "".join(f"<Point><position>{at}</position><{tag}>{value}</{tag}></Point>" for at, value in points.items())
        + "</Period>"
    )


def series(*periods, head=PRICE, curve="A03", sequence=None):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    head += f"<{tag}>{sequence}</{tag}>" if sequence else ""
    return f"<TimeSeries>{head}<curveType>{curve}</curveType>{''.join(periods)}</TimeSeries>"


def document(*parts, root="Publication"):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<{root}_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3">'
        f"<type>A44</type>{''.join(parts)}</{root}_MarketDocument>"
    )


def acknowledgement(text):
    return document(f"<Reason><code>999</code><text>{text}</text></Reason>", root="Acknowledgement")


HOUR = series(period({1: 25}, end="05-20T01"))
QUARTERS = series(period({1: 10, 2: 20, 3: 30, 4: 40}, end="05-20T01", resolution="PT15M"))
GENERATION = document(
    *(
        series(period({1: value}, tag="quantity"), head=f"{POWER}<MktPSRType><psrType>{kind}</psrType></MktPSRType>")
        for kind, value in (("B16", 0.5), ("B19", 7))
    ),
    root="GL",
)


def test_omitted_points_hold_only_in_variable_blocks():
    assert values_read(document(series(period({3: -70, 1: 50})))) == [0.05, 0.05, -0.07, -0.07]
    fixed = document(series(period({1: 50, 3: 70}), curve="A01"))
    assert rows_read(fixed) == [("05-20 00:00", 60, 0.05), ("05-20 02:00", 60, 0.07)]
    assert "stay empty" in " ".join(understood(fixed).lines())


def test_a_point_does_not_hold_between_periods():
    apart = document(series(period({1: 50}, end="05-20T01"), period({2: 60}, "05-20T02", "05-20T04")))
    assert rows_read(apart) == [("05-20 00:00", 60, 0.05), ("05-20 03:00", 60, 0.06)]


def test_resolutions_that_follow_or_repeat_each_other_are_one_series():
    before = series(period({1: 5}, "05-19T23", "05-20T00", "PT1H"))
    expected = [(60, 0.005), (15, 0.01), (15, 0.02), (15, 0.03), (15, 0.04)]
    assert [row[1:] for row in rows_read(document(QUARTERS, before))] == expected
    assert [row[1:] for row in rows_read(document(before, HOUR, QUARTERS, QUARTERS))] == expected


def test_resolutions_that_disagree_need_a_choice():
    content = document(HOUR.replace(">25<", ">99<"), QUARTERS)
    with pytest.raises(InputError, match="--where resolution=PT60M or --where resolution=PT15M"):
        understood(content)
    assert values_read(content, where={"resolution": "PT60M"}) == [0.099]


def test_the_coupled_auction_is_read_and_another_never_fills_its_gaps():
    local, coupled = series(period({1: 99}), sequence=2), series(period({1: 25}, end="05-20T01"), sequence=1)
    assert values_read(document(local, coupled)) == [0.025]
    assert "Not used: sequence=2" in " ".join(understood(document(local, coupled)).lines())
    assert values_read(document(local, coupled), where={"sequence": "2"}) == [0.099] * 4
    assert "auction sequence 2" in " ".join(understood(document(local)).lines())
    assert understood(document(local), "price", is_stream=True, where={"sequence": "1"}).silent == ["price"]


def test_generation_is_picked_by_its_labels():
    with pytest.raises(InputError, match="--where production=B16 or --where production=B19"):
        understood(GENERATION, "pv")
    assert values_read(GENERATION, "pv", where={"production": "b16"}) == [500] * 4
    assert values_read(GENERATION, "load", column="B19") == [7000] * 4


def test_days_are_local_ones():
    days = document(series(period({1: 50}, "03-29T23", "04-01T22", "P1D")))
    assert [minutes / 60 for _, minutes, _ in rows_read(days)] == [24, 23, 24]


def test_a_zipped_reply_is_read_as_one():
    reply = zip_bytes({"b.xml": document(HOUR), "a.xml": document(series(period({1: 7}, "05-20T01", "05-20T02")))})
    assert [channel.values.tolist() for channel in read_entsoe(reply).channels] == [[25], [7]]
    assert values_read(reply) == [0.025, 0.007]


def test_no_data_is_told_from_a_refused_request():
    with pytest.raises(NoDataError, match="The reply: is ENTSO-E's answer"), blaming("The reply"):
        read_entsoe(acknowledgement("No matching data found for Data item Day-ahead Prices").encode())
    with pytest.raises(AcknowledgementError, match="exceeds allowed limit") as caught:
        read_entsoe(acknowledgement("The amount of requested data exceeds allowed limit.").encode())
    assert not isinstance(caught.value, NoDataError)
    with pytest.raises(InputError, match="not an ENTSO-E market document"):
        read_entsoe(b"<html><body>Unauthorized</body></html>")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (document(series(period({5: 1}))), "TimeSeries 1, position 5: lies outside its period of 4 steps"),
        (document(series(period({1: 1, 2: ""}))), "position 2: has no price"),
        (document(series(period({1: "1,5"}))), '"1,5" is not a number'),
        (document(series(period({1: 1}), curve="A05")), "curve type A05"),
        (document(series(period({1: 1}, resolution="PT7M"))), "no whole number of steps"),
        (document(series(period({1: 1}), head="")), "Say it with --unit"),
        (document(series(period({1: 1}, resolution="PT1M").replace("<end>2024", "<end>2124"))), "which is the limit"),
        (document(HOUR, HOUR.replace(">25<", ">26<")), "--duplicates"),
        (document(series(period({1: 1}, tag="quantity"), head=POWER)), 'in "MW", but the series is in per kWh'),
        (document(HOUR)[:-30], "is not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities, which are not read"),
        ("<a>" * 40 + "</a>" * 40, "32 levels of nesting"),
        ("<a><b/></a>", "XML of an unknown kind"),
    ],
    ids=lambda part: part[-25:],
)
def test_a_broken_document_is_refused(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        understood(content, "price")
