"""SQL sources on real SQLite, PostgreSQL and MariaDB."""

import tempfile
import threading
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from parkgrid.scheduler.sources import historians
from tests.support.needs import program
from tests.support.servers import MariaDb, query, wait_for
from tests.support.service import BERLIN
from tests.support.sources import NOON_S, pull, source_site

pytestmark = pytest.mark.usefixtures("without_planning")

TAGS = """
    kind = "sql"
    url_env = "HISTORIAN"
    query = "SELECT at, tag, value FROM samples WHERE at >= :since AND at < :until ORDER BY at"
    series.wind = { column = "value", where = { tag = "turbine" } }
"""
BOTH_TAGS = TAGS + '    series.electric_load = { column = "value", where = { tag = "feeder" } }\n'
AUTUMN_S, SPRING_S = (int(datetime(2024, *day, 1, tzinfo=UTC).timestamp()) for day in ((10, 27), (3, 31)))


@pytest.fixture(scope="module")
def mariadb():
    program("mariadbd")
    with tempfile.TemporaryDirectory() as folder, closing(MariaDb(folder)) as server:
        yield server


@pytest.fixture
def historian(request, tmp_path, monkeypatch):
    """Makes the table, and gives a function that adds quarter-hours to it."""

    def create(server="sqlite", column="timestamp", form="%Y-%m-%d %H:%M:%S", zone=BERLIN.zone):
        url = f"sqlite:///{tmp_path}/tags.db" if server == "sqlite" else request.getfixturevalue(server).new_database()
        monkeypatch.setenv("HISTORIAN", url)
        query(url, f"CREATE TABLE samples (at {column}, tag text, value float)")

        def add(tag, first_s, values):
            moments = (datetime.fromtimestamp(first_s + 900 * row, zone) for row in range(len(values)))
            rows = (f"('{moment:{form}}', '{tag}', {value})" for moment, value in zip(moments, values, strict=True))
            query(url, f"INSERT INTO samples VALUES {', '.join(rows)}")

        add.url = url
        return add

    return create


def assert_stored(park, name, first_s, values):
    stored = park.stored(name)
    assert stored.value.tolist() == list(values)
    assert (stored.start_s == first_s + 900 * np.arange(len(values))).all() and (
        stored.end_s - stored.start_s == 900
    ).all()


def test_a_young_or_silent_tag_blocks_no_other_and_its_late_rows_are_still_read(service, historian):
    add, first_s = historian(), NOON_S - 40 * 86400
    add("feeder", first_s, [1] * 40 * 96)
    add("turbine", NOON_S - 3600, [5] * 4)
    park = source_site(service, BOTH_TAGS)
    assert pull(park, "2024-06-11T12:00").status == "done"
    add("feeder", NOON_S, [2] * 32)
    assert pull(park, "2024-06-11T20:00").status == pull(park, "2024-06-11T20:01").status == "done"
    add("turbine", NOON_S, [6] * 32)
    assert pull(source_site(service, BOTH_TAGS), "2024-06-11T20:02").status == "done"
    assert_stored(park, "electric_load", first_s, [1] * 40 * 96 + [2] * 32)
    assert_stored(park, "wind", NOON_S - 3600, [5] * 4 + [6] * 32)


