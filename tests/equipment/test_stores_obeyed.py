"""A restricted store in a plant that obeys, when the weather is not as forecast, and over restarts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parkgrid.models.control.bill import bill, simple_bill
from parkgrid.models.control.foresight import perfect_bill
from parkgrid.models.control.plant import Plant
from parkgrid.models.control.store_record import with_shortfalls_forgiven
from parkgrid.models.planner import build_model, make_plan
from tests.equipment.obeying import certain, kw, obeyed, outcome_of
from tests.support.parks import random_request, site_of
from tests.support.plants import HEAD, hourly_csv, simulated
from tests.support.stores import RESTRICTIONS, SHED, battery

METERED = SHED.replace('kw = "load"', 'measured = "metered"\nforecast = "load"')
SEEDS = st.integers(0, 10**6)


def shed(*keys, **series):
    return certain(METERED, *battery(*keys), **{"sell": [0.05] * len(series["buy"])} | series)


def by_band_and_reserve(request, **happened):
    """A controller that knows neither the keys nor their own quantities."""
    free = site_of(METERED, "uncertainty.set=forecast")
    told = make_plan(request).forecast.schedule
    return Plant(free, build_model(request).context, True).follow(
        outcome_of(request, **happened), {key: told[key] for key in told if key[1] not in ("level_low", "cycles_high")}
    )


@pytest.mark.parametrize("runs_rule", [True, False])
def test_a_cloud_stops_the_charging_and_the_grid_does_not_step_in(runs_rule):
    request = shed("grid_charging=false", buy=[0.1, 0.5], pv=[40, 0], load=[60, 60])
    assert kw(obeyed(request, runs_rule, pv=[15, 0]), "battery", "charge") == [15, 0]
    assert kw(obeyed(request, runs_rule, pv=[15, 0], electricity=[10, 60]), "battery", "charge") == [15, 0]
    assert kw(by_band_and_reserve(request, pv=[15, 0]), "battery", "charge") == [15, 0]


@pytest.mark.parametrize("runs_rule", [True, False])
def test_a_load_that_fails_stops_the_discharging(runs_rule):
    request = shed("grid_discharging=false", buy=[0.1, 0.6], sell=[0, 0.5], pv=[0, 30], load=[0, 40])
    for done in (obeyed(request, runs_rule, electricity=[0, 10]), by_band_and_reserve(request, electricity=[0, 10])):
        assert kw(done, "battery", "discharge") == [0, 10]


def test_a_signed_band_is_not_held_by_charging_from_the_grid():
    series = {"buy": [0.2], "sell": [0], "pv": [0], "load": [60]}
    for keys, charge_kw in (([], 40), (["grid_charging=false"], 0)):
        request = certain(METERED, "grid.imbalance_price=0.3", *battery(*keys), **series)
        assert kw(obeyed(request, electricity=[20]), "battery", "charge") == [charge_kw]


def test_a_target_is_bought_at_the_last_moment_if_the_sun_fails():
    request = shed('targets={"03:00"=80}', buy=[0.2] * 4, pv=[50, 30, 0, 0], load=[0, 0, 0, 50])
    assert kw(make_plan(request).forecast.schedule, "battery", "level_low") == [0, 30, 80, 0]
    assert kw(obeyed(request, pv=[0] * 4), "battery", "level") == [0, 30, 80, 30]


def test_a_target_gives_way_before_load_is_shed():
    request = shed('targets={"01:00"=50}', buy=[0.2], pv=[0], load=[100])
    done = obeyed(request, electricity=[280])
    assert (kw(done, "battery", "target_shortfall"), kw(done, "electricity", "unserved")) == ([30], [0])


@pytest.mark.parametrize("runs_rule", [True, False])
def test_a_thermostat_leaves_a_tank_its_target(runs_rule):
    text = """
        [grid]
        import_max_kw = 100
        [supply.gas]
        price = "gas"
        [demand.heat]
        measured = "metered"
        forecast = "heat"
        [converter.boiler]
        input = "gas"
        output = { heat = 1 }
        max_kw = 60
        [store.tank]
        carrier = "heat"
        capacity_kwh = 100
        max_kw = 50
        targets = { "02:00" = 50 }
    """
    done = obeyed(certain(text, gas=[0.05, 0.2, 0.1], heat=[10, 10, 50]), runs_rule, heat=[10, 40, 50])
    assert done["tank", "level"][1] == pytest.approx(50) and not done["heat", "unserved"].any()


def test_an_early_load_does_not_use_up_the_cycles_of_a_dearer_hour():
    request = shed("max_cycles_per_day=0.3", "initial_kwh=200", "end_kwh=140", buy=[0.3, 0.5], pv=[0, 0], load=[10, 50])
    assert kw(make_plan(request).forecast.schedule, "battery", "cycles_high") == [0.05, 0.3]
    assert kw(obeyed(request, electricity=[50, 50]), "battery", "discharge") == [10, 50]


def test_self_consumption_keeps_the_keys_too():
    def self_consumed(*keys):
        request = shed(*keys, buy=[0.2] * 4, pv=[50, 50, 0, 0], load=[0, 0, 50, 50])
        outcome = outcome_of(request)
        return simple_bill(request.park, build_model(request).context, outcome, outcome, self_consumes=True).schedule

    assert kw(self_consumed(), "battery", "level") == [50, 100, 50, 0]
    assert kw(self_consumed("max_cycles_per_day=0.3"), "battery", "level") == [50, 100, 50, 40]
    assert kw(self_consumed("taper_above_kwh=0"), "battery", "level") == [40, 72, 22, 0]
    assert kw(self_consumed('targets={"03:00"=130}'), "battery", "level") == [50, 100, 130, 80]


@settings(max_examples=settings().max_examples // 2)
@given(SEEDS, RESTRICTIONS, st.booleans(), st.booleans())
def test_in_any_weather_the_plant_keeps_the_keys_and_pays_no_less_than_perfect_foresight(
    seed, keys, runs_rule, is_two_sided
):
    other = f'store.other={{carrier="{"heat" if is_two_sided else "electricity"}", discharges_to="electricity", '
    other += 'capacity_kwh=20, max_kw=10, targets={"01:00"=5}}'
    request = random_request(seed, "uncertainty.set=forecast", *battery(*keys), other, steps=4, uncertain_demand=True)
    context, generator = build_model(request).context, np.random.default_rng(seed)
    outcome = {key: generator.uniform(0, 100, 4) for key in outcome_of(request)}
    done = Plant(request.park, context, runs_rule).follow(outcome, make_plan(request).forecast.schedule)

    charge_kw, discharge_kw, level_kwh = (done["battery", quantity] for quantity in ("charge", "discharge", "level"))
    generation_kw = done["plant_0", "used"] + done["plant_1", "used"] + done["chp", "output_electricity"]
    used_kw = done["electricity", "demand"] + done["heat_pump", "input"] + done["other", "charge"] * (not is_two_sided)
    is_kept = {
        "grid_charging": charge_kw <= generation_kw + 1e-4,
        "grid_discharging": discharge_kw <= used_kw + 1e-4,
        "max_cycles_per_day": discharge_kw.sum() / 0.9 <= 0.3 * 60 + 1e-4,
        "taper_above_kwh": charge_kw <= request.park.store["battery"].max_kw * (60 - level_kwh) / 30 + 1e-4,
        "targets": True,
    }
    assert all(np.all(is_kept[key.partition("=")[0]]) for key in keys)
    least = perfect_bill(request.park, with_shortfalls_forgiven(context, done), outcome)
    assert least <= bill(request.park, context, done).cost + 1e-3


@settings(max_examples=settings().max_examples // 2)
@given(SEEDS, RESTRICTIONS, st.booleans())
def test_under_the_forecast_the_plant_does_as_planned(seed, keys, runs_rule):
    request = random_request(seed, "uncertainty.set=forecast", "plan.commit=modes", *battery(*keys), steps=4)
    forecast = make_plan(request).forecast
    if not (runs_rule and forecast.energy_kwh("curtailed", 1)):
        done = Plant(request.park, build_model(request).context, runs_rule).follow(
            outcome_of(request), forecast.schedule
        )
        assert done["battery", "level"] == pytest.approx(forecast.schedule["battery", "level"], abs=1e-3)


TWO_PEAKS = f"""{HEAD}
[grid]
import_max_kw = 300
buy_price = {{ "00:00" = 0.1, "06:00" = 0.5, "08:00" = 0.1, "18:00" = 0.4, "22:00" = 0.1 }}
[demand.electricity]
kw = 50
[store.battery]
carrier = "electricity"
capacity_kwh = 100
max_kw = 50
efficiency = 1
om_price = 0.001
max_cycles_per_day = 1.5
"""


def discharged_kwh(park, day, hours):
    return sum(row.value for row in park.in_force(day, "battery", "discharge")[hours])


@pytest.mark.parametrize("kind", ["setpoints", "rule"])
def test_a_revision_after_a_restart_knows_the_morning_s_cycles(service, kind):
    park = service(f"control.kind={kind}", text=TWO_PEAKS)
    park.run("2024-06-11T17:00")
    park.close()
    park = service(f"control.kind={kind}", text=TWO_PEAKS)
    assert "redispatch 2024-06-12" in park.run("2024-06-12T13:56").done
    assert [discharged_kwh(park, "2024-06-12", hours) for hours in (slice(12), slice(12, 24))] == pytest.approx(
        [100, 50]
    )
    assert park.in_force("2024-06-12", "battery", "cycles")[-1].value == pytest.approx(1.5)


def test_cycles_are_counted_from_the_metered_level(service, tmp_path):
    park = service("store.battery.measured=level", text=TWO_PEAKS)
    park.run("2024-06-11T17:00")
    # Somebody ran the store by hand, and took out 130 kWh where 100 were planned.
    levels_kwh = [0, 50, 100, 70, 100, 100, 100, 50] + [0] * 5
    park.load(hourly_csv(tmp_path / "level.csv", "2024-06-12", 1, level=levels_kwh + [np.nan] * 11))
    park.run("2024-06-12T13:56")
    assert discharged_kwh(park, "2024-06-12", slice(12, 24)) == pytest.approx(20)


def test_settlement_says_which_keys_the_meters_show_broken(service, tmp_path):
    keys = battery("measured=level", 'targets={"06:00"=80}', "grid_charging=false", "grid_discharging=false")
    pv = 'renewable.pv={capacity_kw=50, measured="pv", forecast="clear"}'
    park = service("redispatch.enabled=false", "grid.measured=exchange", pv, *keys, text=TWO_PEAKS)
    # By hand it takes 50 kW for four hours, of which the sun gives 20 kW, and serves the load for four.
    levels_kwh = np.array([0] * 5 + [50, 50, 100, 50, 0, 50, 100, 50] + [0] * 35)
    sun_kw = np.tile([0] * 4 + [20] * 12 + [0] * 8, 2)
    exchange_kw = 50 - sun_kw + np.diff(levels_kwh, append=0)
    park.load(hourly_csv(tmp_path / "sky.csv", "2024-06-11", 3, clear=np.resize(sun_kw, 72))).run("2024-06-11T02:00")
    park.load(hourly_csv(tmp_path / "day.csv", "2024-06-11", 2, level=levels_kwh, pv=sun_kw, exchange=exchange_kw))
    park.run("2024-06-12T03:10")
    rows = park.sql("SELECT * FROM asset_deviations WHERE asset = 'battery' AND quantity != 'level'")
    assert {row.quantity: (row.instructed_kwh, row.deviation_kwh, bool(row.followed)) for row in rows} == {
        "targets": (80, 30, True),
        "max_cycles_per_day": (150, 50, False),
        "grid_charging": (200, 120, False),
        "grid_discharging": (200, 0, True),
    }


def test_a_simulated_store_keeps_all_its_keys_over_midnight(cli, tmp_path):
    text = f"""{HEAD}
        [control]
        kind = "rule"
        [redispatch]
        every = "6h"
        [grid]
        import_max_kw = 300
        export_max_kw = 300
        buy_price = {{ "00:00" = 0.1, "07:00" = 0.4 }}
        sell_price = {{ "00:00" = 0.02, "18:00" = 0.35, "20:00" = 0.02 }}
        [demand.electricity]
        kw = 20
        [renewable.pv]
        capacity_kw = 100
        measured = "pv"
        [store.battery]
        carrier = "electricity"
        capacity_kwh = 200
        initial_kwh = 40
        max_kw = 50
        targets = {{ "06:00" = 60 }}
        grid_charging = false
        grid_discharging = false
        max_cycles_per_day = 0.6
        taper_above_kwh = 150
    """

    def sun(times):
        clouds = np.random.default_rng(1).uniform(0.5, 1, len(times))
        return 100 * clouds * np.maximum(np.sin((times.hour - 6) / 12 * np.pi), 0).round(3)

    data = hourly_csv(tmp_path / "data.csv", "2024-05-20", 25, pv=sun)
    run, _, done = simulated(cli, tmp_path, text, data, "2024-06-12", "2024-06-13")
    store = done["battery"]
    assert (store["charge"] <= done["pv", "used"] + 1e-4).all() and (store["discharge"] <= 20 + 1e-4).all()
    assert store["discharge"].to_numpy().reshape(2, 24).sum(axis=1).tolist() == pytest.approx([120, 120])
    # The first night has no sun to make up for the low start, and the second is provided for.
    assert store["level"].iloc[29] >= 60 - 1e-4
    assert run["warnings"] == [
        "Store battery has a shortfall of 20 kWh on its target of 60 kWh at 06:00 on 2024-06-12."
    ]
    assert run["perfect_bill"] <= run["bill"] + 1e-3 < run["self_consumption_bill"]
    assert sum(day["realised_cost"] for day in run["daily"]) == pytest.approx(run["bill"])
