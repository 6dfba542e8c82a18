"""Unit commitment, the bill and equipment, each at one hour and at a quarter of it."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.history import MemoryHistory
from tests.support.brute_force import every_vertex, solve_in_one_piece
from tests.support.parks import plan_of, random_request, site_of

GRID_ONLY = """
    [grid]
    import_max_kw = 500
    buy_price = 0.1
    [demand.electricity]
    kw = "load"
"""
TURBINE = (
    GRID_ONLY
    + """
    [supply.gas]
    price = 0.2
    [converter.turbine]
    input = "gas"
    output = { electricity = 1 }
    max_kw = 100
"""
)
STORE = (
    GRID_ONLY
    + """
    [store.battery]
    carrier = "electricity"
    capacity_kwh = 50
    max_kw = 50
"""
)
PRICED = "grid.buy_price=price"


@pytest.fixture(params=["1h", "15min"])
def plan(request):
    return lambda text, *overrides, **options: plan_of(
        text, f"site.step={request.param}", "plan.gap=0.0", *overrides, **options
    )


def hourly(plan, asset, quantity, hours=None):
    found = plan.forecast.schedule[asset, quantity]
    return pytest.approx(
        found.reshape(hours or (len(found) if len(found) < 8 else len(found) // 4), -1).mean(axis=1).tolist(), abs=1e-4
    )


def turbine(*keys):
    return [f"converter.turbine.{key}" for key in keys]


def test_a_unit_runs_at_its_least_load_or_not_at_all(plan):
    found = plan(TURBINE, PRICED, *turbine("min_on_kw=40"), load=[30, 60], price=[0.3, 0.3])
    assert (hourly(found, "turbine", "on"), hourly(found, "turbine", "input")) == ([0, 1], [0, 60])


def test_a_start_is_only_made_where_it_pays(plan):
    for price, runs in ((9, 1), (11, 0)):
        found = plan(
            TURBINE, PRICED, *turbine("min_on_kw=40", f"start_price={price}"), load=[100] * 2, price=[0.3, 0.1]
        )
        assert (hourly(found, "turbine", "on"), found.forecast.costs["start"]) == ([runs, 0], price * runs)


def test_least_run_and_rest_times(plan):
    series = {"load": [100] * 4, "price": [0.5, 0.15, 0.1, 0.1]}
    assert hourly(plan(TURBINE, PRICED, *turbine("min_on_kw=40", "min_up_h=3"), **series), "turbine", "input") == [
        100,
        40,
        40,
        0,
    ]
    series["price"] = [0.5, 0.1, 0.5, 0.1]
    assert hourly(plan(TURBINE, PRICED, *turbine("min_on_kw=40", "min_down_h=2"), **series), "turbine", "input") == [
        100,
        40,
        100,
        0,
    ]


def test_ramps_at_start_and_stop(plan):
    found = plan(
        TURBINE,
        PRICED,
        *turbine("min_on_kw=20", "start_max_kw=30", "stop_max_kw=50"),
        load=[100, 100, 100, 0],
        price=[0.5] * 4,
    )
    running_kw = found.forecast.schedule["turbine", "input"][found.forecast.schedule["turbine", "on"] == 1]
    assert (running_kw[0], running_kw.max(), running_kw[-1]) == pytest.approx((30, 100, 50))


def test_a_unit_that_is_told_to_be_on_finishes_its_run(plan):
    found = plan(TURBINE, *turbine("min_on_kw=40", "min_up_h=4", "initial_on=true", "initial_h=2"), load=[100] * 4)
    assert (hourly(found, "turbine", "on"), found.forecast.costs["start"]) == ([1, 1, 0, 0], 0)


PYPSA = """
    [grid]
    import_max_kw = 0
    [demand.electricity]
    kw = "load"
    [supply.coal]
    price = 20
    [supply.gas]
    price = 70
    [converter.a]
    input = "coal"
    output = { electricity = 1 }
    max_kw = 10000
    min_on_kw = 3000
    [converter.b]
    input = "gas"
    output = { electricity = 1 }
    max_kw = 1000
    min_on_kw = 100
