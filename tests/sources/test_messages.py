"""MQTT sources on a real Mosquitto."""

import json
from contextlib import closing

import numpy as np
import pytest
from paho.mqtt.publish import multiple

from tests.support.servers import mosquitto, wait_for
from tests.support.sources import NOON_S, pull, source_site

pytestmark = pytest.mark.usefixtures("without_planning")

SERIES = (
    'series.wind.topic = "park/+/wind"\nseries.electric_load.topic = "park/load"\nseries.level.topic = "park/level"'
)


@pytest.fixture(autouse=True)
def _without_idle_waits(monkeypatch):
    """Mosquitto sends what it has before it answers a ping, so there is nothing to wait for after that."""
    monkeypatch.setattr("parkgrid.scheduler.connections.broker._QUIET_S", 0.01)


def subscribed(service, broker, *overrides):
    table = f'kind = "mqtt"\nhost = "127.0.0.1"\nport = {broker.port}\n{SERIES}'
    park = source_site(service, table, "store.battery.measured=level", *(f"source.feed.{key}" for key in overrides))
    pull(park, "2024-06-11T12:00")
    return park


def send(broker, topic, *payloads, qos=1):
    """With QoS 1, the broker has them all when this returns, so the next pull gets them."""
    multiple([(f"park/{topic}", payload, qos, False) for payload in payloads], hostname="127.0.0.1", port=broker.port)


def timed(values, step_s=60, first_s=NOON_S):
    return [json.dumps({"time": first_s + step_s * row, "value": value}) for row, value in enumerate(values)]


def test_implausible_values_are_set_aside_and_block_nothing(service, broker):
    park = subscribed(service, broker)
    send(broker, "north/wind", *timed([100, 65535, 65535, 65535, 200]))
    send(broker, "load", *timed([7, 8]))
    assert pull(park).status == "done"
    park.runner.close()
    send(broker, "north/wind", *timed([300], first_s=NOON_S + 300))
    assert pull(park).status == "done"
    assert park.stored("wind").value.tolist() == [100, 200, 300] and len(park.stored("electric_load")) == 2
    assert park.metrics()["rows_set_aside_total feed"] == 3


@pytest.mark.parametrize(
    ("override", "values", "cause"),
    [
        ("unit=kW", [900] + [2_000_000] * 20, "likely W"),
        ("unit=EUR/MWh", [1], "is in kW"),
        ("value_key=power", [1] * 12, "value_key"),
    ],
)
def test_a_series_with_a_wrong_setting_stays_reported_while_the_others_flow(service, broker, override, values, cause):
    park = subscribed(service, broker, f"series.wind.{override}")
    send(broker, "north/wind", *timed(values))
    for minute, payload in enumerate(timed([7, 8, 9]), start=1):
        send(broker, "load", payload)
        park.run(f"2024-06-11T12:0{minute}")
    run = pull(park)
    assert run.status == "degraded" and '"wind"' in run.message and cause in run.message
    assert not len(park.stored("wind")) and park.stored("electric_load").value.tolist() == [7, 8, 9]


def test_one_pull_drains_a_broker_that_sends_32_messages_at_a_time(service, tmp_path):
    with closing(mosquitto(tmp_path, "allow_anonymous true\nmax_inflight_messages 32")) as broker:
        # Mosquitto keeps to its own limit only towards clients of this version.
        park = subscribed(service, broker, 'protocol="3.1.1"', "timeout=5min")
        park.runner.close()
        send(broker, "load", *timed(range(330)))
        pull(park)
    assert park.stored("electric_load").value.tolist() == list(range(330))


@pytest.mark.parametrize(("unit", "power_kw"), [("kW", 10), ("kWh", 120)])
def test_a_five_minute_publisher_fills_its_steps_but_not_its_outages(service, broker, unit, power_kw):
    park, payloads = subscribed(service, broker, f"series.electric_load.unit={unit}"), timed([10] * 12, 300)
    for part in (payloads[:1], payloads[1:2], payloads[2:6], payloads[9:10], payloads[10:]):
        send(broker, "load", *part)
        pull(park)
    coverage, means_kw = park.stored("electric_load").coverage_and_means(NOON_S + 900 * np.arange(5))
    assert coverage.tolist() == [1, 1, 0, 1] and means_kw[[0, 1, 3]] == pytest.approx(power_kw)


def test_a_counter_that_drops_out_between_pulls_gives_no_spike(service, broker):
    park = subscribed(service, broker, "series.electric_load.counter=true")
    for payload in timed([5000, 5001, 0, 5003]):
        send(broker, "load", payload)
        pull(park)
    stored = park.stored("electric_load")
    assert stored.value.tolist() == [60, 60] and stored.end_s[-1] == NOON_S + 180


def test_a_level_without_a_time_that_waited_at_the_broker_is_not_taken_as_current(service, broker):
    park = subscribed(service, broker)
    park.runner.close()
    send(broker, "level", "4000")
    pull(park, "2024-06-11T18:00")
    assert not len(park.stored("level")) and park.metrics()["rows_set_aside_total feed"] == 1
    send(broker, "level", "1500")
    pull(park, "2024-06-11T18:01")
    assert (park.stored("level").value.tolist(), park.stored("level").start_s[0]) == ([1500], park.now.timestamp())


def test_a_wildcard_over_several_devices_is_refused_but_a_renamed_device_is_not(service, broker):
    park = subscribed(service, broker)
    send(broker, "old/wind", *timed([1], first_s=NOON_S - 86400))
    send(broker, "north/wind", *timed([2], first_s=NOON_S - 60))
    assert pull(park).status == "done"
    for device, value in (("south", 300), ("north", 100)):
        send(broker, f"{device}/wind", *timed([value]))
        assert "several devices, like park/north/wind and park/south/wind" in pull(park).message
    assert park.stored("wind").value.tolist() == [1, 2]


def test_what_the_broker_will_not_keep_is_said(service, broker):
    park = subscribed(service, broker)
    send(broker, "load", *timed([7]), qos=0)
    wait_for(lambda: "park/load is published with QoS 0" in pull(park).message, "the message")
    broker.close()
    broker.start()
    run = pull(park)
    assert run.status == "done" and "forgotten the session" in run.message and len(park.stored("electric_load")) == 1
