"""The fleet benchmark's check finds each fault that it claims to look for."""

from dataclasses import replace
from datetime import date

from benchmarks.fleet_check import Due, faults
from parkgrid.scheduler.jobs.redispatch import redispatch
from tests.console.rig import shop
from tests.support.service import berlin


def test_it_finds_what_is_missing_doubled_in_part_or_a_fallback(service, postgres):
    park = shop(service, database=postgres.new_database())
    park.run("2024-06-11T00:55")
    start, one, end = berlin("2024-06-11T00:00"), berlin("2024-06-11T01:00"), berlin("2024-06-12T00:00")
    due = [Due("day_ahead", start, end, one), Due("intraday", one, end, end)]

    def found(due=due, sites=("shop",), **spoilt_views):
        with park.database.write() as connection:
            for view, query in spoilt_views.items():
                connection.exec_driver_sql(f"CREATE TEMPORARY TABLE {view} ON COMMIT DROP AS {query}")
            return [(fault, site, kind) for fault, site, kind, _ in faults(connection, sites, due, 3600)]

    assert not found()
    assert found(sites=["shop", "other"]) == [("missing", "other", "day_ahead"), ("missing", "other", "intraday")]
    assert found(due[:1]) == [("not due", "shop", "intraday")]
    assert found([due[0], replace(due[1], replaced_at=one)]) == [("not in force when it should be", "shop", "intraday")]
    for gap in ("quantity = 'charge'", "quantity = 'charge' AND time = '2024-06-11T05:00Z'"):
        spoilt = f"SELECT * FROM plan_schedule WHERE NOT (kind = 'intraday' AND {gap})"
        assert found(plan_schedule=spoilt) == [("not whole", "shop", "intraday")]
    fallbacks = "SELECT plan_id, site, kind, text 'fallback' AS status FROM plan_summary"
    assert [fault for fault, *_ in found(plan_summary=fallbacks)] == ["a fallback"] * 2
    redispatch(park.context, date(2024, 6, 11))
    assert found() == [("doubled", "shop", "intraday")]
