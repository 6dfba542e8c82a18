"""Plans are stored packed. They must read back exactly, share safely, and cost no more to read as they pile up."""

import itertools
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.models.park.toolkit.schedule import Dispatch
from parkgrid.models.plan import Window
from parkgrid.scheduler.database.amendments import running_step, save_amendment
from parkgrid.scheduler.database.connection import DatabaseUnavailableError
from parkgrid.scheduler.database.in_force import quantity_in_time, schedule_in_force
from parkgrid.scheduler.database.plan_reading import load_plan
from parkgrid.scheduler.database.plan_writing import save_plan
from parkgrid.scheduler.database.retention import delete_plans_before, delete_replaced_revisions_before
from parkgrid.scheduler.database.sites import register_site
from parkgrid.scheduler.jobs.plan import plan_as_asked
from parkgrid.scheduler.jobs.redispatch import redispatch
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY
from tests.support.service import berlin

FIRST = date(2024, 6, 12)
KEYS = [("grid", "import"), ("grid", "export"), ("grid", "nomination"), ("battery", "level"), ("wind", "used")]
NUMBERS = st.one_of(
    st.sampled_from([0.0, 1.0, 200.0]),
    st.integers(-(10**13), 10**13).map(lambda number: number / 1e9),
    st.floats(-1e4, 1e4),
    st.floats(allow_nan=False),
)
# The day, how many days, the first hour, the step, and the numbers that it repeats for each of its quantities.
PLANS = st.tuples(
    st.integers(0, 1),
    st.integers(1, 2),
    st.integers(0, 23),
    st.sampled_from([30, 60]),
    st.lists(st.lists(NUMBERS, min_size=1, max_size=4), min_size=2, max_size=3),
)
AMENDMENTS = st.tuples(st.integers(0, 47), st.sampled_from(KEYS[:3]), NUMBERS)


@pytest.fixture
def planned(service, database):
    park = service(database=database).load()
    return park, plan_as_asked(park.context, FIRST)


def moved(record, site, edges, **changes):
    request = replace(record.request, horizon=site.calendar.horizon(edges, {}))
    return replace(record, site=site, edges=edges, request=request, **changes)


def drawn_schedule(numbers, count):
    net_kw, *others = (np.resize(own, count) + 0.0 for own in numbers)
    return dict(zip(KEYS, [np.maximum(net_kw, 0), np.maximum(-net_kw, 0) + 0.0, net_kw, *others], strict=False))


class PlainRows:
    """The simple way to store the same: a row for each value."""

    def __init__(self):
        # By plan and start: the end, whether it is in force, and the values by outcome and key.
        self.steps = {}

    def publish(self, plan_id, edges, schedule, frozen_s):
        for (_, start_s), step in self.steps.items():
            step[1] &= not max(edges[0], frozen_s) <= start_s < edges[-1]
        taken = [(start_s, step[0]) for (_, start_s), step in self.steps.items() if step[1]]
        for index, (start_s, end_s) in enumerate(itertools.pairwise(edges)):
            is_free = not any(first < end_s and start_s < last for first, last in taken)
            values = {("forecast", *key): float(own[index]) for key, own in schedule.items()}
            self.steps[plan_id, start_s] = [end_s, is_free, values]

    def rows(self):
        return sorted(
            (plan_id, start_s, end_s, in_force, *name, value)
            for (plan_id, start_s), (end_s, in_force, values) in self.steps.items()
            for name, value in values.items()
        )


def seconds(moment):
    return int(datetime.fromisoformat(str(moment)).timestamp())


