"""One MQTT connection, driven from the caller's thread.

Paho's own thread dies silently when a callback raises, and queues without limit while offline.
"""

import math
import secrets
import ssl
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.connections.fields import Broker, secret
from parkgrid.scheduler.times.durations import duration_seconds

_KEEPALIVE_S = 600
# How long the broker keeps messages for a subscriber that is away.
_SESSION_S = 7 * 86400
# How long to wait for a first message, for one more, and at most while they keep coming.
_QUIET_S, _PAUSE_S, _GATHER_S = 0.2, 0.02, 1.0
# Unconfirmed messages under way at once, unless the broker allows fewer. In 3.1.1 it cannot say.
_MOST_IN_FLIGHT = 10
# What a packet holds beside its topic and payload.
_PACKET_OVERHEAD_BYTES = 34
_CONNECTION = 0
_CURES = {
    "Unsupported protocol version": 'Try protocol = "3.1.1", or "5".',
    "Client identifier not valid": "Set client_id to a name that the broker allows.",
    "Bad user name or password": "Check username and password_env.",
    "Not authorized": "Check the account and its rights, and whether the broker wants a cert_file or a client_id.",
}


class BrokerError(OperationError):
    code = "broker"


class Will(NamedTuple):
    """What the broker publishes for a client that dies, or is silent for one and a half times `keepalive_s`."""

    topic: str
    payload: str
    keepalive_s: int


