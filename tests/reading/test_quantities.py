"""Units, counters, plausibility and resampling."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.counters import count_energy
from parkgrid.scheduler.files.intervals import merged
from tests.support.reading import rows_read, understood


def hourly_table(header, *numbers):
    return f"time,{header}\n" + "".join(f"2024-05-20T{hour:02}:00Z,{number}\n" for hour, number in enumerate(numbers))


def energy_kwh(readings):
    return readings.value @ (readings.end_s - readings.start_s) / 3600


@pytest.mark.parametrize(
    ("readings", "powers", "said"),
    [
        ((5000, 5010, 0, 5030), [10, 10], "dropped out"),
        ((5000, 5010, 99999, 5030, 5040), [10, 10, 10], "spiked"),
        ((215.7, 215.6, 215.8), [0, 0.1], "2 rows kept"),
        ((5000, 3, 13), [10], "was reset"),
    ],
)
def test_d3_counters(readings, powers, said):
    found = understood(hourly_table("load", *readings), counter=True)
    assert found.series()["load"].value.tolist() == pytest.approx(powers)
    assert said in " ".join(found.lines())


def test_d3_a_dropout_loses_no_energy():
    assert energy_kwh(
        understood(hourly_table("load", 5000, 5010, 0, 5030), counter=True).series()["load"]
    ) == pytest.approx(30)


@given(st.lists(st.floats(0, 1e6), max_size=12))
def test_a_counter_never_gives_negative_energy(readings):
    counted = count_energy(np.arange(len(readings)), np.array(readings))
    assert (counted.energy >= 0).all() and (counted.end_s > counted.start_s).all()


def test_d4_units_are_converted_at_the_edge():
    assert rows_read("time,pv [kWh]\n2024-05-20T12:00Z,25\n", step="15min")[0][2] == 100
    assert [
        rows_read(hourly_table(f"price {unit}", number))[0][2]
        for unit, number in (("[EUR/MWh]", 80), ("in ct/kWh", 8), ("(€/kWh)", 0.08))
    ] == [0.08] * 3
    assert rows_read(hourly_table("level (%)", 25))[0][2] == 50
    assert "import again with --unit EUR/MWh" in " ".join(understood(hourly_table("price", 80, 90)).lines())


def test_d4_an_implausible_value_is_set_aside_naming_the_likely_unit():
    found = understood(hourly_table("pv", 400, 500000, 450))
    assert found.series()["pv"].value.tolist() == [400, 450]
    assert "implausible: 500,000 kW against a capacity of 600; the unit is likely W" in " ".join(found.lines())
    with pytest.raises(InputError, match="say --unit W"):
        understood(hourly_table("pv", 0, 300, 90000, 500000, 80000))


def test_words_and_sentinels_are_gaps_and_zero_is_not():
    found = understood(hourly_table("load", 100, 0, "NaN", "Error", -9999, "inf", 100))
    assert (found.series()["load"].value.tolist(), found.set_aside) == ([100, 0, 100], 4)


def at_minutes(minutes, numbers):
    return "time,load\n" + "".join(
        f"{1716163200 + 60 * minute},{number}\n" for minute, number in zip(minutes, numbers, strict=False)
    )


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 15, 30, 60, 75], [15] * 5),
        ([0, 180, 360, 540], [180] * 4),
        ([0, 7, 31, 42, 100], [7, 24, 11, 58, 17.5]),
        ([0, 2880], [60, 60]),
        ([*range(0, 600, 60), *range(600, 900, 15)], [60] * 10 + [15] * 20),
    ],
    ids=["a missing row is a gap", "coarse", "irregular", "scattered corrections", "hours, then quarters"],
)
def test_how_long_a_value_lasts(minutes, lengths):
    assert [length for _, length, _ in rows_read(at_minutes(minutes, itertools.repeat(1)))] == lengths


@given(
    st.sampled_from([1, 5, 15, 60, 120]),
    st.lists(st.integers(0, 1000), min_size=4, max_size=40),
    st.sampled_from([300, 900, 3600]),
)
def test_energy_is_kept_at_any_step(minutes, energies, step_s):
    readings = understood(at_minutes(itertools.count(0, minutes), energies), unit="kWh", counter=False).series()["load"]
    coverage, means = readings.coverage_and_means(1716163200 + np.arange(0, 400_000, step_s))
    assert coverage @ means * step_s / 3600 == pytest.approx(sum(energies))
    assert energy_kwh(merged(readings, 900)) == pytest.approx(sum(energies))


def test_a_long_fine_series_is_merged_without_changing_any_step():
    numbers = np.random.default_rng(0).choice([np.nan, 1, 5, 20, 100], 130_000, p=[0.01, 0.29, 0.3, 0.2, 0.2])
    found = understood(at_minutes(range(len(numbers)), numbers))
    edges, stored = 1716163200 + np.arange(0, 60 * len(numbers), 900), found.series()["load"]
    assert len(stored) < len(numbers) / 8
    np.testing.assert_allclose(stored.coverage_and_means(edges), found.converted[0].readings.coverage_and_means(edges))
