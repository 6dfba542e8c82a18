"""Windows that cross midnight, through the commands and the daemon's jobs."""

import numpy as np
import pandas as pd
import pytest

from parkgrid.models.errors import OperationError
from tests.flexible.sites import pump
from tests.support.plants import HEAD, hourly_csv, simulated
from tests.support.servers import query

# The four cheapest hours of a night are those from 22:00 to 02:00.
TARIFF = '{ "00:00" = 0.10, "02:00" = 0.20, "04:00" = 0.25, "06:00" = 0.40, "22:00" = 0.15, "23:00" = 0.12 }'
GRID = f"[grid]\nimport_max_kw = 100\nbuy_price = {TARIFF}\n"
NIGHT = pump("18:00-06:00", 35)
BERLIN = HEAD.replace("UTC", "Europe/Berlin")


def planned(cli, folder, text, day, *flags):
    (folder / "site.toml").write_text(text)
    return cli("plan", folder / "site.toml", "--day", day, "--json", *flags)


def busy(power_kw):
    return {hour: round(value, 4) for hour, value in enumerate(power_kw) if value > 1e-6}


def in_force(park, day):
    return busy(row.value for row in park.in_force(day, "pump", "power"))


@pytest.mark.parametrize(
    ("keys", "day_kw"),
    [
        ({}, {0: 10, 1: 10, 22: 5, 23: 10}),
        ({"uninterrupted": "true", "energy_kwh": 32}, {0: 10, 1: 10, 2: 2, 23: 10}),
    ],
)
def test_each_day_s_plan_takes_over_where_the_last_left_off(cli, tmp_path, keys, day_kw):
    text = HEAD + GRID + pump("18:00-06:00", **{"energy_kwh": 35} | keys)
    first, second = (planned(cli, tmp_path, text, day) for day in ("2024-06-12", "2024-06-13"))
    assert busy(first["schedule"]["pump"]["power"]) == day_kw == busy(second["schedule"]["pump"]["power"])
    assert ["it is taken to have" in warning for warning in first["warnings"]] == [True]
    assert second["warnings"] == second["shortages"] == []


def test_a_plan_of_two_days_splits_the_night_in_the_same_way(cli, tmp_path):
    plan = planned(cli, tmp_path, HEAD + GRID + NIGHT, "2024-06-12", "--days", 2)
    assert busy(plan["schedule"]["pump"]["power"]) == {0: 10, 1: 10, 22: 5, 23: 10, 24: 10, 25: 10, 46: 5, 47: 10}


def test_at_one_price_neither_day_gets_the_whole_night(cli, tmp_path):
    plan = planned(
        cli, tmp_path, f"{HEAD}[grid]\nimport_max_kw = 100\nbuy_price = 0.2\n{pump('20:00-06:00', 30)}", "2024-06-12"
    )
    assert np.add.reduceat(plan["schedule"]["pump"]["power"], [0, 12]) == pytest.approx([18, 12])


@pytest.mark.parametrize(("day", "hours", "short_kwh"), [("2024-03-30", 11, 10), ("2024-10-26", 13, 0)])
def test_a_night_has_the_hours_that_the_clock_gives_it(cli, tmp_path, day, hours, short_kwh):
    text = BERLIN + GRID + pump("18:00-06:00", 120, days='"sat"')
    saturday, sunday = (planned(cli, tmp_path, text, when) for when in (day, str(np.datetime64(day) + 1)))
    power_kw = saturday["schedule"]["pump"]["power"] + sunday["schedule"]["pump"]["power"]
    assert sum(power_kw[18 : 18 + hours]) == sum(power_kw) == pytest.approx(120 - short_kwh)
    assert sum(sunday["schedule"]["pump"]["shortfall"]) == pytest.approx(short_kwh)
    # The evening's plan already says so.
    assert any("10 of its 120 kWh" in warning for warning in saturday["warnings"]) == bool(short_kwh)


def test_a_window_that_opens_on_a_holiday_needs_nothing_on_the_morning_after(cli, tmp_path):
    text = HEAD.replace("[plan]", 'holidays = ["06-11"]\n[plan]') + GRID + pump("18:00-06:00", 35, days='"mon-fri"')
    assert busy(planned(cli, tmp_path, text, "2024-06-12")["schedule"]["pump"]["power"]) == {22: 5, 23: 10}


def readings(first, *power_kw):
    times = pd.date_range(first, periods=len(power_kw), freq="1h", tz="UTC")
    return "time,pump_kw\n" + "".join(f"{time.isoformat()},{kw}\n" for time, kw in zip(times, power_kw, strict=True))


