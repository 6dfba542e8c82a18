"""Two daemons on PostgreSQL take many sites through a day's planning and an hour's revisions. One is killed.

The clock runs at its real pace while there is work, and skips the waits between rounds.
"""

import secrets
import statistics
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime, timedelta
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Annotated, Any

import psutil
import sqlalchemy as sa
import typer

from benchmarks.common import timed
from benchmarks.fleet_check import Due, faults
from benchmarks.fleet_daemon import DaemonProcess, SharedClock
from benchmarks.fleet_sites import CALENDAR, TODAY, FleetSite
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.database.connection import database_url
from parkgrid.scheduler.jobs.redispatch import LEAD
from parkgrid.scheduler.times.days import DAY

_STEP = timedelta(minutes=15)
_MIDNIGHTS = [CALENDAR.at(TODAY + offset * DAY) for offset in range(3)]
_PLAN_AT = CALENDAR.at(TODAY, 14 * 60)
# After 13:55, so that today's first plan stands for that round's revision.
_START = _PLAN_AT - timedelta(minutes=4)
_REVISED = [_PLAN_AT + number * _STEP for number in range(1, 5)]
_KILLED_IN = _REVISED[1]
_DUE = [
    Due("day_ahead", _MIDNIGHTS[0], _MIDNIGHTS[1], _REVISED[0]),
    Due("day_ahead", _MIDNIGHTS[1], _MIDNIGHTS[2], _MIDNIGHTS[2]),
    *(
        Due("intraday", step, _MIDNIGHTS[1], step + _STEP if step < _REVISED[-1] else _MIDNIGHTS[1])
        for step in _REVISED
    ),
]
_LIVE_LEASES = "SELECT 1 FROM leases WHERE expires_at > :now"
_SCRAPE_SECONDS, _IDLE_SECONDS = 30, 20
_FAULTS = "plans missing, doubled, not whole, not in force or a fallback"


@contextmanager
def _new_database(server: str) -> Iterator[sa.URL]:
    url, name = database_url(server, Path()), f"parkgrid_fleet_{secrets.token_hex(4)}"
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield url.set(database=name)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


