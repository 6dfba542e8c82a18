"""The equipment through the daemon's jobs, the database and a simulated plant."""

import numpy as np
import pytest

from tests.inputs.metered import BATTERY, PV, SITE, feed, findings, plan_for, sunshine_kw
from tests.support.plants import HEAD, hourly_csv, simulated
from tests.support.servers import query

DAY, NEXT_DAY = "2024-06-12", "2024-06-13"
COMMON = f"""{HEAD}
[redispatch]
every = "12h"
[grid]
import_max_kw = 400
export_max_kw = 400
buy_price = {{ series = "spot", fee = 0.02 }}
sell_price = "spot"
measured = "exchange"
[demand.electricity]
measured = "load"
"""
CHP = """
[supply.gas]
price = 0.04
[demand.heat]
measured = "heat"
[converter.chp]
input = "gas"
max_kw = 300
curve.electricity = [[0, 0], [200, 80], [300, 110]]
output = { heat = 0.45 }
[converter.boiler]
input = "gas"
max_kw = 200
output = { heat = 0.9 }
[dump.heat]
price = 0.002
max_kw = 100
"""
HYBRID = """
[renewable.pv]
capacity_kw = 200
measured = "pv"
[store.battery]
carrier = "electricity"
capacity_kwh = 300
max_kw = 120
[inverter.hybrid]
max_kw = 76
efficiency = 0.95
renewables = ["pv"]
store = "battery"
"""


def history(path):
    noise = np.random.default_rng(5).uniform(size=(3, 24 * 24))
    return hourly_csv(
        path,
        "2024-05-21",
        24,
        load=lambda times: 60 + 50 * ((times.hour > 6) & (times.hour < 20)) + 10 * noise[0],
        heat=55 + 20 * noise[1],
        pv=lambda times: np.maximum(180 - 5 * (times.hour - 12) ** 2, 0) * (0.6 + 0.4 * noise[2, ::24].repeat(24)),
        spot=lambda times: np.select([times.hour.isin([13, 14]), times.hour > 16], [-0.1, 0.25], 0.07),
    )


def lived(cli, folder, equipment, last, controller):
    """What the plant did, after checking that nothing went wrong and that the jobs settled its very bill."""
    data, flags = history(folder / "data.csv"), ["--controller", controller, "--keep-db"]
    flags += ["--set", "plan.scenarios=2", "--set", "plan.gap=0.02"]
    run, _, done = simulated(cli, folder, COMMON + equipment, data, DAY, last, *flags)
    assert (run["warnings"], run["fallback_plans"]) == ([], 0)
    assert done.loc[:, (slice(None), ["unserved", "spill"])].max().max() < 1e-3
    assert run["perfect_bill"] <= run["bill"] < run["idle_bill"]
    days = query(f"sqlite:///{folder}/out/simulation.db", "SELECT * FROM settlement_summary")
    assert sum(day.realised_cost for day in days) == pytest.approx(run["bill"])
    assert all(day.plan_followed and day.hindsight_cost for day in days)
    return done


def test_a_chp_unit_keeps_to_its_curve_and_its_cooler(cli, tmp_path):
    done = lived(cli, tmp_path, CHP, DAY, "rule")
    on_curve_kw = np.interp(done["chp", "input"], [0, 200, 300], [0, 80, 110])
    assert done["chp", "output_electricity"].to_numpy() == pytest.approx(on_curve_kw)
    assert (done["chp", "input"].min(), done["chp", "input"].max()) == (0, 300)
    assert 60 < done["heat", "dump"].max() <= 80


def test_a_battery_without_a_meter_is_followed_over_midnight_behind_its_inverter(cli, tmp_path):
    done = lived(cli, tmp_path, HYBRID, NEXT_DAY, "setpoints")
    dc_kw = done["pv", "used"] + done["battery", "discharge"] - done["battery", "charge"]
    assert (dc_kw.min(), dc_kw.max()) == pytest.approx((-76 * 0.95, 76 / 0.95))
    assert done["pv", "used"].max() > 100


def test_neither_clipping_nor_the_loss_is_learnt_from_the_meters(service):
    inverter = '[inverter.hybrid]\nmax_kw = 80\nefficiency = 0.8\nrenewables = ["pv"]\n'
    net_meter = "grid.measured=exchange", "grid.export_max_kw=300", "series.load.sum={exchange=1, pv=1}"
    dc_kw = np.minimum(sunshine_kw(12), 100)
    park = feed(service(*net_meter, text=SITE + PV + inverter), pv=dc_kw, exchange=60 - 0.8 * dc_kw)
    schedule = plan_for(park, 12).forecast.schedule
    assert schedule["electricity", "base_demand"] == pytest.approx(60, abs=0.1)
    assert findings(park)["pv", "curtailed"] >= 5 * 10
    assert schedule["pv", "available"].max() >= 98


def test_sun_above_the_limit_went_into_the_battery_and_is_weather(service):
    inverter = '[inverter.hybrid]\nmax_kw = 70\nrenewables = ["pv"]\nstore = "battery"\n'
    text = SITE + PV + BATTERY + inverter
    park = feed(service("grid.export_max_kw=300", text=text), pv=sunshine_kw(12), load=np.full(12 * 24, 60))
    plan_for(park, 12)
    assert ("pv", "curtailed") not in findings(park)
