"""What is set aside, what is not, and where it shows."""

import numpy as np
import pytest

from parkgrid.scheduler.inputs.state import state_at
from parkgrid.scheduler.jobs.settle import settle
from parkgrid.scheduler.jobs.settled_peaks import ledger_before
from tests.inputs.metered import BATTERY, PV, SITE, at, day, feed, findings, noisy, plan_for, sunshine_kw

GENSET = """
[supply.diesel]
price = 0.01

[converter.genset]
input = "diesel"
output = { electricity = 0.1 }
max_kw = 1000
min_on_kw = 600
min_down_h = 6
measured = "fuel"
"""


@pytest.mark.parametrize(("wild_hour", "wild_kw"), [(20 * 24 + 13, 65535), (10 * 24 + 13, 65535), (15 * 24, -900)])
def test_m1_one_wild_reading_is_set_aside(service, wild_hour, wild_kw):
    load_kw = noisy(21)
    load_kw[wild_hour] = wild_kw
    park = feed(service(text=SITE), load=load_kw)
    plan = plan_for(park, 21)
    assert plan.forecast.cost == pytest.approx(480, rel=0.01) and plan.worst_case_cost < 520
    assert any(f'"load", {wild_kw:,} kW' in warning and "set aside" in warning for warning in plan.warnings)
    assert findings(park) == {("load", "impossible"): 1}
    assert park.metrics()["readings_set_aside load impossible"] == 1
    assert wild_kw in park.stored("load").value


@pytest.mark.parametrize(
    ("connection_kw", "days", "hours", "wild_kw", "reason"),
    [
        (300, 21, 1, 550, "spike"),
        (300, 21, 1, -500, "spike"),
        (1e5, 21, 3, 65535, "error_code"),
        (5000, 21, 30, 3276.7, "error_code"),
        (1e5, 7, 1, 32767, "error_code"),
    ],
)
def test_m1_also_where_the_connection_would_allow_it_or_nearly(service, connection_kw, days, hours, wild_kw, reason):
    load_kw = noisy(days)
    load_kw[24 * (days - 4) + 5 :][:hours] = wild_kw
    park = feed(service(f"grid.import_max_kw={connection_kw}", "uncertainty.min_days=1", text=SITE), load=load_kw)
    plan = plan_for(park, days)
    assert findings(park) == {("load", reason): hours}
    assert plan.forecast.cost == pytest.approx(480, rel=0.01) and plan.worst_case_cost < (520 if days > 7 else 730)


def test_a_load_that_passes_through_an_error_code_is_kept(service):
    load_kw = noisy(12, 320, 10)
    load_kw[[0, 200]] = 327.67
    park = service("grid.import_max_kw=400", text=SITE)
    park.now = at(12)
    assert not findings(feed(park, load=load_kw))


def test_a_few_hours_of_zeros_stay_but_do_not_lower_tomorrow(service):
    load_kw = noisy(21)
    load_kw[20 * 24 + 10 :][:4] = 0
    park = feed(service(text=SITE), load=load_kw)
    assert plan_for(park, 21).forecast.cost == pytest.approx(480, rel=0.01) and not findings(park)


def test_a_correction_clears_the_finding(service, database):
    park = service(text=SITE, database=database)
    park.now = at(3)
    feed(park, load=np.append(noisy(2), 65535))
    (row,) = park.sql("SELECT * FROM reading_findings")
    assert (row.value, row.used_value, bool(row.set_aside)) == (65535, None, True)
    assert str(row.time) == "2024-06-05 00:00:00+00:00"
    assert not findings(feed(park, 2, load=[101]))


def test_a_file_is_checked_as_the_database_is(cli, service):
    park = feed(service(text=SITE), load=np.where(np.arange(21 * 24) == 300, 65535, noisy(21)))
    plan = cli("plan", park.path, "--data", park.folder / "more.csv", "--day", day(21), "--json")
    assert plan["worst_case_cost"] < 520 and any("set aside" in warning for warning in plan["warnings"])


def test_a_history_in_the_wrong_unit_is_named_as_the_cause(cli, service):
    park = feed(service(text=SITE), load=1000 * noisy(5))
    assert "Check the meter and its unit" in cli("plan", park.path, "--day", day(5), "--now", at(4, 14), code=2).err


@pytest.mark.parametrize(
    ("load_kw", "exchange_kw", "hours", "peak_kw"),
    [(100, 65535, 1, 103), (100, 2000, 1, 103), (2000, 2000, 1, 2000), (100, 280, 1, 280), (100, 900, 5, 900)],
)
def test_the_peak_ledger_keeps_real_peaks_only(service, load_kw, exchange_kw, hours, peak_kw):
    park = service("grid.measured=exchange", "grid.import_max_kw=3000", text=SITE)
    is_odd = np.isin(np.arange(12 * 24), 240 + np.arange(hours))
    park.now = at(12)
    feed(park, load=np.where(is_odd, load_kw, noisy(12)), exchange=np.where(is_odd, exchange_kw, noisy(12)))
    with park.database.read() as connection:
        (found_kw,) = ledger_before(park.runner.site, park.context.history(connection), at(12).date()).values()
    assert found_kw == pytest.approx(peak_kw, abs=1)