class _SecureSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """Paho leaves the socket open when a certificate is refused."""
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class BrokerSession:
    def __init__(
        self, broker: Broker, durable_id: str | None = None, client_id: str | None = None, will: Will | None = None
    ) -> None:
        """With a `durable_id`, the broker keeps subscriptions and unacknowledged messages between connections.

        A broker throws out a client when another takes its name, so without either id the session makes up its own.
        """
        port = broker.port or (8883 if broker.tls else 1883)
        self._name, self._timeout_s = f"MQTT broker {broker.host}:{port}", duration_seconds(broker.timeout)
        self._is_version_5 = broker.protocol == "5"
        self._replies: dict[int, list[Any]] = {}
        self._received: list[MQTTMessage] = []
        # What the broker said of itself, and whether it still had the durable session.
        self._limits: Any = None
        self.is_resumed = False
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            durable_id or client_id or f"{broker.client_id or 'parkgrid'}-{secrets.token_hex(6)}",
            clean_session=None if self._is_version_5 else not durable_id,
            protocol=MQTTv5 if self._is_version_5 else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = self._timeout_s
        client.on_connect = self._on_connect
        client.on_publish = lambda *event: self._replies.update({event[2]: [event[3]]})
        client.on_subscribe = lambda *event: self._replies.update({event[2]: event[3]})
        client.on_message = lambda *event: self._received.append(event[2])
        client.username_pw_set(broker.username, secret(broker.password_env))
        self._keepalive_s = will.keepalive_s if will else _KEEPALIVE_S
        if will:
            client.will_set(will.topic, will.payload, qos=1)
        try:
            self._connect(broker, port, is_durable=bool(durable_id))
        except OperationError:
            self.close()
            raise

    def _on_connect(self, _client: Client, _data: Any, flags: Any, reason: Any, limits: Any) -> None:
        self._replies[_CONNECTION], self._limits, self.is_resumed = [reason], limits, flags.session_present

    def _connect(self, broker: Broker, port: int, is_durable: bool) -> None:
        options: dict[str, Any] = {}
        if self._is_version_5:
            properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _SESSION_S if is_durable else 0
            # Nothing is acknowledged before a whole batch is stored, so the usual window of 20 would throttle it.
            properties.ReceiveMaximum = 65535
            options = {"clean_start": not is_durable, "properties": properties}
        if broker.tls:
            context = broker.tls_context()
            context.sslsocket_class = _SecureSocket
            self._client.tls_set_context(context)
        suspects = "ca_file, and whether it wants a client certificate in cert_file" if broker.tls else "tls"
        try:
            self._client.connect(broker.host, port, self._keepalive_s, **options)
        except (OSError, UnicodeError) as error:
            raise BrokerError(f"{self._name}: {error}. Check that it runs, its host, port and {suspects}.") from None
        # A broker that dislikes the version, the client's name or its certificate may simply hang up.
        if not self._run_until(lambda: _CONNECTION in self._replies):
            raise BrokerError(
                f"{self._name} did not confirm the connection. Check that it speaks MQTT {broker.protocol} (else set "
                f"protocol), and check client_id and {suspects}."
            )
        (reason,) = self._replies.pop(_CONNECTION)
        if reason.is_failure:
            cure = _CURES.get(str(reason), "Read the broker's log.")
            raise BrokerError(f"{self._name} refused the connection: {reason}. {cure}")

    def _run_until(self, is_done: Callable[[], bool]) -> bool:
        deadline, is_up = time.monotonic() + self._timeout_s, True
        while not is_done() and is_up and time.monotonic() < deadline:
            is_up = self._client.loop(0.05) == MQTTErrorCode.MQTT_ERR_SUCCESS
        return is_done()

    def _refusals(self, identifiers: Sequence[int], what: str) -> list[Any]:
        """The broker's verdicts in order: its reason, or None where it agreed."""
        if not self._run_until(lambda: self._replies.keys() >= set(identifiers)):
            raise BrokerError(f"{self._name} did not confirm {what}. Check that it runs, and the account's rights.")
        reasons = [reason for identifier in identifiers for reason in self._replies.pop(identifier)]
        return [reason if reason.is_failure else None for reason in reasons]

    def send_retained(self, messages: Iterable[tuple[str, str, float]]) -> None:
        """Each is a topic, a payload and its seconds of life. One that is refused does not hold up the others."""
        if not getattr(self._limits, "RetainAvailable", 1) or not getattr(self._limits, "MaximumQoS", 1):
            raise BrokerError(f"{self._name} does not take retained messages with QoS 1. Allow both in its settings.")
        most_bytes = getattr(self._limits, "MaximumPacketSize", math.inf)
        window = min(getattr(self._limits, "ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT)
        fitting, refused = [], {}
        for topic, payload, seconds in messages:
            if len(f"{topic}{payload}".encode()) + _PACKET_OVERHEAD_BYTES > most_bytes:
                refused[topic] = f"it takes only {most_bytes:,} bytes. Raise its largest packet size"
            else:
                fitting.append((topic, payload, seconds))
        for first in range(0, len(fitting), window):
            group = fitting[first : first + window]
            reasons = self._refusals([self._publish(*message) for message in group], "the setpoints")
            for (topic, *_), reason in zip(group, reasons, strict=True):
                refused |= {topic: f"{reason}. Check the account's rights"} if reason is not None else {}
        for topic, cause in refused.items():
            raise BrokerError(f"{self._name} refused {len(refused)} message(s), like {topic}: {cause}.")

    def send(self, topic: str, payload: str, seconds: float) -> None:
        """Not retained, so that it does not outlive its sender."""
        (reason,) = self._refusals([self._publish(topic, payload, seconds, retain=False)], "the setpoint")
        if reason is not None:
            raise BrokerError(f"{self._name} refused the message to {topic}: {reason}. Check the account's rights.")

    def _publish(self, topic: str, payload: str, seconds: float, retain: bool = True) -> int:
        properties: Any = None
        if self._is_version_5:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval, properties.ContentType = max(1, math.ceil(seconds)), "application/json"
        return self._client.publish(topic, payload, qos=1, retain=retain, properties=properties).mid

    def try_subscribing(self, topics: Iterable[str]) -> dict[str, str]:
        """Returns why each topic that was refused is."""
        refused = {}
        # One at a time, since some brokers take only a few in one request.
        for topic in dict.fromkeys(topics):
            (reason,) = self._refusals([self._client.subscribe(topic, 1)[1] or -1], "the subscription")
            if reason is not None:
                refused[topic] = (
                    f"{self._name} refused the subscription to {topic}: {reason}. Check the account's rights."
                )
        return refused

    def subscribe(self, topics: Iterable[str]) -> None:
        for refusal in self.try_subscribing(topics).values():
            raise BrokerError(refusal)

    def retained(self, topic: str) -> bytes | None:
        self.subscribe([topic])
        self.catch_up()
        return next((bytes(message.payload) for message in self.receive(1) if message.topic == topic), None)

    def receive(self, most: int) -> list[MQTTMessage]:
        """What has arrived by the time the connection falls quiet. None of it is acknowledged yet."""
        started = latest = time.monotonic()
        while len(self._received) < most:
            count = len(self._received)
            if time.monotonic() > min(latest + (_PAUSE_S if count else _QUIET_S), started + _GATHER_S):
                break
            if self._client.loop(_PAUSE_S) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                raise self._closed()
            if len(self._received) > count:
                latest = time.monotonic()
        received, self._received = self._received, []
        return received

    def catch_up(self) -> None:
        """Waits for the answer to a ping, which comes after what the broker had ready, however slow the line is."""
        # Paho has no public ping, and clears this time when the answer comes.
        is_sent = self._client._send_pingreq() == MQTTErrorCode.MQTT_ERR_SUCCESS
        if not is_sent or not self._run_until(lambda: not self._client._ping_t):
            raise self._closed()

    def _closed(self) -> BrokerError:
        return BrokerError(f"{self._name} closed the connection. It keeps unacknowledged messages for the next.")

    def acknowledge(self, messages: Iterable[MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)
        self._run_until(lambda: not self._client.want_write())

    def close(self) -> None:
        self._client.disconnect()
        # The callbacks refer to this object, and the cycle would keep Paho's sockets open until a collection.
        self._client.on_connect = self._client.on_publish = self._client.on_subscribe = self._client.on_message = None
        del self._client
