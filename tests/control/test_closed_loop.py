"""Faults that showed only once a plant obeyed the schedules."""

import numpy as np
import pytest

from tests.support.parks import plan_of, values
from tests.support.plants import HEAD, hourly_csv, simulated

BATTERY = '[store.battery]\ncarrier = "electricity"\ncapacity_kwh = 200\nmax_kw = 100\n'
METERED = '[demand.electricity]\nmeasured = "load"\n'
NIGHT_TARIFF = 'buy_price = { "00:00" = 0.1, "07:00" = 0.3 }\n'


def noisy(mean_kw, reach_kw):
    return lambda times: mean_kw + np.random.default_rng(1).uniform(-reach_kw, reach_kw, len(times))


def setpoints(park, day, asset, quantity):
    return [row.value for row in park.in_force(day, asset, quantity)]


@pytest.mark.parametrize("flags", [[], ["--set", "redispatch.enabled=false"]])
def test_l1_setpoints_keep_a_margin_and_do_not_ratchet_the_peak(cli, tmp_path, flags):
    grid = f'[grid]\nimport_max_kw = 500\n{NIGHT_TARIFF}peak_price = 12\npeak_so_far_kw = 110\nmeasured = "exchange"\n'
    data = hourly_csv(tmp_path / "data.csv", "2024-05-01", 43, load=noisy(100, 4))
    run, _, done = simulated(cli, tmp_path, HEAD + grid + METERED + BATTERY, data, "2024-06-12", "2024-06-12", *flags)
    assert done["grid", "import"].max() <= 111
    assert run["bill"] < run["idle_bill"] and run["worst_case_held"] == 1


def test_l2_revisions_keep_the_genset_that_the_robust_plan_runs(service, tmp_path):
    genset = '[supply.diesel]\nprice = 0.3\n[converter.genset]\ninput = "diesel"\noutput = { electricity = 1 }\n'
    genset += "max_kw = 40\nmin_on_kw = 10\nmin_down_h = 4\n"
    text = f"{HEAD}[grid]\nimport_max_kw = 100\nbuy_price = 0.2\n{METERED}{genset}"
    park = service(text=text).load(hourly_csv(tmp_path / "data.csv", "2024-05-01", 44, load=noisy(97, 10)))
    park.run("2024-06-11T17:00")
    planned = np.array(setpoints(park, "2024-06-12", "genset", "on"))
    assert planned.sum() >= 18
    for moment in ("2024-06-12T01:55", "2024-06-12T09:55"):
        assert "redispatch 2024-06-12" in park.run(moment).done
        assert (setpoints(park, "2024-06-12", "genset", "on") >= planned).all()


def test_l3_an_end_level_gives_way_before_load_is_shed():
    island = 'outages = [{ start = "2024-06-12T21:00", end = "2024-06-13" }]\n'
    grid = f"[grid]\nimport_max_kw = 200\nbuy_price = 0.2\n{island}"
    plan = plan_of(f"{grid}[demand.electricity]\nkw = 50\n{BATTERY}initial_kwh = 150", hours=24)
    assert values(plan, "electricity", "unserved") == [0] * 24
    assert plan.forecast.schedule["battery", "level"][-1] == pytest.approx(50)


def test_an_end_level_gives_way_before_a_peak_is_set():
    grid = "[grid]\nimport_max_kw = 500\nbuy_price = 0.2\npeak_price = 12\npeak_so_far_kw = 100\n"
    plan = plan_of(f'{grid}[demand.electricity]\nkw = "load"\n{BATTERY}initial_kwh = 200', load=[100, 100, 160])
    assert values(plan, "grid", "import") == [100, 100, 100]


