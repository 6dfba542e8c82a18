"""A benchmark may not claim more than its runs show."""

import statistics
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.common import park_site
from benchmarks.devices import with_split_devices
from benchmarks.fresh import run_fresh
from benchmarks.runs import Run, over


@pytest.mark.parametrize(
    ("peer", "own", "ratio", "verdict"),
    [
        (Run("reached", 30), Run("reached", 2), "15.00", "met"),
        (Run("reached", 19), Run("reached", 2), "9.50", "MISSED"),
        (Run("cut off", 10 * 0.47), Run("reached", 0.47), "> 10.00", "met"),
        (Run("killed", 12), Run("reached", 2), "> 6.00", "MISSED: not shown"),
        (Run("failed"), Run("reached", 2), "unknown", "MISSED: not shown"),
        (Run("reached", 40), Run("cut off", 20), "< 2.00", "MISSED"),
        (Run("reached", 400), Run("cut off", 20), "< 20.00", "MISSED: not shown"),
        (Run("cut off", 200), Run("cut off", 20), "unknown", "MISSED: not shown"),
    ],
)
def test_a_run_that_was_cut_off_is_only_a_bound(peer, own, ratio, verdict):
    found = peer.time_to_gap / own.time_to_gap
    assert (str(found), found.verdict(10)) == (ratio, verdict)


_TRUE_SECONDS_AND_LIMIT = st.tuples(st.floats(0.1, 100), st.floats(0.1, 100))


@given(st.lists(st.tuples(_TRUE_SECONDS_AND_LIMIT, _TRUE_SECONDS_AND_LIMIT), min_size=1, max_size=6))
def test_the_true_median_ratio_lies_within_what_is_reported(days):
    def seen(seconds, limit):
        return Run("reached" if seconds <= limit else "cut off", min(seconds, limit)).time_to_gap

    found = over(seen(*peer) / seen(*own) for peer, own in days)
    assert found.low - 1e-8 <= statistics.median(peer[0] / own[0] for peer, own in days) <= found.high + 1e-8


def _overrun(announce):
    announce(Run("killed", 0.1, build_seconds=2.0))
    time.sleep(600)


def test_a_run_that_overruns_is_killed_and_keeps_what_it_announced():
    assert run_fresh(_overrun, limit_seconds=0.1, overtime_seconds=0) == Run("killed", 0.1, build_seconds=2.0)


def test_split_devices_add_up_to_the_whole():
    site = park_site("converter.gas_turbine.min_on_kw=2400", "converter.gas_turbine.start_price=60")
    split = with_split_devices(site, [0.25, 0.75])
    for table, name, keys in (
        ("converter", "gas_turbine", ("max_kw", "min_on_kw", "start_price")),
        ("store", "heat_tank", ("max_kw", "capacity_kwh", "initial_kwh")),
    ):
        for key in keys:
            whole = getattr(getattr(site, table)[name], key)
            assert [getattr(getattr(split, table)[f"{name}_{index}"], key) for index in (0, 1)] == [
                0.25 * whole,
                0.75 * whole,
            ]
