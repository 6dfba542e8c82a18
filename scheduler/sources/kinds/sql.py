"""A query on a historian, or any other SQL database."""

import bisect
import itertools
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import field_validator

from parkgrid.models.errors import InputError
from parkgrid.scheduler.connections.fields import VariableName
from parkgrid.scheduler.files.cells import MemoryCells
from parkgrid.scheduler.files.cures import for_source
from parkgrid.scheduler.files.options import ColumnChoice, parse_zone
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.historians import Historian, offset_at
from parkgrid.scheduler.sources.parts import rows_between, with_the_rest
from parkgrid.scheduler.sources.source import Feed
from parkgrid.scheduler.sources.spans import SpanFeed, UnreadableError
from parkgrid.scheduler.sources.tabular import Resuming, TableSource

if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawTable

_DAY_S = 86400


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
        return _Queries(self, catalogue)


class _Queries(SpanFeed):
    ahead_s = 14 * _DAY_S

    def __init__(self, source: SqlSource, catalogue: Catalogue) -> None:
        super().__init__(source, catalogue, source.series)
        zone = parse_zone(source.timezone) if source.timezone else catalogue.calendar.zone
        self._source, self._historian = source, Historian(source.url_env, source.query, source.timeout, zone)
        self.page_s = 30 * _DAY_S if ":until" in source.query else None
        self._is_limited = bool(re.search(r"\b(limit|top|fetch\s+(first|next)|rownum)\b", source.query, re.IGNORECASE))

    def ask(self, start_s: int, end_s: int, now_s: int) -> Iterator["RawTable"]:
        if not self._is_limited:
            return iter(self._tables(start_s, end_s))
        return with_the_rest(
            self._tables, start_s, end_s, (start_s + self.overlap_s, min(end_s, now_s) - self.overlap_s)
        )

    def _tables(self, start_s: int, end_s: int) -> list["RawTable"]:
        changes_s = self._clock_changes_s(start_s, end_s) if self._historian.has_fixed_offset else []
        tables = []
        for span_s in itertools.pairwise([start_s, *changes_s, end_s]):
            # Rows from before the span could use up a query's limit, so such a one is also run on the span itself.
            for asked_s in {self._widened(*span_s), *[span_s] * self._is_limited}:
                if table := self._table(span_s, asked_s):
                    tables.append(rows_between(table, span_s[0], span_s[1] if span_s[1] < end_s else math.inf))
        return tables

    def _widened(self, start_s: int, end_s: int) -> tuple[int, int]:
        """`:since` and `:until` are local, but only the rows will show their own zone. Text may be in any."""
        if self._historian.compares_text:
            return start_s - _DAY_S, end_s + _DAY_S
        first_s, last_s = (int(offset_at(self._historian.zone, edge_s).total_seconds()) for edge_s in (start_s, end_s))
        return start_s - max(first_s, 0), end_s - min(last_s, 0)

    def _clock_changes_s(self, start_s: int, end_s: int) -> list[int]:
        zone, changes_s = self._historian.zone, []
        for first_s, last_s in itertools.pairwise([*range(start_s, end_s, _DAY_S), end_s - 1]):
            if (later := offset_at(zone, last_s)) != offset_at(zone, first_s):
                seconds = range(first_s, last_s + 1)
                changes_s.append(seconds[bisect.bisect_left(seconds, True, key=lambda s: offset_at(zone, s) == later)])
        return changes_s

    def _table(self, span_s: tuple[int, int], asked_s: tuple[int, int]) -> "RawTable | None":
        from parkgrid.scheduler.files.table import read_table

        try:
            rows = self._historian.rows(span_s, asked_s)
            if len(rows) < 2:
                return None
            cells = MemoryCells(rows, "SQL rows", lambda row: f"row {row}")
            return read_table(cells, self._source, self.catalogue, ColumnChoice(), is_stream=True)
        except InputError as error:
            raise UnreadableError(for_source(f"The query's result: {error}")) from None
