"""What the console answers, and how it works in Chromium at a desk's and a phone's width."""

import json
import re
from contextlib import closing
from dataclasses import dataclass
from datetime import date

import pytest

from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.present.console.page import console
from parkgrid.scheduler.serve.server import serving
from parkgrid.scheduler.site.schema import Site
from tests.console.rig import SHOP, act, shop, told
from tests.support.needs import program
from tests.support.servers import get
from tests.support.service import berlin

HOSTILE = "<img src=x onerror=alert(1)> <b>&amp;"
METERED = SHOP.replace("sell_price", 'measured = "exchange"\nsell_price')
PRICES = 'grid.buy_price={"00:00"=0.1, "16:00"=0.4, "20:00"=0.1}'


def shown(park, moment, day=None):
    now = berlin(moment)
    return console(
        park.runner.site, park.runner.file_problem, park.database, now, day or date.fromisoformat(moment[:10])
    )


def meter(park, asset="battery", obeys_until=24):
    """The grid meter of 11 June, with a battery that stops at some hour."""
    powers_kw = zip(told(park, asset, "charge"), told(park, asset, "discharge"), strict=True)
    rows = [
        f"2024-06-11T{hour:02}:00,{100 + (hour < obeys_until) * (into - out)}"
        for hour, (into, out) in enumerate(powers_kw)
    ]
    park.load_text("\n".join(["time,exchange", *rows]))


# The other tests are on SQLite.
@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_the_four_answers_and_the_month_are_those_of_the_schedule_the_meters_and_the_bill(service, database):
    park = shop(service, "redispatch.enabled=false", PRICES, text=METERED, database=database)
    meter(park)
    page = shown(park, "2024-06-11T17:20")
    assert [answer.headline for answer in page["answers"].values()][:3] == [
        "battery: discharge 50 kW",
        "Not known yet",
        "Yes",
    ]
    grid, battery, demand = page["assets"]
    assert (grid.now, grid.meter, grid.meter_time) == ("Import 50 kW", "Import 50 kW", "until 17:00")
    assert (battery.next, battery.next_time, demand.now) == ("Idle", "20:00", "Demand 100 kW")
    plan, read = page["charts"]["charts"][0]["traces"]
    assert read["values"] == [*plan["values"][:17], *[None] * 7]

    park.run("2024-06-12T00:10")
    page = shown(park, "2024-06-12T00:20", date(2024, 6, 11))
    assert (
        page["answers"]["Saved"].headline == "60.00 EUR"
        and "It cost 300.00 (metered), and saved 60.00" in page["standing"]
    )
    assert [value for _, value, _ in page["month_figures"]] == ["300.00 EUR", "360.00 EUR", "150 kW"]


def test_a_battery_that_has_just_stopped_is_not_followed(service):
    park = shop(service, "redispatch.enabled=false", PRICES, text=METERED)
    meter(park, obeys_until=17)
    answers = [shown(park, f"2024-06-11T{moment}")["answers"]["Followed"] for moment in ("17:10", "18:10", "23:30")]
    assert [answer.headline for answer in answers] == ["Yes", "No", "Not all day"] and "grid by 50 kWh" in answers[
        1
    ].reason


def test_what_is_wrong_is_named_with_its_cure(service, tmp_path):
    park = shop(service)
    assert shown(park, "2024-06-11T00:10")["answers"]["Anything wrong"].tone == "good"
    act(park, "2024-06-11T00:20", "hold", asset="battery", quantity="charge", kw=50, duration="12h")
    act(park, "2024-06-11T00:20", "outage", asset="grid", start="2024-06-11T22:00", duration="2h")
    park.path.write_text(SHOP + '[source.incoming]\nkind = "folder"\npath = "gone"')
    park.run()
    park.path.write_text("[site")
    park.run()
    page = shown(park, "2024-06-11T00:21")
    assert [re.sub(r"[\d.]+ kWh", "some", trouble.what) for trouble in page["troubles"]] == [
        "The edited site file was refused",
        "Source incoming fails",
        "The plan for today leaves some unserved",
        "A hold cannot be kept today",
    ]
    assert all(trouble.why and trouble.cure for trouble in page["troubles"]) and page["assets"][1].mark == "held"
    later = {trouble.what for trouble in shown(park, "2024-06-15T09:00")["troubles"]}
    assert {"There is no plan yet for today", "Series load has no value after 00:00"} <= later


