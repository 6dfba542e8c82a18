"""The database behind PgBouncer in transaction mode, where a session is shared and nothing may be left in it."""

from tests.support.servers import pgbouncer, query


def test_two_daemons_share_one_pooled_session_and_leave_nothing_in_it(service, postgres):
    with pgbouncer(postgres.new_database()) as url:
        first, second = service(database=url).load(), service(database=url)
        assert not first.run("2024-06-11T15:00").failed and not second.run("2024-06-12T00:30").failed
        assert first.plans("2024-06-12") and second.metrics()["settled_cost"]
        assert query(url, "SELECT count(*), current_setting('lock_timeout') FROM pg_prepared_statements") == [(0, "0")]
        query(url, "RESET ALL")
        for transaction in (first.database.read, first.database.write):
            with transaction() as connection:
                assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "2min"
                assert connection.exec_driver_sql("SHOW idle_in_transaction_session_timeout").scalar() == "1min"
        with first.database.read() as connection:
            assert connection.exec_driver_sql("SHOW transaction_isolation").scalar() == "repeatable read"
