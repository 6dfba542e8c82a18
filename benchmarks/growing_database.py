"""How much the database of one PV and battery site grows in a year, and whether it gets slower.

A few days are lived by the real jobs against a simulated plant. A month and a year are then made of those days' plans
and readings, moved in time and published by the real writer, and every day is really settled. So that nothing is
shared that real days would not share, each day gets forecasts, readings and a day of the window of its own. The real
days' own growth is printed beside the result.
"""

import secrets
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import numpy as np
import sqlalchemy as sa
import typer

from benchmarks.common import timed, verdict
from parkgrid.models.plan import Window
from parkgrid.scheduler.cli.starting import example_text
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.database.plan_reading import load_plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.database.series import read_readings, write_readings
from parkgrid.scheduler.examples.sample_data import simulate
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.publishing import publish
from parkgrid.scheduler.jobs.redispatch import LEAD, redispatch
from parkgrid.scheduler.jobs.settle import settle
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.serve.metrics import DatabaseCollector
from parkgrid.scheduler.site.loading import parse_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.simulation import Simulation
from parkgrid.scheduler.times.days import DAY

# Without clock changes, any day can stand in for any other.
_SETTINGS = ["site.step=15min", "site.timezone=UTC", "site.simulated=true", "source={}"]
_SETTINGS += ["grid.measured=exchange", "store.battery.measured=level"]
_METERS = ("load", "pv", "exchange", "level")
_FIRST, _REAL_DAYS, _HISTORY_DAYS, _DAY_S = date(2024, 5, 14), 3, 120, 86400
_MONTH_DAYS = 30
_DAY_OF_SCHEDULE = sa.text("SELECT * FROM current_schedule WHERE site = :site AND day = :day")


def _history(site: Site) -> dict[str, Readings]:
    """The simulated park's load and PV, scaled to the site, and with the scatter of a real meter."""
    edges = site.calendar.edges(_FIRST - _HISTORY_DAYS * DAY, _HISTORY_DAYS + _REAL_DAYS + 3)
    hours_s, random = edges[:-1:4], np.random.default_rng(0)
    columns, series = simulate(site.calendar, hours_s), {}
    for name, hourly_kw in (("load", columns["electric_load"] / 150), ("pv", columns["pv"] / 40)):
        power_kw = np.interp(edges[:-1], hours_s, hourly_kw) * random.uniform(0.9, 1.1, len(edges) - 1)
        series[name] = site.catalogue.as_history(name, Readings.of(edges[:-1], edges[1:], power_kw.round(3)), None)
    return series


@dataclass(frozen=True)
class _RealDays:
    site: Site
    # For each day: its day-ahead plan, and its revisions.
    plans: list[list[PlanRecord]]
    readings: Mapping[str, Readings]
    megabytes_a_year: float


def _live(site: Site, folder: Path) -> _RealDays:
    history, path = _history(site), folder / "real.db"
    one_day, all_days = (
        Simulation(site, history, _FIRST, _FIRST + days * DAY, keeps_database=True).run().database or b""
        for days in (0, _REAL_DAYS)
    )
    path.write_bytes(all_days)
    with closing(Database(database_url(str(path), path))) as database, database.read() as connection:
        ids = connection.scalars(sa.text("SELECT plan_id FROM plan_summary ORDER BY plan_id")).all()
        records = [load_plan(connection, plan_id) for plan_id in ids]
        readings = {name: read_readings(connection, site.name, name) for name in _METERS}
    plans = [[record for record in records if record.day == _FIRST + day * DAY] for day in range(_REAL_DAYS)]
    return _RealDays(site, plans, readings, (len(all_days) - len(one_day)) / _REAL_DAYS * 365 / 1e6)


