import itertools
import json
import threading
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from hypothesis import given
from hypothesis import strategies as st

from parkgrid.scheduler.database.connection import SCHEMA_REVISION
from parkgrid.scheduler.database.plan_reading import load_plan
from parkgrid.scheduler.database.series import Written, write_readings
from parkgrid.scheduler.jobs.plan import plan_as_asked
from parkgrid.scheduler.present.document import plan_document
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.clock import from_epoch
from tests.support.needs import ROOT
from tests.support.servers import free_port, query, wait_for
from tests.support.service import SMALL_SITE, berlin

INTERVALS = st.lists(st.tuples(st.integers(0, 40), st.integers(1, 12), st.integers(-3, 3)), min_size=1, max_size=12)


@given(INTERVALS)
def test_resampling_equals_painting_second_by_second(intervals):
    painted = np.full(60, np.nan)
    for start, length, value in intervals:
        painted[start : start + length] = value
    starts, lengths, numbers = np.transpose(intervals)
    coverage, means = Readings.of(starts, starts + lengths, numbers).coverage_and_means(np.arange(5, 56, 10))
    assert coverage * means * 10 == pytest.approx(np.nansum(painted[5:55].reshape(5, 10), axis=1))
    assert coverage == pytest.approx((~np.isnan(painted[5:55])).reshape(5, 10).mean(axis=1))


def test_the_store_holds_whatever_was_written_last(service):
    park, names = service(), map(str, itertools.count())

    @given(st.lists(INTERVALS, min_size=1, max_size=3))
    def check(batches):
        name, parts = (
            next(names),
            [Readings.of(starts, starts + lengths, numbers) for starts, lengths, numbers in map(np.transpose, batches)],
        )
        with park.context.write() as connection:
            for part in parts:
                write_readings(connection, "small", name, "kW", part, park.now)
            assert write_readings(connection, "small", name, "kW", parts[-1], park.now) == Written(
                unchanged=len(parts[-1].visible())
            )
        np.testing.assert_array_equal(
            park.stored(name).step_means(np.arange(60)), Readings.joined(parts).step_means(np.arange(60))
        )

    check()


def test_d5_a_correction_wins_and_the_past_stays_as_it_was_known(service, database, cli):
    park = service(database=database)
    batch = "time,wind\n2024-06-10T00:00Z,100\n2024-06-10T01:00Z,200\n"
    park.load_text(batch).load_text(batch)
    assert park.sql("SELECT count(*) FROM series_history") == [(2,)]
    park.load_text(batch.replace("200", "250"))

    def series(*flags):
        return cli("series", park.path, "wind", "--db", database, "--json", *flags)["values"]

    assert (series(), series("--as-of", "2024-06-11T14:59"), series("--as-of", "2024-06-10T01:30Z")) == (
        [100, 250],
        [100, 200],
        [100],
    )
    assert park.sql("SELECT value FROM series_history WHERE is_latest ORDER BY time") == [(100,), (250,)]


def test_t2_both_runs_through_the_repeated_hour_are_kept(service, database, cli):
    park = service(database=database).load_text("time,wind\n2026-10-25T02:00+02:00,1\n2026-10-25T02:00+01:00,2\n")
    assert (
        cli("series", park.path, "wind", "--db", database).out
        == "time,value\n2026-10-25T02:00+02:00,1.0\n2026-10-25T02:00+01:00,2.0\n"
    )


def test_a_plan_loads_as_it_was_published_with_its_settings(service, database):
    park = service("grid.co2_kg_per_kwh=0.4", "plan.gap=0.002", database=database).load()
    published = plan_as_asked(park.context, date(2024, 6, 12), days=2)
    with park.database.read() as connection:
        loaded = load_plan(connection, published.plan_id)
    assert plan_document(loaded) == plan_document(published)
    assert loaded.site.plan.gap == 0.002
    assert park.sql("SELECT sum(cost) FROM plan_costs WHERE outcome = 'forecast'") == [
        (pytest.approx(published.plan.forecast.cost),)
    ]
    assert max(abs(total) for (total,) in park.sql("SELECT sum(kw) FROM carrier_flows GROUP BY time, carrier")) < 1e-4
    for view in (
        "plan_schedule",
        "plan_iterations",
        "plan_settings",
        "marginal_prices",
        "costly_limits",
        "job_history",
    ):
        assert park.sql(f"SELECT * FROM {view}")


