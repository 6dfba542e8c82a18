"""One daemon with many sites, and one site through a simulated year. Both use real solver processes."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import psutil
import typer

from benchmarks.common import peak_megabytes, simulated_series, timed, verdict
from parkgrid.models.arrays import Floats
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.daemon.daemon import Daemon
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.database.settlements import recent_settlements
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.ingest import import_history
from parkgrid.scheduler.serve.metrics import DatabaseCollector
from parkgrid.scheduler.times.clock import Clock
from parkgrid.scheduler.times.days import DAY

_SITE = """
[site]
name = "{name}"
timezone = "Europe/Berlin"
simulated = true
[plan]
scenarios = 10
[uncertainty]
window_days = 30
[redispatch]
every = "12h"
[grid]
import_max_kw = 13000
export_max_kw = 4000
buy_price = "buy_price"
sell_price = "sell_price"
imbalance_price = 0.25
[demand.electricity]
kw = "electric_load"
[renewable.wind]
capacity_kw = 6000
measured = "wind"
forecast = "wind_forecast"
[store.battery]
carrier = "electricity"
capacity_kwh = 5000
max_kw = 2000
"""
_FIRST = date(2024, 1, 1)


@contextmanager
def _daemon(count: int, days: int, database: str | None, clock: Clock) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{secrets.token_hex(4)}.toml") for _ in range(count)]
        for path in paths:
            path.write_text(_SITE.format(name=f"benchmark-{path.stem}"))
        with closing(Daemon([WatchedSite(path) for path in paths], database, clock)) as daemon:
            series = simulated_series(daemon.runners[0].site, _FIRST - 35 * DAY, 37 + days)
            for runner in daemon.runners:
                import_history(JobContext(runner.site, runner.database, clock()), "simulation", series, 0)
            yield daemon


def _round(daemon: Daemon) -> None:
    assert not [result.failed for result in daemon.run_once().values() if result.failed]


def _fleet(count: int, database: str | None) -> list[float]:
    """The seconds to plan tomorrow for all, to find that nothing is due, and to scrape."""
    now = [datetime(2024, 1, 1, 11, tzinfo=UTC)]
    with _daemon(count, 2, database, lambda: now[0]) as daemon:
        _round(daemon)
        now[0] += timedelta(hours=3)
        collector = DatabaseCollector(daemon.runners, lambda: now[0])
        return [
            timed(work)
            for work in (partial(_round, daemon), partial(_round, daemon), lambda: list(collector.collect()))
        ]


def _year(days: int, database: str | None) -> tuple[Floats, Floats]:
    """Each day's seconds, and the memory of the daemon and of its solvers after it."""
    now, seconds, megabytes = [datetime(2024, 1, 1, 14, tzinfo=UTC)], [], []
    with _daemon(1, days, database, lambda: now[0]) as daemon:
        for _ in range(days):
            seconds.append(timed(partial(_round, daemon)))
            megabytes.append(
                [
                    sum(process.memory_info().rss for process in group) / 2**20
                    for group in ([psutil.Process()], psutil.Process().children())
                ]
            )
            now[0] += DAY
        with daemon.runners[0].database.read() as connection:
            assert len(recent_settlements(connection, daemon.runners[0].site.name, days)) == days - 1
    return np.array(seconds), np.array(megabytes)


def main(
    sites: int = 100,
    days: int = 365,
    database: Annotated[str | None, typer.Option("--db", help="Default: a temporary SQLite file.")] = None,
) -> None:
    seconds, megabytes = _year(days, database)
    early, late = slice(days // 12, days // 6), slice(-days // 12, None)
    rows = [
        [
            f"{name}, MB: last month / second",
            f"{megabytes[late, index].max():.0f}",
            *verdict(megabytes[late, index].max() / megabytes[early, index].max(), 1.1),
        ]
        for index, name in enumerate(("daemon", "solver"))
    ]
    rows.append(
        [
            "a day's seconds: last month / second",
            f"{np.median(seconds[late]):.3g}",
            *verdict(np.median(seconds[late]) / np.median(seconds[early]), 1.5),
        ]
    )
    for name, few, many in zip(
        ("planning", "an idle round", "a scrape"), _fleet(sites // 10, database), _fleet(sites, database), strict=True
    ):
        rows.append([f"{name}, seconds: {sites} sites / {sites // 10}", f"{many:.3g}", f"{many / few:.3g}", "", ""])
    rows.append([f"daemon's peak with {sites} sites, MB", f"{peak_megabytes():.0f}", "", "", ""])
    print_table("SIMULATED sites with wind and a battery", ["case", "value", "ratio", "target", ""], rows)


if __name__ == "__main__":
    typer.run(main)
