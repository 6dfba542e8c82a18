"""The depot example, from `init` to a simulated bill."""

import numpy as np
import pytest

from tests.support.plants import hourly_csv, simulated


def local_hour(times):
    return times.tz_convert("Europe/Berlin").hour


def chargers_kw(times):
    return np.where((local_hour(times) >= 17) & (local_hour(times) < 22) & (times.day_of_week < 5), 196, 0)


def test_the_fleet_leaves_full_and_keeps_out_of_the_demand_window(cli, tmp_path):
    assert cli("init", tmp_path, "--example", "depot", "--json")["columns"] == ["time", "load", "pv", "chargers"]
    columns = {"load": lambda times: 40 + chargers_kw(times), "chargers": chargers_kw, "pv": 0}
    data = hourly_csv(tmp_path / "data.csv", "2024-06-01", 13, **columns)
    flags = ["--set", "redispatch.every=12h", "--set", "uncertainty.set=forecast"]
    run, _, done = simulated(
        cli, tmp_path, (tmp_path / "site.toml").read_text(), data, "2024-06-11", "2024-06-12", *flags
    )
    vans_kw, trucks_kw = (done[f"fleet.{group}", "power"].to_numpy() for group in ("vans", "trucks"))
    assert (vans_kw[17:30].sum(), trucks_kw[19:29].sum()) == pytest.approx((12 * 45, 2 * 220))
    assert done["fleet", "power"].to_numpy()[16:21] == pytest.approx([0] * 5, abs=1e-3)
    assert np.diff(np.flatnonzero(done["wash", "power"][:24] > 1)).tolist() == [1]
    # The night's 980 kWh are spread over the nine hours after the window, on top of the site's own 40 kW.
    assert run["months"][0]["peak_kw"] == pytest.approx(40 + 980 / 9, rel=0.01)
    assert run["perfect_bill"] <= run["bill"] < 0.5 * run["idle_bill"]
    assert (run["unserved_kwh"], run["fallback_plans"], run["warnings"]) == (0, 0, [])
