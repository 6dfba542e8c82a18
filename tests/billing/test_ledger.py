"""Demand charges through the jobs: the ledger, revisions, the rule and settlement."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from parkgrid.scheduler.database import series
from parkgrid.scheduler.inputs.ledger import ledger_at
from parkgrid.scheduler.jobs.plan import plan_as_asked
from parkgrid.scheduler.jobs.settle import settle
from tests.support.plants import HEAD, hourly_csv, simulated
from tests.support.service import berlin

GRID = '[grid]\nimport_max_kw = 900\nbuy_price = 0.1\nmeasured = "exchange"\n'
BATTERY = '[store.battery]\ncarrier = "electricity"\ncapacity_kwh = 200\nmax_kw = 100\n'


def test_a_ratchet_reads_earlier_months_from_the_meter(service, tmp_path, database):
    charge = "[demand_charge.capacity]\nprice = 10\nratchet = 0.8\nstart_day = 12\n"
    text = f"{HEAD}[redispatch]\nenabled = false\n{GRID}{charge}[demand.electricity]\nkw = 100\n"

    def exchange(times):
        return np.where((times.month == 3) & (times.day == 5), 500, 100) + times.hour % 2 * 1e-6

    park = service(text=text, database=database).load(
        hourly_csv(tmp_path / "a.csv", "2024-03-01", 105, exchange=exchange)
    )
    for day in (11, 12, 13):
        park.run(f"2024-06-{day}T02:10")
    peaks = "SELECT period_peak_kw, cost, idle_cost FROM demand_peaks WHERE charge = 'capacity' ORDER BY day"
    assert park.sql(peaks) == [pytest.approx(row, abs=1e-3) for row in [(100, 0, 0), (100, 4000, 4000)]]
    assert [row[0] for row in park.sql("SELECT realised_cost FROM settlement_summary ORDER BY day")] == pytest.approx(
        [240, 4240]
    )


def test_the_ledger_reads_the_meter_again_only_where_a_settled_peak_may_no_longer_hold(
    service, tmp_path, database, monkeypatch
):
    text = f"{HEAD}{GRID}[demand_charge.capacity]\nprice = 10\nstart_day = 10\n[demand.electricity]\nkw = 100\n"

    def exchange(times):
        return np.select([times.hour == 12, times.hour == 18], [600 - 10 * times.day, 200], 100) + times.hour % 2

    park = service(text=text, database=database).load(
        hourly_csv(tmp_path / "a.csv", "2024-06-01", 14, exchange=exchange)
    )
    for day in (10, 11):
        park.now = berlin(f"2024-06-{day - 1:02}T15:00")
        plan_as_asked(park.context, date(2024, 6, day))
        park.now = berlin(f"2024-06-{day + 1}T03:00")
        settle(park.context, date(2024, 6, day))
    spans, read = [], series.read_readings
    monkeypatch.setattr(series, "read_readings", lambda *given: spans.append(given[3]) or read(*given))

    def peak_kw(**changes):
        """Also the first day that was read, unchecked."""
        site, now_s = park.runner.site, int(park.now.timestamp())
        spans.clear()
        with park.database.read() as connection:
            history = series.StoredHistory(connection, site.name, park.now)
            ledger = ledger_at(
                site, history, "capacity", site.demand_charge["capacity"].model_copy(update=changes), now_s
            )
        return ledger["capacity", "peak_from_2024-06-10"], site.calendar.local(min(spans)).day

    assert peak_kw() == peak_kw(price=99) == (500, 12)
    assert peak_kw(hours=["16:00-22:00"]) == (200, 10)
    park.load_text("time,exchange\n2024-06-11T08:00Z,700\n2024-06-11T09:00Z,101\n")
    assert peak_kw() == (700, 11)
    park.now = berlin("2024-06-10T09:00")
    assert peak_kw() == (101, 10)


def test_a_reading_from_months_ago_is_checked_without_all_since(service, tmp_path):
    park = service(text=f"{HEAD}{GRID}[demand.electricity]\nkw = 100\n")
    park.load(hourly_csv(tmp_path / "a.csv", "2024-01-01", 160, exchange=lambda times: 100.0 + times.hour))
    with park.database.read() as connection:
        history = park.context.history(connection)
        for day in ("06-01", "02-01"):
            start_s = int(berlin(f"2024-{day}T00:00").timestamp())
            assert len(history.readings("exchange", start_s, start_s + 86400)) == 24
    assert max(finding.end_s - finding.start_s for finding in history.clean.findings) == 3 * 86400


def test_without_a_meter_a_restart_keeps_each_charge_s_own_peak(service, tmp_path):
    charges = '[demand_charge.all]\nprice = 1\nperiod = "year"\n'
    charges += '[demand_charge.evening]\nprice = 10\nhours = ["16:00-21:00"]\n'
    text = f"{HEAD}[redispatch]\nenabled = false\n[grid]\nimport_max_kw = 900\n{charges}"
    text += '[demand.electricity]\nkw = "load"\n'

    def load(times):
        return np.select([times.day > 29, times.hour == 12], [200, 500], 100) * (times.month == 6) + 300 * (
            times.month == 7
        )

    service(text=text).load(hourly_csv(tmp_path / "a.csv", "2024-06-29", 4, load=load)).run("2024-06-29T02:00")
    for day in ("06-30", "07-01", "07-02"):
        park = service(text=text)
        park.run(f"2024-{day}T02:10")
    costs = park.sql("SELECT realised_cost FROM settlement_summary ORDER BY day")
    assert [cost for (cost,) in costs] == pytest.approx([500 + 1000, 1000, 3000])


@pytest.mark.parametrize("period", ["month", "day"])
@pytest.mark.parametrize("controller", ["rule", "setpoints"])
def test_an_obedient_battery_shaves_the_evening_and_ignores_noon(cli, tmp_path, controller, period):
    """200 kWh take 50 kW off four hours."""
    charge = f'[demand_charge.evening]\nprice = 10\nhours = ["17:00-21:00"]\nperiod = "{period}"\n'
    text = f'{HEAD}[redispatch]\nevery = "3h"\n{GRID}{charge}[demand.electricity]\nmeasured = "load"\n{BATTERY}'

    def load(times):
        return np.where(times.hour == 12, 300, 100) + np.random.default_rng(1).uniform(-2, 2, len(times))

    data = hourly_csv(tmp_path / "data.csv", "2024-05-01", 43, load=load)
    run, told, done = simulated(cli, tmp_path, text, data, "2024-06-12", "2024-06-12", "--controller", controller)
    imports_kw = done["grid", "import"].to_numpy()
    assert 49 < imports_kw[17:21].max() < 56 and imports_kw[12] >= 298
    assert (told["grid", "import_cap"].to_numpy()[:17] == 900).all()
    assert run["daily"][0]["realised_cost"] == pytest.approx(run["bill"])


@pytest.mark.parametrize(("controller", "most_kw", "size_kwh"), [("rule", 141, 200), ("setpoints", 161, 50)])
def test_an_hourly_plan_is_billed_on_the_meter_s_quarter_hours(cli, tmp_path, controller, most_kw, size_kwh):
    """Each hour has a mean of 120 kW and a quarter of 150. Cheap nights tempt the battery up to the paid peak."""
    times = pd.date_range("2024-05-01", "2024-06-13", freq="15min", tz="UTC", inclusive="left")
    load_kw = np.where(times.minute == 30, 150, 110) + np.random.default_rng(1).uniform(-0.5, 0.5, len(times))
    pd.DataFrame({"time": [time.isoformat() for time in times], "load": load_kw}).to_csv(
        tmp_path / "a.csv", index=False
    )
    charge = f'[demand_charge.capacity]\nprice = 12\ninterval = "15min"\nso_far_kw = {most_kw - 1}\n'
    text = f'{HEAD}{GRID}{charge}[demand.electricity]\nmeasured = "load"\n{BATTERY.replace("200", str(size_kwh))}'
    flags = ["--controller", controller, "--set", 'grid.buy_price={"00:00"=0.1, "07:00"=0.3}']
    run, _, done = simulated(cli, tmp_path, text, tmp_path / "a.csv", "2024-06-12", "2024-06-12", *flags)
    assert len(done) == 96 and most_kw - 6 < done["grid", "import"].max() < most_kw
    assert run["bill"] < run["idle_bill"]
    (day,) = run["daily"]
    assert (day["realised_cost"], day["idle_cost"]) == pytest.approx((run["bill"], run["idle_bill"]))
