"""The Python interface, sample data, and studies from the database: each gives what the command or the file gives."""

import re
from typing import get_args

import numpy as np
import pytest

from parkgrid.scheduler.cli.starting import Example
from parkgrid.scheduler.notebook import InputError, load_site
from tests.console.rig import act, shop, told
from tests.support.needs import ROOT
from tests.support.service import drop_file, simulated_csv
from tests.support.sources import with_source

NOW = "2024-06-11T15:00"


@pytest.mark.parametrize("example", get_args(Example))
def test_every_example_plans_at_once_on_its_sample(tmp_path, cli, example):
    made = cli("init", tmp_path, "--example", example, "--sample-data", "--now", NOW, "--json")
    quick = ["--set", "plan.scenarios=2", "--set", "uncertainty.window_days=10"]
    plan = cli("plan", made["site_file"], *quick, "--now", NOW, "--json")
    assert (plan["status"], plan["simulated"], plan["shortages"]) == ("optimal", True, [])
    assert plan["site"].endswith("-sample") and (tmp_path / "sample.csv").read_text().startswith("# SIMULATED")


def test_the_manual_s_notebook_runs(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init", "my-site", "--sample-data", "--now", NOW)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL):
        exec(code, names)
    run = names["run"]
    assert run.summary["bill"] == pytest.approx(run.daily["realised_cost"].sum(), rel=0.005)
    assert run.plant.index.equals(run.instructions.index) and run.summary["bill"] < run.summary["idle_bill"]
    assert names["costs"][400] < names["costs"][100]


def test_a_plan_is_the_command_s_from_the_database_a_file_or_a_frame_and_is_not_published(service, database, cli):
    park = shop(service, database=database)
    act(park, "2024-06-11T00:10", "shutdown", day="2024-06-20")
    site = load_site(
        park.path, {"grid.buy_price": {"00:00": np.float64(0.1), "16:00": 0.4, "21:00": 0.1}}, db=database, now=NOW
    )
    frame = site.series("2024-05-20", "today").dropna()
    assert str(frame.index[-1]) == "2024-06-11 14:00:00+02:00" and frame["load"].iloc[-1] == 100
    plans = [site.plan(data=data) for data in (None, park.folder / "data.csv", frame, frame.reset_index())]
    assert site.schedule("tomorrow").empty and len(site.view("plan_summary", "tomorrow")) == 0
    assert site.schedule()["battery", "discharge"].tolist() == told(park, "battery", "discharge")
    expected = cli("plan", park.path, "--db", database, "--now", NOW, "--json")
    for plan in plans:
        assert plan.costs.sum().sum() == plan.summary["forecast_cost"] == pytest.approx(expected["forecast_cost"])
        assert plan.schedule.index[0].isoformat(timespec="minutes") == expected["times"][0]
    for view in re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\| (`.*?) \|", _views_table()))):
        assert set(site.view(view, "today", "2024-06-30")["site"]) <= {"shop"}
    assert str(site.view("action_history")["time"][0]) == "2024-06-20 00:00:00+02:00"
    with pytest.raises(InputError, match="no view"):
        site.view("plans")


def _views_table():
    return (ROOT / "docs/interfaces.md").read_text().split("| View | ")[1].split("\n\n")[0]


def test_a_backtest_reads_what_a_source_fetched_afterwards_as_it_reads_the_file(service, cli, tmp_path):
    path = simulated_csv(tmp_path / "data.csv")
    drop_file(tmp_path / "incoming/data.csv", path.read_text())
    park = service(text=with_source('kind = "folder"\npath = "incoming"'))
    days = ["--from", "2024-06-10", "--to", "2024-06-10", "--no-rolling", "--workers", 1, "--out", tmp_path / "out"]
    assert "has no readings" in cli("backtest", park.path, *days, code=2).err
    park.run("2024-08-01T03:00")
    stored, filed = (cli("backtest", park.path, *days, *data, "--json") for data in ([], ["--data", path]))
    assert stored["days"] == 1 and stored["methods"] == filed["methods"]
