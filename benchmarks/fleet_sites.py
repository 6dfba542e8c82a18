"""Simulated small sites that differ in load, PV and battery, with their history and their meters' files."""

import os
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.examples.sample_data import as_csv, simulate
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.ingest import import_history
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.times.days import DAY, Calendar

TODAY = date(2024, 6, 11)
CALENDAR = Calendar(ZoneInfo("Europe/Berlin"), 15)
_STARTS_S = CALENDAR.edges(TODAY - 21 * DAY, 24)[:-1]
_METERS = ("load", "pv")
_WEATHERS = 25
# The simulated park's own sizes.
_PARK_LOAD_KW, _PARK_PV_KW = 10_000, 6000
_SITE = """
[site]
name = "{name}"
timezone = "Europe/Berlin"
step = "15min"
simulated = true
[plan]
scenarios = 5
[uncertainty]
window_days = 14
[redispatch]
every = "15min"
[grid]
import_max_kw = {grid_kw}
export_max_kw = {pv_kw}
buy_price = "buy_price"
sell_price = "sell_price"
[demand.electricity]
measured = "load"
[renewable.pv]
capacity_kw = {pv_kw}
measured = "pv"
forecast = "pv_forecast"
[store.battery]
carrier = "electricity"
capacity_kwh = {battery_kwh}
max_kw = {battery_kw}
efficiency = 0.95
[source.meters]
kind = "folder"
path = "meters"
every = "5min"
"""


@cache
def _weather(seed: int) -> dict[str, Floats]:
    hours_s = _STARTS_S[::4]
    return {name: np.interp(_STARTS_S, hours_s, values) for name, values in simulate(CALENDAR, hours_s, seed).items()}


@dataclass(frozen=True)
class FleetSite:
    root: Path
    number: int

    @property
    def name(self) -> str:
        return f"site-{self.number:04}"

    @property
    def path(self) -> Path:
        return self.root / self.name / "site.toml"

    def _sizes(self) -> tuple[int, int, int]:
        """The peak load and the PV in kW, and the battery in kWh."""
        chance = np.random.default_rng([1, self.number])
        load_kw = chance.uniform(50, 500)
        return round(load_kw), round(load_kw * chance.uniform(0.4, 1.6)), round(load_kw * chance.uniform(0.5, 2))

    def _series(self) -> dict[str, Readings]:
        (load_kw, pv_kw, _), weather = self._sizes(), _weather(self.number % _WEATHERS)
        jitter = np.random.default_rng([2, self.number]).normal(1, 0.03, (2, len(_STARTS_S)))
        columns = {
            "load": weather["electric_load"] * jitter[0] * load_kw / _PARK_LOAD_KW,
            "pv": np.minimum(weather["pv"] * jitter[1] / _PARK_PV_KW, 1) * pv_kw,
            "pv_forecast": weather["pv_forecast"] * pv_kw / _PARK_PV_KW,
        } | {name: _weather(0)[name] for name in ("buy_price", "sell_price")}
        return {name: Readings.of(_STARTS_S, _STARTS_S + 900, values.round(4)) for name, values in columns.items()}

    def commission(self, address: str, now: datetime) -> None:
        """Writes its file, and imports what was measured until now and what is known ahead."""
        load_kw, pv_kw, battery_kwh = self._sizes()
        (self.path.parent / "meters").mkdir(parents=True)
        sizes = {"grid_kw": 2 * load_kw, "pv_kw": pv_kw, "battery_kwh": battery_kwh, "battery_kw": battery_kwh / 2}
        self.path.write_text(_SITE.format(name=self.name, **sizes))
        series = {
            name: readings[(readings.end_s <= now.timestamp()) | (name not in _METERS)]
            for name, readings in self._series().items()
        }
        with closing(Database(database_url(address, self.path))) as database:
            import_history(JobContext(load_site(self.path), database, now), "simulation", series, 0)

    def deliver_readings(self, now: datetime) -> None:
        """The last hour's, as a logger would export them."""
        is_recent = (now.timestamp() - 4500 < _STARTS_S) & (now.timestamp() >= _STARTS_S + 900)
        recent = {name: readings[is_recent] for name, readings in self._series().items() if name in _METERS}
        draft = self.path.parent / "meters" / ".draft"
        draft.write_text(as_csv(CALENDAR, recent))
        # It arrives whole, so it need not wait out the folder's quiet time.
        os.utime(draft, (time.time() - 60,) * 2)
        draft.replace(draft.with_name(f"{now:%H%M}.csv"))
