"""Whatever is published, reading it must not fail: the message would come back for ever."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import MQTTMessage

from parkgrid.models.settings import Role
from parkgrid.scheduler.series.catalogue import Catalogue, SeriesUse
from parkgrid.scheduler.sources.topics import Topic, TopicSeries
from tests.support.service import BERLIN
from tests.support.sources import NOON_S

CATALOGUE = Catalogue("small", BERLIN, "EUR", {"wind": SeriesUse(Role.MEASURED, ("renewable.wind.measured",), 6000)})
VALUES = st.one_of(st.integers(0, 9), st.sampled_from([65535, -9999, 10**400, "7", None, [], True]), st.floats())
TIMES = st.one_of(
    st.integers(-9, 99).map(lambda minute: NOON_S + 60 * minute), st.integers(), st.text(max_size=9), VALUES
)
ITEMS = st.one_of(VALUES, st.fixed_dictionaries({"time": TIMES, "value": VALUES}))
PAYLOADS = st.one_of(st.binary(max_size=9), st.lists(ITEMS, max_size=15).map(lambda items: json.dumps(items).encode()))


def read_each(payloads, **keys):
    """One pull for each. Gives its readings, and what is then wrong with the series."""
    marks = {}
    for payload in payloads:
        message = MQTTMessage(topic=b"wind")
        message.payload = payload
        reader = TopicSeries("wind", Topic(topic="wind", **keys), None, CATALOGUE, marks)
        yield reader.read([message], NOON_S)[0].readings, reader.recent.fault
        marks = {reader.mark_name: reader.recent.as_mark()}


@pytest.mark.parametrize("keys", [{}, {"unit": "kWh"}, {"counter": True}], ids=["power", "energy", "counter"])
@given(payloads=st.lists(PAYLOADS, max_size=6))
def test_any_messages_give_only_plausible_readings(keys, payloads):
    for readings, _ in read_each(payloads, **keys):
        assert (readings.start_s < readings.end_s).all() and (np.abs(readings.value) <= 9000).all()


def test_rising_energy_is_taken_for_a_counter_only_if_it_has_never_fallen():
    def last_pull(values):
        samples = ({"time": NOON_S + 60 * minute, "value": value} for minute, value in enumerate(values))
        return list(read_each((json.dumps(sample).encode() for sample in samples), unit="Wh"))[-1]

    morning = [50_000 + minute**2 for minute in range(30)]
    readings, fault = last_pull(morning)
    assert not len(readings) and "series.NAME.counter = true" in fault
    readings, fault = last_pull(morning[::-1] + morning)
    assert readings.value[-1] == pytest.approx(morning[-1] * 60 / 1000) and not fault
