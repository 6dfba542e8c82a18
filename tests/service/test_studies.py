import itertools
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from tests.support.servers import Server, free_port
from tests.support.service import simulated_csv

SPAN = ["--from", "2024-06-09", "--to", "2024-06-13", "--every", "2"]


@pytest.fixture
def backtest(cli, service, tmp_path):
    site = service().path

    def run(*flags, out="out", **changes):
        return cli(
            "backtest",
            site,
            "--data",
            simulated_csv(tmp_path / "data.csv", **changes),
            *SPAN,
            "--out",
            tmp_path / out,
            "--json",
            *flags,
        )

    return run


def test_no_method_beats_perfect_foresight_and_rolling_never_beats_it_either(backtest, tmp_path):
    found = backtest("--methods", "all", "--workers", 1, "--to", "2024-06-11")
    assert (found["days"], list(found["methods"])) == (
        2,
        ["configured", "forecast", "box", "budget", "hull", "stochastic", "perfect"],
    )
    for days in found["daily"].values():
        assert all(
            min(day["cost"], day["rolling_cost"]) >= best["cost"] - 1
            for day, best in zip(days, found["daily"]["perfect"], strict=True)
        )
    own = found["methods"]["configured"]
    assert own["mean_cost_interval"][0] <= own["mean_cost"] <= own["mean_cost_interval"][1] <= own["tail_cost"]
    assert 0 <= own["ceiling_held"] <= 1 and own["mean_ceiling"] > 0
    assert "Cost with rolling re-dispatch" in (tmp_path / "out/backtest.html").read_text()


def test_changing_later_data_changes_no_earlier_plan(backtest):
    flags = [
        "--workers",
        1,
        "--no-rolling",
        "--set",
        "plan.look_ahead_h=6",
        "--set",
        "renewable.wind={capacity_kw=6000, measured='wind'}",
    ]
    before = backtest(*flags)["daily"]["configured"]
    # Everything that was not yet known when the plan for 11 June was due.
    after = backtest(
        *flags,
        wind=lambda times, columns: columns["wind"] * np.where(times >= "2024-06-10T14", 0.5, 1),
        buy_price=lambda times, columns: columns["buy_price"] * np.where(times >= "2024-06-12", 3, 1),
    )["daily"]["configured"]
    planned = [
        [[day[name] for name in ("objective", "worst_case_cost", "ceiling")] for day in days]
        for days in (before, after)
    ]
    assert planned[0][:2] == planned[1][:2] and planned[0][2] != planned[1][2]
    assert before[0] == after[0] and before[1]["cost"] != after[1]["cost"]


def test_with_a_perfect_forecast_every_cost_is_the_same(backtest):
    methods = backtest("--workers", 1, "--to", "2024-06-09", wind=lambda _, columns: columns["wind_forecast"])[
        "methods"
    ]
    costs = [method[name] for method in methods.values() for name in ("mean_cost", "mean_rolling_cost")]
    assert costs == pytest.approx([costs[0]] * 6, rel=2e-3)


def test_it_resumes_but_never_from_other_settings_and_skips_days_without_data(backtest, tmp_path):
    flags = ["--no-rolling", "--workers", 1, "--to", "2024-06-17", "--every", "4"]
    first = backtest(*flags)
    assert (first["days"], list(first["skipped"])) == (2, ["2024-06-17"])
    sorted((tmp_path / "out/days").iterdir())[0].write_text("{")
    assert backtest(*flags) == first | {"resumed_days": 2}
    assert backtest(*flags, "--set", "plan.scenarios=2")["resumed_days"] == 0


def test_processes_and_dask_workers_give_the_same_results(backtest):
    address, quiet = (
        f"tcp://127.0.0.1:{free_port()}",
        ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"],
    )
    dask, port = [sys.executable, "-P", "-m", "dask"], int(address.rpartition(":")[2])
    with closing(Server([*dask, "scheduler", "--port", port, *quiet], port)), ExitStack() as workers:
        for _ in range(2):
            workers.enter_context(
                closing(Server([*dask, "worker", address, "--nthreads", 1, "--no-nanny", *quiet], port))
            )
        on_cluster = backtest("--no-rolling", "--dask", address, out="cluster")
    assert (
        on_cluster["daily"]
        == backtest("--no-rolling", "--workers", 2, out="cores")["daily"]
        == backtest("--no-rolling", "--workers", 1)["daily"]
    )


def test_the_study_writes_its_tables_and_figures(cli, service, tmp_path):
    found = cli("study", service().load().path, "--day", "2024-06-12", "--out", tmp_path / "study", "--json")
    assert len(found["files"]) == 7 and all(Path(name).stat().st_size > 100 for name in found["files"])
    totals = [row["total"] for row in found["tables"]["table2_scale"][:5]]
    assert totals == sorted(totals)
    assert [(row["hours"], row["method"]) for row in found["tables"]["table4_time"]] == list(
        itertools.product(["24", "72"], ["robust hull", "stochastic"])
    )
    assert (
        (tmp_path / "study/table3_sets.csv")
        .read_text()
        .startswith("set,operation,energy,reserve,interruptible,other,total,status\nbox,")
    )