@pytest.mark.parametrize("meter", [[], ["grid.measured=exchange"]], ids=["absent", "late"])
def test_l4_the_peak_outlasts_midnight_without_a_meter(service, tmp_path, meter):
    text = f'{HEAD}[grid]\nimport_max_kw = 1000\nbuy_price = 0.1\npeak_price = 10\n[demand.electricity]\nkw = "load"\n'
    park = service(*meter, text=text)
    park.load(
        hourly_csv(tmp_path / "data.csv", "2024-06-11", 3, load=lambda times: np.where(times.day == 11, 950, 900))
    )
    for moment in ("2024-06-11T17:00", "2024-06-12T17:00", "2024-06-13T03:00"):
        park.run(moment)
    assert dict(park.sql("SELECT day, max(cost) FROM plan_costs WHERE cost_kind = 'peak' GROUP BY day")) == {
        "2024-06-11": 9500,
        "2024-06-12": 0,
        "2024-06-13": 0,
    }
    assert park.sql("SELECT realised_cost, month_peak_kw FROM settlement_summary ORDER BY day") == [
        pytest.approx((9500 + 2280, 950)),
        pytest.approx((2160, 950)),
    ]


def test_l5_a_dead_battery_is_billed_and_reported_and_a_correction_settles_again(service, tmp_path, database):
    grid = (
        '[grid]\nimport_max_kw = 500\nbuy_price = 0.1\npeak_price = 10\npeak_so_far_kw = 150\nmeasured = "exchange"\n'
    )
    park = service(
        "redispatch.enabled=false", text=f'{HEAD}{grid}[demand.electricity]\nkw = "load"\n{BATTERY}', database=database
    )

    def load(times):
        return np.where(times.hour == 18, 250.0, 100.0)

    def settled():
        (day,) = park.sql("SELECT * FROM settlement_summary")
        return day.cost_basis, day.realised_cost, day.hindsight_cost, day.idle_cost, day.plan_followed

    park.load(hourly_csv(tmp_path / "data.csv", "2024-06-11", 2, load=load))
    park.run("2024-06-11T02:00")
    park.run("2024-06-12T02:10")
    assert settled() == ("estimated", pytest.approx(255), pytest.approx(255), pytest.approx(1255), None)
    park.load(hourly_csv(tmp_path / "meter.csv", "2024-06-11", 1, exchange=load)).run("2024-06-12T03:00")
    assert settled() == ("metered", pytest.approx(1255), pytest.approx(255), pytest.approx(1255), False)
    (strayed,) = park.sql("SELECT * FROM asset_deviations")
    assert (strayed.asset, strayed.followed) == ("grid", False) and strayed.deviation_kwh >= 200
    metrics = park.metrics()
    assert (metrics["settled_plan_followed"], metrics["settled_saving"], metrics["ceiling_held_ratio"]) == (
        0,
        pytest.approx(0),
        0,
    )

    told = np.array(setpoints(park, "2024-06-11", "grid", "import"))
    park.load(hourly_csv(tmp_path / "meter.csv", "2024-06-11", 1, exchange=told)).run("2024-06-12T04:00")
    assert settled() == ("metered", pytest.approx(255), pytest.approx(255), pytest.approx(1255), True)
    assert not park.run("2024-06-12T05:00").done


def backtested(cli, tmp_path, text):
    (tmp_path / "site.toml").write_text(text + '[demand.electricity]\nkw = "load"\n')
    data = hourly_csv(tmp_path / "data.csv", "2024-06-10", 4, load=100)
    flags = ["--from", "2024-06-10", "--to", "2024-06-12", "--out", tmp_path / "out", "--json"]
    found = cli("backtest", tmp_path / "site.toml", "--data", data, *flags)
    assert cli("backtest", tmp_path / "site.toml", "--data", data, *flags) == found | {"resumed_days": 3}
    return [sum(day[name] for day in days) for days in found["daily"].values() for name in ("cost", "rolling_cost")]


def test_l6_a_backtest_pays_the_peak_once(cli, tmp_path):
    costs = backtested(cli, tmp_path, f"{HEAD}[grid]\nimport_max_kw = 500\nbuy_price = 0.2\npeak_price = 6\n")
    assert costs == pytest.approx([2040] * 6)


def test_l6_a_backtest_with_a_look_ahead_finds_no_energy_at_midnight(cli, tmp_path):
    text = (
        HEAD.replace("scenarios = 4", "look_ahead_h = 6")
        + f"[grid]\nimport_max_kw = 500\n{NIGHT_TARIFF}{BATTERY}initial_kwh = 200\n"
    )
    # Idle, a day costs 580. Each full discharge saves 60, and each charge costs 20, but the first was there.
    assert backtested(cli, tmp_path, text) == pytest.approx([3 * 580 - 3 * 60 + 2 * 20] * 6)