"""


def test_pypsa_s_two_optima(plan):
    assert plan(PYPSA, load=[4000, 6000, 5000, 800]).objective == pytest.approx(356_000)
    assert plan(PYPSA, "converter.b.min_up_h=3", load=[4000, 800, 5000, 3000]).objective == pytest.approx(306_000)


@pytest.mark.parametrize(("so_far_kw", "imports", "charge"), [(250, [200, 100], 0), (120, [150, 150], 300)])
def test_p8_only_import_above_the_month_s_peak_is_charged(plan, so_far_kw, imports, charge):
    overrides = [
        "store.battery.initial_kwh=50",
        "store.battery.om_price=0.001",
        "grid.peak_price=10",
        f"grid.peak_so_far_kw={so_far_kw}",
    ]
    found = plan(STORE, *overrides, load=[200, 100])
    assert (hourly(found, "grid", "import"), found.forecast.costs["peak"]) == (imports, pytest.approx(charge))


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_tariffs_by_weekday_season_and_holiday(step):
    rules = """grid.buy_price=[
        { days = "sat,sun,holiday", value = 1 },
        { days = "mon-fri", season = "11-01..03-31", value = { "08:00" = 2, "20:00" = 3 } },
        { value = { series = "spot", factor = 2, fee = 0.5 } }]"""
    site = site_of(GRID_ONLY, rules, f"site.step={step}", 'site.holidays=["12-24"]', "site.holiday_region=DE-BY")

    def at_noon_and_midnight(day):
        edges = site.calendar.edges(date.fromisoformat(day))
        prices = site.calendar.horizon(edges, {"spot": np.full(len(edges) - 1, 10.0)}).values(site.grid.buy_price)
        return prices[len(prices) // 2], prices[0]

    days = ["2025-01-04", "2025-01-06", "2025-12-24", "2025-01-07", "2025-04-01"]
    assert list(map(at_noon_and_midnight, days)) == [(1, 1), (1, 1), (1, 1), (2, 3), (20.5, 20.5)]


def test_separate_imbalance_prices(plan):
    steps = len(plan(GRID_ONLY, load=[0, 0]).forecast.schedule["grid", "import"])
    signed = BoundaryConditions(signed={("grid", "nomination"): np.full(steps, 100.0)})
    found = plan(
        GRID_ONLY, "grid.imbalance_up_price=0.5", "grid.imbalance_down_price=0.05", conditions=signed, load=[110, 80]
    )
    assert found.forecast.costs["imbalance"] == pytest.approx(10 * 0.5 + 20 * 0.05)


def test_a_carbon_price_changes_the_merit_order_and_emissions_are_reported(plan):
    factors = ["grid.co2_kg_per_kwh=0.9", "supply.gas.co2_kg_per_kwh=0.2"]
    assert plan(TURBINE, *factors, load=[100, 100]).forecast.emissions_kg == pytest.approx(180)
    priced = plan(TURBINE, *factors, "carbon.price_per_t=200", load=[100, 100]).forecast
    assert (priced.emissions_kg, priced.costs["carbon"]) == pytest.approx((40, 8))
    assert plan(TURBINE, load=[100]).forecast.emissions_kg is None


SECOND_HOUR = 'outages=[{start="2024-06-12T01:00", end="2024-06-12T02:00"}]'


def test_an_island_is_served_by_its_own_plant_and_holds_no_reserve(plan):
    found = plan(
        TURBINE + "[reserve]\nup_min_kw = 50\ndown_min_kw = 10",
        f"grid.{SECOND_HOUR}",
        "grid.imbalance_price=1",
        load=[120] * 3,
    )
    assert (hourly(found, "turbine", "input"), hourly(found, "electricity", "unserved")) == ([0, 100, 0], [0, 20, 0])
    assert hourly(found, "grid", "reserve_up") == [50, 0, 50]


@pytest.mark.parametrize(
    "keys",
    [
        ("min_kw=90", "ramp_kw_per_h=1"),
        ("min_on_kw=100", "min_up_h=8", "ramp_kw_per_h=1", "initial_on=true", "initial_h=0"),
    ],
)
def test_an_outage_overrides_ramps_and_least_runs(plan, keys):
    found = plan(TURBINE, PRICED, *turbine(SECOND_HOUR, *keys), load=[100] * 3, price=[0.5] * 3)
    first, second, third = hourly(found, "turbine", "input").expected
    assert (first, second) == pytest.approx((100, 0)) and third >= 90


def test_every_kind_of_device_can_be_derated_by_a_series(plan):
    text = (
        TURBINE
        + STORE.removeprefix(GRID_ONLY)
        + "[renewable.pv]\ncapacity_kw = 100\nforecast = 80\n[interruptible]\nmax_kw = 40"
    )
    tables_derated = ["renewable.pv", "store.battery", "supply.gas", "interruptible", "grid"]
    overrides = [f"{table}.available=share" for table in tables_derated] + [
        "supply.gas.max_kw=60",
        "store.battery.initial_kwh=50",
        "store.battery.end_kwh=0",
    ]
    found = plan(text, *overrides, load=[900, 900], share=[0.5, 0.5])
    keys = [("pv", "used"), ("battery", "discharge"), ("gas", "purchase"), ("interruptible", "cut"), ("grid", "import")]
    assert [hourly(found, *key) for key in keys] == [[kw] * 2 for kw in (40, 25, 30, 20, 250)]
    with pytest.raises(InputError, match=r"grid\.available: is 50 at 2024-06-12T00:00"):
        plan(GRID_ONLY, "grid.available=share", load=[1], share=[50])


def test_efficiency_as_a_series(plan):
    found = plan(
        TURBINE, "grid.import_max_kw=0", *turbine("output.electricity=ratio"), load=[20, 20], ratio=[0.5, 0.25]
    )
    assert hourly(found, "turbine", "input") == [40, 80]


def test_self_discharge(plan):
    found = plan(
        STORE,
        "store.battery.initial_kwh=50",
        "store.battery.max_kw=0",
        "store.battery.self_discharge_per_h=0.1",
        load=[0, 0],
    )
    assert found.forecast.schedule["battery", "level"][-1] == pytest.approx(50 * 0.81)


def test_separate_limits_and_efficiencies_and_an_end_level(plan):
    keys = ["charge_max_kw=20", "discharge_max_kw=4", "charge_efficiency=0.9", "discharge_efficiency=0.5", "end_kwh=10"]
    found = plan(STORE, PRICED, *(f"store.battery.{key}" for key in keys), load=[10, 10], price=[0.1, 0.5])
    assert (hourly(found, "battery", "charge"), hourly(found, "battery", "discharge")) == ([20, 0], [0, 4])
    assert found.forecast.schedule["battery", "level"][-1] == pytest.approx(10)


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_a_look_ahead_fills_the_store_for_the_morning_after(step):
    overrides = [
        "demand.electricity.kw=100",
        'grid.buy_price={"00:00"=0.4, "03:00"=0.2, "22:00"=0.1}',
        f"site.step={step}",
    ]

    def level_at_midnight(hours):
        request = gather_day(
            site_of(STORE, *overrides, f"plan.look_ahead_h={hours}"), MemoryHistory({}), date(2024, 6, 12)
        ).request
        levels = make_plan(request).forecast.schedule["battery", "level"]
        assert len(levels) == len(request.horizon)
        return levels[-1]

    assert (level_at_midnight(0), level_at_midnight(6)) == pytest.approx((0, 50))


def test_marginal_prices_and_the_limit_that_costs_most(plan):
    found = plan(TURBINE, "grid.imbalance_price=0.25", load=[400, 550])
    assert found.marginal_prices["electricity", "marginal_price"].reshape(2, -1).mean(axis=1) == pytest.approx(
        [0.1, 0.2]
    )
    (limit,) = found.costly_limits
    assert (limit.site_key, limit.saving_per_unit, limit.saving_per_percent) == (
        "grid.import_max_kw",
        pytest.approx(0.1),
        pytest.approx(0.5),
    )


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_a_limit_s_saving_is_never_less_than_easing_it_really_saves(seed):
    base = ["uncertainty.set=forecast", "converter.chp.max_kw=40"]
    found = make_plan(random_request(seed, *base, steps=4))
    modes = BoundaryConditions(
        signed={key: flags for key, flags in found.decision.items() if key[1] in ("mode", "may_import")}
    )
    for limit in found.costly_limits:
        eased = random_request(seed, *base, f"{limit.site_key}={limit.limit_value * 1.01}", steps=4)
        assert (
            found.objective - make_plan(replace(eased, conditions=modes)).objective <= limit.saving_per_percent + 1e-6
        )


EVERYTHING = [
    "converter.chp.min_on_kw=30", "converter.chp.min_up_h=2", "converter.chp.start_price=1", "grid.peak_price=0.3",
    "grid.peak_so_far_kw=20", "grid.imbalance_down_price=0.02", "store.battery.self_discharge_per_h=0.02",
    "renewable.plant_0.available=0.6", f"converter.heat_pump.{SECOND_HOUR}",
]  # fmt: skip


@settings(max_examples=max(5, settings().max_examples // 10))
@given(st.integers(0, 10**6), st.booleans())
def test_ccg_stays_exact_with_all_of_it(seed, curtailment):
    request = random_request(seed, *EVERYTHING, curtailment=curtailment)
    assert make_plan(request).objective == pytest.approx(
        solve_in_one_piece(build_model(request).problem, every_vertex(request)), abs=1e-3
    )


@given(st.integers(0, 10**6), st.booleans(), st.floats(0, 100), st.booleans())
def test_any_pattern_can_be_repeated_under_all_of_it(seed, was_on, before_kw, has_outage):
    request = random_request(
        seed, *EVERYTHING, *[f"converter.chp.{SECOND_HOUR}"] * has_outage, "grid.import_max_kw=200", steps=7
    )
    generator = np.random.default_rng(seed)
    pattern = {
        ("chp", "input"): generator.choice([0, 50, 100.0], 7),
        ("battery", "discharge"): generator.uniform(0, 50, 7),
    }
    start = {("chp", "on"): float(was_on), ("chp", "hours"): 1.0, ("chp", "input"): before_kw}
    assert repeat_pattern(replace(request, conditions=BoundaryConditions(start)), pattern).status == "fallback"
