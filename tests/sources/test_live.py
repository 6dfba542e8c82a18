import json
import socket
from contextlib import closing
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from paho.mqtt.publish import multiple

from parkgrid.models.errors import InputError
from parkgrid.scheduler.times.days import Calendar
from tests.support.parks import site_of
from tests.support.servers import Prometheus, query, store_samples, wait_for, web_server
from tests.support.sources import NOON_S, pull, with_source

HISTORIAN = """
    kind = "sql"
    url_env = "HISTORIAN"
    query = "SELECT at, tag, value FROM samples WHERE at >= :since AND at < :until ORDER BY at"
    series.wind = { column = "value", unit = "W", where = { tag = "turbine" } }
"""


@pytest.mark.parametrize("kind", ["timestamp", "timestamptz"])
def test_a_historian_is_read_from_its_mark_with_an_overlap(service, database, monkeypatch, kind):
    monkeypatch.setenv("HISTORIAN", database)
    offset = "+02:00" * (kind == "timestamptz")
    query(database, f"CREATE TABLE samples (at {kind}, tag text, value numeric)")
    for hour in range(6, 12):
        query(
            database,
            f"INSERT INTO samples VALUES ('2024-06-11 {hour:02}:00:00{offset}', 'turbine', {hour}000), "
            f"('2024-06-11 {hour:02}:00:00{offset}', 'other', 1)",
        )
    park = service(text=with_source(HISTORIAN))
    assert pull(park).status == "done"
    query(database, "UPDATE samples SET value = value + 500")
    query(database, f"INSERT INTO samples VALUES ('2024-06-11 12:00:00{offset}', 'turbine', 12000)")
    pull(service(text=with_source(HISTORIAN)), "2024-06-11T15:05")
    assert park.stored("wind").value.tolist() == [6, 7, 8, 9, 10.5, 11.5, 12]
    assert park.stored("wind").start_s[-1] == NOON_S


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("SELECT pg_sleep(30), :since_epoch", "timeout"),
        ("DELETE FROM samples WHERE at > :since RETURNING at", "read-only"),
    ],
)
def test_a_historian_is_neither_waited_for_nor_written_to(service, postgres, monkeypatch, statement, message):
    monkeypatch.setenv("HISTORIAN", url := postgres.new_database())
    query(url, "CREATE TABLE samples (at timestamptz)")
    run = pull(service(f"source.feed.query='{statement}'", "source.feed.timeout=1s", text=with_source(HISTORIAN)))
    assert run.status == "failed" and message in run.message


def test_prometheus_is_read_in_pages(service, tmp_path):
    minutes = np.arange(-12_000, 1)
    samples = "".join(
        f'wind_watts{{turbine="{name}"}} {1000 * (minute % 50)} {NOON_S + 60 * minute}\n'
        for name in "ab"
        for minute in minutes
    )
    store_samples(tmp_path, samples)
    with closing(Prometheus(tmp_path, {})) as server:
        text = with_source(
            f'kind = "prometheus"\nurl = "{server.url}"\nbackfill = "10d"\nseries.wind = '
            f'{{ query = "wind_watts", unit = "W" }}'
        )
        assert "gives 2 series at once" in pull(service(text=text), "2024-06-11T12:00").message
        assert (
            "parse error" in pull(service("source.feed.series.wind.query=sum(", text=text), "2024-06-11T12:00").message
        )
        park = service("source.feed.series.wind.query=sum(wind_watts)", text=text)
        for moment in ("2024-06-11T11:00:20", "2024-06-11T12:00"):
            assert pull(park, moment).status == "done"
    assert (park.stored("wind").end_s == NOON_S + 60 * minutes).all() and (
        park.stored("wind").value == 2 * (minutes % 50)
    ).all()
    assert park.metrics()["rows_ingested_total feed"] == len(minutes)