class _Life:
    """A database that is filled day after day."""

    def __init__(self, real: _RealDays, database: Database) -> None:
        self._real, self._database, self._site = real, database, real.site
        self._random, self._window = np.random.default_rng(1), real.plans[0][0].request.window
        self._days = 0
        start_s = self._site.calendar.start_s(_FIRST)
        self._write({name: own[own.end_s <= start_s] for name, own in real.readings.items()}, self._at(0))

    def _at(self, hours: float) -> datetime:
        return self._site.calendar.at(self._today) + timedelta(hours=hours)

    @property
    def _today(self) -> date:
        return _FIRST + self._days * DAY

    def _context(self, now: datetime) -> JobContext:
        return JobContext(self._site, self._database, now)

    def _scattered(self, values: Any) -> Any:
        return values * self._random.uniform(0.99, 1, np.shape(values))

    def _write(self, series: Mapping[str, Readings], now: datetime) -> None:
        with self._context(now).write() as connection:
            for name, readings in series.items():
                write_readings(connection, self._site.name, name, self._site.catalogue.use(name).unit, readings, now)

    def _write_meters(self, first_hour: int, end_hour: int) -> None:
        shift_s, series = self._days // _REAL_DAYS * _REAL_DAYS * _DAY_S, {}
        first_s, end_s = (self._at(hour).timestamp() - shift_s for hour in (first_hour, end_hour))
        for name, readings in self._real.readings.items():
            own = readings[(readings.start_s >= first_s) & (readings.start_s < end_s)]
            times = (own.start_s + shift_s, own.end_s + shift_s)
            series[name] = Readings.of(*times, self._scattered(own.value), own.known_s + shift_s)
        self._write(series, self._at(end_hour))

    def _publish(self, count: int | None = None) -> None:
        """The day's first plans."""
        records, shift = self._real.plans[self._days % _REAL_DAYS], self._days // _REAL_DAYS * _REAL_DAYS * DAY
        factors = self._scattered(np.ones(len(records[0].edges) - 1))
        rolled = (np.concatenate([kw[1:], self._scattered(kw[:1])]) for kw in vars(self._window).values())
        self._window = Window(*rolled)
        for record in records[:count]:
            edges = record.edges + int(shift.total_seconds())
            series = {name: own * factors[-len(own) :] for name, own in record.request.horizon.series.items()}
            request = replace(record.request, horizon=self._site.calendar.horizon(edges, series))
            request = replace(request, window=self._window) if record.kind == "day_ahead" else request
            moved = replace(record, edges=edges, request=request, created_at=record.created_at + shift)
            moved = replace(moved, evidence=self._random.bytes(32).hex() if record.kind == "intraday" else None)
            publish(self._context(moved.created_at), moved)

    def live(self, days: int) -> None:
        for _ in range(days):
            self._publish()
            self._write_meters(0, 24)
            settle(self._context(self._at(24.1)), self._today)
            self._days += 1

    def megabytes(self) -> float:
        """With all indexes. On PostgreSQL also with dead rows, since nothing here vacuums."""
        sizes = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        if not self._database.is_sqlite:
            sizes = (
                "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables WHERE schemaname = current_schema"
            )
        with self._database.read() as connection:
            return float(connection.execute(sa.text(sizes)).scalar_one()) / 1e6

    def seconds(self, hour: int) -> list[float]:
        """Of a revision, the same without its solve, a scrape, and yesterday's schedule. The hours come in turn."""
        if not hour:
            self._publish(1)
        else:
            self._write_meters(hour - 1, hour)
        now, solving = self._at(hour + 1) - LEAD, []

        def solve(task: Callable[..., Any], *arguments: Any) -> Any:
            started, plan = time.perf_counter(), task(*arguments)
            solving.append(time.perf_counter() - started)
            return plan

        def read_day() -> None:
            with self._database.read() as connection:
                day = (self._today - DAY).isoformat() if self._database.is_sqlite else self._today - DAY
                assert connection.execute(_DAY_OF_SCHEDULE, {"site": self._site.name, "day": day}).all()

        def scrape() -> None:
            served: Any = SimpleNamespace(site=self._site, database=self._database, file_problem=None)
            found = {family.name: family for family in DatabaseCollector([served], lambda: now).collect()}
            assert found["parkgrid_settled_cost"].samples

        revision = timed(lambda: redispatch(replace(self._context(now), solve=solve), self._today, afresh=True))
        return [revision, revision - sum(solving), timed(scrape), timed(read_day)]


@contextmanager
def _empty_database(url: str | None, folder: Path) -> Iterator[Database]:
    name = f"benchmark_{secrets.token_hex(4)}"
    own = database_url(url or str(folder / f"{name}.db"), folder)
    with ExitStack() as stack:
        if url:
            engine = sa.create_engine(own, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
            server = stack.enter_context(engine.connect())
            server.exec_driver_sql(f"CREATE SCHEMA {name}")
            stack.callback(server.exec_driver_sql, f"DROP SCHEMA {name} CASCADE")
            own = own.update_query_dict({"options": f"-csearch_path={name}"})
        yield stack.enter_context(closing(Database(own)))


def main(
    days: Annotated[int, typer.Option(min=2 * _MONTH_DAYS, help="The long life.")] = 366,
    database: Annotated[str | None, typer.Option("--db", help="A PostgreSQL URL. Default: SQLite.")] = None,
    overrides: Annotated[list[str] | None, typer.Option("--set", help="Like redispatch.every=15min.")] = None,
) -> None:
    site = parse_site(example_text("pv-battery").encode(), Path("site.toml"), [*_SETTINGS, *(overrides or [])])
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        real = _live(site, Path(name))
        month, year = (_Life(real, stack.enter_context(_empty_database(database, Path(name)))) for _ in range(2))
        month.live(_MONTH_DAYS)
        year.live(days)
        growth = (year.megabytes() - month.megabytes()) / (days - _MONTH_DAYS) * 365
        # In turns, so that whatever else the machine does slows both alike.
        seconds = np.array([[life.seconds(hour) for life in (month, year)] for hour in range(22)])
    rows = [
        ["MB a year", "", "", *verdict(growth, 100)],
        [f"MB a year, from {_REAL_DAYS} real days on SQLite", "", "", *verdict(real.megabytes_a_year, 100)],
    ]
    for index, case in enumerate(
        ("a revision", "a revision without its solve", "a scrape", "a day's current_schedule")
    ):
        early, late = seconds[:, :, index].T
        milliseconds = [f"{1000 * statistics.median(own):.1f}" for own in (early, late)]
        rows.append([case, *milliseconds, *verdict(statistics.median(late / early), 1.5)])
    title = f"SIMULATED PV and battery at 15 minutes, revised every {site.redispatch.every}"
    columns = ["case", f"ms after {_MONTH_DAYS} days", f"ms after {days}", "figure or ratio", "target", ""]
    print_table(f"{title}, on {'PostgreSQL' if database else 'SQLite'}", columns, rows)


if __name__ == "__main__":
    typer.run(main)
