"""A hold caps a plant in the running step, the plans, the rule and the bill, and is not learnt as weather."""

import numpy as np
import pytest

from parkgrid.scheduler.database.actions import site_as_it_stands
from parkgrid.scheduler.database.plan_reading import load_plan
from parkgrid.scheduler.inputs.values import hidden_steps
from parkgrid.scheduler.jobs.acting import undo
from tests.console.rig import SHOP, act, shop, told
from tests.console.test_running_step import PV, QUIET, write
from tests.support.service import berlin

INVERTER = '[inverter.hybrid]\nmax_kw = 200\nrenewables = ["pv"]\nstore = "battery"\n'


@pytest.mark.parametrize(
    ("setting", "more"), [('control.kind="setpoints"', ""), ('control.kind="rule"', ""), (QUIET, INVERTER)]
)
def test_a_cap_is_in_force_at_once_and_in_the_plans_until_it_is_undone(service, setting, more):
    park = shop(service, setting, text=SHOP + PV + more)
    hold = act(park, "2024-06-11T10:30", "hold", asset="pv", kw=20, end="2024-06-12T02:00")
    assert told(park, "pv", "used")[10] == told(park, "pv", "used_high")[10] == 20
    with park.database.read() as connection:
        planned = load_plan(connection, 1).plan.forecast.schedule
    assert not any(np.isnan(values).any() for values in planned.values())
    assert not park.run().failed
    assert told(park, "pv", "used")[9:13] == [60, 20, 20, 20]
    assert not any(told(park, "pv", "shortage_order_electricity")[10:])
    assert not park.run("2024-06-11T15:10").failed
    assert told(park, "pv", "used_high", "2024-06-12")[:3] == [20, 20, 80]
    assert not any(plan.status == "fallback" for day in ("2024-06-11", "2024-06-12") for plan in park.plans(day))
    undo(park.context, hold.id, "ana")
    assert not park.run().failed
    assert told(park, "pv", "used")[15:18] == [60] * 3


@pytest.mark.parametrize("kind", ["setpoints", "rule"])
def test_a_short_cap_is_billed_by_its_minutes_and_hides_the_weather(service, kind):
    text = SHOP.partition("[store")[0] + PV + 'measured = "sun"\n'
    park = shop(service, QUIET, f'control.kind="{kind}"', text=text)
    act(park, "2024-06-11T10:15", "hold", asset="pv", kw=20, duration="15min")
    park.run("2024-06-11T10:30")
    park.now = berlin("2024-06-12T00:05")
    for start, end, power_kw in (("11T00", "11T10", 60.0), ("11T10", "11T11", 50.0), ("11T11", "12T00", 60.0)):
        write(park, "sun", "kW", f"2024-06-{start}:00", f"2024-06-{end}:00", power_kw)
    assert not park.run("2024-06-12T00:10").failed
    (day,) = park.sql("SELECT saving FROM settlement_summary")
    assert day.saving == pytest.approx(-10 * 0.1)
    with park.database.read() as connection:
        site = site_as_it_stands(connection, park.runner.site, berlin("2024-12-01T00:00"))
        edges = site.calendar.edges(berlin("2024-06-11T12:00").date())
        hidden = hidden_steps(site, park.context.history(connection), site.renewable["pv"].observed("pv"), edges)
    assert np.flatnonzero(hidden).tolist() == [10]


def test_the_command_caps_a_plant_and_refuses_a_cap_above_its_capacity(tmp_path, cli):
    (path := tmp_path / "site.toml").write_text(SHOP + PV)
    assert "pv is capped at 30 kW" in cli("hold", path, "pv", "--cap", "30", "--for", "1h").out
    assert "would cap nothing" in cli("hold", path, "pv", "--cap", "90", "--for", "1h", code=2).err
