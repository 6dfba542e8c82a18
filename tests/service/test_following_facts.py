"""Plans follow corrected inputs until the gate closes, and outages at any time. The nomination does not."""

import threading
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from parkgrid.models.tasks import robust_plan
from parkgrid.scheduler.jobs.context import solve_here
from parkgrid.scheduler.jobs.plan import plan_as_asked
from tests.support.service import SMALL_SITE, berlin

DAY = "2024-06-12"
OUTAGE = f'outages = [{{ start = "{DAY}T17:00", end = "{DAY}T22:00" }}]\n'


def in_force(park, asset, quantity):
    return [row.value for row in park.in_force(DAY, asset, quantity)]


def scaled(name, factor):
    return {name: lambda times, columns: columns[name] * np.where(np.char.startswith(times, DAY), factor, 1)}


def test_m8_corrected_prices_are_planned_on_until_the_gate_closes(service, database):
    park = service("redispatch.enabled=false", database=database).load(
        **scaled("buy_price", 0), **scaled("sell_price", 0)
    )
    park.run("2024-06-11T14:05")
    on_zeros = in_force(park, "grid", "nomination")
    park.now = berlin("2024-06-11T14:30")
    assert park.load().run().done == [f"plan {DAY}"]
    signed, (_, second) = in_force(park, "grid", "nomination"), park.plans(DAY)
    assert signed != on_zeros and second.status == "optimal" and '"buy_price", "sell_price"' in second.warnings
    park.load(**scaled("buy_price", 1.001)).run("2024-06-11T15:00")
    assert not park.run("2024-06-11T15:01").done
    park.now = berlin("2024-06-11T22:10")
    park.load(**scaled("buy_price", 3)).run()
    assert len(park.plans(DAY)) == 2 and in_force(park, "grid", "nomination") == signed


def test_an_edit_is_planned_on_only_if_it_touches_tomorrow(service):
    park = service("redispatch.enabled=false").load()
    park.run()
    for addition, plans in (
        (OUTAGE.replace(DAY, "2024-07-01") + "[retention]\njob_days = 9\n", 1),
        ("min_kwh = 900\n", 2),
    ):
        park.path.write_text(SMALL_SITE + addition)
        park.run()
        assert len(park.plans(DAY)) == plans
    assert min(in_force(park, "battery", "level")) == pytest.approx(900)


def test_a_person_s_own_settings_are_not_taken_for_an_edit(service, cli):
    park = service().load()
    park.run()
    cli("plan", park.path, "--now", "2024-06-11T15:10", "--set", "store.battery.max_kw=5")
    park.run("2024-06-11T15:11")
    assert max(in_force(park, "battery", "charge")) == pytest.approx(5)


def test_a_plan_that_is_ready_only_after_the_gate_is_dropped(service):
    park = service("redispatch.enabled=false").load()
    park.run()

    def slowly(*task):
        park.now = berlin("2024-06-11T22:01")
        return solve_here(*task)

    park.solve, park.now = slowly, berlin("2024-06-11T21:59")
    park.load(**scaled("buy_price", 3)).run()
    assert len(park.plans(DAY)) == 1


@pytest.mark.parametrize("now", ["2024-06-11T22:30", f"{DAY}T12:20"])
def test_after_the_gate_only_the_flag_changes_the_nomination_and_that_is_recorded(service, cli, now):
    park = service().load()
    park.run()
    signed = [in_force(park, "grid", quantity) for quantity in ("nomination", "reserve_up", "reserve_down")]
    flags = ["plan", park.path, "--day", DAY, "--now", now, "--set", "demand.electricity.kw=4000"]
    cli(*flags)
    assert [in_force(park, "grid", quantity) for quantity in ("nomination", "reserve_up", "reserve_down")] == signed
    assert in_force(park, "electricity", "demand")[-1] == 4000
    assert "replaces the signed nomination" in cli(*flags, "--renominate", "--json")["warnings"][-1]
    assert in_force(park, "grid", "nomination")[-1] < signed[0][-1]
    assert park.sql("SELECT subject FROM job_history WHERE job = 'renominate'") == [(DAY,)]


@pytest.mark.parametrize("is_planned", [True, False])
def test_m9_a_plan_made_during_the_day_starts_from_the_measured_level(service, is_planned):
    park = service("store.battery.measured=level", "store.battery.initial_kwh=5000").load()
    if is_planned:
        park.run()
    park.now = berlin(f"{DAY}T13:00")
    park.load_text(f"time,level\n{DAY}T13:00+02:00,0\n")
    plan_as_asked(park.context, date.fromisoformat(DAY))
    charge, discharge, level = (in_force(park, "battery", name)[13] for name in ("charge", "discharge", "level"))
    assert (discharge, level) == (0, pytest.approx(0.95 * charge))


@pytest.mark.parametrize("now", ["2024-06-11T22:30", f"{DAY}T10:20"])
@pytest.mark.parametrize("way", ["file", "series"])
def test_an_outage_is_in_force_at_the_next_look_even_without_revisions(service, now, way):
    park = service("redispatch.enabled=false", *["store.battery.available=works"] * (way == "series"))
    park.load(works=lambda times, _: np.ones(len(times))).run()
    park.run(now)
    signed = in_force(park, "grid", "nomination")
    assert sum(in_force(park, "battery", "discharge")[17:22]) > 0
    if way == "file":
        park.path.write_text(SMALL_SITE + OUTAGE)
    else:
        park.load(works=lambda times, _: 1.0 * ((times < f"{DAY}T17") | (times >= f"{DAY}T22")))
    assert not park.run().failed
    assert in_force(park, "battery", "discharge")[17:22] == [0] * 5 and in_force(park, "grid", "nomination") == signed
    assert not park.run().done


@pytest.mark.parametrize("declared", [f"{DAY}T16:00", "2024-06-13T09:00"])
@pytest.mark.parametrize("table", ["renewable.wind", "grid"])
def test_a_meter_that_is_silent_in_an_outage_does_not_block_settlement(service, table, declared):
    def silent(times, columns):
        return np.where((times >= f"{DAY}T17") & (times < f"{DAY}T22"), np.nan, columns["wind"])

    park = service("redispatch.enabled=false").load(wind=silent)
    park.run()
    if declared > "2024-06-13":
        assert f"settle {DAY}" not in park.run(declared).done
    park.path.write_text(SMALL_SITE.replace(f"[{table}]\n", f"[{table}]\n{OUTAGE}"))
    park.run(declared)
    park.run("2024-06-13T10:00")
    ((steps, hindsight_cost),) = park.sql(
        f"SELECT estimated_steps, hindsight_cost FROM settlement_summary WHERE day = '{DAY}'"
    )
    assert steps >= 5 and hindsight_cost is not None


def test_an_outage_does_not_wait_for_the_solve_of_tomorrow_s_plan(service):
    park, seen = service("redispatch.enabled=false").load(), []
    park.run()
    park.run(f"{DAY}T10:20")
    is_revised = threading.Event()

    def solve(task, *more):
        if task is robust_plan and not seen:
            park.path.write_text(SMALL_SITE + OUTAGE)
            seen.append(is_revised.wait(60))
            return solve_here(task, *more)
        try:
            return solve_here(task, *more)
        finally:
            is_revised.set()

    park.solve, park.runner._resources = solve, replace(park.runner._resources, look_up_seconds=0.01)
    done = park.run(f"{DAY}T14:20").done
    assert seen == [True] and done.index(f"redispatch {DAY}") < done.index("plan 2024-06-13")
    assert in_force(park, "battery", "discharge")[17:22] == [0] * 5
