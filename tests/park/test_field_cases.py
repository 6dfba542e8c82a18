"""Small parks whose right answer can be checked by eye."""

import numpy as np
import pytest

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from tests.support.parks import plan_of, values

BATTERY = """
    [store.battery]
    carrier = "electricity"
    capacity_kwh = 100
    max_kw = 50
"""


def connection(load, buy=0.1, sell=0.0, import_kw=500, export_kw=0):
    return f"""
    [grid]
    import_max_kw = {import_kw}
    export_max_kw = {export_kw}
    buy_price = {buy}
    sell_price = {sell}
    [demand.electricity]
    kw = {load}
    """


def test_p1_selling_above_the_buying_price_makes_no_money_from_nothing():
    plan = plan_of(connection(100, 0.10, 0.15, export_kw=500))
    assert (values(plan, "grid", "import"), values(plan, "grid", "export"), values(plan, "grid", "nomination")) == (
        [100],
        [0],
        [100],
    )
    assert plan.objective == pytest.approx(10)


def test_p2_a_full_store_does_not_burn_energy_at_a_negative_price():
    plan = plan_of(connection(0, -0.10) + BATTERY, "store.battery.initial_kwh=100", "store.battery.efficiency=0.9")
    assert values(plan, "battery", "charge") == [0] == values(plan, "battery", "discharge")
    assert plan.objective == pytest.approx(0)


def test_p3_pv_is_curtailed_at_a_negative_selling_price():
    text = connection(100, sell=-0.05, export_kw=500) + BATTERY + "[renewable.pv]\ncapacity_kw = 300\nforecast = 300"
    assert values(plan_of(text, "store.battery.initial_kwh=100"), "pv", "curtailed") == [200]


def test_p4_a_shortage_gives_a_plan_that_names_it():
    plan = plan_of(connection('"load"'), load=[400, 600, 400])
    assert values(plan, "electricity", "unserved") == [0, 100, 0]
    assert "Unserved electricity under the forecast: 100 kW at 2024-06-12T01:00+00:00." in plan.warnings


@pytest.mark.parametrize(("start", "levels"), [(14, [18, 20]), (106, [102, 100])])
def test_p5_a_store_found_outside_its_limits_returns_as_fast_as_it_can(start, levels):
    overrides = ["store.battery.min_kwh=20", "store.battery.max_kw=4", f"store.battery.initial_kwh={levels[1]}"]
    conditions = BoundaryConditions(start={("battery", "level"): start})
    plan = plan_of(connection(10, '"price"') + BATTERY, *overrides, conditions=conditions, price=[0.2, 0.2, 0.2])
    found = plan.forecast.schedule["battery", "level"]
    assert found[0] == pytest.approx(levels[0])
    assert ((found[1:] >= 20 - 1e-6) & (found[1:] <= 100 + 1e-6)).all()
    assert values(plan, "battery", "level_breach") == [levels[0] - levels[1], 0, 0]
    assert f"Store battery starts at {start} kWh, outside its limits of 20 to 100 kWh." in plan.warnings


def test_p6_an_end_level_out_of_reach_is_approached_and_reported():
    conditions = BoundaryConditions(start={("battery", "level"): 20})
    plan = plan_of(
        connection(0) + BATTERY,
        "store.battery.max_kw=10",
        "store.battery.initial_kwh=80",
        hours=4,
        conditions=conditions,
    )
    assert values(plan, "battery", "level") == [30, 40, 50, 60]
    assert "Store battery ends 20 kWh short of its target of 80 kWh." in plan.warnings


FACTORY = """
    [supply.gas]
    [demand.heat]
    kw = 15
    [converter.chp]
    input = "gas"
    output = { heat = 0.5, electricity = 0.3 }
    max_kw = 20
    [converter.boiler]
    input = "gas"
    output = { heat = 1 }
    max_kw = 10
    [converter.heater]
    input = "electricity"
    output = { heat = 1 }
    max_kw = 100
"""


@pytest.mark.parametrize(("gas", "power", "cost"), [(20, 50, 800), (100, 10, 600), (50, 55, 3100)])
def test_flexmeasures_factory(gas, power, cost):
    plan = plan_of(connection(0, power, power, export_kw=500) + FACTORY, f"supply.gas.price={gas}", hours=4)
    assert plan.objective == pytest.approx(cost)
    assert not plan.shortages()


@pytest.mark.parametrize("step", ["1h", "15min", "5min"])
def test_a_store_loses_its_efficiency_both_ways(step):
    plan = plan_of(
        connection(100, '"price"') + BATTERY, "store.battery.efficiency=0.9", f"site.step={step}", price=[0.1, 0.3]
    )
    assert plan.objective == pytest.approx(150 * 0.1 + (100 - 50 * 0.81) * 0.3)


