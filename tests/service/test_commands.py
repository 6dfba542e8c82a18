import sys
from typing import get_args

import numpy as np
import pytest

from parkgrid.scheduler.cli.starting import Example
from parkgrid.scheduler.site.loading import load_site
from tests.support.service import simulated_csv


@pytest.mark.parametrize("example", get_args(Example))
def test_each_example_goes_from_init_to_a_plan(cli, tmp_path, example):
    site, now = (
        tmp_path / "site.toml",
        ["--now", "2024-06-11T15:00", "--set", "uncertainty.window_days=12", "--set", "plan.scenarios=4"],
    )
    cli("init", tmp_path, "--example", example)
    assert "cannot be planned yet" in cli("check", site, *now).out
    scale = 1 if example == "park" else 0.1 if example == "factory" else 0.015
    names = {
        "load": "electric_load",
        "spot": "sell_price",
        "pv": "pv",
        "electric_load": "electric_load",
        "heat_load": "heat_load",
    }
    changes = {
        name: lambda _, columns, own=own: columns[own] * (1 if "price" in own else scale) for name, own in names.items()
    }
    # The simulated array has 6 MW, and one that outdid the example's capacity would be warned of.
    pv_scale = min(scale, load_site(site).renewable["pv"].capacity_kw / 6000)
    changes["pv"] = lambda _, columns: columns["pv"] * pv_scale
    for name, sign in (("grid_in", 1), ("grid_out", -1)):
        changes[name] = lambda _, columns, sign=sign: np.maximum(
            sign * (columns["electric_load"] * scale - columns["pv"] * pv_scale), 0
        )
    changes["chargers"] = lambda times, _: np.zeros(len(times))
    cli("import", site, simulated_csv(tmp_path / "data.csv", **changes), *now)
    findings = cli("check", site, *now, "--json")
    assert (findings["warnings"], findings["missing"], findings["broken"]) == ([], [], [])
    plan = cli("plan", site, *now, "--json")
    # A depot's first plan cannot know what its vehicles will have drawn by midnight, and must say so.
    guesses = [f"Neither a meter nor a plan shows what fleet.{group}" for group in ("trucks", "vans")]
    warnings = [warning.partition(" has drawn")[0] for warning in plan["warnings"]]
    assert (plan["status"], plan["day"], warnings) == ("optimal", "2024-06-12", guesses * (example == "depot"))
    assert plan["lower_bound"] <= plan["objective"] <= plan["worst_case_cost"]
    assert cli("show", site, "--json") == plan
    assert sum(plan["costs"].values()) == pytest.approx(plan["forecast_cost"])
    assert {len(found) for found in [*plan["commitment"].pop("modes").values(), *plan["commitment"].values()]} == {24}
    assert "Ceiling" in cli("show", site, "--day", "2024-06-12").out
    assert "exists already" in cli("init", tmp_path, code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plan", "--day", "12.06.2024"], "Write it like 2024-06-12"),
        (["plan", "--day", "2030-01-01"], 'No values for "buy_price" in 24 steps from 2030-01-01T00:00+01:00'),
        (["plan", "--data", "absent.csv"], "absent.csv: cannot be read"),
        (["plan", "--db", "mysql://x"], "not a database that parkgrid can use"),
        (["show"], "has no plan"),
        (["series", "wnd"], 'Did you mean "wind"?'),
        (["run", "--now", "noon"], "--now noon: is not a time"),
        (["run", "--listen", "0.0.0.0:9746"], "Set PARKGRID_API_TOKEN"),
        (["import", "x.csv", "--stamps", "middle"], "--stamps: must be 'start' or 'end'"),
        (["import", "x.csv", "--column", "2"], "one --as SERIES for each --column"),
        (["backtest", "--data", "x.csv", "--from", "2024-06-02", "--to", "2024-06-01"], "Swap them"),
    ],
)
def test_bad_input_exits_2_with_one_message(service, cli, monkeypatch, arguments, message):
    monkeypatch.setattr("parkgrid.scheduler.daemon.daemon.Daemon.start", lambda *_: pytest.fail("it started"))
    output = cli(arguments[0], service().path, *arguments[1:], code=2)
    assert message in output.err and not output.out


def test_once_exits_1_when_a_plan_cannot_be_made(service, cli):
    assert cli("run", service().path, "--once", "--now", "2024-06-11T09:00", "--json", code=1) == {
        "sites": {"small": {"done": [], "failed": ["plan 2024-06-11"]}}
    }


def test_a_missing_extra_is_named_with_its_install_command(service, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert 'pip install ".[postgres]"' in cli("show", service().path, "--db", "postgresql://127.0.0.1/x", code=2).err


def test_a_dry_run_says_what_it_understood_and_stores_nothing(service, cli, tmp_path):
    (tmp_path / "meter.csv").write_text(
        "Zeit;Ertrag [kWh]\n11.06.2024 10:15;25\n11.06.2024 10:30;\n11.06.2024 10:45;12,5\n"
    )
    arguments = [
        "import",
        service().path,
        tmp_path / "meter.csv",
        "--column",
        "Ertrag",
        "--as",
        "wind",
        "--stamps",
        "end",
    ]
    said = cli(*arguments, "--dry-run").out
    for part in (
        "Europe/Berlin",
        "kWh per interval",
        "step 15 min",
        "2024-06-11T10:00+02:00 to 2024-06-11T10:45+02:00",
        "2 rows kept",
        "line 3: no value",
    ):
        assert part in said
    assert not list(tmp_path.glob("*.db"))
    assert cli(*arguments, "--json")["stored"] == {"new": 2, "corrected": 0, "unchanged": 0}


def test_a_file_is_stored_whole_or_not_at_all(service, cli, tmp_path):
    park = service()
    (tmp_path / "data.csv").write_text("time,wind,buy_price\n2024-06-11 10:00,1,0.1\n2024-06-11 11:00,2,0.1x2\n")
    assert (
        'data.csv: line 3: "0.1x2" in "buy_price" is not a number'
        in cli("import", park.path, tmp_path / "data.csv", code=2).err
    )
    assert not len(park.stored("wind"))