@dataclass
class Unreachable:
    site: Site
    database: Database
    file_problem: None = None


def test_the_overview_puts_the_worst_site_first_and_outlasts_a_database(service, tmp_path):
    park = shop(service)
    away = Unreachable(
        park.runner.site.model_copy(update={"site": park.runner.site.site.model_copy(update={"name": HOSTILE})}),
        Database(database_url(str(tmp_path / "none/away.db"), tmp_path)),
    )
    with serving([park.runner, away], lambda: park.now, "127.0.0.1:0") as url:
        text = get(url).text
        assert text.index("&lt;img") < text.index("The database is away") < text.index(">shop<") and "<img" not in text
        own = get(url, params={"site": HOSTILE})
        assert own.status_code == 503 and "Check that it is running" in own.text
        assert "Writes are off" in get(f"{url}/?site=shop&day=2024-10-27").text
        assert "Convergence" in get(f"{url}/report?site=shop&day=today").text


def test_the_console_in_a_browser(service, monkeypatch):
    from playwright.sync_api import expect, sync_playwright

    chromium = program("chromium")
    text = METERED.replace("store.battery", f"store.{json.dumps(HOSTILE)}")
    park = shop(service, "redispatch.enabled=false", PRICES, text=text)
    meter(park, HOSTILE)
    park.run("2024-06-11T17:20")
    monkeypatch.setenv("PARKGRID_API_TOKEN", "secret")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=chromium)) as browser:
        page = browser.new_page(http_credentials={"username": "Ana", "password": "secret"}, timezone_id="Asia/Tokyo")
        page.set_default_timeout(60_000)
        page.clock.install()
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        plot, now = page.locator(".plot").first, page.locator("#answer-1")
        with serving([park.runner], lambda: park.now, "127.0.0.1:0") as url:
            page.goto(url)
            for width in (390, 1366):
                page.set_viewport_size({"width": width, "height": 700})
                chart_width = plot.evaluate("plot => plot.clientWidth")
                expect(plot.locator("svg").first).to_have_attribute("width", re.compile(f"^{chart_width}"))
                boxes = [answer.bounding_box() for answer in page.locator(".answer").all()]
                assert len(boxes) == 4 and all(box["y"] + box["height"] < 700 for box in boxes)
                assert page.evaluate("document.documentElement.scrollWidth") == width
                assert plot.evaluate("plot => plot.layout.xaxis.range") == [
                    "2024-06-11 00:00:00",
                    "2024-06-12 00:00:00",
                ]
            assert HOSTILE in page.locator(".legendtext").all_text_contents() and not page.locator("img").count()

            page.get_by_role("button", name="Zoom in").press("Enter")
            zoomed = ["2024-06-11 11:20:00", "2024-06-11 23:20:00"]
            assert page.locator(".plot").last.evaluate("plot => plot.layout.xaxis.range") == zoomed
            plot.locator(".nsewdrag").hover(force=True)
            page.clock.run_for(200)
            expect(plot.locator(".hoverlayer")).to_contain_text("17:00plan : 50")

            page.get_by_text("Hold an asset").press("Enter")
            page.get_by_label("At kW").fill("99")
            page.get_by_label("At kW").press("Enter")
            expect(page.locator("#outcome")).to_contain_text("50 kW at most")
            complaints.pop()
            page.get_by_label("At kW").fill("20")
            page.get_by_label("Note").first.fill(HOSTILE)
            page.get_by_label("Note").first.press("Enter")
            expect(now).to_contain_text(f"{HOSTILE}: charge 20 kW (held)")
            expect(page.locator("#actions")).to_contain_text(f"{HOSTILE} · by Ana, 17:20")
            assert plot.evaluate("plot => plot.layout.xaxis.range") == zoomed
            page.get_by_role("button", name="Undo").press("Enter")
            expect(now).to_contain_text("discharge 50 kW")

            park.now = berlin("2024-06-11T20:05")
            page.clock.fast_forward(15_000)
            expect(now).to_contain_text("idle")
            page.get_by_role("link", name="Tomorrow").press("Enter")
            expect(page.locator("#day-head")).to_contain_text("Wednesday 2024-06-12")
            expect(page.locator(".plot svg").first).to_be_visible()
            assert not complaints and all(request.startswith(url) for request in requests)
        page.clock.fast_forward(15_000)
        expect(page.locator("#offline")).to_contain_text("The daemon does not answer")