def test_a_new_production_line_and_a_standby_draw_are_kept(service):
    load_kw = noisy(21, 30) + np.where(np.arange(21 * 24) >= 15 * 24 + 8, 250, 0)
    park = feed(service(text=SITE + PV), load=load_kw, pv=np.where(sunshine_kw(21) > 0, sunshine_kw(21), -0.4))
    assert plan_for(park, 21).forecast.schedule["electricity", "demand"].mean() == pytest.approx(280, rel=0.1)
    assert not findings(park)


@pytest.mark.parametrize("stuck_kw", [0, 61.5])
def test_a_stuck_meter_is_not_learnt(service, stuck_kw):
    park = feed(service(text=SITE), load=np.append(noisy(16), np.full(5 * 24, stuck_kw)))
    plan = plan_for(park, 21)
    assert plan.forecast.cost == pytest.approx(480, rel=0.01)
    assert any("stuck" in warning for warning in plan.warnings)


def test_what_holds_a_value_for_a_reason_is_not_stuck(service):
    hour, number = np.arange(12 * 24) % 24, np.arange(12 * 24) // 24
    exchange_kw = np.select([number == 8, (number == 10) & (hour < 12), number == 6], [0, 90, 300], noisy(12))
    park = service("grid.measured=exchange", text=SITE + PV + BATTERY)
    park.now = at(12)
    feed(park, load=np.where(hour < 8, 40, noisy(12)), pv=sunshine_kw(12), exchange=exchange_kw)
    assert not findings(park)


def test_a_day_with_a_stuck_meter_is_settled_as_an_estimate(service):
    park = feed(service("grid.measured=exchange", text=SITE), load=noisy(12), exchange=noisy(12))
    plan_for(park, 12)
    park.now = at(13, 1)
    settle(feed(park, 12, load=np.full(24, 7.5), exchange=np.full(24, 7.5)).context, day(12))
    (row,) = park.sql("SELECT * FROM settlement_summary")
    assert (row.cost_basis, row.realised_cost) == ("estimated", pytest.approx(480, rel=0.01))


@pytest.mark.parametrize(
    ("levels_kwh", "believed_kwh"),
    [([200] * 6 + [0], 200), ([0] * 6 + [200, 200], 0), ([0] + [200] * 2, 200), ([200] * 6 + [90] * 4, 90)],
)
def test_m2_a_level_must_be_within_the_store_s_reach(service, levels_kwh, believed_kwh):
    park = service("store.battery.measured=level", text=SITE + BATTERY)
    park.now = at(1, 12)
    feed(park, 1, 12 - len(levels_kwh) / 12, minutes=5, level=levels_kwh)
    with park.database.read() as connection:
        state = state_at(park.runner.site, park.context.history(connection), int(park.now.timestamp()))
    assert state["battery", "level"] == believed_kwh


@pytest.mark.parametrize(
    ("meters", "starts_at"),
    [({"fuel": [900, 900, 30, 0]}, 4), ({"fuel": [900, 900, 700, 700], "state": [1, 1, 1, 0]}, 5)],
)
def test_m6_a_unit_below_its_least_input_is_off_and_rests(service, meters, starts_at):
    park = service(text=SITE.replace('measured = "load"', "kw = 100") + GENSET + 'status = "state"')
    park.now = at(1)
    feed(park, 0, 20, **meters).run()
    on = [row.value for row in park.in_force(day(1), "genset", "on")]
    assert on[: starts_at + 1] == [0] * starts_at + [1]
    assert findings(park) == {("fuel", "idle"): 1}


def test_settlement_stores_the_forecast_s_error(service, database):
    park = service("demand.electricity.forecast=100", text=SITE, database=database)
    plan_for(park, 1)
    park.now = at(2, 1)
    settle(feed(park, 1, load=np.tile([97.0, 107.0], 12)).context, day(1))
    (row,) = park.sql("SELECT series, forecast, steps, mean_kw, bias_kw, mae_kw, rmse_kw FROM forecast_errors")
    assert tuple(row) == ("load", "given", 24, 102, -2, 5, pytest.approx(29**0.5))
    assert park.metrics()["forecast_rmse_kw load given"] == pytest.approx(29**0.5)


@pytest.mark.parametrize(("hours", "reasons"), [(5, []), (40, ["stuck"])])
def test_an_inverter_may_clip_for_hours_but_not_through_the_night(service, hours, reasons):
    pv_kw = (sunshine_kw(20) * noisy(20, 1, 0.1)).round(3)
    pv_kw[17 * 24 + 10 :][:hours] = 95
    park = service("grid.export_max_kw=300", text=SITE + PV)
    park.now = at(20)
    assert [reason for _, reason in findings(feed(park, pv=pv_kw))] == reasons