class _Run:
    def __init__(self, count: int, folder: Path, url: sa.URL, stack: ExitStack) -> None:
        self._sites, self._url, self._stack = [FleetSite(folder, number) for number in range(count)], url, stack
        self._engine = sa.create_engine(url)
        stack.callback(self._engine.dispose)
        self._clock = SharedClock(folder / "clock")
        self._daemons: list[DaemonProcess] = []
        self._scrape_seconds: list[float] = []
        self._ended = threading.Event()
        self.figures: dict[str, float] = {}

    def _note(self, name: str, value: float) -> None:
        self.figures[name] = value
        typer.echo(f"{len(self._sites)} sites: {name}: {value:.4g}", err=True)

    def _rows(self, query: str, **values: Any) -> list[Any]:
        with self._engine.connect() as connection:
            return list(connection.execute(sa.text(query), values))

    def _planned(self, kind: str, since: datetime) -> set[str]:
        query = "SELECT site FROM plan_summary WHERE kind = :kind AND created_at >= :since"
        return {row.site for row in self._rows(query, kind=kind, since=since)}

    def _wait_for(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + 900
        while not condition():
            if time.monotonic() > deadline or all(daemon.process.poll() is not None for daemon in self._daemons):
                last_words = [daemon.log_entries()[-3:] for daemon in self._daemons]
                raise RuntimeError(f"Gave up waiting for {what}. The daemons' logs end with {last_words}")
            time.sleep(0.5)

    def _wait_for_all(self, kind: str, since: datetime) -> None:
        self._wait_for(lambda: len(self._planned(kind, since)) == len(self._sites), f"the {kind} plans from {since}")

    def _in_background(self, work: Callable[[], None], pause_seconds: float) -> None:
        def repeat() -> None:
            while not self._ended.wait(pause_seconds):
                work()

        thread = threading.Thread(target=repeat)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(self._ended.set)

    def _note_peaks(self) -> None:
        query = "SELECT application_name FROM pg_stat_activity WHERE datname = current_database()"
        connections = Counter(row.application_name for row in self._rows(query))
        for daemon in self._daemons:
            daemon.note_peaks(connections[daemon.name])

    def _analyse(self) -> None:
        """As a server does by default. Without statistics it would search all sites' plans for one site's."""
        changed = "SELECT relname FROM pg_stat_user_tables WHERE n_mod_since_analyze > 50 + 0.1 * n_live_tup"
        with self._engine.begin() as connection:
            if connection.exec_driver_sql("SHOW autovacuum").scalar() == "off":
                for table in connection.exec_driver_sql(changed).scalars().all():
                    connection.exec_driver_sql(f"ANALYZE {table}")

    def _scrape(self, daemon: DaemonProcess) -> None:
        if answer := daemon.get("/metrics"):
            self._scrape_seconds.append(answer.elapsed.total_seconds())

    def _commission(self) -> None:
        address = self._url.render_as_string(hide_password=False)
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            list(pool.map(partial(FleetSite.commission, address=address, now=_START), self._sites, chunksize=5))

    def _start(self) -> None:
        self._clock.hold_at(_START)
        for name in ("killed", "survivor"):
            daemon = DaemonProcess(name, [site.path for site in self._sites], self._url, self._clock)
            self._daemons.append(self._stack.enter_context(closing(daemon)))
        self._in_background(self._note_peaks, 0.5)
        self._in_background(self._analyse, 60)
        for daemon in self._daemons:
            self._wait_for(partial(daemon.get, "/healthz"), "the daemons to answer")
            self._in_background(partial(self._scrape, daemon), _SCRAPE_SECONDS)

    def _kill_in_a_job(self, due_at: datetime) -> None:
        victim, held = self._daemons[0].process, set[str]()

        def is_caught_in_a_job() -> bool:
            # Frozen while we look, so that it dies with just these leases.
            victim.suspend()
            rows = self._rows("SELECT site FROM leases WHERE holder LIKE :holder", holder=f"%:{victim.pid}:%")
            held.update({row.site for row in rows} - self._planned("intraday", due_at))
            if not held:
                victim.resume()
            return bool(held)

        self._wait_for(lambda: len(self._planned("intraday", due_at)) >= len(self._sites) // 4, "a quarter of a round")
        self._wait_for(is_caught_in_a_job, "the daemon to hold a lease")
        solvers, killed_at = victim.children(), time.monotonic()
        victim.kill()
        victim.wait()
        self._note("sites in the killed daemon's hands", len(held))
        self._wait_for(lambda: held <= self._planned("intraday", due_at), "the survivor to take over")
        self._note("from the kill until those are revised, s", time.monotonic() - killed_at)
        self._note("solvers that outlived it", sum(map(_is_alive, solvers)))

    def _revise(self, step: datetime) -> None:
        due_at = step - LEAD
        for site in self._sites:
            site.deliver_readings(step - _STEP)
        # In real time the last jobs would long have ended, and a skip would make their leases run out.
        self._wait_for(lambda: self._clock() >= due_at or not self._rows(_LIVE_LEASES, now=self._clock()), "a pause")
        self._clock.run_from(max(due_at, self._clock()))
        if step == _KILLED_IN:
            self._kill_in_a_job(due_at)
        self._wait_for_all("intraday", due_at)
        daemons = "two daemons" if step < _KILLED_IN else "with the kill" if step == _KILLED_IN else "one daemon"
        label = f"revisions for {step.astimezone(CALENDAR.zone):%H:%M}, {daemons}, s"
        self._note(label, (self._clock() - due_at).total_seconds())

    def go(self) -> None:
        self._note("importing the history, s", timed(self._commission))
        self._note("until both daemons answer, s", timed(self._start))
        self._note("today's plans, s", timed(partial(self._wait_for_all, "day_ahead", _START)))
        self._clock.run_from(_PLAN_AT)
        self._wait_for_all("day_ahead", _PLAN_AT)
        self._note("tomorrow's plans, s", (self._clock() - _PLAN_AT).total_seconds())
        for step in _REVISED:
            self._revise(step)
        self._clock.hold_at(self._clock())
        self._measure_at_rest()
        self._daemons[1].close()
        self._sum_up()

    def _measure_at_rest(self) -> None:
        survivor = self._daemons[1]
        if self._scrape_seconds:
            self._note("a scrape during the work, median, s", statistics.median(self._scrape_seconds))
            self._note("a scrape during the work, slowest, s", max(self._scrape_seconds))
        self._ended.set()
        for name, path in (("a scrape", "/metrics"), ("/readyz", "/readyz"), ("the overview", "/")):
            for turn in ("after the round", "again"):
                answer = survivor.get(path)
                assert answer is not None and answer.status_code == 200
                self._note(f"{name} {turn}, s", answer.elapsed.total_seconds())
                if (path, turn) == ("/metrics", "again"):
                    assert answer.text.count("\nparkgrid_plan_objective{") == len(self._sites)
                    self._note("a scrape, MB", len(answer.content) / 2**20)
                    self._note("a scrape as sent, MB", answer.num_bytes_downloaded / 2**20)
        self._note("a daemon with nothing due, % of a core", survivor.process.cpu_percent(_IDLE_SECONDS))

    def _sum_up(self) -> None:
        for daemon in self._daemons:
            entries = daemon.log_entries()
            jobs = Counter(entry.get("job") for entry in entries if entry.get("status") == "done")
            done = {"day-ahead plans": jobs["plan"], "revisions": jobs["redispatch"]}
            errors = [entry["message"] for entry in entries if entry["level"] == "error"]
            for name, value in (done | {"errors logged": len(errors)} | daemon.peaks).items():
                self._note(f"{daemon.name}: {name}", value)
            for message in errors[:5]:
                typer.echo(message, err=True)
        (row,) = self._rows(
            "SELECT count(*) AS plans, count(*) FILTER (WHERE solve_seconds > 0) AS solved FROM plan_summary"
        )
        self._note("plans published", row.plans)
        self._note("of those, solved and not repeated", row.solved)
        with self._engine.connect() as connection:
            found = faults(connection, [site.name for site in self._sites], _DUE, CALENDAR.step_seconds)
        for fault in found[:20]:
            typer.echo(fault, err=True)
        self._note(_FAULTS, len(found))


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _measure(count: int, server: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, _new_database(server) as url, ExitStack() as stack:
        run = _Run(count, Path(folder), url, stack)
        run.go()
    return run.figures


def main(
    sites: Annotated[int, typer.Option(min=10)] = 1000,
    server: Annotated[
        str, typer.Option("--db", help="A PostgreSQL on which it may create a database, which it drops again.")
    ] = "postgresql:///postgres",
    tenth: Annotated[bool, typer.Option(help="Also run a tenth of the sites, for the ratios.")] = True,
) -> None:
    many = _measure(sites, server)
    few = _measure(max(sites // 10, 10), server) if tenth else {}
    rows = [
        [name, _text(value), _text(few[name]) if name in few else "", _text(value / few[name]) if few.get(name) else ""]
        for name, value in many.items()
    ]
    print_table("SIMULATED sites with PV and a battery", ["figure", f"{sites} sites", "a tenth", "ratio"], rows)
    if many[_FAULTS] or few.get(_FAULTS):
        raise typer.Exit(1)


def _text(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


if __name__ == "__main__":
    typer.run(main)