def test_the_last_row_of_a_dead_tag_keeps_its_length(service, historian):
    add, first_s = historian(), NOON_S - 7 * 86400 - 3 * 3600
    add("feeder", first_s, [1] * (7 * 96 + 12))
    add("turbine", first_s, [5] * 5)
    park = source_site(service, BOTH_TAGS)
    assert pull(park, "2024-06-11T12:00").status == pull(park).status == "done"
    assert_stored(park, "wind", first_s, [5] * 5)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [("unit=MW", "implausible"), ("where.tag=turbnie", "has no values"), ("column=kw", "no column")],
)
def test_a_wrong_series_delays_no_other_and_gets_its_past_once_mended(service, historian, mistake, cause):
    add, first_s = historian(), NOON_S - 10 * 86400
    add("feeder", first_s, [1] * 960)
    add("turbine", first_s, [500] * 960)
    park = source_site(service, BOTH_TAGS, f"source.feed.series.wind.{mistake}")
    run = pull(park, "2024-06-11T12:00")
    assert run.status == "degraded" and '"wind"' in run.message and cause in run.message
    for minute in range(1, 6):
        add("feeder", NOON_S + 900 * (minute - 1), [2])
        assert "ingest feed" in park.run(f"2024-06-11T12:0{minute}").failed
    assert_stored(park, "electric_load", first_s, [1] * 960 + [2] * 5)
    assert not len(park.stored("wind")) and park.metrics()["source_up feed"] == 0
    assert len(park.sql("SELECT * FROM job_history WHERE job = 'ingest'")) == 1
    assert pull(source_site(service, BOTH_TAGS), "2024-06-11T12:06").status == "done"
    assert_stored(park, "wind", first_s, [500] * 960)


def test_a_refused_month_blocks_no_later_one_and_is_read_once_corrected(service, historian):
    add, first_s = historian(), NOON_S - 45 * 86400
    add("turbine", first_s, [900_000] * 8)
    add("turbine", NOON_S - 7200, [5] * 8)
    park = source_site(service, TAGS)
    assert pull(park, "2024-06-11T12:00").status == pull(park).status == "degraded"
    assert_stored(park, "wind", NOON_S - 7200, [5] * 8)
    query(add.url, "UPDATE samples SET value = 900 WHERE value > 900")
    assert pull(park).status == "done"
    assert park.stored("wind").value.tolist() == [900] * 8 + [5] * 8


@pytest.mark.parametrize(
    "table", [TAGS, TAGS.partition("series.wind")[0].replace("tag, value", "value AS wind")], ids=["chosen", "by name"]
)
def test_a_mark_of_the_first_release_is_resumed_from_and_moves_on(service, historian, table):
    add = historian()
    add("turbine", NOON_S - 6 * 3600, range(24))
    park = source_site(service, table)
    with park.context.write() as connection:
        connection.exec_driver_sql(f"INSERT INTO source_marks VALUES ('small', 'feed', 'until', '{NOON_S - 3600}')")
    pull(park, "2024-06-11T12:00")
    query(add.url, "UPDATE samples SET value = 0 WHERE value < 16")
    pull(park)
    assert_stored(park, "wind", NOON_S - 3 * 3600, range(12, 24))


@pytest.mark.parametrize(
    ("server", "column", "form", "selected"),
    [
        ("sqlite", "text", "%Y-%m-%d %H:%M:%S+00:00", "at"),
        ("sqlite", "text", "%Y-%m-%dT%H:%M:%SZ", "at"),
        ("postgres", "timestamp", "%Y-%m-%d %H:%M:%S", "at AS time_utc"),
        ("mariadb", "datetime", "%Y-%m-%d %H:%M:%S", "at AS time_utc"),
    ],
)
def test_rows_in_utc_are_not_lost_to_a_local_since(service, historian, server, column, form, selected):
    add = historian(server, column, form, UTC)
    park = source_site(service, TAGS.replace("SELECT at", f"SELECT {selected}"), "site.timezone=Asia/Shanghai")
    add("turbine", NOON_S - 3600, range(4))
    pull(park, "2024-06-11T12:00")
    add("turbine", NOON_S, range(4, 28))
    pull(park, "2024-06-11T18:00")
    assert_stored(park, "wind", NOON_S - 3600, range(28))


@pytest.mark.parametrize("order", ["", "DESC"])
def test_a_query_with_a_limit_is_run_again_for_the_rest(service, historian, order):
    historian()("turbine", NOON_S - 2 * 86400, range(192))
    park = source_site(service, TAGS.replace("ORDER BY at", f"ORDER BY at {order} LIMIT 50"), "source.feed.backfill=3d")
    assert pull(park, "2024-06-11T12:00").status == "done"
    assert_stored(park, "wind", NOON_S - 2 * 86400, range(192))
    assert park.metrics()["rows_set_aside_total feed"] == 0


