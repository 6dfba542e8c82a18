"""Reads and writes the points of `[follow]`, in their own units, over Modbus or MQTT."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.connections.broker import BrokerError, BrokerSession, Will
from parkgrid.scheduler.connections.fields import secret
from parkgrid.scheduler.connections.modbus import ModbusError, ModbusSession, SilenceError, UnreachableError
from parkgrid.scheduler.site.following import FollowSettings, Point, WrittenPoint
from parkgrid.scheduler.sources.payloads import read_payload
from parkgrid.scheduler.times.durations import duration_seconds


@dataclass
class Heard:
    """By the point's key. A topic without a new message is in neither."""

    # Each value with its age in seconds.
    values: dict[str, tuple[float, float]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)


class Wiring:
    def __init__(self, settings: FollowSettings, zone: tzinfo, writes: bool) -> None:
        self._settings, self._zone, self._writes = settings, zone, writes
        points = settings.points
        self._inputs = {key: point for key, point in points.items() if not isinstance(point, WrittenPoint)}
        self._topics = {key: point.topic for key, point in self._inputs.items() if point.topic}
        # Points of one server share a connection, since many serve only one.
        servers = {point: settings.server_of(point) for point in points.values() if not point.topic}
        sessions = {server: ModbusSession(server) for server in servers.values()}
        self._modbus = {point: sessions[server] for point, server in servers.items()}
        self._broker: BrokerSession | None = None
        if settings.mqtt:
            # Bad input is better refused at the start than at the first connection.
            secret(settings.mqtt.password_env)
            if settings.mqtt.tls:
                settings.mqtt.tls_context()

    @property
    def listens(self) -> bool:
        return bool(self._topics)

    def read(self, now: datetime) -> Heard:
        heard = Heard()
        # A device that is away is waited for once in a pass, and not for each of its registers.
        away: dict[tuple[ModbusSession, int], str] = {}
        for key, point in self._inputs.items():
            if point.topic:
                continue
            session, register = self._modbus[point], point.as_register()
            device = session, session.device_of(register)
            if device in away:
                heard.faults[key] = away[device]
                continue
            try:
                if (value := session.read(register)) is None:
                    heard.faults[key] = "Its register holds the mark for no value. Check the device, address and type."
                else:
                    heard.values[key] = value, 0.0
            except ModbusError as error:
                heard.faults[key] = str(error)
                if isinstance(error, UnreachableError | SilenceError):
                    away[device] = str(error)
        try:
            if self._topics:
                self._listen(now, heard)
        except OperationError as error:
            heard.faults |= dict.fromkeys(self._topics, str(error))
        return heard

    def write(self, point: WrittenPoint, value: float) -> None:
        assert self._writes, "nothing is written unless that was asked for"
        if not point.topic:
            self._modbus[point].write(point.as_register(), value, point.single_write)
            return
        message = point.topic, _payload(point, value), duration_seconds(self._settings.meter_max_age)
        if self._broker:
            # The broker may have restarted since the last pass, and this may be the last write.
            with suppress(BrokerError), self._connected() as broker:
                broker.send(*message)
                return
        with self._connected() as broker:
            broker.send(*message)

    def _listen(self, now: datetime, heard: Heard) -> None:
        with self._connected() as broker:
            broker.catch_up()
            messages = broker.receive(0)
            broker.acknowledge(messages)
        for message in messages:
            for key in (key for key, topic in self._topics.items() if topic == message.topic):
                point = self._inputs[key]
                for sample in read_payload(bytes(message.payload), point.value_key or "value", "time", self._zone):
                    if sample is None:
                        heard.faults[key] = f"A message on {message.topic} has no number or time. Check value_key."
                    elif sample[0] is not None:
                        heard.values[key] = sample[1] * point.scale, max(now.timestamp() - sample[0], 0)
                    # Without a time of its own, a retained message can be of any age.
                    elif not message.retain:
                        heard.values[key] = sample[1] * point.scale, 0.0

    @contextmanager
    def _connected(self) -> Iterator[BrokerSession]:
        try:
            if self._broker is None:
                self._broker = self._new_session()
                self._broker.subscribe(self._topics.values())
            yield self._broker
        except BrokerError:
            self._close_broker()
            raise

    def _new_session(self) -> BrokerSession:
        settings, setpoint = self._settings, self._settings.setpoint
        assert settings.mqtt is not None
        will = None
        if self._writes and setpoint.topic:
            keepalive_s = min(max(duration_seconds(settings.meter_max_age), 2 * duration_seconds(settings.every)), 600)
            will = Will(setpoint.topic, _payload(setpoint, settings.safe_kw / setpoint.kw_per_unit), keepalive_s)
        # A trial must not take the name of the controller that is running, which the broker would throw out.
        return BrokerSession(settings.mqtt, client_id=settings.mqtt.client_id if self._writes else None, will=will)

    def _close_broker(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            broker.close()

    def close(self) -> None:
        self._close_broker()
        for session in self._modbus.values():
            session.close()


def _payload(point: Point, value: float) -> str:
    number = round(value / point.scale, 6)
    document: Any = int(number) if number == int(number) else number
    for key in reversed(point.value_key.split(".") if point.value_key else []):
        document = {key: document}
    return json.dumps(document)