def test_a_plan_appears_whole_or_not_at_all(service, database, monkeypatch):
    park = service(database=database).load()
    first = plan_as_asked(park.context, date(2024, 6, 12))
    monkeypatch.setattr("parkgrid.scheduler.jobs.publishing.enqueue_announcements", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        plan_as_asked(park.context, date(2024, 6, 12))
    assert (
        park.sql("SELECT DISTINCT plan_id FROM packed_values")
        == park.sql("SELECT DISTINCT plan_id FROM current_schedule")
        == [(first.plan_id,)]
    )


def test_a_new_plan_with_other_steps_replaces_only_what_has_not_begun(service):
    park = service().load()
    plan_as_asked(park.context, date(2024, 6, 12))
    plan_as_asked(
        replace(park.context, site=park.runner.site.with_step(15), now=berlin("2024-06-12T10:20")), date(2024, 6, 12)
    )
    assert [row.plan_id for row in park.in_force("2024-06-12", "grid", "nomination")] == [1] * 11 + [2] * 13 * 4
    assert park.plans("2024-06-12")[1].warnings.startswith("11 step(s) had already begun")


def test_names_stay_text(service, database):
    name = "x'); DROP TABLE plans; -- %s :day \\ 电池"
    park = service(
        f"site.name={json.dumps(name)}",
        text=SMALL_SITE.replace("store.battery", f"store.{json.dumps(name)}"),
        database=database,
    ).load()
    park.run()
    assert len(park.in_force("2024-06-12", name, "level")) == 24
    assert park.sql("SELECT DISTINCT site FROM plan_summary") == [(name,)]


def test_the_migrations_build_exactly_the_tables(database, monkeypatch):
    monkeypatch.setenv("PARKGRID_DB", database)
    configuration = Config(ROOT / "alembic.ini")
    command.upgrade(configuration, "head")
    command.check(configuration)
    assert ScriptDirectory.from_config(configuration).get_current_head() == SCHEMA_REVISION


def test_a_newer_store_is_left_alone(service, cli):
    park = service().load_text("time,wind\n2024-06-10T00:00Z,100\n")
    park.sql("UPDATE alembic_version SET version_num = '9999'")
    assert "newer parkgrid" in cli("series", park.path, "wind", code=2).err


def test_a_database_that_is_away_is_named_without_its_password(service, cli):
    error = cli("show", service().path, "--db", f"postgresql://user:hunter2@127.0.0.1:{free_port()}/park", code=1).err
    assert "127.0.0.1" in error and "hunter2" not in error


def test_retention_deletes_only_what_is_old_and_not_needed(service, database):
    park = service("retention={series_days=1, plan_days=20, revision_days=1, job_days=1}", database=database).load(
        first="2024-04-01", days=100
    )
    for moment in ("2024-05-01T15:00", "2024-06-08T09:00", "2024-06-08T12:00", "2024-06-08T13:00"):
        park.run(moment)
    in_force, stored = (
        park.in_force("2024-06-08", "battery", "level"),
        park.sql("SELECT count(*) FROM plan_schedule WHERE day = '2024-06-08'"),
    )
    park.run("2024-06-11T15:00")
    assert not park.plans("2024-05-01")
    assert park.in_force("2024-06-08", "battery", "level") == in_force
    assert park.sql("SELECT count(*) FROM plan_schedule WHERE day = '2024-06-08'") < stored
    assert from_epoch(park.stored("wind").start_s[0]) == berlin("2024-05-10T00:00")
    assert park.plans("2024-06-12")[0].window_days == 10
    assert not park.sql("SELECT * FROM job_history WHERE subject = '2024-05-02' AND job = 'plan'")


def test_a_backup_taken_during_writes_is_consistent(service, cli, tmp_path):
    park, stop = service().load(), threading.Event()

    def write_pairs():
        for hour in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
            with park.context.write() as connection:
                for name in "ab":
                    write_readings(connection, "small", name, "kW", Readings.of([hour], hour + 1, [1.0]), park.now)

    writer = threading.Thread(target=write_pairs)
    writer.start()
    try:
        wait_for(lambda: len(park.stored("b")), "the first write")
        cli("backup", park.path, tmp_path / "copy.db")
    finally:
        stop.set()
        writer.join()
    first, second = query(
        f"sqlite:///{tmp_path}/copy.db",
        "SELECT count(*) FROM series_history WHERE series IN ('a', 'b') GROUP BY series",
    )
    assert first == second
    assert "never overwrites" in cli("backup", park.path, tmp_path / "copy.db", code=2).err
