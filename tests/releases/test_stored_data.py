"""What a release stored must open, whole, in this one. Each folder here was written by the release of that format."""

import gzip
import json
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config

from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.database.plan_reading import plan_document_of
from tests.support.needs import ROOT, program
from tests.support.servers import query
from tests.support.service import simulated_csv

RELEASES = Path(__file__).parent
RELEASE = RELEASES / "0001"


def unpacked(name, release=RELEASE):
    return gzip.decompress((release / f"{name}.gz").read_bytes())


def restored(database, release):
    if database.startswith("sqlite"):
        Path(database.removeprefix("sqlite:///")).write_bytes(unpacked("sqlite.db", release))
    else:
        restore = [program("psql"), "--quiet", "--set", "ON_ERROR_STOP=1", database]
        subprocess.run(restore, input=unpacked("postgresql.sql", release), check=True, capture_output=True)
    return database


@pytest.fixture
def released(database):
    return restored(database, RELEASE)


@pytest.fixture
def unpacked_plans(database):
    """The last format with a row for each value: two sites, revisions, amendments, other steps, and some pruned."""
    return restored(database, RELEASES / "0005")


def views_of(database):
    names = "SELECT table_name FROM information_schema.views WHERE table_schema = 'public'"
    if database.startswith("sqlite"):
        names = "SELECT name FROM sqlite_master WHERE type = 'view'"
    return {view: query(database, f"SELECT * FROM {view}") for (view,) in query(database, names)}


def assert_views_keep(database, before):
    """As text, which tells every two doubles apart."""
    after = views_of(database)
    for view, rows in before.items():
        width = len(rows[0]) if rows else None
        assert not rows or after[view][0]._fields[:width] == rows[0]._fields
        assert sorted(str(row[:width]) for row in after[view]) == sorted(str(row[:]) for row in rows), view


def opened(url):
    with closing(Database(database_url(url, Path()))) as database, database.read() as connection:
        ids = [plan_id for (plan_id,) in query(url, "SELECT plan_id FROM plan_summary")]
        return {plan_id: plan_document_of(connection, plan_id, with_window=True) for plan_id in ids}


@pytest.mark.parametrize("release", ["0001", "0005"])
def test_every_view_keeps_its_columns_and_rows_and_a_plan_reads_as_it_did(database, cli, release):
    folder = RELEASES / release
    before = views_of(restored(database, folder))
    assert len(before) >= 12 and all(before[view] for view in ("plan_schedule", "marginal_prices", "carrier_flows"))
    details = dict(query(database, "SELECT plan_id, CAST(document AS TEXT) FROM plan_details"))
    shown = cli("show", folder / "site.toml", "--day", "2024-06-12", "--db", database, "--json")
    as_released = json.loads(unpacked(f"{database.partition(':')[0]}-shown.json", folder))
    assert {key: shown[key] for key in as_released} == as_released
    assert_views_keep(database, before)
    assert {plan_id: json.dumps(document) for plan_id, document in opened(database).items() if document} == details


@pytest.mark.parametrize("revision", ["0002", "0003", "0004"])
def test_the_formats_between_open_too(released, monkeypatch, revision):
    monkeypatch.setenv("PARKGRID_DB", released)
    command.upgrade(Config(ROOT / "alembic.ini"), revision)
    before = views_of(released)
    opened(released)
    assert_views_keep(released, before)


def test_packing_keeps_values_that_no_plan_should_have(unpacked_plans):
    odd = [1 / 3, -1e-300, 5e-324, 1e300, 2.0**70, -0.0, float("inf")]
    odd += [float("nan")] * unpacked_plans.startswith("postgresql")
    for step, value in enumerate(odd):
        query(
            unpacked_plans,
            "UPDATE setpoints SET value = :value WHERE step = :step AND quantity = 'level'",
            value=value,
            step=step,
        )
    query(unpacked_plans, "UPDATE costs SET cost = :cost WHERE kind = 'spill'", cost=-0.0)
    before = views_of(unpacked_plans)
    opened(unpacked_plans)
    assert_views_keep(unpacked_plans, before)


def test_a_packing_that_breaks_off_changes_nothing_and_the_next_keeps_a_user_s_view(unpacked_plans, monkeypatch):
    query(unpacked_plans, "CREATE VIEW ours AS SELECT time, value FROM current_schedule WHERE quantity = 'level'")
    before = views_of(unpacked_plans)
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr("alembic.op.drop_table", lambda _: 1 / 0)
        opened(unpacked_plans)
    assert query(unpacked_plans, "SELECT * FROM alembic_version") == [("0005",)]
    assert_views_keep(unpacked_plans, before)
    opened(unpacked_plans)
    assert_views_keep(unpacked_plans, before)


def test_packing_gives_the_space_back(tmp_path):
    path = tmp_path / "old.db"
    url = restored(f"sqlite:///{path}", RELEASES / "0005")
    size = path.stat().st_size
    opened(url)
    assert path.stat().st_size < size and query(url, "PRAGMA freelist_count") == [(0,)]


def test_packed_plans_are_revised_settled_and_pruned(unpacked_plans, service):
    park = service(text=(RELEASES / "0005/site.toml").read_text(), database=unpacked_plans)
    past = (
        "SELECT * FROM current_schedule WHERE time < '2024-06-12 12:00:00+00:00' ORDER BY site, time, asset, quantity"
    )
    before = park.sql(past)
    assert "redispatch 2024-06-12" in park.run("2024-06-12T18:00").done
    later = park.run("2024-06-14T00:10")
    assert {"settle 2024-06-12", "prune retention"} <= set(later.done) and not later.failed
    assert park.sql(past) == before


def test_the_daemon_carries_on_from_released_plans(released, service, tmp_path):
    park = service(text=(RELEASE / "site.toml").read_text(), database=released)
    park.load(simulated_csv(tmp_path / "data.csv", first="2024-06-11", days=4))
    assert {"redispatch 2024-06-12", "plan 2024-06-13"} <= set(park.run("2024-06-12T15:00").done)
    assert "settle 2024-06-12" in park.run("2024-06-13T00:10").done
