"""Simulated exports of a grid meter and an inverter, shaped as a utility's and a maker's portals give them."""

from datetime import UTC, datetime

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.scheduler.examples.sample_data import HISTORY_DAYS, simulate
from parkgrid.scheduler.times.days import DAY, Calendar

EXPORT_FILES = ("meter.csv", "inverter.csv")
_QUARTER_S = 900
# Of the paper's park, for a works with 150 kW of PV.
_PV_SHARE, _LOAD_SHARE = 0.025, 0.012


def works_power_kw(calendar: Calendar, start_s: Integers) -> tuple[Floats, Floats]:
    """The load and the PV. Each shift starts with an hour of heating up, which is a peak worth shaving."""
    park = simulate(calendar, start_s)
    local = [calendar.local(moment) for moment in start_s]
    heats_up = np.array([moment.weekday() < 5 and moment.hour in (7, 17) for moment in local])
    return _LOAD_SHARE * park["electric_load"] + 45 * heats_up, _PV_SHARE * park["pv"]


def sample_exports(calendar: Calendar, now: datetime) -> tuple[str, str]:
    """The text of each of `EXPORT_FILES`. Both end with the last whole hour."""
    first_s = calendar.start_s(calendar.day_of(now) - HISTORY_DAYS * DAY)
    start_s = np.arange(first_s, int(now.timestamp()) // 3600 * 3600, _QUARTER_S)
    load_kw, pv_kw = works_power_kw(calendar, start_s)
    meter = ["Load profile;SIMULATED data", "Meter;1-ABC-0012345", "", "Interval end;Import (kWh);Export (kWh)"]
    inverter = ["# SIMULATED data", "Time (UTC),AC power (W)"]
    for moment, net_kwh, power_kw in zip(start_s.tolist(), (load_kw - pv_kw) / 4, pv_kw, strict=True):
        energies = f"{max(0, net_kwh):.3f};{max(0, -net_kwh):.3f}".replace(".", ",")
        meter.append(f"{calendar.local(moment + _QUARTER_S):%d.%m.%Y %H:%M};{energies}")
        inverter.append(f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M},{1000 * power_kw:.0f}")
    return "\n".join([*meter, ""]), "\n".join([*inverter, ""])