@pytest.mark.parametrize("as_json", [True, False])
def test_http_asks_from_its_mark_and_backs_off_without_showing_its_secret(service, monkeypatch, as_json):
    monkeypatch.setenv("TOKEN", "s3cret")
    asked, status = [], [200]

    def answer(_, parameters, headers):
        asked.append(int(parameters["from"]))
        if status[0] != 200:
            return status[0], {"error": f"bad {headers['Authorization']} and {parameters['key']}"}
        hours = [
            moment for moment in range(NOON_S, NOON_S + 86400, 3600) if asked[-1] <= moment < int(parameters["to"])
        ]
        return 200, {
            "data": [{"time": moment, "price": 80} for moment in hours]
        } if as_json else "time,price\n" + "".join(f"{moment},80\n" for moment in hours)

    monkeypatch.setenv("KEY", "k3y")
    with web_server(answer) as url:
        table = (
            f'kind = "http"\nurl = "{url}/?from={{start_epoch}}&to={{end_epoch}}"\ntoken_env = '
            '"TOKEN"\nquery_env.key = "KEY"\n'
        )
        park = service(text=with_source(table + 'series.buy_price = { column = "price", unit = "EUR/MWh" }'))
        assert pull(park).status == pull(park).status == "done"
        assert park.stored("buy_price").value.tolist() == [0.08] * 24
        assert asked[-1] == park.now.timestamp() - 7200
        status[0], asked[:] = 503, []
        for minute in range(20, 50):
            park.run(f"2024-06-11T15:{minute}")
    assert len(asked) == 7 and park.metrics()["source_up feed"] == 0
    (message,) = [run.message for run in park.sql("SELECT * FROM job_history WHERE status = 'failed'")]
    assert "503" in message and "s3cret" not in message and "k3y" not in message


def test_a_silent_server_is_given_up_on(service):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        park = service(
            text=with_source(f'kind = "http"\nurl = "http://127.0.0.1:{silent.getsockname()[1]}"\ntimeout = "1s"')
        )
        assert "did not answer within 1s" in pull(park).message


def test_mqtt_loses_nothing_while_away_or_when_a_commit_fails(service, broker, monkeypatch):
    text = with_source(
        f'kind = "mqtt"\nhost = "127.0.0.1"\nport = {broker.port}\nseries.wind = '
        f'{{ topic = "park/+/wind", unit = "W", value_key = "power.now" }}'
    )

    def send(*payloads):
        multiple(
            [("park/north/wind", payload, 1, False) for payload in payloads], hostname="127.0.0.1", port=broker.port
        )

    def sample(minute):
        return json.dumps({"time": NOON_S + 60 * minute, "power": {"now": 1000 * minute}})

    first = service(text=text)
    pull(first)
    first.runner.close()
    send(*map(sample, range(100)), "not a number")
    park = service(text=text)
    with monkeypatch.context() as patch:
        patch.setattr("parkgrid.scheduler.jobs.ingest.write_marks", lambda *_: 1 / 0)
        wait_for(lambda: pull(park).status == "failed", "the failed commit")
    assert not len(park.stored("wind"))
    wait_for(lambda: pull(park) and len(park.stored("wind")) == 100, "the messages again")
    send("7000")
    wait_for(lambda: pull(park) and len(park.stored("wind")) == 101, "the bare number")
    assert park.stored("wind").value.tolist() == [*range(100), 7]
    park.runner.close()
    pull(park)
    assert (park.metrics()["rows_ingested_total feed"], park.metrics()["rows_set_aside_total feed"]) == (101, 1)