def test_l7_a_surplus_is_exported_where_selling_pays_more_than_buying(cli, tmp_path):
    grid = "[grid]\nimport_max_kw = 200\nexport_max_kw = 200\nbuy_price = 0.25\nsell_price = 0.30\n"
    plant = '[demand.electricity]\nkw = 40\n[renewable.pv]\ncapacity_kw = 150\nmeasured = "pv"\nforecast = "clear"\n'

    def clear(times):
        return np.where((times.hour >= 9) & (times.hour < 16), 120.0, 0)

    data = hourly_csv(
        tmp_path / "data.csv",
        "2024-05-20",
        25,
        clear=clear,
        pv=lambda times: clear(times) * np.where(times.day % 7, 1, 0.1),
    )
    run, _, _ = simulated(cli, tmp_path, HEAD + grid + plant, data, "2024-06-12", "2024-06-12")
    plan = cli("plan", tmp_path / "site.toml", "--data", data, "--day", "2024-06-12", "--json")
    assert (plan["status"], plan["forecast_cost"], run["bill"]) == ("optimal", pytest.approx(2), pytest.approx(2))
    assert plan["schedule"]["grid"]["export"][9:16] == pytest.approx([80] * 7)


@pytest.mark.parametrize("demand", ["[demand.electricity]\nkw = 100\n", METERED], ids=["known", "measured"])
def test_l8_with_nothing_new_known_revisions_change_no_setpoint(service, tmp_path, demand):
    park = service(
        "store.battery.efficiency=0.95", text=f"{HEAD}[grid]\nimport_max_kw = 500\n{NIGHT_TARIFF}{demand}{BATTERY}"
    )
    if demand == METERED:
        park.load(hourly_csv(tmp_path / "data.csv", "2024-05-12", 30, load=noisy(100, 10)))
    park.run("2024-06-11T17:00")
    seen = []
    for hour in (1, 2, 3, 4):
        assert "redispatch 2024-06-12" in park.run(f"2024-06-12T0{hour}:56").done
        seen.append(
            setpoints(park, "2024-06-12", "battery", "charge") + setpoints(park, "2024-06-12", "battery", "discharge")
        )
    assert seen[0] == seen[1] == seen[2] == seen[3] and sum(seen[0]) > 300


def test_a_revision_charges_before_midnight_for_a_morning_whose_prices_are_not_out(service, tmp_path):
    text = f'{HEAD}[grid]\nimport_max_kw = 500\nbuy_price = "price"\n[demand.electricity]\nkw = 100\n{BATTERY}'
    park = service(text=text)
    park.load(
        hourly_csv(tmp_path / "data.csv", "2024-06-09", 3, price=lambda times: np.where(times.hour >= 22, 0.1, 0.3))
    )
    park.run("2024-06-11T08:00")
    assert setpoints(park, "2024-06-11", "battery", "level")[-1] == 0
    park.run("2024-06-11T10:56")
    assert setpoints(park, "2024-06-11", "battery", "level")[-1] == pytest.approx(200)
    assert park.plans("2024-06-11", "intraday")[0].status == "optimal"


def test_the_peak_that_the_month_reaches_anyway_is_not_defended(cli, tmp_path):
    text = f"{HEAD}[grid]\nimport_max_kw = 500\n{NIGHT_TARIFF}peak_price = 12\n{METERED}{BATTERY}"
    text += "[control]\nkind = 'rule'\n"
    (tmp_path / "site.toml").write_text(text)
    data = hourly_csv(
        tmp_path / "data.csv", "2024-04-20", 75, load=lambda times: np.where(times.day_of_week < 5, 300.0, 50.0)
    )
    caps_kw = [
        max(
            cli("plan", tmp_path / "site.toml", "--data", data, "--day", day, "--json")["schedule"]["grid"][
                "import_cap"
            ]
        )
        for day in ("2024-06-02", "2024-06-30")
    ]
    # Both are Sundays, but only the first has working days after it.
    assert 280 <= caps_kw[0] <= 300 and caps_kw[1] < 100
