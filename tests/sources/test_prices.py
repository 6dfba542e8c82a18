"""Day-ahead prices, from stand-ins that answer in the shapes of ENTSO-E and Energy-Charts."""

import re
from datetime import date, datetime

import numpy as np
import pytest

from parkgrid.models.errors import InputError
from parkgrid.scheduler.sources.bidding_zones import BIDDING_ZONES, zone_code
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY
from tests.support.needs import ROOT
from tests.support.servers import web_server
from tests.support.service import BERLIN, SMALL_SITE
from tests.support.sources import pull

pytestmark = pytest.mark.usefixtures("without_planning")

GERMANY = "10Y1001A1001A82H"
SITE = SMALL_SITE.replace('"buy_price"', '"spot"').replace('"sell_price"', '"spot"')
ENTSOE, ENERGY_CHARTS = re.findall(r"\[source\.prices\].*?(?=```)", (ROOT / "docs/prices.md").read_text(), re.DOTALL)
LAST_HOURLY, FIRST_QUARTERLY = date(2025, 9, 30), date(2025, 10, 1)


def auction(day, minutes, points, sequence=None):
    """`points` maps positions to prices. Each holds until the next."""
    start, end = (f"{from_epoch(BERLIN.start_s(edge)):%Y-%m-%dT%H:%MZ}" for edge in (day, day + DAY))
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return day, (
        f"<TimeSeries><businessType>A62</businessType><in_Domain.mRID>{GERMANY}</in_Domain.mRID>"
        "<contract_MarketAgreement.type>A01</contract_MarketAgreement.type><currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name>{f'<{tag}>{sequence}</{tag}>' * bool(sequence)}"
        f"<curveType>A03</curveType><Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>"
        + "".join(
            f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
            for position, price in points.items()
        )
        + "</Period></TimeSeries>"
    )


def acknowledgement(text):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return (
        f'<?xml version="1.0"?><Acknowledgement_MarketDocument xmlns="urn:a">{reason}</Acknowledgement_MarketDocument>'
    )


def platform(auctions, no_data_status=200):
    def answer(_, query, headers):
        if query["securityToken"] != "t0ken" or "Authorization" in headers:
            return 401, f"<html>Unauthorized: {query['securityToken']}</html>"
        if (query["documentType"], query["in_Domain"], query["out_Domain"]) != ("A44", GERMANY, GERMANY):
            return 400, acknowledgement(f"The area is not valid for {query['securityToken']}")
        first_s, last_s = (
            datetime.strptime(f"{query[name]}Z", "%Y%m%d%H00%z").timestamp() for name in ("periodStart", "periodEnd")
        )
        found = [text for day, text in auctions if first_s < BERLIN.start_s(day + DAY) and BERLIN.start_s(day) < last_s]
        if len(found) > 100:
            return 400, acknowledgement("The amount of requested data exceeds allowed limit")
        if not found:
            return no_data_status, acknowledgement("No matching data found for Data item ENERGY_PRICES")
        return (
            200,
            f'<Publication_MarketDocument xmlns="urn:p"><type>A44</type>{"".join(found)}</Publication_MarketDocument>',
        )

    return answer