def test_a_ramp_scales_with_the_step():
    text = connection(0) + FACTORY.replace("kw = 15", 'kw = "heat"').replace(
        "max_kw = 100", "max_kw = 100\nramp_kw_per_h = 40"
    )
    plan = plan_of(text, "site.step=30min", "supply.gas.max_kw=0", "penalty.spill_price=0", heat=[0, 60])
    assert values(plan, "heater", "input") == [20, 40, 60, 60]


def test_shedding_load_never_feeds_a_converter():
    plan = plan_of(connection(10, import_kw=0) + FACTORY, "supply.gas.max_kw=0", "converter.heater.output.heat=3")
    assert (values(plan, "electricity", "unserved"), values(plan, "heat", "unserved")) == ([10], [15])


def test_a_store_can_discharge_to_another_carrier():
    text = connection(0, '"price"') + BATTERY + "[demand.tank_gas]\nkw = 'use'"
    plan = plan_of(text, "store.battery.discharges_to=tank_gas", price=[0.1, 0.2], use=[0, 30])
    assert (values(plan, "grid", "import"), values(plan, "battery", "discharge")) == ([30, 0], [0, 30])


def test_held_load_counts_as_reserve_and_is_cut_when_that_is_cheaper():
    text = connection(100, '"price"') + "[interruptible]\nmax_kw = 30\ncapacity_price = 0.01\nenergy_price = 0.2\n"
    plan = plan_of(text + "[reserve]\nup_min_kw = 50\nup_price = 0.02", price=[0.1, 0.5])
    assert (values(plan, "interruptible", "cut"), values(plan, "grid", "reserve_up")) == ([0, 30], [20, 20])
    assert plan.objective == pytest.approx(10 + 35 + 6 + 2 * (0.3 + 0.4))


def test_the_nomination_is_the_expected_exchange_where_nothing_is_uncertain():
    text = connection(100) + "[reserve]\nup_min_kw = 50\ndown_min_kw = 20"
    plan = plan_of(text, "grid.imbalance_price=0.25")
    assert (plan.commit, values(plan, "grid", "nomination")) == ("exchange", [100])


def test_exchange_beyond_the_signed_band_pays_imbalance_on_top():
    signed = {("grid", "nomination"): np.array([100.0] * 2), ("grid", "reserve_up"): np.array([10.0] * 2)}
    text = connection('"load"') + "[reserve]\nup_max_kw = 50"
    plan = plan_of(text, "grid.imbalance_price=0.25", conditions=BoundaryConditions(signed=signed), load=[130, 60])
    assert values(plan, "grid", "imbalance") == [20, -40]
    assert plan.objective == pytest.approx(190 * 0.1 + 60 * 0.25)


def test_a_must_run_unit_without_fuel_is_named():
    with pytest.raises(InputError, match=r"converter\.chp\.min_kw"):
        plan_of(connection(0) + FACTORY, "supply.gas.max_kw=1", "converter.chp.min_kw=5")


def test_a_misspelt_carrier_is_pointed_out():
    plan = plan_of(connection(0) + FACTORY.replace("electricity = 0.3", "electricty = 0.3"))
    assert 'Nothing uses carrier "electricty". Did you mean "electricity"?' in plan.warnings


RESPONSE = """
    [demand.{carrier}.response]
    elasticity = 200
    old_price = 0.2
    peak_hours = ["01:00-02:00"]
    valley_hours = ["23:00-01:00"]
    peak_price_min = 0.2
    peak_price_max = 0.25
    valley_price_min = 0.0
    valley_price_max = 0.2
"""


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("carrier", ["electricity", "heat"])
def test_price_response_moves_demand_to_the_valley_and_keeps_its_energy(carrier, step):
    text = connection(100, '"price"') + FACTORY + RESPONSE.format(carrier=carrier)
    plan = plan_of(text, "supply.gas.max_kw=0", "demand.heat.kw=50", f"site.step={step}", price=[0.1, 0.3, 0.2])
    base, per_hour = (100 if carrier == "electricity" else 50), 4 if step == "15min" else 1
    assert values(plan, carrier, "tariff") == np.repeat([0.15, 0.25, 0.2], per_hour).tolist()
    assert values(plan, carrier, "demand") == np.repeat([base + 10, base - 10, base], per_hour).tolist()


def test_price_limits_that_cannot_keep_the_energy_are_refused():
    with pytest.raises(InputError, match=r"demand\.electricity\.response: no prices"):
        plan_of(
            connection(100) + RESPONSE.format(carrier="electricity"),
            "demand.electricity.response.valley_price_max=0.1",
            hours=3,
        )
