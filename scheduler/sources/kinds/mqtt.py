"""Values from MQTT topics. A message is acknowledged only after its value is committed."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from paho.mqtt.client import topic_matches_sub
from pydantic import Field

from parkgrid.models.settings import Name
from parkgrid.scheduler.connections.broker import BrokerSession
from parkgrid.scheduler.connections.fields import Broker
from parkgrid.scheduler.files.cells import as_cell
from parkgrid.scheduler.files.options import Quantity
from parkgrid.scheduler.files.times.numbers import time_number_as_text
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Feed, Source
from parkgrid.scheduler.sources.tabular import as_batch, resumed
from parkgrid.scheduler.times.durations import Duration, duration_seconds

if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawSeries

_BATCH = 5000
_MOST_PAYLOAD_BYTES = 1 << 20


class Topic(Quantity):
    topic: Annotated[str, Field(pattern=r"^(([^/+#\x00]*|\+)/)*([^/+#\x00]*|\+|#)$", min_length=1)]
    """Where the values are published: a bare number, a JSON object, or a list of objects."""
    value_key: str = "value"
    """The value's place in a JSON object; dots go into nested objects."""
    time_key: str = "time"
    """The time's place. A message without one is stamped when it is read."""


class MqttSource(Source, Broker):
    """Subscribes with QoS 1 in a durable session, so the broker keeps what arrives while parkgrid is away."""

    keeps_connection: ClassVar[bool] = True

    kind: Literal["mqtt"]
    series: Annotated[dict[Name, Topic], Field(min_length=1)]
    step: Duration = "1min"
    """How long a value holds if no other follows."""
    client_id: Name | None = None
    """Names the session at the broker. Default: made from the site's and the source's names."""
    every: Duration = "10s"
    """How often to store what has arrived."""

    def check_against(self, catalogue: Catalogue) -> None:
        for name in self.series:
            catalogue.use(name)

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        digest = hashlib.sha256(json.dumps([catalogue.site, name]).encode()).hexdigest()[:14]
        return _Subscription(self, catalogue, self.client_id or f"parkgrid-{digest}")


class _Subscription(Feed):
    def __init__(self, source: MqttSource, catalogue: Catalogue, client_id: str) -> None:
        self._source, self._catalogue, self._client_id = source, catalogue, client_id
        self._session: BrokerSession | None = None

    def probe(self, now: datetime) -> Iterator[Batch]:
        # The durable session may be a running daemon's, and joining it would throw that one out.
        with closing(BrokerSession(self._source)) as session:
            session.subscribe(topic.topic for topic in self._source.series.values())
        return iter(())

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        from parkgrid.scheduler.files.reading import blaming
        from parkgrid.scheduler.files.table import RawTable

        if self._session is None:
            self._session = BrokerSession(self._source, self._client_id)
            self._session.subscribe(topic.topic for topic in self._source.series.values())
        while messages := self._session.receive(_BATCH):
            series = [self._series(name, topic, messages, now) for name, topic in self._source.series.items()]
            with blaming("The messages"):
                table, counters = resumed(RawTable("MQTT messages", "UTC", series, ""), marks)
                batch = as_batch(table, self._catalogue)
            yield replace(batch, marks=counters)
            self._session.acknowledge(messages)
            marks = {**marks, **{name: mark for name, mark in counters.items() if mark}}
            if len(messages) < _BATCH:
                break

    def _series(self, name: str, topic: Topic, messages: Sequence[Any], now: datetime) -> "RawSeries":
        from parkgrid.scheduler.files.table import RawSeries, SetAside

        values: dict[int, float] = {}
        set_aside = SetAside()
        for message in messages:
            if topic_matches_sub(topic.topic, message.topic):
                try:
                    for moment_s, value in self._samples(topic, message.payload):
                        # A retained message can be of any age, so without a time of its own it says nothing.
                        if moment_s is not None or not message.retain:
                            values[int(now.timestamp()) if moment_s is None else moment_s] = value
                except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
                    # Left unacknowledged, it would come back for ever.
                    set_aside.add(f"no number or time in {message.payload[:60]!r}", 1, message.topic)
        moments_s = sorted(values)
        return RawSeries(
            name,
            f"topic {topic.topic}",
            np.array(moments_s, dtype=np.int64),
            np.array([values[moment] for moment in moments_s]),
            parse_unit(topic.unit or ""),
            topic.counter,
            set_aside,
            interval_s=duration_seconds(self._source.step),
        )

    def _samples(self, topic: Topic, payload: bytes) -> list[tuple[int | None, float]]:
        document = json.loads(payload[:_MOST_PAYLOAD_BYTES])
        samples = []
        for item in document if isinstance(document, list) else [document]:
            value = _look_up(item, topic.value_key) if isinstance(item, dict) else item
            stamp = _look_up(item, topic.time_key) if isinstance(item, dict) else None
            if isinstance(value, bool) or not math.isfinite(float(value)):
                raise ValueError(value)
            samples.append((None if stamp is None else self._moment_s(stamp), float(value)))
        return samples

    def _moment_s(self, stamp: Any) -> int:
        moment = datetime.fromisoformat(time_number_as_text(as_cell(stamp)))
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=self._catalogue.calendar.zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise ValueError("a clock change makes this time ambiguous")
        if not 1971 <= moment.year <= 2200:
            raise ValueError("the sender's clock is not set")
        return int(moment.timestamp())

    def close(self) -> None:
        if self._session:
            self._session.close()
            self._session = None


def _look_up(document: Any, path: str) -> Any:
    if path in document:
        return document[path]
    for key in path.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document