@pytest.fixture
def entsoe(service, monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", "t0ken")
    return lambda url, *keys: service(*(f"source.prices.{key}" for key in (f"url={url}", *keys)), text=SITE + ENTSOE)


def per_mwh(park, day):
    """For each quarter-hour."""
    edges_s = np.arange(BERLIN.start_s(day), BERLIN.start_s(day + DAY) + 1, 900)
    return (1000 * park.stored("spot").step_means(edges_s)).round(6).tolist()


def test_hours_and_quarter_hours_in_one_reply_with_omitted_points(entsoe):
    auctions = [
        auction(LAST_HOURLY, 15, {1: 999}),
        auction(LAST_HOURLY, 60, {1: 80, 3: -5.5}),
        auction(FIRST_QUARTERLY, 60, {1: 999}),
        *[auction(FIRST_QUARTERLY, 15, {1: 70, 2: 0, 96: 90}, sequence=1)] * 2,
        auction(FIRST_QUARTERLY, 15, {1: 999}, sequence=2),
    ]
    with web_server(platform(auctions)) as url:
        park = entsoe(url)
        assert pull(park, "2025-09-30T14:00").status == "done"
    assert per_mwh(park, LAST_HOURLY) == [80] * 8 + [-5.5] * 88
    assert per_mwh(park, FIRST_QUARTERLY) == [70] + [0] * 94 + [90]


@pytest.mark.parametrize("no_data_status", [200, 400])
def test_no_data_is_no_fault_and_the_local_auction_never_stands_in(entsoe, no_data_status):
    day, auctions = date(2025, 10, 26), []
    with web_server(platform(auctions, no_data_status)) as url:
        park = entsoe(url, "backfill=20d")
        run = pull(park, "2025-10-25T10:00")
        assert run.status == "done" and "has no values" in run.message
        auctions.append(auction(day, 15, {1: 999}, sequence=2))
        assert pull(park, "2025-10-25T11:00").status == "done" and not len(park.stored("spot"))
        auctions.append(auction(day, 15, {1: 60, 100: 61}, sequence=1))
        assert pull(park, "2025-10-25T13:00").status == "done"
        # The day before is published only after the next.
        auctions.append(auction(day - DAY, 15, {1: 50}, sequence=1))
        pull(park, "2025-10-26T13:00")
    assert per_mwh(park, day) == [60] * 99 + [61] and per_mwh(park, day - DAY) == [50] * 96


def test_a_long_backfill_keeps_under_the_limit_of_one_reply(entsoe):
    days = [LAST_HOURLY - back * DAY for back in range(40)]
    auctions = [auction(day, minutes, {1: 50}, sequence) for day in days for minutes in (15, 60) for sequence in (1, 2)]
    with web_server(platform(auctions)) as url:
        park = entsoe(url, "backfill=40d")
        assert pull(park, "2025-09-30T10:00") == ("done", "the source answers")
    assert park.stored("spot").value.tolist() == [0.05] * 40 * 24


def test_refusals_name_their_cause_but_not_the_token(entsoe, monkeypatch):
    with web_server(platform([])) as url:
        wrong_zone = pull(entsoe(url, "bidding_zone=nl"))
        monkeypatch.setenv("ENTSOE_TOKEN", "expired")
        wrong_token = pull(entsoe(url))
    assert wrong_zone.status == wrong_token.status == "failed"
    assert "The area is not valid for ***" in wrong_zone.message
    assert "refuses the token in ENTSOE_TOKEN" in wrong_token.message and "expired" not in wrong_token.message


def test_prices_in_another_currency_are_pointed_out(service, entsoe):
    with web_server(platform([auction(FIRST_QUARTERLY, 15, {1: 70})])) as url:
        park = service(f"source.prices.url={url}", "site.currency=SEK", text=SITE + ENTSOE)
        assert "in EUR and the site's in SEK" in pull(park, "2025-09-30T14:00").message


@pytest.mark.parametrize(
    ("key", "cure"),
    [
        ("bidding_zone=DE", "DE-LU"),
        ("bidding_zone=10Y1001A1001A83H", "not a bidding zone"),
        ("series=wind", "one of: spot"),
    ],
)
def test_a_wrong_zone_or_series_is_refused_with_the_site_file(entsoe, key, cure):
    with pytest.raises(InputError, match=cure):
        entsoe("http://127.0.0.1", key)


def test_every_zone_s_code_has_the_right_check_character():
    assert [zone_code(name.lower().replace("-", "_")) for name in BIDDING_ZONES] == list(BIDDING_ZONES.values())
    assert len(set(BIDDING_ZONES.values())) == len(BIDDING_ZONES)


def test_the_manual_s_recipe_for_energy_charts(service):
    change_s, asked = BERLIN.start_s(FIRST_QUARTERLY), []
    published_s = list(range(change_s - 30 * 86400, change_s, 3600))

    def answer(path, query, _):
        asked.append((path, query["bzn"]))
        first, last = date.fromisoformat(query["start"]), date.fromisoformat(query["end"])
        moments_s = [moment_s for moment_s in published_s if first <= BERLIN.local(moment_s).date() <= last]
        prices = [(moment_s - change_s) // 900 % 96 - 10.5 for moment_s in moments_s]
        reply = {"license_info": "CC BY 4.0", "unix_seconds": moments_s, "price": prices, "unit": "EUR / MWh"}
        return (200, reply | {"deprecated": False}) if moments_s else (404, "no content available")

    with web_server(answer) as url:
        park = service(text=SITE + ENERGY_CHARTS.replace("https://api.energy-charts.info", url))
        assert pull(park, "2025-09-30T10:00") == ("done", "the source answers")
        published_s += range(change_s, change_s + 86400, 900)
        assert pull(park, "2025-09-30T14:00") == ("done", "the source answers")
    assert asked == [("/price", "DE-LU")] * 2
    assert per_mwh(park, LAST_HOURLY) == [quarter // 4 * 4 - 10.5 for quarter in range(96)]
    assert per_mwh(park, FIRST_QUARTERLY) == [quarter - 10.5 for quarter in range(96)]
