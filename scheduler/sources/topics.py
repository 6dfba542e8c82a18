"""One series from the messages on its topic."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated

from paho.mqtt.client import MQTTMessage
from pydantic import Field

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cures import for_source
from parkgrid.scheduler.files.options import Quantity
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.sources.payloads import read_payload
from parkgrid.scheduler.sources.samples import MANY, RecentSamples, Understood

# Topics whose samples lie closer than this are devices side by side, and not one that was renamed.
_SIDE_BY_SIDE_S = 2 * 3600


class Topic(Quantity):
    topic: Annotated[str, Field(pattern=r"^(([^/+#\x00]*|\+)/)*([^/+#\x00]*|\+|#)$", min_length=1)]
    """Where one device publishes its values: a bare number, a JSON object, or a list of objects."""
    value_key: str = "value"
    """The value's place in a JSON object; dots go into nested objects."""
    time_key: str = "time"
    """The time's place. A message without one is stamped when it is read."""


class TopicSeries:
    def __init__(
        self, name: str, topic: Topic, step_s: int | None, catalogue: Catalogue, marks: Mapping[str, str]
    ) -> None:
        self.name, self.topic, self._step_s, self._catalogue = name, topic, step_s, catalogue
        self.mark_name = f"recent {name}"
        self.recent = RecentSamples.from_mark(marks.get(self.mark_name), topic)
        if topic.counter and self.mark_name not in marks and f"counter {name}" in marks:
            # Earlier releases kept only a counter's last reading, in kWh.
            moment_s, reading_kwh = json.loads(marks[f"counter {name}"])
            unit = parse_unit(topic.unit or "")
            self.recent.samples = [(moment_s, reading_kwh / (unit.factor if unit else 1))]

    def read(self, messages: Sequence[MQTTMessage], stamp_s: int | None) -> tuple[Understood, Counter[str]]:
        """Also what was set aside, by reason. `stamp_s` is the time of messages without one, if that is known."""
        by_topic, unused = self._samples(messages, stamp_s)
        new = {moment_s: value for samples in by_topic.values() for moment_s, value in samples.items()}
        found, recent = Understood(Readings.joined([])), self.recent
        try:
            if new:
                _require_one_device(by_topic, recent)
                found = recent.add(self.name, new, self.topic, self._step_s, self._catalogue)
        except InputError as error:
            # The first wording stays, since each new one is a row in the record of jobs.
            recent.fault = recent.fault or for_source(str(error))
            return found, unused + Counter({str(error).rstrip("."): sum(map(len, by_topic.values()))})
        unused += Counter({found.reason: found.set_aside})
        recent.misses += unused.total()
        if found.set_aside < len(new):
            recent.misses, recent.fault = 0, ""
        elif unused and recent.misses >= MANY and not recent.fault and stamp_s:
            recent.fault = f"its messages are of no use ({unused.most_common(1)[0][0]}). Check value_key and unit."
        return found, unused

    def _samples(
        self, messages: Sequence[MQTTMessage], stamp_s: int | None
    ) -> tuple[dict[str, dict[int, float]], Counter[str]]:
        by_topic: dict[str, dict[int, float]] = {}
        unused, zone = Counter[str](), self._catalogue.calendar.zone
        for message in messages:
            for sample in read_payload(bytes(message.payload), self.topic.value_key, self.topic.time_key, zone):
                if sample is None:
                    unused[f"no number or time in {bytes(message.payload[:60])!r}"] += 1
                # A retained message can be of any age, so without a time of its own it says nothing.
                elif moment_s := sample[0] or (None if message.retain else stamp_s):
                    by_topic.setdefault(message.topic, {})[moment_s] = sample[1]
                elif not message.retain:
                    unused["it has no time, and may have waited long at the broker"] += 1
        return by_topic, unused


def _require_one_device(by_topic: Mapping[str, Mapping[int, float]], recent: RecentSamples) -> None:
    """A wildcard may match several, whose values would overwrite each other."""
    senders_s = recent.senders_s | {topic: max(samples) for topic, samples in by_topic.items()}
    newest_s = max(max(samples) for samples in by_topic.values())
    recent.senders_s = {
        topic: last_s for topic, last_s in senders_s.items() if abs(newest_s - last_s) < _SIDE_BY_SIDE_S
    }
    for topic, samples in by_topic.items():
        for other, last_s in senders_s.items():
            if other != topic and min(samples) - _SIDE_BY_SIDE_S < last_s < max(samples) + _SIDE_BY_SIDE_S:
                raise InputError(
                    f"its topic matches several devices, like {min(topic, other)} and {max(topic, other)}. Give each a "
                    "series of its own."
                )
