"""One MQTT 5 connection, driven from the caller's thread.

Paho's own thread dies silently when a callback raises, and queues without limit while offline.
"""

import math
import ssl
import time
from collections.abc import Iterable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.connections.fields import Broker, secret
from parkgrid.scheduler.times.durations import duration_seconds

_KEEPALIVE_S = 600
# How long the broker keeps messages for a subscriber that is away.
_SESSION_S = 7 * 86400
_QUIET_S = 0.2


class BrokerError(OperationError):
    code = "broker"


class _SecureSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """Paho leaves the socket open when a certificate is refused."""
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class BrokerSession:
    def __init__(self, broker: Broker, durable_id: str | None = None) -> None:
        """With a `durable_id`, the broker keeps subscriptions and unacknowledged messages between connections."""
        port = broker.port or (8883 if broker.tls else 1883)
        self._name, self._timeout_s = f"MQTT broker {broker.host}:{port}", duration_seconds(broker.timeout)
        self._replies: dict[int, list[Any]] = {}
        self._received: list[MQTTMessage] = []
        client = self._client = Client(CallbackAPIVersion.VERSION2, durable_id or "", protocol=MQTTv5, manual_ack=True)
        client.connect_timeout = self._timeout_s
        client.on_connect = lambda *event: self._replies.update({0: [event[3]]})
        client.on_publish = lambda *event: self._replies.update({event[2]: [event[3]]})
        client.on_subscribe = lambda *event: self._replies.update({event[2]: event[3]})
        client.on_message = lambda *event: self._received.append(event[2])
        client.username_pw_set(broker.username, secret(broker.password_env))
        properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = _SESSION_S if durable_id else 0
        # Nothing is acknowledged before a whole batch is stored, so the usual window of 20 would throttle it.
        properties.ReceiveMaximum = 65535
        try:
            if broker.tls:
                context = ssl.create_default_context(cafile=broker.ca_file)
                context.sslsocket_class = _SecureSocket
                client.tls_set_context(context)
            client.connect(broker.host, port, _KEEPALIVE_S, clean_start=not durable_id, properties=properties)
            self._await([0], "the connection")
        except (OSError, UnicodeError) as error:
            raise BrokerError(f"{self._name}: {error}. Check its host, port and tls, and that it is running.") from None
        except BrokerError:
            self.close()
            raise

    def _await(self, identifiers: Sequence[int], what: str) -> None:
        deadline = time.monotonic() + self._timeout_s
        while not self._replies.keys() >= set(identifiers):
            is_up = self._client.loop(0.05) == MQTTErrorCode.MQTT_ERR_SUCCESS
            if not self._replies.keys() >= set(identifiers) and (not is_up or time.monotonic() > deadline):
                raise BrokerError(f"{self._name} did not confirm {what}. Check that it runs and speaks MQTT 5.")
        for reason in [reason for identifier in identifiers for reason in self._replies.pop(identifier)]:
            if reason.is_failure:
                raise BrokerError(f"{self._name} refused {what}: {reason}. Check the account and its rights.")

    def send_retained(self, messages: Iterable[tuple[str, str, float]]) -> None:
        """Each is a topic, a payload and its seconds of life. Returns once the broker has them all."""
        identifiers = []
        for topic, payload, seconds in messages:
            properties: Any = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval, properties.ContentType = max(1, math.ceil(seconds)), "application/json"
            identifiers.append(self._client.publish(topic, payload, qos=1, retain=True, properties=properties).mid)
        self._await(identifiers, "the setpoints")

    def subscribe(self, topics: Iterable[str]) -> None:
        self._await([self._client.subscribe([(topic, 1) for topic in topics])[1] or -1], "the subscription")

    def receive(self, most: int) -> list[MQTTMessage]:
        """What has arrived by the time the connection falls quiet. None of it is acknowledged yet."""
        deadline, quiet_from = time.monotonic() + self._timeout_s, time.monotonic() + _QUIET_S
        while len(self._received) < most and time.monotonic() < min(deadline, quiet_from):
            count = len(self._received)
            if self._client.loop(0.05) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                raise BrokerError(f"{self._name} closed the connection. It keeps unacknowledged messages for the next.")
            if len(self._received) > count:
                quiet_from = time.monotonic() + _QUIET_S
        received, self._received = self._received, []
        return received

    def acknowledge(self, messages: Iterable[MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)
        deadline = time.monotonic() + self._timeout_s
        while self._client.want_write() and time.monotonic() < deadline and not self._client.loop(0.05):
            pass

    def close(self) -> None:
        self._client.disconnect()
        # The callbacks refer to this object, and the cycle would keep Paho's sockets open until a collection.
        self._client.on_connect = self._client.on_publish = self._client.on_subscribe = self._client.on_message = None
        del self._client