@pytest.mark.parametrize(
    ("keys", "evening_kw", "morning_kw"),
    [
        ({}, [10, 10, 5, 0, 0, 3], {0: 7}),
        ({}, [0] * 6, {0: 10, 1: 10, 2: 10, 3: 5}),
        # The meter is within its tolerance of a finished run, which must not start again.
        ({"uninterrupted": "true"}, [0, 10, 10, 10, 4.5, 0.1], {}),
    ],
)
def test_what_the_meter_shows_counts_after_a_restart(service, keys, evening_kw, morning_kw):
    tariff = TARIFF.replace('"02:00"', '"01:00" = 0.11, "03:00" = 0.21, "02:00"')
    text = HEAD + GRID.replace(TARIFF, tariff) + pump("18:00-06:00", 35, measured='"pump_kw"', **keys)
    park = service(text=text)
    park.run("2024-06-11T17:00")
    park.close()
    park = service(text=text)
    park.now = pd.Timestamp("2024-06-12T00:00Z").to_pydatetime()
    park.load_text(readings("2024-06-11T18:00", *evening_kw))
    assert "redispatch 2024-06-12" in park.run().done
    assert {hour: power for hour, power in in_force(park, "2024-06-12").items() if hour < 12} == morning_kw


def test_a_running_batch_is_not_paused_for_a_better_price(service):
    park = service(text=HEAD + GRID + pump("18:00-06:00", 35, measured='"pump_kw"', uninterrupted="true"))
    park.run("2024-06-11T17:00")
    park.now = pd.Timestamp("2024-06-11T20:00Z").to_pydatetime()
    park.load_text(readings("2024-06-11T18:00", 0, 10)).run()
    assert {hour: power for hour, power in in_force(park, "2024-06-11").items() if hour >= 20} == {
        20: 10,
        21: 10,
        22: 5,
    }


def test_a_plan_made_during_the_window_uses_only_the_hours_that_are_left(cli, tmp_path):
    (tmp_path / "site.toml").write_text(text := HEAD + GRID + pump("00:00-06:00", 35, measured='"pump_kw"'))
    (tmp_path / "meter.csv").write_text(readings("2024-06-12T00:00", 10, 0, 0))
    cli("import", tmp_path / "site.toml", tmp_path / "meter.csv")
    plan = planned(cli, tmp_path, text, "2024-06-12", "--now", "2024-06-12T03:00Z")
    power_kw = plan["schedule"]["pump"]["power"]
    assert (power_kw[:4], sum(power_kw), plan["warnings"]) == ([0, 0, 0, 10], pytest.approx(25), [])


def uncontrolled_kw(times):
    return np.select([times.hour < 18, times.hour < 21, times.hour == 21], [0, 10, 5], 0)


@pytest.mark.parametrize(
    ("keys", "demand", "included"),
    [
        ({}, '"load"', 1),
        ({"in_demand": "false"}, '"load"', 0),
        ({}, '"firm"\n[series.firm]\nsum = { load = 1, pump_kw = -1 }', 1),
    ],
)
def test_what_it_drew_is_not_forecast_again_as_demand(cli, tmp_path, keys, demand, included):
    text = HEAD + GRID + pump("18:00-06:00", 35, measured='"pump_kw"', **keys)
    text += f"[demand.electricity]\nmeasured = {demand}\n"
    columns = {"load": lambda times: 20 + included * uncontrolled_kw(times), "pump_kw": uncontrolled_kw}
    data = hourly_csv(tmp_path / "data.csv", "2024-05-21", 22, **columns)
    plan = planned(cli, tmp_path, text, "2024-06-12", "--data", data)
    assert plan["schedule"]["electricity"]["demand"] == pytest.approx([20] * 24, abs=0.01)
    # Last night's window has its energy already.
    assert busy(plan["schedule"]["pump"]["power"]) == {22: 5, 23: 10}


def test_a_load_that_reads_more_than_its_demand_is_doubted(cli, tmp_path):
    text = HEAD + GRID + pump("18:00-06:00", 35, measured='"pump_kw"') + '[demand.electricity]\nmeasured = "load"\n'
    data = hourly_csv(tmp_path / "data.csv", "2024-06-04", 8, load=4, pump_kw=uncontrolled_kw)
    warnings = planned(cli, tmp_path, text, "2024-06-12", "--data", data)["warnings"]
    assert any("set flexible.pump.in_demand = false" in warning for warning in warnings)


