"""There is always a plan, and it never passes for better than it is."""

import gc
import os
import signal
import threading
import time
import weakref
from contextlib import closing
from dataclasses import replace
from datetime import date

import numpy as np
import psutil
import pytest

from parkgrid.models.tasks import plan_for_expected, robust_plan
from parkgrid.scheduler.daemon.slots import Slots
from parkgrid.scheduler.daemon.solver import SolverDeadlineError, SolverKilledError, SolverPool
from parkgrid.scheduler.jobs.context import solve_here
from parkgrid.scheduler.jobs.plan import plan_as_asked
from parkgrid.scheduler.times.days import DAY
from tests.support.parks import request_of, site_of
from tests.support.service import SMALL_SITE, berlin

TOMORROW = "2024-06-12"


def failing(*tasks):
    def solve(task, *arguments):
        if task in tasks:
            raise SolverKilledError("The solver's process ended with code -9.")
        return task(*arguments)

    return solve


def never_return(_):
    time.sleep(1000)


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def own_process(_):
    return os.getpid()


def without_tomorrow_s_prices(times, columns):
    return np.where(times >= TOMORROW, np.nan, columns["buy_price"])


def test_r4_after_downtime_tomorrow_is_planned_once(service):
    park = service().load()
    park.run("2024-06-11T13:59")
    assert not park.plans(TOMORROW)
    restarted = service()
    assert f"plan {TOMORROW}" in restarted.run("2024-06-11T19:00").done
    assert not restarted.run("2024-06-11T19:01").done
    assert len(park.plans(TOMORROW)) == 1
    assert restarted.metrics()["plan_age_seconds"] == 60


def test_each_step_down_is_labelled_and_retried_until_a_certified_plan_replaces_it(service, caplog):
    park = service("redispatch.enabled=false").load()
    park.run("2024-06-11T09:00")

    def cut_short(task, *arguments):
        return replace(task(*arguments), status="feasible", cause="time_limit: the search was cut short")

    steps = [
        (failing(robust_plan, plan_for_expected), "fallback", "repeat", "solver_killed"),
        (failing(robust_plan), "fallback", "forecast-only", "solver_killed"),
        (cut_short, "feasible", "robust", "time_limit"),
        (solve_here, "optimal", "robust", "none"),
    ]
    for hour, (park.solve, status, method, cause) in enumerate(steps, start=14):
        for minute in (0, 30):
            park.run(f"2024-06-11T{hour}:{minute:02}")
        *_, plan = plans = park.plans(TOMORROW)
        assert len(plans) == hour - 13
        assert (plan.status, plan.method, (plan.cause or "none").partition(":")[0]) == (status, method, cause)
        assert (
            (plan.worst_case_cost is None) == (plan.ceiling is None) == (not plan.certified) == (status == "fallback")
        )
        assert park.sql(f"SELECT DISTINCT status FROM current_schedule WHERE day = '{TOMORROW}'") == [(status,)]
        assert park.metrics()[f"plan_info {method} {plan.uncertainty_set or 'none'} {cause}"] == 1
        assert cause in caplog.text or status == "optimal"
    assert "Repeats the schedule of 2024-06-11" in plans[0].warnings


def test_a_fallback_stands_once_the_gate_has_closed(service):
    park = service(solve=failing(robust_plan)).load()
    park.run()
    park.solve = solve_here
    park.run("2024-06-11T22:00")
    park.run("2024-06-12T08:00")
    assert [plan.status for plan in park.plans(TOMORROW) + park.plans(TOMORROW, "intraday")] == ["fallback"] * 2


def test_a_day_can_be_repeated_over_a_clock_change(service):
    park = service("redispatch.enabled=false").load(first="2024-10-10")
    park.run("2024-10-26T09:00")
    park.solve = failing(robust_plan, plan_for_expected)
    park.run("2024-10-26T15:00")
    levels = park.in_force("2024-10-27", "battery", "level")
    assert (len(levels), levels[-1].value) == (25, pytest.approx(1000))
    assert "Repeats" in park.plans("2024-10-27")[0].warnings


def test_late_inputs_are_waited_for_with_back_off(service):
    park = service("redispatch.enabled=false").load(buy_price=without_tomorrow_s_prices)
    for minute in range(60):
        park.run(f"2024-06-11T14:{minute:02}")
    (run,) = park.sql(f"SELECT * FROM job_history WHERE subject = '{TOMORROW}'")
    assert (run.status, run.attempts) == ("waiting", 9) and '"buy_price"' in run.message
    assert not park.plans(TOMORROW) and park.metrics()["plan_overdue"] == 1
    park.load().run("2024-06-11T15:15")
    assert [plan.status for plan in park.plans(TOMORROW)] == ["optimal"]


def test_inputs_that_never_come_give_a_labelled_repeat_at_the_gate(service):
    park = service().load(buy_price=without_tomorrow_s_prices)
    park.run("2024-06-11T21:59:55")
    park.run("2024-06-11T22:00")
    (plan,) = park.plans(TOMORROW)
    assert (plan.status, plan.method) == ("fallback", "repeat")
    assert plan.cause.startswith('missing_inputs: a recent day stands in for "buy_price"')


