"""A dead or frozen daemon keeps a site no longer than its lease, and a busy one loses none."""

from contextlib import ExitStack, closing
from datetime import timedelta
from unittest.mock import patch

import pytest

from parkgrid.scheduler.daemon.lease_keeper import LeaseKeeper
from parkgrid.scheduler.database.connection import DatabaseUnavailableError
from parkgrid.scheduler.database.sites import register_site
from tests.support.servers import wait_for
from tests.support.statements import statements

SECOND = timedelta(seconds=1)


def keeper_of(park, seconds=60):
    return LeaseKeeper(lambda: park.now, seconds)


def take(keeper, park, name="jobs"):
    return keeper.acquire(park.runner.site, park.database, name)


@pytest.mark.parametrize("set_back", [timedelta(minutes=50), timedelta(days=2)])
def test_a_dead_holder_is_waited_for_no_longer_when_the_clock_is_set_back(service, database, set_back):
    park = service(database=database)
    survivor = keeper_of(park, 10)
    assert take(keeper_of(park, 60), park)
    park.now -= set_back
    assert not take(survivor, park)
    park.now += 59 * SECOND
    assert not take(survivor, park)
    park.now += SECOND
    assert take(survivor, park)


def test_a_live_holder_keeps_its_lease_when_the_clock_is_set_back(service, database):
    park = service(database=database)
    holder, other = keeper_of(park, 600), keeper_of(park, 10)
    assert take(holder, park)
    park.now -= timedelta(days=2)
    for _ in range(8):
        assert not take(other, park)
        park.now += 150 * SECOND
        holder.renew_all()


def test_all_leases_are_renewed_at_once_but_none_that_was_let_go(service, database):
    park = service(database=database)
    holder, other = keeper_of(park), keeper_of(park)
    first, *_ = [take(holder, park, f"source {number}") for number in range(20)]
    with patch.object(park.database, "write", side_effect=DatabaseUnavailableError("away")):
        holder.release(first)
    park.now += 50 * SECOND
    with statements() as sent:
        holder.renew_all()
    park.now += 50 * SECOND
    assert sum(statement.startswith("UPDATE") for statement in sent) == 1
    assert [number for number in range(20) if take(other, park, f"source {number}")] == [0]


def test_renewing_waits_for_no_connection_and_no_locked_lease(service, postgres):
    park = service(database=postgres.new_database())
    holder = keeper_of(park)
    locked, _ = take(holder, park, "locked"), take(holder, park, "free")
    park.now += 50 * SECOND
    with ExitStack() as stack:
        locked.confirm(stack.enter_context(park.database.write()))
        for _ in range(14):
            stack.enter_context(park.database.read())
        holder.renew_all()
    assert park.sql("SELECT name FROM leases WHERE expires_at = :end", end=park.now + 60 * SECOND) == [("free",)]


def test_a_holder_frozen_in_the_middle_of_a_copy_is_cut_off_once_its_lease_has_run_out(service, postgres):
    park = service(database=postgres.new_database())
    survivor = keeper_of(park)
    assert take(keeper_of(park, 2), park)
    silent = "SELECT 1 FROM pg_stat_activity WHERE query LIKE 'COPY%' AND state_change < now() - interval '1 s'"
    with pytest.raises(DatabaseUnavailableError), park.database.write() as frozen:
        register_site(frozen, park.runner.site)
        with closing(frozen.connection.cursor()) as cursor, cursor.copy("COPY tallies FROM STDIN") as copy:
            copy.write_row(("small", "half", "written", 1))
            wait_for(lambda: park.sql(silent), "half a lease of silence")
            refused, is_still_there = take(survivor, park), park.sql(silent)
            park.now += 2 * SECOND
            taken = take(survivor, park)
    assert not refused and is_still_there and taken
    assert not park.sql("SELECT * FROM tallies")
