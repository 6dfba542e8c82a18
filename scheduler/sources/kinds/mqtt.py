"""Values from MQTT topics. A message is acknowledged only after its value is committed."""

import hashlib
import json
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from datetime import datetime
from typing import Annotated, ClassVar, Literal

from paho.mqtt.client import MQTTMessage, topic_matches_sub
from pydantic import Field

from parkgrid.models.settings import Name
from parkgrid.scheduler.connections.broker import BrokerError, BrokerSession
from parkgrid.scheduler.connections.fields import Broker
from parkgrid.scheduler.files.cures import for_source
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Feed, Source
from parkgrid.scheduler.sources.topics import Topic, TopicSeries
from parkgrid.scheduler.times.durations import Duration, duration_seconds

_BATCH = 5000
# The mark of when nothing last waited at the broker. No message can be older.
_CAUGHT_UP = "caught up"
# A message without a time is stamped now only if it cannot be older than this, or than two pulls.
_OLDEST_UNTIMED_S = 600


class MqttSource(Source, Broker):
    """Subscribes with QoS 1 in a durable session, so the broker keeps what arrives while parkgrid is away."""

    keeps_connection: ClassVar[bool] = True

    kind: Literal["mqtt"]
    series: Annotated[dict[Name, Topic], Field(min_length=1)]
    step: Duration | None = None
    """How long a value holds if no other follows. Default: the topic's usual pace, from a minute to an hour."""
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
        self._topics = [topic.topic for topic in source.series.values()]
        self._session: BrokerSession | None = None
        # Why topics were refused, and what else is worth knowing of this connection.
        self._refusals: dict[str, str] = {}
        self._notes: dict[str, str] = {}

    def probe(self, now: datetime) -> Iterator[Batch]:
        # The durable session may be a running daemon's, and joining it would throw that one out.
        with closing(BrokerSession(self._source)) as session:
            session.subscribe(self._topics)
        return iter(())

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        now_s, source = int(now.timestamp()), self._source
        session, is_new = self._connected(had_session=_CAUGHT_UP in marks)
        oldest_s = max(_OLDEST_UNTIMED_S, 2 * duration_seconds(source.every))
        is_fresh = is_new or 0 <= now_s - int(marks.get(_CAUGHT_UP, 0)) <= oldest_s
        step_s = duration_seconds(source.step) if source.step else None
        readers = [TopicSeries(name, topic, step_s, self._catalogue, marks) for name, topic in source.series.items()]
        deadline, sizes, is_caught_up = time.monotonic() + duration_seconds(source.timeout), list[int](), False
        while not is_caught_up and (not sizes or time.monotonic() < deadline):
            if messages := session.receive(_BATCH):
                yield self._batch(messages, readers, now_s if is_fresh else None)
                session.acknowledge(messages)
                session.catch_up()
            # A broker may send only a few messages until those are acknowledged, so a short batch is not the end.
            # Two that are well below the largest are: they hold only what was published meanwhile.
            sizes.append(len(messages))
            is_caught_up = not messages or 2 * max(sizes[-2:]) < max(sizes)
        faults = [f'Series "{reader.name}": {reader.recent.fault}' for reader in readers if reader.recent.fault]
        yield Batch(
            marks={_CAUGHT_UP: str(now_s)} if is_caught_up or is_new else {},
            refusal=" ".join([*self._refusals.values(), *faults]) or None,
            notes=list(filter(None, self._notes.values())),
        )

    def _connected(self, had_session: bool) -> tuple[BrokerSession, bool]:
        """Also whether the broker has only now begun to keep messages for us."""
        if self._session:
            try:
                self._session.catch_up()
                self._refusals = self._session.try_subscribing(self._refusals)
                return self._session, False
            except BrokerError:
                # Brokers drop a connection that was idle between two pulls.
                self.close()
        session = self._session = BrokerSession(self._source, self._client_id)
        self._refusals, self._notes = session.try_subscribing(self._topics), {}
        if self._refusals.keys() >= set(self._topics):
            raise BrokerError(self._refusals[self._topics[0]])
        if had_session and not session.is_resumed:
            self._notes["session"] = (
                "The broker had forgotten the session, and with it whatever came while parkgrid was away. "
                "Switch on its persistence."
            )
        session.catch_up()
        return session, not session.is_resumed

    def _batch(self, messages: Sequence[MQTTMessage], readers: Sequence[TopicSeries], stamp_s: int | None) -> Batch:
        """What is set aside is acknowledged all the same, or it would come back for ever."""
        series, implausible, marks, reasons = {}, {}, {}, Counter[str]()
        for reader in readers:
            if own := [message for message in messages if topic_matches_sub(reader.topic.topic, message.topic)]:
                found, unused = reader.read(own, stamp_s)
                series[reader.name], marks[reader.mark_name] = found.readings, reader.recent.as_mark()
                implausible[reader.name] = found.implausible
                reasons.update({f"{reader.name}: {reason}": count for reason, count in unused.items()})
                self._notes[reader.mark_name] = for_source(
                    " ".join(f'Series "{reader.name}": {note}' for note in found.notes)
                )
        for message in messages:
            if not message.qos and "qos" not in self._notes:
                self._notes["qos"] = (
                    f"{message.topic} is published with QoS 0, which brokers do not keep while parkgrid is away. "
                    "Publish with QoS 1."
                )
        summary = " ".join(f"{count:,} set aside for {reason}." for reason, count in reasons.most_common(10))
        return Batch(series=series, marks=marks, summary=summary, set_aside=reasons.total(), implausible=implausible)

    def close(self) -> None:
        if self._session:
            self._session.close()
            self._session = None
