"""Sums, net meters and prices that hold."""

import numpy as np
import pytest

from parkgrid.scheduler.jobs.settle import settle
from tests.inputs.metered import BATTERY, PV, SITE, at, day, feed, findings, noisy, plan_for, sunshine_kw

REGISTERS = """
[series.load]
sum = { exchange = 1, pv = 1 }

[series.exchange]
sum = { grid_in = 1, grid_out = -1 }
"""
TRADING = ("grid.export_max_kw=300", "grid.buy_price=0.3", "grid.sell_price=0.05")
NET_KW = np.where((np.arange(24) >= 10) & (np.arange(24) < 14), -50.0, 40.0)
PRICED = SITE.replace('measured = "load"', "kw = 100").replace("0.2", '"price"')


def registers(service, days):
    park, pv_kw = service(*TRADING, "grid.measured=exchange", text=SITE + PV + REGISTERS), sunshine_kw(days)
    exchange_kw = noisy(days, 60) - pv_kw
    grid_in_kw = np.where(np.arange(24 * days) == 200, 65535, np.maximum(exchange_kw, 0))
    # The inverter sleeps at night.
    return feed(park, grid_in=grid_in_kw, grid_out=np.maximum(-exchange_kw, 0), pv=np.where(pv_kw > 0, pv_kw, np.nan))


def test_two_registers_and_an_inverter_s_meter_are_enough(service, cli):
    park = registers(service, 15)
    assert plan_for(park, 14).forecast.schedule["electricity", "demand"] == pytest.approx(60, abs=3)
    assert park.metrics()["data_age_seconds exchange measured"] == 0
    park.now = at(15, 1)
    settle(park.context, day(14))
    exchange_kw = (noisy(15, 60) - sunshine_kw(15))[-24:]
    cost = np.where(exchange_kw > 0, 0.3, 0.05) @ exchange_kw
    assert park.sql("SELECT cost_basis, realised_cost FROM settlement_summary") == [("metered", pytest.approx(cost))]
    shown = cli("series", park.path, "load", "--from", day(14), "--to", day(14), "--json")
    assert shown["values"] == pytest.approx(noisy(15, 60)[-24:])


def test_the_studies_and_forecasts_read_sums(service, cli):
    park = registers(service, 15)
    span = (
        *(f"--set={setting}" for setting in (*TRADING, "grid.measured=exchange")),
        "--from",
        day(14),
        "--to",
        day(14),
    )
    arguments = (park.path, "--data", park.folder / "more.csv", *span, "--json")
    exchange_kw = (noisy(15, 60) - sunshine_kw(15))[-24:]
    simulated = cli("simulate", *arguments, "--out", park.folder / "out")
    assert simulated["bill"] == pytest.approx(np.where(exchange_kw > 0, 0.3, 0.05) @ exchange_kw)
    assert cli("forecast", *arguments)["series"]["load"]["rmse_kw"] < 3


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("[series.load]\nsum = { a = 1 }\n[series.a]\nsum = { load = 1 }", "made from itself"),
        ("[series.lod]\nsum = { a = 1 }", "series.lod: nothing uses"),
        (BATTERY + 'measured = "level"\n[series.load]\nsum = { level = 1 }', '"level" is in kWh'),
    ],
)
def test_a_sum_that_cannot_be_meant_is_refused(cli, tmp_path, tables, message):
    (tmp_path / "site.toml").write_text(SITE + tables)
    assert message in cli("plan", tmp_path / "site.toml", code=2).err


def test_m3_a_negative_demand_is_planned_revised_and_settled(service):
    park = feed(service(*TRADING, text=SITE + BATTERY), load=np.tile(NET_KW, 15))
    assert plan_for(park, 14).forecast.cost == pytest.approx(180, abs=0.1)
    park.run(at(14, 9))
    assert [row.value for row in park.in_force(day(14), "electricity", "demand")] == pytest.approx(NET_KW)
    assert [row.value for row in park.in_force(day(14), "battery", "charge")][10:14] == pytest.approx([50] * 4, abs=0.1)
    park.run(at(15, 1))
    assert park.sql("SELECT hindsight_cost, idle_cost FROM settlement_summary")[0] == pytest.approx((180, 230))


@pytest.mark.parametrize("kind", ["hull", "ellipsoid", "box", "history"])
def test_every_set_reaches_below_zero(service, kind):
    park = service(*TRADING, f"uncertainty.set={kind}", text=SITE + BATTERY)
    plan = plan_for(feed(park, load=np.tile(NET_KW, 20) + noisy(20, 0)), 20)
    key = ("electricity", "base_demand")
    assert np.all(np.abs([plan.fitted_set.low[key] - NET_KW, plan.fitted_set.high[key] - NET_KW]) < 12)
    assert plan.certified and 180 < plan.worst_case_cost < 230


@pytest.mark.parametrize(
    "omitted", [[15, 16], [15, 16, 17, 18, 19], [2, 3, 4, 8, 9, 10, 23], sorted({*range(24)} - {0, 14, 17})]
)
def test_m10_a_price_holds_where_its_feed_leaves_rows_out(service, omitted):
    prices = np.where(np.arange(24) == 14, 0, 0.1 + np.arange(24) / 100).round(2)
    is_omitted = np.isin(np.arange(24), omitted)
    park = feed(service(text=PRICED), 1, price=np.where(is_omitted, np.nan, prices))
    plan = plan_for(park, 1)
    held = prices[np.maximum.accumulate(np.where(is_omitted, 0, np.arange(24)))]
    assert plan.forecast.cost == pytest.approx(100 * held.sum())
    assert any('holding the last price: "price"' in warning for warning in plan.warnings)
    assert list(findings(park)) == [("price", "held")]


def test_an_outage_of_a_price_feed_is_not_papered_over(service, cli):
    park = feed(service(text=PRICED), 1, price=np.where(np.abs(np.arange(24) - 12) < 3, np.nan, noisy(1, 0.2, 0.1)))
    assert 'No values for "price" in 5 steps' in cli("plan", park.path, "--day", day(1), "--now", at(0, 14), code=2).err
