"""A site with its store and a hand-set clock, run through the daemon's own cycle."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from parkgrid.scheduler.daemon.lease_keeper import LeaseKeeper
from parkgrid.scheduler.daemon.runner import SharedResources, SiteRunner
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.daemon.slots import Slots
from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.database.series import read_readings
from parkgrid.scheduler.examples.sample_data import simulate
from parkgrid.scheduler.files.reading import read_file
from parkgrid.scheduler.jobs.context import JobContext, solve_here
from parkgrid.scheduler.jobs.ingest import import_history
from parkgrid.scheduler.serve.metrics import DatabaseCollector
from parkgrid.scheduler.times.days import Calendar
from tests.support.servers import free_port, get, query, wait_for

SMALL_SITE = """
[site]
name = "small"
timezone = "Europe/Berlin"

[plan]
scenarios = 3

[uncertainty]
window_days = 10

[grid]
import_max_kw = 13000
export_max_kw = 4000
buy_price = "buy_price"
sell_price = "sell_price"
imbalance_price = 0.25

[reserve]
up_price = 0.02
up_max_kw = 500
down_price = 0.01
down_max_kw = 500

[demand.electricity]
kw = "electric_load"

[renewable.wind]
capacity_kw = 6000
measured = "wind"
forecast = "wind_forecast"

[store.battery]
carrier = "electricity"
capacity_kwh = 5000
initial_kwh = 1000
max_kw = 2000
efficiency = 0.95
"""
PARKGRID = [sys.executable, "-P", "-m", "parkgrid.scheduler"]
BERLIN = Calendar(ZoneInfo("Europe/Berlin"), 60)


def berlin(text):
    return datetime.fromisoformat(text).replace(tzinfo=BERLIN.zone).astimezone(UTC)


def simulated_csv(path, first="2024-05-28", days=20, **changes):
    """`changes` maps a column to a function of the times and all columns."""
    start_s = BERLIN.edges(date.fromisoformat(first), days)[:-1]
    times, columns = np.array([BERLIN.label(moment) for moment in start_s]), simulate(BERLIN, start_s)
    columns |= {name: change(times, columns) for name, change in changes.items()}
    lines = [
        ",".join(["time", *columns]),
        *(",".join(map(str, row)) for row in zip(times, *columns.values(), strict=True)),
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def drop_file(path, content):
    """As if it had been there for a while."""
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.utime(path, (time.time() - 100,) * 2)


class Service:
    def __init__(self, folder, *overrides, text=SMALL_SITE, database=None, solve=solve_here):
        self.folder, self.path, self.solve = folder, folder / "site.toml", solve
        self.path.write_text(text)
        self.url = database or f"sqlite:///{folder}/parkgrid.db"
        self.now = berlin("2024-06-11T15:00")
        self.database = Database(database_url(self.url, self.path))
        resources = SharedResources(
            lambda: self.now, lambda *task: self.solve(*task), LeaseKeeper(lambda: self.now), Slots(1)
        )
        self.runner = SiteRunner(WatchedSite(self.path, overrides), self.database, resources)

    @property
    def context(self):
        return JobContext(self.runner.site, self.database, self.now, self.solve)

    def load(self, path=None, **options):
        path = path or simulated_csv(self.folder / "data.csv", **options)
        import_history(self.context, path.name, read_file(path, self.runner.site.catalogue).series(), 0)
        return self

    def load_text(self, text):
        (self.folder / "more.csv").write_text(text)
        return self.load(self.folder / "more.csv")

    def run(self, moment=None, at_once=False):
        self.now = berlin(moment) if isinstance(moment, str) else moment or self.now
        return self.runner.cycle(at_once)

    def sql(self, text, **parameters):
        return query(self.url, text, **parameters)

    def plans(self, day, kind="day_ahead"):
        return self.sql(f"SELECT * FROM plan_summary WHERE day = '{day}' AND kind = '{kind}' ORDER BY plan_id")

    def in_force(self, day, asset, quantity):
        where = f"day = '{day}' AND asset = :asset AND quantity = :quantity"
        return self.sql(
            f"SELECT value, plan_id FROM current_schedule WHERE {where} ORDER BY time", asset=asset, quantity=quantity
        )

    def stored(self, name):
        with self.database.read() as connection:
            return read_readings(connection, self.runner.site.name, name).visible()

    def metrics(self):
        """By name without its prefix, and labels after the site."""
        families = DatabaseCollector([self.runner], lambda: self.now).collect()
        return {
            " ".join([sample.name.removeprefix("parkgrid_"), *list(sample.labels.values())[1:]]): sample.value
            for family in families
            for sample in family.samples
        }

    def close(self):
        self.runner.close()
        self.database.close()


@contextmanager
def running_daemon(*arguments, log_path=None, **environment):
    """Yields the process and its address, once it answers."""
    port = free_port()
    with (log_path or Path(os.devnull)).open("ab") as errors:
        command = [*PARKGRID, *map(str, arguments), "--listen", f"127.0.0.1:{port}"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, env=os.environ | environment)
    try:
        wait_for(lambda: process.poll() is not None or get(f"http://127.0.0.1:{port}/healthz"), "the daemon")
        assert process.poll() is None
        yield process, f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()
