"""What holds for any readings."""

import tomllib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from tests.inputs.metered import BATTERY, FIRST_S, SITE, at, noisy

METERED = Site.model_validate(tomllib.loads(SITE + BATTERY + 'measured = "level"'))
HOURS = 40 * 24
EDGES = FIRST_S + 3600 * np.arange(HOURS + 1)
FAULTS = st.lists(
    st.tuples(
        st.integers(0, HOURS - 1), st.sampled_from([1, 2, 7, 30, 500]), st.sampled_from([0, 97, 590, 900, 65535])
    ),
    max_size=4,
)
quick = settings(max_examples=60, derandomize=True, deadline=None)


def clean(name, values, now=None):
    return CleanHistory(METERED, MemoryHistory({name: Readings.of(EDGES[:-1], EDGES[1:], values, EDGES[1:])}, now))


def load_with(faults):
    load_kw = noisy(40, 60)
    for first, hours, value_kw in faults:
        load_kw[first : first + hours] = value_kw
    return load_kw


def kept(history, name, first, end):
    return history.readings(name, int(EDGES[first]), int(EDGES[end])).start_s.tolist()


@quick
@given(FAULTS)
def test_each_reading_is_either_kept_as_it_came_or_accounted_for(faults):
    load_kw = load_with(faults)
    history = clean("load", load_kw)
    left = history.readings("load", int(EDGES[0]), int(EDGES[-1]))
    every = Readings.joined([left, *(found.readings for found in history.findings if found.reason.sets_aside)])
    assert len(every) == HOURS and every.visible().value.tolist() == load_kw.tolist()
    assert 65535 not in left.value


@quick
@given(FAULTS, st.integers(1, 39))
def test_a_verdict_at_the_planning_time_is_final(faults, number):
    load_kw, end = load_with(faults), 24 * number + 14
    assert kept(clean("load", load_kw, at(number, 14)), "load", 0, HOURS) == kept(
        clean("load", load_kw), "load", 0, end
    )


@quick
@given(FAULTS, st.integers(0, HOURS - 24))
def test_a_verdict_does_not_depend_on_the_span_that_is_asked_for(faults, first):
    load_kw = load_with(faults)
    whole = clean("load", load_kw)
    kept(whole, "load", 0, HOURS)
    assert kept(clean("load", load_kw), "load", first, first + 24) == kept(whole, "load", first, first + 24)


@quick
@given(st.lists(st.floats(-50, 50), min_size=1, max_size=30))
def test_no_level_that_the_store_can_reach_is_set_aside(powers_kw):
    levels_kwh = np.clip(100 + np.cumsum(np.resize(powers_kw, HOURS)), 0, 200)
    assert len(kept(clean("level", levels_kwh), "level", 0, HOURS)) == HOURS
