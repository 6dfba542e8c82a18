"""A site file with its database, and what can be asked of them."""

import json
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from parkgrid.models.arrays import Integers
from parkgrid.models.errors import InputError
from parkgrid.models.tasks import robust_plan
from parkgrid.scheduler.database.actions import site_as_it_stands
from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.database.in_force import schedule_in_force
from parkgrid.scheduler.database.views import read_whole_view
from parkgrid.scheduler.files.reading import read_file
from parkgrid.scheduler.inputs.gathering import MOST_DAYS, gather_day
from parkgrid.scheduler.inputs.signing import signed_decisions
from parkgrid.scheduler.inputs.values import read_means
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.plan import day_inputs
from parkgrid.scheduler.notebook.results import PlanResult, SimulationResult, schedule_frame, step_times
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.site import loading
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.simulation import Simulation
from parkgrid.scheduler.studies.stored import stored_past
from parkgrid.scheduler.times.clock import real_clock
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.typed import typed_day, typed_moment

Day = str | date
Data: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def load_site(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    db: str | os.PathLike[str] | None = None,
    now: str | datetime | None = None,
) -> "LoadedSite":
    """`overrides` is like `{"store.battery.capacity_kwh": 400}`. `db` and `now` are as `--db` and `--now`."""
    settings = [f"{key}={_as_toml(value)}" for key, value in (overrides or {}).items()]
    site = loading.load_site(Path(path), settings)
    moment = None if now is None else typed_moment(str(now), site.calendar, "now")
    return LoadedSite(Path(path), site, os.fspath(db) if db else os.environ.get("PARKGRID_DB"), moment)


@dataclass(frozen=True)
class LoadedSite:
    """Days are dates, text like "2024-06-12", or "yesterday", "today" and "tomorrow". A last day is included.

    `data` is a file, or a DataFrame with times as its index and a column for each series.
    Without it, the database is read.
    """

    path: Path
    _site: Site = field(repr=False)
    # It may hold a password.
    _address: str | None = field(repr=False)
    _pretended: datetime | None = field(repr=False)

    def plan(self, day: Day = "tomorrow", days: int = 1, *, data: Data | None = None) -> PlanResult:
        """As `parkgrid plan`, but it publishes nothing."""
        site, now, first = self._site, self._now(), self._day(day)
        if not 1 <= days <= MOST_DAYS:
            raise InputError(f"days {days}: must be from 1 to {MOST_DAYS}.")
        if data is not None:
            inputs = gather_day(site, self._read(data), first, days)
        else:
            with self._database() as database, database.read() as connection:
                site = site_as_it_stands(connection, site, now)
                signed = signed_decisions(site, connection, now, first, days)
                inputs = day_inputs(JobContext(site, database, now), connection, first, days, False, signed)
        return PlanResult.of(inputs.record(robust_plan(inputs.request), "day_ahead", now))

    def simulate(self, first: Day, last: Day, *, data: Data | None = None) -> SimulationResult:
        """As `parkgrid simulate`, with the controller that `control.kind` names."""
        span = self._span(first, last)
        if data is not None:
            site, series = self._site, dict(self._read(data).series)
        else:
            with self._database() as database:
                site, series = stored_past(self._site, database, *span)
        return SimulationResult.of(Simulation(site, series, *span).run(), site.calendar)

    def series(self, first: Day, last: Day | None = None) -> pd.DataFrame:
        """The stored series at the site's step, without faulty readings. A gap is NaN."""
        edges = self._edges(first, last)
        with self._database() as database, database.read() as connection:
            history = JobContext(self._site, database, self._now()).history(connection)
            columns = {name: read_means(history, name, edges) for name in self._site.catalogue.series}
        return pd.DataFrame(columns, step_times(self._site.calendar, edges))

    def schedule(self, first: Day = "today", last: Day | None = None) -> pd.DataFrame:
        """The published setpoints in force, at the site's step."""
        edges = self._edges(first, last)
        with self._database() as database, database.read() as connection:
            in_force = schedule_in_force(connection, self._site.name, int(edges[0]), int(edges[-1]))
        schedule = {key: readings.step_means(edges) for key, readings in in_force.items()}
        return schedule_frame(schedule, step_times(self._site.calendar, edges))

    def view(self, name: str, first: Day | None = None, last: Day | None = None) -> pd.DataFrame:
        """The site's rows of an SQL view, like "settlement_summary"; from the first day on and up to the last."""
        days = self._span(first or "1990-01-01", last or "2199-01-01") if first or last else None
        with self._database() as database, database.read() as connection:
            columns, rows = read_whole_view(connection, name, self._site, days)
        frame = pd.DataFrame(rows, columns=columns)
        for column in frame.select_dtypes("datetimetz"):
            frame[column] = frame[column].dt.tz_convert(self._site.calendar.zone)
        return frame

    def _now(self) -> datetime:
        return self._pretended or real_clock()

    def _day(self, day: Day) -> date:
        if isinstance(day, datetime):
            return self._site.calendar.day_of(day) if day.tzinfo else day.date()
        return typed_day(str(day), self._site.calendar, self._now(), "day")

    def _span(self, first: Day, last: Day | None) -> tuple[date, date]:
        span = self._day(first), self._day(last or first)
        if span[1] < span[0]:
            raise InputError(f"The last day, {span[1]}, is before the first, {span[0]}. Swap them.")
        return span

    def _edges(self, first: Day, last: Day | None) -> Integers:
        start, end = self._span(first, last)
        return self._site.calendar.edges(start, (end + DAY - start).days)

    @contextmanager
    def _database(self) -> Iterator[Database]:
        with closing(Database(database_url(self._address, self.path))) as database:
            yield database

    def _read(self, data: Data) -> MemoryHistory:
        """A DataFrame goes through the reader of files too, and so gets the same checks."""
        if isinstance(data, pd.DataFrame):
            with tempfile.TemporaryDirectory(prefix="parkgrid-") as folder:
                path, has_times = Path(folder) / "DataFrame.csv", isinstance(data.index, pd.DatetimeIndex)
                data.to_csv(path, index=has_times, index_label="time")
                return self._read(path)
        found = read_file(Path(data), self._site.catalogue)
        if found.set_aside or any(series.notes for series in found.converted):
            warnings.warn("\n".join(found.lines()), stacklevel=3)
        return found.as_history(self._pretended)


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_as_toml(str(key))} = {_as_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    # A sweep hands over NumPy's numbers.
    return json.dumps(value.item() if hasattr(value, "item") else value, ensure_ascii=False, default=str)
