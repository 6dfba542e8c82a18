"""Series values, each with the time at which it became known."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.park.toolkit.schedule import Key
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import insert_rows, inserted_id
from parkgrid.scheduler.database.in_force import curtailment_in_force, quantity_in_force
from parkgrid.scheduler.database.settlements import outdate_settlements
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

_VALUES = tables.series_values
_FOR_EVER_S = 1 << 60
_ROWS_AT_ONCE = 100_000
# Made once, since building a statement takes longer than running these.
_SERIES = sa.select(tables.series).filter_by(site=sa.bindparam("site"), name=sa.bindparam("name"))
_READINGS = sa.select(_VALUES.c.start_s, _VALUES.c.end_s, _VALUES.c.value, _VALUES.c.known_s, _VALUES.c.revision).where(
    _VALUES.c.series_id == sa.bindparam("id"),
    _VALUES.c.start_s > sa.bindparam("earliest"),
    _VALUES.c.start_s < sa.bindparam("end"),
    _VALUES.c.end_s > sa.bindparam("start"),
    _VALUES.c.known_s <= sa.bindparam("known"),
)


@dataclass(frozen=True)
class Written:
    new: int = 0
    corrected: int = 0
    unchanged: int = 0

    def __add__(self, other: "Written") -> "Written":
        return Written(self.new + other.new, self.corrected + other.corrected, self.unchanged + other.unchanged)

    def __str__(self) -> str:
        return f"{self.new:,} new, {self.corrected:,} corrected, {self.unchanged:,} already stored"


def _find(connection: Connection, site: str, name: str) -> Any:
    return connection.execute(_SERIES, {"site": site, "name": name}).first()


def read_readings(
    connection: Connection,
    site: str,
    name: str,
    start_s: int = -_FOR_EVER_S,
    end_s: int = _FOR_EVER_S,
    as_of: datetime | None = None,
) -> Readings:
    series = _find(connection, site, name)
    if series is None:
        return Readings.joined([])
    span = {"earliest": int(start_s) - series.longest_s, "start": int(start_s), "end": int(end_s)}
    known_s = _FOR_EVER_S if as_of is None else int(as_of.timestamp())
    # Doubles hold these whole numbers exactly.
    with connection.execute(_READINGS, {"id": series.id, "known": known_s, **span}) as result:
        # The driver's own tuples, since wrapping each in a row takes longer than reading it.
        rows = np.fromiter(itertools.chain.from_iterable(result.cursor.fetchall()), dtype=float).reshape(-1, 5)
    return Readings.of(*rows[np.lexsort((rows[:, 0], rows[:, 4])), :4].T)


def read_span(connection: Connection, site: Site, day: date, now: datetime) -> dict[str, Readings]:
    """All that planning a few days from `day` can need, as known at `now`."""
    span = site.span_needed(day)
    return {name: read_readings(connection, site.name, name, *span, as_of=now) for name in site.catalogue.series}


def write_readings(
    connection: Connection, site: str, name: str, unit: str, readings: Readings, now: datetime
) -> Written:
    """Stores what differs from the latest values. A correction is never known before `now`.

    The caller holds the site's lock.
    """
    readings = readings.visible()
    if not len(readings):
        return Written()
    if not np.isfinite(readings.value).all():
        raise ValueError("a stored value must be finite: SQLite and PostgreSQL treat NaN differently")
    stored = read_readings(connection, site, name, int(readings.start_s[0]), int(readings.end_s[-1]))
    overlaps, is_same = _compare(readings, stored.visible())
    known_s = np.where(overlaps, np.maximum(readings.known_s, int(now.timestamp())), readings.known_s)
    fresh = replace(readings, known_s=known_s)[~is_same]
    if len(fresh):
        series_id, revision = _next_revision(connection, site, name, unit, fresh)
        outdate_settlements(connection, site, int(fresh.start_s[0]), int(fresh.end_s[-1]))
        for first in range(0, len(fresh), _ROWS_AT_ONCE):
            part = fresh[first : first + _ROWS_AT_ONCE]
            rows = zip(
                itertools.repeat(series_id),
                part.start_s.tolist(),
                itertools.repeat(revision),
                part.end_s.tolist(),
                part.known_s.tolist(),
                part.value.tolist(),
            )
            insert_rows(connection, _VALUES, rows)
    return Written(int((~overlaps).sum()), int((overlaps & ~is_same).sum()), int(is_same.sum()))


def _compare(new: Readings, old: Readings) -> tuple[Flags, Flags]:
    """Which new readings overlap old ones, and which say nothing that the old ones do not."""
    if not len(old):
        return np.zeros(len(new), dtype=bool), np.zeros(len(new), dtype=bool)
    first = np.searchsorted(old.end_s, new.start_s, side="right")
    last = np.searchsorted(old.start_s, new.end_s) - 1
    overlaps = first <= last
    first, last = np.minimum(first, len(old) - 1), np.maximum(last, 0)
    run = np.cumsum(np.append(0, (old.start_s[1:] != old.end_s[:-1]) | (np.diff(old.value) != 0)))
    is_covered = (run[first] == run[last]) & (old.start_s[first] <= new.start_s) & (old.end_s[last] >= new.end_s)
    return overlaps, overlaps & is_covered & np.isclose(old.value[first], new.value, rtol=1e-12, atol=0)


def _next_revision(connection: Connection, site: str, name: str, unit: str, fresh: Readings) -> tuple[int, int]:
    series = _find(connection, site, name)
    longest_s = int((fresh.end_s - fresh.start_s).max())
    if series is None:
        insert = tables.series.insert().values(site=site, name=name, unit=unit, revision=1, longest_s=longest_s)
        return inserted_id(connection, insert), 1
    update = tables.series.update().where(tables.series.c.id == series.id)
    connection.execute(
        update.values(
            unit=unit,
            revision=series.revision + 1,
            longest_s=max(longest_s, series.longest_s),
        )
    )
    return series.id, series.revision + 1


def delete_readings_from(connection: Connection, site: str, name: str, start_s: int) -> None:
    """Only for values that parkgrid made itself, and can make again."""
    if (series := _find(connection, site, name)) is not None:
        connection.execute(_VALUES.delete().where(_VALUES.c.series_id == series.id, _VALUES.c.start_s >= start_s))
        connection.execute(tables.series.update().filter_by(id=series.id).values(revision=series.revision + 1))


def last_known_end_s(connection: Connection, site: str, name: str, now: datetime) -> int | None:
    """The end of the latest interval whose value was known at `now`."""
    series = _find(connection, site, name)
    if series is None:
        return None
    known = sa.select(_VALUES.c.end_s).where(
        _VALUES.c.series_id == series.id, _VALUES.c.known_s <= int(now.timestamp())
    )
    return connection.scalar(known.order_by(_VALUES.c.start_s.desc()).limit(1))


@dataclass(frozen=True)
class StoredHistory:
    """Valid while its transaction is open."""

    connection: Connection
    site: str
    now: datetime

    # What has been read, by series: its span and its readings.
    _read: dict[str, tuple[int, int, Readings]] = field(default_factory=dict)

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        first_s, last_s, found = self._read.get(name, (0, 0, Readings.joined([])))
        if first_s <= start_s and end_s <= last_s:
            return found[(found.end_s > start_s) & (found.start_s < end_s)]
        found = read_readings(self.connection, self.site, name, start_s, end_s, self.now)
        if end_s - start_s > last_s - first_s:
            self._read[name] = (start_s, end_s, found)
        return found

    def in_force(self, key: Key, edges: Integers) -> Floats:
        return quantity_in_force(self.connection, self.site, key, int(edges[0]), int(edges[-1])).step_means(edges)

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        return curtailment_in_force(self.connection, self.site, plant, int(edges[0]), int(edges[-1])).step_means(edges)

    def moved_kw(self, carrier: str, edges: Integers) -> Floats:
        return np.zeros(len(edges) - 1)

    def revisions(self) -> dict[str, int]:
        """For each series, a number that every write raises."""
        query = sa.select(tables.series.c.name, tables.series.c.revision).filter_by(site=self.site)
        return {row.name: row.revision for row in self.connection.execute(query)}

    def state(self, names: Iterable[str]) -> list[tuple[int | None, int | None]]:
        """Changes whenever a value of these series is written, or becomes known."""
        revisions = self.revisions()
        return [(revisions.get(name), last_known_end_s(self.connection, self.site, name, self.now)) for name in names]
