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


@pytest.mark.parametrize("keys", [{}, {"unit": "kWh"}, {"counter": True}], ids=["power", "energy", "counter"])
@given(payloads=st.lists(PAYLOADS, max_size=6))
def test_any_messages_give_only_plausible_readings(keys, payloads):
    marks = {}
    for payload in payloads:
        message, reader = (
            MQTTMessage(topic=b"wind"),
            TopicSeries("wind", Topic(topic="wind", **keys), None, CATALOGUE, marks),
        )
        message.payload = payload
        readings = reader.read([message], NOON_S)[0].readings
        assert (readings.start_s < readings.end_s).all() and (np.abs(readings.value) <= 9000).all()
        marks = {reader.mark_name: reader.recent.as_mark()}
