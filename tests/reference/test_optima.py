"""The reference park against optima from an independent implementation."""

import shutil
from datetime import date
from functools import cache

import pytest

from parkgrid.models.planner import make_plan
from parkgrid.scheduler.cli.arguments import history_from_file
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.site.loading import load_site
from tests.support.needs import reference, reference_cases
from tests.support.servers import get, query
from tests.support.service import running_daemon


@cache
def reference_series(name, step):
    site = load_site(reference("cases/park.toml"), [f"site.step={step}"])
    return history_from_file(site, reference(f"data/{name}"))


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {number}' for key, number in value.items()) + "}"
    return str(value)


@pytest.mark.parametrize(
    "case", reference_cases("cases/optima.json"), ids=lambda case: case and f"{case['day']} {case['set']}"
)
def test_reference_optimum(case):
    site = load_site(
        reference("cases/park.toml"), [f"{key}={as_toml(value)}" for key, value in (case or {"set": {}})["set"].items()]
    )
    history = MemoryHistory(reference_series(case["data"], site.site.step))
    plan = make_plan(gather_day(site, history, date.fromisoformat(case["day"]), case["days"]).request)
    assert (plan.status, len(plan.forecast.schedule["grid", "import"])) == ("optimal", case["steps"])
    assert case["low"] - 0.002 * abs(case["low"]) <= plan.objective <= case["high"] + 0.002 * abs(case["high"])
    # The reference is rounded to one decimal.
    assert plan.lower_bound <= case["high"] + 0.05


def test_import_then_run_leaves_one_plan_whose_metrics_a_daemon_serves(cli, tmp_path, database):
    site = shutil.copy(reference("cases/park.toml"), tmp_path / "park.toml")
    now = ["--now", "2024-06-11T15:00+02:00", "--db", database]
    cli("import", site, reference("data/germany.csv"), "--db", database)
    cli("run", site, "--once", *now)
    (plan,) = query(database, "SELECT * FROM plan_summary WHERE day = '2024-06-12'")
    assert (plan.kind, plan.status, plan.objective) == ("day_ahead", "optimal", pytest.approx(28340, rel=0.002))
    nominations = query(
        database,
        "SELECT plan_id FROM current_schedule WHERE day = '2024-06-12' AND asset = 'grid' AND quantity = 'nomination'",
    )
    assert nominations == [(plan.plan_id,)] * 24

    def contents():
        return [query(database, f"SELECT count(*) FROM {table}") for table in tables.metadata.tables]

    before = contents()
    cli("run", site, "--once", *now)
    assert contents() == before
    with running_daemon("run", site, *now) as (_, url):
        assert f'parkgrid_plan_objective{{site="reference-park"}} {plan.objective}' in get(f"{url}/metrics").text
