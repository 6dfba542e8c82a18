"""One query on someone else's database: read-only, within a time limit, and with its times in a known zone."""

import sqlite3
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from importlib.util import find_spec
from typing import Any

import sqlalchemy as sa

from parkgrid.scheduler.connections.fields import secret
from parkgrid.scheduler.files.cells import Cell, as_cell
from parkgrid.scheduler.files.limits import MOST_CELLS, require_at_most
from parkgrid.scheduler.installation.extras import require_extra
from parkgrid.scheduler.sources.tabular import SourceError
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.durations import duration_seconds

_MYSQL = ("mysql", "mariadb")
# The protocol's number for a TIMESTAMP column, which unlike DATETIME is an instant.
_MYSQL_TIMESTAMP = 7
# When each query that was given up on started, by its database and text, for as long as it still runs.
# It is kept here because a feed is closed when its pull fails.
_abandoned: dict[tuple[str, str], tuple[Future[Any], float]] = {}
# After this long, the answer is taken to be lost with its connection.
_LOST_AFTER_S = 3600


def offset_at(zone: tzinfo, moment_s: int) -> timedelta:
    return from_epoch(moment_s).astimezone(zone).utcoffset() or timedelta()


@dataclass(frozen=True)
class Historian:
    url_env: str
    query: str
    timeout: str
    # Of the times that have none of their own.
    zone: tzinfo

    @property
    def _url(self) -> sa.URL:
        try:
            url = sa.make_url(str(secret(self.url_env)))
        except (sa.exc.ArgumentError, ValueError):
            raise SourceError(f"{self.url_env} cannot be used: it is no SQLAlchemy URL. Correct it.") from None
        if url.drivername in _MYSQL and not find_spec("MySQLdb"):
            url = url.set(drivername=f"{url.drivername}+pymysql")
        if url.drivername.endswith("+pymysql"):
            require_extra("mysql", "A MariaDB or MySQL historian", "pymysql")
        return url

    @property
    def compares_text(self) -> bool:
        return self._url.get_backend_name() == "sqlite"

    @property
    def has_fixed_offset(self) -> bool:
        """Few such servers have the tables for named zones, so a session cannot follow a clock change."""
        return self._url.get_backend_name() in _MYSQL

    def rows(self, span_s: tuple[int, int], widened_s: tuple[int, int]) -> list[list[Cell]]:
        """The header and the rows. `:since` and `:until` stand for `widened_s`, and the epochs for `span_s`."""
        key, url = (self.url_env, self.query), self._url
        earlier, started = _abandoned.get(key, (None, 0))
        if earlier and not earlier.done() and time.monotonic() - started < _LOST_AFTER_S:
            raise SourceError("The query that timed out is still running, so no other is started. Index its time.")
        result: Future[list[list[Cell]]] = Future()

        def work() -> None:
            try:
                result.set_result(self._run(url, span_s, widened_s))
            except Exception as error:
                result.set_exception(error)

        # Not every driver can be given a time limit, so the wait has one of its own.
        threading.Thread(target=work, daemon=True).start()
        try:
            return result.result(duration_seconds(self.timeout) + 1)
        except TimeoutError:
            _abandoned[key] = result, time.monotonic()
            raise self._too_slow() from None
        except (sa.exc.ArgumentError, ImportError, ValueError) as error:
            is_missing = isinstance(error, ImportError)
            cause = (
                f"its driver {getattr(error, 'name', '')} is not installed" if is_missing else "it is no SQLAlchemy URL"
            )
            raise SourceError(f"{self.url_env} cannot be used: {cause}. Correct it, or install the driver.") from None
        except sa.exc.SQLAlchemyError as error:
            cause = str(getattr(error, "orig", error)).strip().split("\n")[0]
            if "interrupted" in cause:
                raise self._too_slow() from None
            raise SourceError(f"The historian answered: {cause}. Check the query and {self.url_env}.") from None

    def _too_slow(self) -> SourceError:
        return SourceError(f"The query took longer than {self.timeout}. Index its time, or raise timeout.")

    def _run(self, url: sa.URL, span_s: tuple[int, int], widened_s: tuple[int, int]) -> list[list[Cell]]:
        backend, timeout_s = url.get_backend_name(), duration_seconds(self.timeout)
        zone = timezone(offset_at(self.zone, span_s[0])) if backend in _MYSQL else self.zone
        parameters: dict[str, Any] = dict(zip(("since_epoch", "until_epoch"), span_s, strict=True))
        for name, moment_s in zip(("since", "until"), widened_s, strict=True):
            local = from_epoch(moment_s).astimezone(zone)
            naive = local.replace(tzinfo=None)
            parameters[name] = {"postgresql": local, "sqlite": naive.isoformat(" ")}.get(backend, naive)
        arguments = {"connect_timeout": timeout_s} if backend == "postgresql" or "pymysql" in url.drivername else {}
        with sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments).connect() as connection:
            if prepare := _PREPARATIONS.get(backend):
                prepare(connection, zone, timeout_s)
            result = connection.execute(sa.text(self.query), parameters)
            header: list[Cell] = list(result.keys())
            is_instant = [backend in _MYSQL and column[1] == _MYSQL_TIMESTAMP for column in result.cursor.description]
            rows = result.fetchmany(MOST_CELLS // len(header) + 1)
        require_at_most(len(rows) * len(header), MOST_CELLS, "cells")
        zones = [zone if flag else None for flag in is_instant]
        return [header, *(list(map(_cell, row, zones)) for row in rows)]


def _cell(value: object, zone: tzinfo | None) -> Cell:
    return as_cell(value.replace(tzinfo=zone) if zone and isinstance(value, datetime) else value)


def _offset_text(offset: timedelta) -> str:
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return f"{'-' if offset < timedelta() else '+'}{hours:02}:{minutes:02}"


def _prepare_postgresql(connection: sa.Connection, zone: tzinfo, timeout_s: int) -> None:
    connection.execute(sa.text("SET TRANSACTION READ ONLY"))
    # PostgreSQL counts a bare offset westwards.
    name = getattr(zone, "key", None) or f"UTC{_offset_text(-offset_at(zone, 0))}"
    settings = {"statement_timeout": f"{timeout_s}s", "TimeZone": name}
    connection.execute(sa.select(*(sa.func.set_config(*setting, True) for setting in settings.items())))


def _prepare_mysql(connection: sa.Connection, zone: tzinfo, timeout_s: int) -> None:
    # The server goes on with a query after its client has left, so it must end it itself.
    is_mariadb = getattr(connection.dialect, "is_mariadb", False)
    limit = f"max_statement_time = {timeout_s}" if is_mariadb else f"max_execution_time = {1000 * timeout_s}"
    connection.exec_driver_sql(f"SET SESSION time_zone = '{_offset_text(offset_at(zone, 0))}', {limit}")
    connection.exec_driver_sql("START TRANSACTION READ ONLY")


def _prepare_sqlite(connection: sa.Connection, zone: tzinfo, timeout_s: int) -> None:
    connection.execute(sa.text("PRAGMA query_only = ON"))
    deadline, driver = time.monotonic() + timeout_s, connection.connection.driver_connection
    if isinstance(driver, sqlite3.Connection):
        driver.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)


_PREPARATIONS = {"postgresql": _prepare_postgresql, "sqlite": _prepare_sqlite, **dict.fromkeys(_MYSQL, _prepare_mysql)}