@pytest.mark.parametrize("change_s", [AUTUMN_S, SPRING_S], ids=["autumn", "spring"])
@pytest.mark.parametrize("column", ["timestamp", "datetime"])
def test_mariadb_s_times_are_right_on_both_sides_of_a_clock_change(service, historian, column, change_s):
    # The server's sessions are in UTC, so that is how an instant is written. A DATETIME holds the site's time.
    historian("mariadb", column, zone=UTC if column == "timestamp" else BERLIN.zone)(
        "turbine", change_s - 10800, range(24)
    )
    park = source_site(service, TAGS.replace("ORDER BY at", "ORDER BY at, value"))
    park.now = datetime.fromtimestamp(change_s + 10800, UTC)
    assert pull(park).status == "done"
    assert_stored(park, "wind", change_s - 10800, range(24))


def test_times_that_mariadb_computes_are_right_in_both_seasons(service, historian):
    add = historian("mariadb", zone=UTC)
    for first_s in (AUTUMN_S - 86400, AUTUMN_S + 86400):
        add("turbine", first_s, range(4))
    park = source_site(service, TAGS.replace("SELECT at", "SELECT FROM_UNIXTIME(UNIX_TIMESTAMP(at)) AS moment"))
    assert pull(park, "2024-10-29T12:00").status == "done"
    assert park.stored("wind").start_s[::4].tolist() == [AUTUMN_S - 86400, AUTUMN_S + 86400]


def test_autumn_s_hour_held_once_is_set_aside_and_stalls_nothing(service, historian):
    add = historian()
    add("turbine", AUTUMN_S - 7200, [1] * 4 + [2] * 4)
    add("turbine", AUTUMN_S + 3600, [3] * 4)
    park = source_site(service, TAGS)
    assert pull(park, "2024-10-27T04:00").status == "done"
    assert park.stored("wind").value.tolist() == [1] * 4 + [3] * 4 and park.metrics()["rows_set_aside_total feed"] == 4


def test_mariadb_is_read_only_and_ends_a_slow_query_itself(service, historian, monkeypatch):
    add = historian("mariadb")
    monkeypatch.setenv("HISTORIAN", add.url.replace("+pymysql", ""))
    writing = "source.feed.query='DELETE FROM samples WHERE at > :since RETURNING at'"
    assert "READ ONLY" in pull(source_site(service, TAGS, writing)).message
    endless = "source.feed.query='SELECT sum(seq % 7), :since FROM seq_1_to_900000000000'"
    assert "longer than 1s" in pull(source_site(service, TAGS, endless, "source.feed.timeout=1s")).message
    running = "SELECT 1 FROM information_schema.processlist WHERE info LIKE 'SELECT sum(%'"
    wait_for(lambda: not query(add.url, running), "the server to end the query")


def test_a_slow_query_on_sqlite_is_ended(service, historian):
    historian()
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i), :since FROM n"
    before = set(threading.enumerate())
    park = source_site(service, TAGS, f"source.feed.query='{endless}'", "source.feed.timeout=1s")
    assert "longer than 1s" in pull(park).message
    wait_for(lambda: set(threading.enumerate()) <= before, "the query's thread to end")


def test_where_a_query_cannot_be_ended_no_second_one_is_started(service, historian, monkeypatch):
    historian()("turbine", NOON_S, range(4))
    started, release = [], threading.Event()
    with monkeypatch.context() as patch:
        patch.setitem(historians._PREPARATIONS, "sqlite", lambda *_: (started.append(1), release.wait()))
        park = source_site(service, TAGS, "source.feed.timeout=1s")
        assert "longer than 1s" in pull(park).message and "still running" in pull(park).message
        wait_for(lambda: started, "the first query")
        assert len(started) == 1
    release.set()
    wait_for(lambda: pull(park).status == "done", "a pull after the slow query's end")
