"""Coolers and flares."""

import pytest

from parkgrid.models.control.bill import bill, simple_bill
from parkgrid.models.control.foresight import perfect_bill
from parkgrid.models.errors import InputError
from parkgrid.models.park.flows import flows_by_carrier
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.planner import build_model, make_plan
from parkgrid.models.repeat import repeat_pattern
from tests.equipment.obeying import certain, kw, obeyed, outcome_of, revised
from tests.support.parks import plan_of, site_of, values

# A kWh from the CHP unit costs 0.05 while its heat replaces the boiler's, and 0.12 with the heat dumped.
SITE = """
[grid]
import_max_kw = 500
buy_price = "price"
[supply.gas]
price = 0.04
[demand.electricity]
measured = "load"
forecast = 100
[demand.heat]
measured = "warmth"
forecast = 50
[converter.chp]
input = "gas"
output = { electricity = 0.4, heat = 0.5 }
max_kw = 400
[converter.boiler]
input = "gas"
output = { heat = 1.0 }
max_kw = 200
[dump.heat]
price = 0.016
"""
BIOGAS = """
[grid]
import_max_kw = 500
buy_price = 0.2
[demand.electricity]
kw = 20
[renewable.digester]
carrier = "gas"
capacity_kw = 200
forecast = 80
curtailment_price = 0.5
[supply.gas]
price = "gas"
[converter.engine]
input = "gas"
output = { electricity = 0.4 }
max_kw = 100
[dump.gas]
price = 0.01
"""


def test_heat_is_dumped_where_power_is_dear_and_bought_power_is_never_spilt():
    plan = plan_of(SITE, price=[0.3, 0.1, -0.2])
    assert values(plan, "chp", "input") == [250, 100, 0]
    assert values(plan, "heat", "dump") == [75, 0, 0]
    assert values(plan, "grid", "import") == [0, 60, 100]
    assert plan.forecast.energy_kwh("spill", 1) == 0 and not plan.warnings
    assert plan.objective == pytest.approx((10 + 1.2) + (4 + 6) + (2 - 20))
    flows = flows_by_carrier(site_of(SITE), plan.forecast.schedule)["heat"]
    assert flows["dumped"][0] == pytest.approx(-75) and sum(flows.values()) == pytest.approx([0, 0, 0])


def test_its_size_and_its_outages_limit_it_and_the_plan_says_what_the_size_costs():
    plan = plan_of(SITE, "dump.heat.max_kw=25", "dump.heat.available=up", price=[0.3, 0.3], up=[1, 0])
    assert values(plan, "heat", "dump") == [25, 0]
    assert values(plan, "chp", "input") == [150, 100]
    (limit,) = plan.costly_limits
    assert (limit.site_key, limit.saving_per_unit) == ("dump.heat.max_kw", pytest.approx(0.8 * (0.3 - 0.12)))


@pytest.mark.parametrize(("dumped_kw", "fault"), [(74, "the supply of heat"), (90, "heat dump is 90")])
def test_the_audit_counts_it(dumped_kw, fault):
    request = certain(SITE, "dump.heat.max_kw=80", price=[0.3])
    schedule = make_plan(request).forecast.schedule
    schedule["heat", "dump"][:] = dumped_kw
    with pytest.raises(AuditError, match=fault):
        request.park.audit(build_model(request).context, schedule).finish(None)


@pytest.mark.parametrize("runs_rule", [True, False])
def test_the_cooler_takes_up_the_heat_s_errors_while_power_is_dear(runs_rule):
    done = obeyed(certain(SITE, price=[0.3, 0.3, 0.1]), runs_rule, heat=[20, 90, 20])
    assert kw(done, "heat", "dump") == [105, 35, 0]
    assert kw(done, "chp", "input") == [250, 250, 40]


@pytest.mark.parametrize(("price", "input_kw", "dumped_kw"), [(0.3, 250, 75), (0.1, 100, 0)])
def test_the_rule_leans_on_the_cooler_only_where_that_beats_the_grid(price, input_kw, dumped_kw):
    done = obeyed(certain(SITE, "demand.electricity.forecast=20", price=[price]), electricity=[100])
    assert (done["chp", "input"][0], done["heat", "dump"][0]) == pytest.approx((input_kw, dumped_kw))


def test_but_always_to_hold_the_import_limit():
    request = certain(SITE, "demand.electricity.forecast=20", "grid.import_max_kw=30", price=[0.1])
    done = obeyed(request, electricity=[100])
    assert [done[key][0] for key in [("grid", "import"), ("heat", "dump"), ("heat", "spill")]] == [30, 37.5, 0]


def test_a_fallback_dumps_what_is_over_and_buys_nothing_to_dump():
    yesterday = plan_of(SITE, price=[0.3]).forecast.schedule
    plan = repeat_pattern(certain(SITE, "demand.heat.forecast=25", price=[0.3]), yesterday)
    assert values(plan, "heat", "dump") == [100] and values(plan, "heat", "spill") == [0]
    yesterday = plan_of(BIOGAS, "dump.gas.max_kw=90", gas=[-0.1]).forecast.schedule
    plan = repeat_pattern(certain(BIOGAS, gas=[0.1]), yesterday)
    assert values(plan, "gas", "purchase") == [0] and values(plan, "gas", "dump") == [30]


def test_a_flare_and_a_supply_of_one_carrier_each_keep_their_place():
    done = obeyed(certain(BIOGAS, gas=[0.03, 0.03]), digester=[120, 30])
    assert kw(done, "gas", "dump") == [70, 0]
    assert kw(done, "gas", "purchase") == [0, 20]


def test_a_load_bank_is_still_used_when_a_lone_battery_is_revised():
    site = """
        [grid]
        import_max_kw = 100
        buy_price = "price"
        [demand.electricity]
        measured = "load"
        forecast = 10
        [store.battery]
        carrier = "electricity"
        capacity_kwh = 10
        max_kw = 10
        [dump.electricity]
        max_kw = 30
    """
    plan = revised(certain(site, price=[-0.1, 0.2, 0.1]))
    assert values(plan, "electricity", "dump") == [30, 0, 0]
    assert values(plan, "grid", "import") == [50, 0, 10]


def test_on_setpoints_a_dear_load_bank_waits_for_the_plants_to_be_curtailed():
    site = (
        "[grid]\nimport_max_kw = 100\n[renewable.pv]\ncapacity_kw = 50\nforecast = 30\n[dump.electricity]\nprice = 0.01"
    )
    assert kw(obeyed(certain(site), runs_rule=False), "electricity", "dump") == [0]
    assert kw(obeyed(certain(site, "renewable.pv.curtailment_price=0.02"), False, pv=[40]), "electricity", "dump") == [
        40
    ]


def test_the_bills_to_compare_with():
    request = certain(SITE, price=[0.3])
    park, context, outcome = request.park, build_model(request).context, outcome_of(request)
    assert bill(park, context, obeyed(request)).cost == pytest.approx(11.2)
    assert perfect_bill(park, context, outcome) == pytest.approx(11.2)
    # Without control the CHP unit follows the heat.
    assert simple_bill(park, context, outcome, outcome).cost == pytest.approx(4 + 60 * 0.3)


def test_slips_are_named():
    with pytest.raises(InputError, match=r"dump\.gas: .* without limit\. Set max_kw"):
        plan_of(BIOGAS, gas=[-0.1])
    with pytest.raises(InputError, match=r"dump\.heat\.price.*cannot be negative"):
        site_of(SITE, "dump.heat.price=-1")
    assert 'Nothing supplies carrier "haet". Did you mean "heat"?' in site_of(SITE + "[dump.haet]").doubts()