def test_r6_a_failed_replan_leaves_the_good_plan_in_force(service):
    park = service().load()
    park.run()
    before, park.solve = park.in_force(TOMORROW, "grid", "nomination"), failing(robust_plan)
    with pytest.raises(SolverKilledError):
        plan_as_asked(park.context, date.fromisoformat(TOMORROW))
    assert park.in_force(TOMORROW, "grid", "nomination") == before
    assert park.sql("SELECT message FROM job_history WHERE status = 'failed'")[0].message.startswith("solver_killed")
    assert (
        park.metrics()["job_failures_total plan"],
        park.metrics()["job_last_failure_timestamp_seconds plan solver_killed"],
    ) == (1, park.now.timestamp())


def test_r7_an_edit_is_obeyed_and_a_bad_one_refused(service):
    park = service().load()
    park.run("2024-06-11T09:00")
    lowered = SMALL_SITE.replace("max_kw = 2000", "max_kw = 7").replace("13000", "9000")
    park.path.write_text(lowered)
    assert not park.run("2024-06-11T10:00").failed
    park.path.write_text(lowered.replace("efficiency", "eficiency"))
    for minute in range(3):
        park.run(f"2024-06-11T14:{minute:02}")
    assert max(row.value for row in park.in_force(TOMORROW, "battery", "charge")) == 7
    (refusal,) = park.sql("SELECT * FROM job_history WHERE job = 'reload' AND status = 'failed'")
    assert refusal.attempts == 1 and 'Did you mean "efficiency"' in refusal.message
    assert park.metrics()["site_file_valid"] == 0


def test_r2_a_solver_that_hangs_or_dies_is_ended_and_replaced():
    request = request_of(site_of(SMALL_SITE, "plan.time_limit_s=60"), wind_forecast=[0])
    with closing(SolverPool(grace_seconds=0)) as pool:
        first = pool(own_process, request)
        assert pool(own_process, request) == first != os.getpid()
        with pytest.raises(SolverDeadlineError):
            pool(never_return, replace(request, method=request.method.model_copy(update={"time_limit_s": 0.2})))
        assert not psutil.pid_exists(first)
        with pytest.raises(SolverKilledError):
            pool(die, request)
        assert pool(own_process, request) != first


def test_r3_daily_cycles_leave_nothing_behind(service):
    """Counts objects, which is exact. The benchmark of a year measures the process's memory."""
    park = service("redispatch.enabled=false", "uncertainty.set=forecast", "uncertainty.window_days=2").load(
        first="2024-04-01", days=206
    )
    # The daemon solves in another process, so one day's answers serve for all.
    answers = {}

    def remembered(task, request, *more):
        key = (task, len(request.horizon), len(more))
        answers[key] = answers[key] if key in answers else task(request, *more)
        return answers[key]

    park.solve = remembered
    counts = []
    for day in range(200):
        assert not park.run(berlin("2024-04-04T15:00") + day * DAY).failed
        if day in (49, 199):
            gc.collect()
            # sqlite3 sweeps its dead references to cursors only after every 200, so their number swings by that much.
            dead = sum(type(found) is weakref.ref and found() is None for found in gc.get_objects())
            counts.append((len(gc.get_objects()) - dead, dead))
    assert counts[1][0] - counts[0][0] < 50 and counts[1][1] - counts[0][1] <= 200


def test_a_stalled_holder_that_wakes_up_publishes_nothing(service, database):
    stalled, other = service(database=database).load(), service(database=database)

    def stall(*task):
        assert other.run("2024-06-11T15:00:30").was_taken
        assert len(other.run("2024-06-11T15:02").done) == 2
        return solve_here(*task)

    stalled.solve = stall
    assert not stalled.run().done
    assert other.sql("SELECT count(*), count(DISTINCT day) FROM plan_summary") == [(2, 2)]


def test_a_lost_lease_stops_a_write_even_if_nobody_else_has_written(service, database):
    park = service(database=database).load()

    def taken_over(*task):
        park.sql("UPDATE leases SET holder = 'another'")
        return solve_here(*task)

    park.solve = taken_over
    assert park.run().was_taken
    assert not park.sql("SELECT * FROM plan_summary")


def test_a_stuck_site_gives_up_its_slot():
    slots, entered = Slots(1, patience_seconds=0.1), threading.Event()

    def other_site():
        with slots.take():
            entered.set()

    with slots.take():
        threading.Thread(target=other_site).start()
        assert entered.wait(60)


def test_a_database_that_is_away_is_waited_out(service, own_postgres):
    park = service(database=own_postgres.new_database()).load()
    own_postgres.close()
    assert park.run().failed[0].startswith("database:")
    assert not park.run("2024-06-11T15:00:01").failed
    assert park.metrics()["database_up"] == 0
    own_postgres.start()
    park.run("2024-06-11T15:01")
    assert [plan.status for plan in park.plans(TOMORROW)] == ["optimal"]
