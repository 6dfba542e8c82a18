"""A query on a historian, or any other SQL database."""

import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import field_validator

from parkgrid.scheduler.connections.fields import VariableName, secret
from parkgrid.scheduler.files.cells import Cell, MemoryCells, as_cell
from parkgrid.scheduler.files.limits import MOST_CELLS, require_at_most
from parkgrid.scheduler.files.options import ColumnChoice, parse_zone
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.tabular import Resuming, SourceError, TableSource, as_batch, latest_mark
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.durations import duration_seconds

_PAGE_S = 30 * 86400
_AHEAD_S = 14 * 86400


class SqlSource(TableSource, Resuming):
    """Runs a query and reads its rows as `parkgrid import` would read a file."""

    kind: Literal["sql"]
    url_env: VariableName
    """The environment variable that holds the database's SQLAlchemy URL."""
    query: str
    """Must use `:since` or `:since_epoch`. With `:until` or `:until_epoch` too, it is run a month at a time."""

    @field_validator("query")
    @classmethod
    def _resumes(cls, query: str) -> str:
        if ":since" not in query:
            raise ValueError("would read everything every time; add a condition like: WHERE time >= :since")
        return query

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Historian(self, catalogue)


@dataclass
class _Historian(Feed):
    source: SqlSource
    catalogue: Catalogue

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        from parkgrid.scheduler.files.reading import blaming
        from parkgrid.scheduler.files.table import read_table

        source, mark, end_s = self.source, marks.get("until"), int(now.timestamp()) + _AHEAD_S
        is_paged = ":until" in source.query
        for span in source.pages(mark, now, end_s, _PAGE_S) if is_paged else [(source.start_s(mark, now), end_s)]:
            with blaming("The query's result"):
                rows = self._rows_in_time(*span)
                if len(rows) < 2:
                    continue
                cells = MemoryCells(rows, "SQL rows", lambda row: f"row {row}")
                batch = as_batch(read_table(cells, source, self.catalogue, ColumnChoice()), self.catalogue)
            mark = latest_mark(batch, mark, now)
            yield replace(batch, marks={"until": mark})

    def _rows_in_time(self, since_s: int, until_s: int) -> list[list[Cell]]:
        """Not every driver can be given a time limit, so the wait has one of its own."""
        result: Future[list[list[Cell]]] = Future()

        def work() -> None:
            try:
                result.set_result(self._rows(since_s, until_s))
            except Exception as error:
                result.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        try:
            return result.result(duration_seconds(self.source.timeout) + 1)
        except TimeoutError:
            raise SourceError(
                f"The query took longer than {self.source.timeout}. Index its time, or raise timeout."
            ) from None
        except (sa.exc.ArgumentError, ImportError, ValueError) as error:
            cause = (
                f"its driver {error.name} is not installed"
                if isinstance(error, ImportError)
                else "it is no SQLAlchemy URL"
            )
            raise SourceError(
                f"{self.source.url_env} cannot be used: {cause}. Correct it, or install the driver."
            ) from None
        except sa.exc.SQLAlchemyError as error:
            cause = str(getattr(error, "orig", error)).strip().split("\n")[0]
            raise SourceError(f"The historian answered: {cause}. Check the query and {self.source.url_env}.") from None

    def _rows(self, since_s: int, until_s: int) -> list[list[Cell]]:
        url, timeout_s = sa.make_url(str(secret(self.source.url_env))), duration_seconds(self.source.timeout)
        backend = url.get_backend_name()
        zone = parse_zone(self.source.timezone) if self.source.timezone else self.catalogue.calendar.zone
        parameters: dict[str, Any] = {"since_epoch": since_s, "until_epoch": until_s}
        for name, moment_s in (("since", since_s), ("until", until_s)):
            local = from_epoch(moment_s).astimezone(zone)
            # Columns without a zone hold the source's local time, and SQLite compares them as text.
            naive = local.replace(tzinfo=None)
            parameters[name] = {"postgresql": local, "sqlite": naive.isoformat(" ")}.get(backend, naive)
        arguments = {"connect_timeout": timeout_s} if backend == "postgresql" else {}
        with sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments).connect() as connection:
            if backend == "postgresql":
                connection.execute(sa.text("SET TRANSACTION READ ONLY"))
                # PostgreSQL counts a bare offset westwards.
                name = getattr(
                    zone, "key", None
                ) or f"UTC{-(zone.utcoffset(None) or timedelta()) / timedelta(hours=1):+g}".replace(
                    ".5", ":30"
                ).replace(".75", ":45")
                settings = (
                    sa.func.set_config("statement_timeout", f"{timeout_s}s", True),
                    sa.func.set_config("TimeZone", name, True),
                )
                connection.execute(sa.select(*settings))
            elif backend == "sqlite":
                connection.execute(sa.text("PRAGMA query_only = ON"))
            result = connection.execute(sa.text(self.source.query), parameters)
            header: list[Cell] = list(result.keys())
            rows = result.fetchmany(MOST_CELLS // len(header) + 1)
        require_at_most(len(rows) * len(header), MOST_CELLS, "cells")
        return [header, *([as_cell(value) for value in row] for row in rows)]
