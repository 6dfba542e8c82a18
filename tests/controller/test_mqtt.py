"""Readings and setpoints over a real Mosquitto."""

import json
import socket
from contextlib import closing

import pytest

from parkgrid.scheduler.connections.broker import BrokerSession
from parkgrid.scheduler.connections.fields import Broker
from tests.controller.rig import PARK
from tests.support.brokers import retained_at
from tests.support.servers import wait_for

OVER_MQTT = """
[follow]
safe_kw = -2
mqtt = { host = "127.0.0.1", port = PORT }
meter = { topic = "Zähler/netz", unit = "kW", positive = "import" }
power = { topic = "store/state", value_key = "ac.power", unit = "W", positive = "charge" }
level = { topic = "store/state", value_key = "soc", unit = "%" }
setpoint = { topic = "store/set", value_key = "ac.target", unit = "W", positive = "charge" }
"""


class Devices:
    def __init__(self, broker):
        self.session = BrokerSession(Broker(host="127.0.0.1", port=broker.port))
        self.session.subscribe(["store/set"])
        self._heard_w = []

    def report(self, meter="60", power_w=0):
        self.session.send("Zähler/netz", meter, 60)
        self.session.send("store/state", json.dumps({"ac": {"power": power_w}, "soc": 50}), 60)

    def heard(self, count):
        def listen():
            self.session.catch_up()
            messages = self.session.receive(0)
            self.session.acknowledge(messages)
            self._heard_w += [json.loads(message.payload)["ac"]["target"] for message in messages]
            return len(self._heard_w) >= count

        wait_for(listen, "the setpoints")
        return self._heard_w

    def close(self):
        self.session.close()


@pytest.fixture
def devices(broker):
    with closing(Devices(broker)) as made:
        yield made


@pytest.fixture
def plant(rig, broker):
    return lambda *overrides, **options: rig(
        *overrides, text=PARK + OVER_MQTT.replace("PORT", str(broker.port)), **options
    )


@pytest.mark.parametrize("protocol", ['"5"', '"3.1.1"'])
def test_it_reads_and_writes_topics_and_retains_nothing(plant, devices, broker, protocol):
    following = plant(f"follow.mqtt.protocol={protocol}")
    assert len(following.run().reasons) == 3
    devices.report("45", power_w=-10_000)
    assert following.run(seconds=11).setpoint_kw == 55
    assert "follow.meter is stale" in following.run().reasons[0]
    following.controller.close()
    assert devices.heard(4) == [2000, -55_000, 2000, 2000]
    assert retained_at(broker) == {}


def test_the_broker_sends_the_safe_value_for_a_controller_that_dies(plant, devices):
    following = plant()
    following.run()
    devices.report()
    following.run()
    # All that the broker sees of a killed process.
    following.controller.wiring._broker._client.socket().shutdown(socket.SHUT_RDWR)
    assert devices.heard(3) == [2000, -60_000, 2000]


def test_a_trial_sends_nothing_even_when_it_dies(plant, devices):
    following = plant(writes=False)
    following.run()
    following.controller.wiring._broker._client.socket().shutdown(socket.SHUT_RDWR)
    following.run(2)
    following.controller.close()
    devices.session.send("store/set", '{"ac": {"target": "the end"}}', 60)
    assert devices.heard(1) == ["the end"]


def test_old_and_unreadable_messages_are_no_readings(plant, devices):
    devices.session.send_retained([("Zähler/netz", "60", 600)])
    following = plant()
    assert following.run().meter_kw is None
    devices.report(json.dumps({"value": 60, "time": "2024-06-11T14:00+02:00"}))
    assert "dated 3,601 s ago" in following.run().reasons[0]
    devices.report("offline")
    assert "Check value_key" in following.run().reasons[0]
    devices.report(json.dumps({"value": 60, "time": "2024-06-11T15:00+02:00"}))
    assert following.run().setpoint_kw == 60


def test_it_outlives_the_broker(plant, broker):
    following = plant()
    assert following.run().written
    broker.close()
    assert not following.run().written
    broker.start()
    assert following.run().written
    with closing(Devices(broker)) as devices:
        devices.report()
        following.run()
        assert devices.heard(1)[-1] == -60_000