def test_any_plans_amendments_and_pruning_read_back_exactly(planned):
    (park, real), names = planned, map(str, itertools.count())

    @given(st.lists(st.one_of(PLANS, PLANS, AMENDMENTS, st.none()), min_size=2, max_size=6))
    def check(events):
        name, plain = next(names), PlainRows()
        site = real.site.model_copy(update={"site": real.site.site.model_copy(update={"name": name})})
        start_s = site.calendar.start_s(FIRST)
        with park.database.write() as connection:
            register_site(connection, site)
            for event in events:
                if event is None:
                    delete_replaced_revisions_before(connection, name, FIRST + 9 * DAY)
                    plain.steps = {key: step for key, step in plain.steps.items() if step[1]}
                elif len(event) == 3:
                    hour, key, value = event
                    if step := running_step(connection, name, start_s + 3600 * hour):
                        save_amendment(connection, step, {key: value}, int(step.edges[0]))
                        values = plain.steps[step.plan_id, step.edges[0]][2]
                        values.setdefault(("unamended", *key), values["forecast", *key])
                        values["forecast", *key] = value
                else:
                    day, days, hour, step_minutes, numbers = event
                    own_site = site.with_step(step_minutes)
                    edges = own_site.calendar.edges(FIRST + day * DAY, days)[hour * 60 // step_minutes :]
                    schedule, frozen_s = drawn_schedule(numbers, len(edges) - 1), int(edges[0]) + 3600 * (hour % 2)
                    dispatch = Dispatch(schedule, {"grid_import": np.ones(1), "spill": np.zeros(1)})
                    plan = replace(real.plan, forecast=dispatch, worst_case=None, fitted_set=None, marginal_prices={})
                    plan_id = save_plan(connection, moved(real, own_site, edges, plan=plan, kind="intraday"), frozen_s)
                    plain.publish(plan_id, edges.tolist(), schedule, frozen_s)
            in_force = schedule_in_force(connection, name, start_s, start_s + 4 * 86400)

        columns = "plan_id, time, end_time, in_force, outcome, asset, quantity, value"
        rows = park.sql(f"SELECT {columns} FROM plan_schedule WHERE site = '{name}'")
        assert sorted((row[0], seconds(row[1]), seconds(row[2]), *row[3:]) for row in rows) == plain.rows()
        told = sorted((row[1], *row[5:]) for row in plain.rows() if row[3] and row[4] == "forecast")
        rows = park.sql(f"SELECT time, asset, quantity, value FROM current_schedule WHERE site = '{name}'")
        assert sorted((seconds(row[0]), *row[1:]) for row in rows) == told
        read = [
            (own_s, *key, value)
            for key, own in in_force.items()
            for own_s, value in zip(own.start_s, own.value, strict=True)
        ]
        assert sorted(read) == told
        costs = park.sql(f"SELECT DISTINCT cost_kind, cost FROM plan_costs WHERE site = '{name}' ORDER BY 1")
        assert costs in ([], [("grid_import", 1), ("spill", 0)]) and (costs or not told)

    check()


def test_a_revision_loads_with_what_it_expected_and_counts_only_from_when_it_was_made(planned):
    park, _ = planned
    park.now = berlin("2024-06-12T09:55")
    revision = redispatch(park.context, FIRST)
    with park.database.write() as connection:
        expected = load_plan(connection, revision.plan_id).request.conditions.expected
        save_plan(connection, replace(revision, created_at=berlin("2024-06-12T13:00")), None)
        in_time = quantity_in_time(connection, "small", KEYS[0], int(revision.edges[0]) - 1, int(revision.edges[-1]))
    assert expected["wind", "available"] == pytest.approx(
        revision.request.conditions.expected["wind", "available"], abs=1e-9
    )
    assert [from_epoch(start_s) for start_s in in_time.start_s[:2]] == [
        berlin(f"2024-06-12T{at}:00") for at in ("09", "13")
    ]


def test_the_database_refuses_a_second_plan_in_force(planned, monkeypatch):
    park, real = planned
    monkeypatch.setattr("parkgrid.scheduler.database.plan_writing.end_force", lambda *_: None)
    with pytest.raises(DatabaseUnavailableError, match=r"(?i)unique"), park.database.write() as connection:
        save_plan(connection, real, None)


def test_days_share_their_window_and_keep_it_when_the_first_is_pruned(planned):
    park, first = planned

    def parts():
        return park.sql("SELECT count(*) FROM shared_parts")[0][0]

    alone = parts()
    window = Window(*(np.concatenate([kw[1:], kw[:1] + 1]).round(6) for kw in vars(first.request.window).values()))
    second = moved(first, first.site, first.edges + 86400)
    with park.database.write() as connection:
        plan_id = save_plan(connection, replace(second, request=replace(second.request, window=window)), None)
    # A day's measurements, its forecasts, and its dictionary.
    assert parts() == alone + 3 > 20
    with park.database.write() as connection:
        assert delete_plans_before(connection, "small", FIRST + DAY) == 1
        np.testing.assert_equal(vars(load_plan(connection, plan_id).request.window), vars(window))
    assert parts() == alone
    assert park.sql("SELECT count(*) FROM step_times") == [(24,)]


def work_of(park, statement, parameters=()):
    """SQLite's instructions, or the rows that PostgreSQL looks at."""

    def rows(node):
        own = (node["Actual Rows"] + node.get("Rows Removed by Filter", 0)) * node["Actual Loops"]
        return own + sum(map(rows, node.get("Plans", [])))

    with park.database.read() as connection:
        driver, count = connection.connection.driver_connection, itertools.count()
        if not park.database.is_sqlite:
            # Tables as small as these are quicker to read whole.
            for way in ("seqscan", "hashjoin", "mergejoin", "material"):
                driver.execute(f"SET LOCAL enable_{way} = off")
            explained = driver.execute(f"EXPLAIN (ANALYZE, FORMAT JSON) {statement}", parameters or None)
            return rows(explained.fetchone()[0][0]["Plan"])
        driver.set_progress_handler(lambda: next(count) < 0, 1)
        driver.execute(statement, parameters).fetchall()
        driver.set_progress_handler(None, 0)
        return next(count)


def test_a_day_a_revision_and_a_scrape_take_no_more_work_after_many_old_plans(planned):
    park, real = planned
    day, times = "day = '2024-06-12'", "time BETWEEN '2024-06-12 00:00:00+00:00' AND '2024-06-12 12:00:00+00:00'"
    statements = [
        *(f"SELECT * FROM current_schedule WHERE {where}" for where in (day, f"site = 'small' AND {day}")),
        *(f"SELECT * FROM {view} WHERE site = 'small' AND {times}" for view in ("current_schedule", "carrier_flows")),
        f"SELECT * FROM current_schedule WHERE site = 'small' AND {day} AND asset = 'grid' ORDER BY time",
        "SELECT * FROM carrier_flows WHERE site = 'small' AND day BETWEEN '2024-06-12' AND '2024-06-13' ORDER BY time",
        f"SELECT * FROM marginal_prices WHERE site = 'small' AND in_force AND {times}",
        *(f"SELECT * FROM {view} WHERE plan_id = {real.plan_id}" for view in ("plan_schedule", "plan_costs")),
    ]
    assert all(map(park.sql, statements))
    asked = [(statement, ()) for statement in statements]

    def note(_connection, _cursor, statement, parameters, *_):
        if statement.startswith("SELECT"):
            asked.append((statement, parameters))

    def work_with(days_ago):
        with park.database.write() as connection:
            for earlier in days_ago:
                save_plan(connection, moved(real, real.site, real.edges - earlier * 86400), None)
        if not park.database.is_sqlite:
            park.sql("ANALYZE")
        return [work_of(park, *question) for question in asked]

    park.now = berlin("2024-06-12T09:55")
    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        assert redispatch(park.context, FIRST).plan_id and park.metrics()["plan_objective"]
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
    # Longer ago than anything is learnt from. A read of them all would add at least one for each.
    before, after = work_with(range(120, 125)), work_with(range(125, 185))
    assert not [text for (text, _), few, many in zip(asked, before, after, strict=True) if many >= few + 60]
