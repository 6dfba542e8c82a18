"""Simulated weather, loads and prices for the paper's park. Every value depends only on the seed and its hour."""

import math
import os
import re
import time
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import DAY, Calendar

SEED = 2025
HISTORY_DAYS = 92
MEASURED = ("pv", "wind")
_PLANT_KW = 6000.0
_LATITUDE = math.radians(51)


def _noise(hours: Integers, stream: int, memory_hours: int, seed: int) -> Floats:
    """A smooth random curve with unit variance, through knots that each have a generator of their own."""
    knot, share = np.divmod(hours, memory_hours)
    draws = {
        index: np.random.default_rng([seed, stream, index]).normal() for index in {*knot.tolist(), *(knot + 1).tolist()}
    }
    angle = share / memory_hours * math.pi / 2
    return np.asarray(
        np.cos(angle) * [draws[index] for index in knot.tolist()]
        + np.sin(angle) * [draws[index + 1] for index in knot.tolist()]
    )


def simulate(calendar: Calendar, start_s: Integers, seed: int = SEED) -> dict[str, Floats]:
    """Columns for these hours, named as the park example names its series."""
    hours = start_s // 3600
    local = [calendar.local(moment) for moment in start_s]
    clock = np.array([moment.hour + 0.5 for moment in local])
    is_weekday = np.array([moment.weekday() < 5 for moment in local])
    summer = -np.cos(2 * np.pi * (np.array([moment.timetuple().tm_yday for moment in local]) + 10) / 365)

    def noise(stream: int, memory_hours: int) -> Floats:
        return _noise(hours, stream, memory_hours, seed)

    def squash(values: Floats) -> Floats:
        return np.asarray(1 / (1 + np.exp(-values)))

    tilt = math.radians(23.4) * summer
    sun = (
        np.maximum(
            math.sin(_LATITUDE) * np.sin(tilt)
            + math.cos(_LATITUDE) * np.cos(tilt) * np.cos((clock - 12.5) * np.pi / 12),
            0,
        )
        ** 0.7
    )
    sky, air = 0.6 + noise(1, 30), -0.6 - 0.3 * summer + 1.1 * noise(2, 24)
    # A front that comes early brings both more wind and more cloud, so the two errors are correlated.
    front = noise(3, 8)
    working = squash(2 * (clock - 7)) * squash(1.5 * (19 - clock)) * np.where(is_weekday, 1, 0.4)
    columns = {
        "pv": _PLANT_KW * sun * squash(sky - 0.35 * front + 0.3 * noise(4, 4)),
        "pv_forecast": _PLANT_KW * sun * squash(sky),
        "wind": _PLANT_KW * squash(air + 0.35 * front + 0.25 * noise(5, 3)),
        "wind_forecast": _PLANT_KW * squash(air),
        "electric_load": 5200 + 4600 * working + 200 * noise(6, 6),
        "heat_load": 3400 - 900 * summer + 1000 * working + 150 * noise(7, 12),
        "cold_load": 1700 + 700 * summer + 1200 * working + 100 * noise(8, 12),
    }
    peaks = 0.05 * np.exp(-(((clock - 8) / 2) ** 2)) + 0.11 * np.exp(-(((clock - 18.5) / 2.2) ** 2))
    market = (
        0.085 + peaks - 0.05 * (columns["pv_forecast"] + columns["wind_forecast"]) / _PLANT_KW + 0.008 * noise(9, 6)
    )
    return {name: np.round(values, 1) for name, values in columns.items()} | {
        "buy_price": np.round(market + 0.05, 5),
        "sell_price": np.round(market, 5),
    }


def demo_site_text(park_example: str) -> str:
    """The park example, labelled, with meters and a controller, and with tomorrow due at any time of day."""
    text = park_example.replace(
        'name = "park"', 'name = "demo-simulated"\nsimulated = true  # labels every plan, metric and page'
    )
    text = text.replace('at = "14:00"', 'at = "00:00"').replace("[grid]\n", '[grid]\nmeasured = "exchange"\n')
    text = re.sub(r"(?m)^\[store\.(\w+)\].*\n", r'\g<0>measured = "\1_level"\n', text)
    return f'# SIMULATED: `parkgrid demo` makes this site\'s data up.\n{text}\n[control]\nkind = "rule"\n'


def simulated_readings(calendar: Calendar, now: datetime, days_ahead: int = 2) -> dict[str, Readings]:
    """What a site's systems would have delivered by now: measurements so far, and the rest for some days ahead."""
    today = calendar.day_of(now)
    start_s = np.arange(
        calendar.start_s(today - HISTORY_DAYS * DAY), calendar.start_s(today + (days_ahead + 1) * DAY), 3600
    )
    is_over = start_s + 3600 <= now.timestamp()
    return {
        name: Readings.of(start_s, start_s + 3600, values)[is_over | (name not in MEASURED)]
        for name, values in simulate(calendar, start_s).items()
    }


def as_csv(calendar: Calendar, series: Mapping[str, Readings]) -> str:
    columns = [
        dict(zip(readings.start_s.tolist(), readings.value.tolist(), strict=True)) for readings in series.values()
    ]
    rows = (
        [calendar.label(moment), *(str(column.get(moment, "")) for column in columns)]
        for moment in sorted(set().union(*columns))
    )
    return "\n".join(["# SIMULATED data", ",".join(["time", *series]), *map(",".join, rows), ""])


def write_simulated_files(folder: Path, calendar: Calendar, now: datetime) -> None:
    text = as_csv(calendar, simulated_readings(calendar, now))
    path, draft = folder / "simulated.csv", folder / ".simulated.part"
    try:
        if not path.exists() or path.read_text() != text:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_text(text)
            # It arrives whole, so it need not wait out the folder's quiet time.
            os.utime(draft, (time.time() - 60,) * 2)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Name another --dir.") from None
