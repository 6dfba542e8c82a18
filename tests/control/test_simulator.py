from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from tests.support.plants import HEAD, hourly_csv, simulated
from tests.support.servers import query
from tests.support.service import simulated_csv

SITE = f"""{HEAD}
[grid]
import_max_kw = 400
export_max_kw = 400
buy_price = "price"
sell_price = 0.03
peak_price = 3
measured = "exchange"
[demand.electricity]
measured = "load"
[renewable.pv]
capacity_kw = 200
measured = "pv"
[store.battery]
carrier = "electricity"
capacity_kwh = 200
max_kw = 80
efficiency = 0.95
measured = "level"
"""
DAY = "2024-06-12"


def history(path, days=24, **factors):
    """`factors` scales a column from some time on."""
    noise = np.random.default_rng(3).uniform(size=(3, 24 * 24))[:, : 24 * days]
    columns = {
        "load": lambda times: 60 + 50 * ((times.hour > 6) & (times.hour < 20)) + 10 * noise[0],
        "pv": lambda times: np.maximum(180 - 5 * (times.hour - 12) ** 2, 0) * (0.3 + 0.7 * noise[1, ::24].repeat(24)),
        "price": lambda times: np.where(times.hour < 6, 0.1, 0.25) + 0.02 * noise[2],
    }
    for name, (moment, factor) in factors.items():
        columns[name] = lambda times, own=columns[name], moment=moment, factor=factor: (
            own(times) * np.where(times >= moment, factor, 1)
        )
    return hourly_csv(path, "2024-05-21", days, **columns)


@pytest.mark.parametrize("controller", ["rule", "setpoints"])
def test_the_bill_is_what_the_instructions_cost_at_the_meter_and_what_was_settled(cli, tmp_path, controller):
    data = history(tmp_path / "data.csv", days=23)
    run, told, _ = simulated(cli, tmp_path, SITE, data, DAY, DAY, "--controller", controller, "--keep-db")
    day, level, exchanges = pd.read_csv(data)[-24:], 0, []
    for net, (_, row) in zip(day["load"] - day["pv"], told.iterrows(), strict=True):
        power = row["battery", "charge"] - row["battery", "discharge"]
        if controller == "rule":
            power = np.clip(power, row["grid", "band_low"] - net, row["grid", "band_high"] - net)
            power = min(max(power, -0.95 * max(level - row["battery", "reserve"], 0)), row["grid", "import_cap"] - net)
        power = np.clip(power, -min(80, 0.95 * level), min(80, (200 - level) / 0.95))
        level += power * (0.95 if power > 0 else 1 / 0.95)
        exchanges.append(net + power)
    bought, sold = np.maximum(exchanges, 0), -np.minimum(exchanges, 0)
    assert run["bill"] == pytest.approx(day["price"] @ bought - 0.03 * sold.sum() + 3 * bought.max())
    assert run["perfect_bill"] <= min(run["bill"], run["self_consumption_bill"]) <= run["idle_bill"]
    assert (run["revisions"], run["warnings"], run["controller"]) == (24, [], controller)
    columns = "realised_cost, idle_cost, cost_basis, plan_followed, simulated"
    assert query(f"sqlite:///{tmp_path}/out/simulation.db", f"SELECT {columns} FROM settlement_summary") == [
        (pytest.approx(run["bill"]), pytest.approx(run["idle_bill"]), "metered", True, True)
    ]
    assert "SIMULATED" in (tmp_path / "out/simulation.html").read_text()


def test_it_cannot_see_ahead(cli, tmp_path):
    def told(**factors):
        return simulated(
            cli, tmp_path, SITE, history(tmp_path / "data.csv", **factors), DAY, DAY, "--controller", "rule"
        )[1]

    def first_change(changed):
        return int(np.flatnonzero((changed != plain).any(axis=1))[0])

    plain, noon = told(), f"{DAY}T11:00Z"
    # A step's own measurements reach the next step, and tomorrow's prices come when its plan is due.
    assert first_change(told(load=(noon, 1.3), pv=(noon, 0.5))) == 12
    assert 14 <= first_change(told(price=("2024-06-13T00:00Z", 5))) < 24


def test_the_five_carrier_park_balances_and_imbalance_prices_come_too_late_to_plan_on(cli, tmp_path):
    text = files("parkgrid.scheduler").joinpath("examples/park.toml").read_text()
    flags = ["--controller", "rule", "--set", "plan.scenarios=2", "--set", "uncertainty.window_days=10"]
    flags += ["--set", "redispatch.every=6h", "--set", "grid.imbalance_price=fee", "--set", "reserve={}"]
    runs = []
    for fee in (0.25, -0.1):
        data = simulated_csv(tmp_path / "data.csv", fee=lambda times, _, fee=fee: np.where(times < DAY, 0.25, fee))
        runs.append(simulated(cli, tmp_path, text, data, DAY, DAY, *flags))
    (run, told, done), (rewarded, told_then, _) = runs
    assert told[:6].equals(told_then[:6]) and rewarded["costs"].get("imbalance", 0) <= 0 <= run["costs"]["imbalance"]
    assert run["perfect_bill"] < run["bill"] < run["idle_bill"]
    assert done.loc[:, (slice(None), ["unserved", "spill"])].abs().max().max() < 1e-3
    # No store has a meter, so the jobs must have followed the rule's moves by themselves.
    assert run["daily"][0]["realised_cost"] == pytest.approx(run["bill"], rel=1e-3)


def test_spans_and_variants_run_side_by_side_from_the_database(cli, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(SITE + '[redispatch]\nevery = "12h"\n')
    cli("import", site, history(tmp_path / "data.csv"))
    flags = ["--from", DAY, "--to", DAY, "--out", tmp_path / "out", "--controller", "rule", "--json"]
    small, large = cli("simulate", site, *flags, "--vary", "store.battery.capacity_kwh=20,200", "--workers", 2)["runs"]
    assert small["variant"] == ["store.battery.capacity_kwh=20"] and small["bill"] > large["bill"]
    assert cli("simulate", site, *flags, "--data", tmp_path / "data.csv")["bill"] == pytest.approx(large["bill"])
    assert not query(f"sqlite:///{tmp_path}/parkgrid.db", "SELECT * FROM plan_summary")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--from", "2024-06-13", "--to", "2024-06-15"], 'No values for "price"'),
        (["--from", "2024-05-21", "--to", "2024-05-21"], "Start later"),
        (["--from", DAY, "--to", DAY, "--from", DAY], "one --to for each --from"),
        (["--from", DAY, "--to", DAY, "--controller", "pid"], "Choose rule or setpoints"),
        (["--from", DAY, "--to", DAY, "--vary", "store.battery.max_kw"], "write it like"),
    ],
)
def test_what_cannot_be_simulated_is_named(cli, tmp_path, flags, message):
    (tmp_path / "site.toml").write_text(SITE)
    data = history(tmp_path / "data.csv")
    assert (
        message
        in cli("simulate", tmp_path / "site.toml", "--data", data, "--out", tmp_path / "out", *flags, code=2).err
    )