@pytest.mark.parametrize(("controller", "keys"), [("rule", {"measured": '"pump_kw"'}), ("setpoints", {})])
def test_the_simulator_and_settlement_bill_it_beside_no_control(cli, tmp_path, controller, keys):
    demand = 'measured = "exchange"\n[demand.electricity]\nmeasured = "load"\n'
    text = HEAD + GRID + demand + pump("18:00-06:00", 35, **keys) + '[redispatch]\nevery = "11h"\n'
    columns = {"load": lambda times: 20 + bool(keys) * uncontrolled_kw(times)} | dict.fromkeys(
        ["pump_kw"] * bool(keys), uncontrolled_kw
    )
    data = hourly_csv(tmp_path / "data.csv", "2024-06-01", 13, **columns)
    run, _, done = simulated(
        cli, tmp_path, text, data, "2024-06-12", "2024-06-13", "--controller", controller, "--keep-db"
    )
    assert busy(done["pump", "power"]) == {0: 10, 1: 10, 22: 5, 23: 10, 24: 10, 25: 10, 46: 5, 47: 10}
    firm = 20 * (2 * 0.10 + 2 * 0.20 + 2 * 0.25 + 16 * 0.40 + 0.15 + 0.12)
    night = 5 * 0.15 + 10 * 0.12 + 20 * 0.10
    assert run["bill"] == pytest.approx(2 * (firm + night)) == run["perfect_bill"]
    # The first morning's 20 kWh, a whole evening, and the 15 kWh that the plant too had drawn when the span ended.
    assert run["idle_bill"] == pytest.approx(2 * firm + 20 * 0.10 + (35 + 15) * 0.40)
    columns = "realised_cost, hindsight_cost, idle_cost, plan_followed, unserved_kwh"
    settled = query(f"sqlite:///{tmp_path}/out/simulation.db", f"SELECT {columns} FROM settlement_summary")
    assert settled == [pytest.approx((firm + night, firm + night, firm + 35 * 0.40, 1, 0))] * 2


def test_a_load_that_ignores_its_plan_is_billed_as_metered_and_named(service, tmp_path):
    park = service("redispatch.enabled=false", text=HEAD + GRID + pump("20:00-24:00", 15, measured='"pump_kw"'))
    park.run("2024-06-11T17:00")
    park.now = pd.Timestamp("2024-06-13T01:00Z").to_pydatetime()
    park.load_text(readings("2024-06-12T00:00", *[0] * 20, 10, 2, 0, 0)).run()
    settled = park.sql("SELECT realised_cost, plan_followed FROM settlement_summary WHERE day = '2024-06-12'")
    assert settled == [(pytest.approx(12 * 0.40), False)]
    assert park.sql("SELECT asset, deviation_kwh FROM asset_deviations WHERE day = '2024-06-12'") == [("pump", 27)]


@pytest.mark.parametrize(("flags", "cost"), [(["--days", 2, "--now", "2024-06-10T12:00Z"], 3.95), ([], 1.95)])
def test_a_later_day_of_a_plan_and_a_day_that_was_planned_late_settle_without_a_shortfall(cli, service, flags, cost):
    park = service("redispatch.enabled=false", text=HEAD + GRID + NIGHT)
    day, flags = ("2024-06-11", flags) if flags else ("2024-06-12", ["--now", "2024-06-12T12:00Z"])
    cli("plan", park.path, "--day", day, *flags)
    park.run("2024-06-13T03:00")
    settled = park.sql(
        "SELECT realised_cost, hindsight_cost, unserved_kwh FROM settlement_summary WHERE day = '2024-06-12'"
    )
    assert settled == [pytest.approx((cost, cost, 0))]


@pytest.mark.parametrize("keys", [{}, {"uninterrupted": "true"}])
def test_a_night_gets_its_energy_although_no_solver_works(service, keys):
    def broken(*_):
        raise OperationError("no solver")

    park = service("redispatch.enabled=false", text=HEAD + GRID + pump("22:00-06:00", 35, **keys), solve=broken)
    park.run("2024-06-11T17:00")
    assert [plan.status for day in ("2024-06-11", "2024-06-12") for plan in park.plans(day)] == ["fallback"] * 2
    power_kw = [row.value for day in ("2024-06-11", "2024-06-12") for row in park.in_force(day, "pump", "power")]
    assert power_kw[22:30] == pytest.approx([10, 10, 10, 5, 0, 0, 0, 0] if keys else [35 / 8] * 8)