def open_meteo(asked, wind_unit="m/s"):
    """Answers in the documented shape: a clear day, and wind that was predicted to be weaker than it now is."""

    def answer(path, parameters, _):
        asked.append((path, parameters))
        first, last = (
            datetime.fromisoformat(parameters[name] + "T00:00Z").timestamp() for name in ("start_date", "end_date")
        )
        times = np.arange(first, last + 86400, 3600, dtype=int)
        # The mean of the hour before each time, around noon at 12:00 UTC.
        sun = np.maximum(np.cos((times % 86400 / 3600 - 12.5) * np.pi / 14), 0)
        hourly, units = {"time": times.tolist()}, {"time": "unixtime"}
        for name in parameters["hourly"].split(","):
            numbers, units[name] = {
                "shortwave_radiation": (850 * sun, "W/m²"),
                "direct_normal_irradiance": (800 * sun**0.3, "W/m²"),
                "diffuse_radiation": (130 * sun, "W/m²"),
                "temperature_2m": (20 + 0 * sun, "°C"),
                "wind_speed_10m": (3 + 0 * sun, wind_unit),
                "wind_speed_120m": ((6 if "previous" in name else 9) + 0 * sun, wind_unit),
            }[name.removesuffix("_previous_day2")]
            hourly[name] = numbers.tolist()
        return 200, {"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}

    return answer


WEATHER = """
    kind = "open-meteo"
    url = "{url}/latest"
    previous_runs_url = "{url}/past"
    latitude = 51.5
    longitude = 0.0
    backfill = "15d"
"""


def weather_site(url):
    return with_source(f"""
        {WEATHER.format(url=url)}
        pv.pv_forecast = {{ peak_kw = 1000, tilt = 30 }}
        wind.wind_forecast = {{ hub_height_m = 120, power_curve = [[3, 0], [12, 900], [25, 900]] }}
        [renewable.pv]
        capacity_kw = 1000
        forecast = "pv_forecast"
    """)


def test_open_meteo_gives_forecasts_and_past_ones_without_hindsight(service):
    asked = []
    with web_server(open_meteo(asked)) as url:
        park = service(text=weather_site(url))
        assert pull(park) == pull(park, "2024-06-11T16:00") == ("done", "the source answers")
    assert [path for path, _ in asked] == ["/latest", "/past", "/latest"]
    assert {"wind_speed_unit": "ms", "timeformat": "unixtime", "timezone": "GMT", "latitude": "51.5"}.items() <= asked[
        0
    ][1].items()
    wind = park.stored("wind_forecast")
    assert wind.value.tolist() == pytest.approx(np.where(wind.start_s < NOON_S + 3 * 3600, 300, 600).tolist())
    assert wind.start_s[0] == NOON_S + 3 * 3600 - 15 * 86400 and (np.diff(wind.start_s) == 3600).all()
    pv = park.stored("pv_forecast").step_means(Calendar(ZoneInfo("UTC"), 60).edges(date(2024, 6, 12)))
    assert pv[0] == 0 and 650 < pv[11] < 860 and pv[8] == pytest.approx(pv[15], rel=0.02)


@pytest.mark.parametrize(("status", "verdict", "cause"), [(403, "done", "Professional"), (500, "degraded", "500")])
@pytest.mark.usefixtures("without_planning")
def test_forecasts_go_on_without_past_ones_which_are_fetched_once_they_can_be(service, status, verdict, cause):
    weather, statuses, asked = open_meteo([]), [status], []

    def answer(path, *request):
        asked.append(path)
        return (statuses[0], {"error": True}) if path == "/past" and statuses else weather(path, *request)

    with web_server(answer) as url:
        park = service(text=weather_site(url))
        for hour in range(15, 18):
            run = pull(park, f"2024-06-11T{hour}:00")
            assert run.status == verdict and cause in run.message
        assert (asked.count("/latest"), asked.count("/past")) == (3, 2)
        statuses.clear()
        assert pull(park, "2024-06-11T18:00") == ("done", "the source answers")
    wind = park.stored("wind_forecast")
    assert wind.value.tolist() == pytest.approx(np.where(wind.start_s < NOON_S + 3 * 3600, 300, 600).tolist())
    assert wind.start_s[0] == NOON_S + 6 * 3600 - 15 * 86400 and (np.diff(wind.start_s) == 3600).all()


DRIVEN_BY_WEATHER = (
    WEATHER
    + """
    drivers = {{ {drivers} }}
    [renewable.pv]
    capacity_kw = 1000
    measured = "pv"
    drivers = ["sun", "breeze"]
"""
)


def test_open_meteo_gives_drivers(service):
    asked = []
    with web_server(open_meteo(asked)) as url:
        drivers = 'sun = "irradiance", breeze = "wind_speed_120m"'
        park = service(text=with_source(DRIVEN_BY_WEATHER.format(url=url, drivers=drivers)))
        assert pull(park) == ("done", "the source answers")
    assert asked[0][1]["hourly"] == "shortwave_radiation,wind_speed_120m"
    breeze = park.stored("breeze")
    assert breeze.value.tolist() == np.where(breeze.start_s < NOON_S + 3 * 3600, 6, 9).tolist()
    assert breeze.start_s[0] == NOON_S + 3 * 3600 - 15 * 86400
    sun = park.stored("sun").step_means(Calendar(ZoneInfo("UTC"), 60).edges(date(2024, 6, 12)))
    assert sun[0] == 0 and sun[11] == pytest.approx(sun[12]) and 840 < sun[11] < 850


@pytest.mark.parametrize(
    ("drivers", "message"),
    [('pv = "irradiance"', "name a driver instead"), ('sun = "sunshine"', "irradiance"), ("", "no plant or driver")],
)
def test_weather_goes_only_to_drivers(drivers, message):
    with pytest.raises(InputError, match=message):
        site_of(with_source(DRIVEN_BY_WEATHER.format(url="http://127.0.0.1", drivers=drivers)))


def test_weather_in_another_unit_is_refused(service):
    with web_server(open_meteo([], "km/h")) as url:
        assert "in km/h, not m/s" in pull(service(text=weather_site(url))).message
