"""Simulated weather, loads and prices for the paper's park. Every value depends only on the seed and its hour."""

import math
import os
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.errors import InputError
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
    """The park example, labelled, and with tomorrow due at any time of day."""
    text = park_example.replace(
        'name = "park"', 'name = "demo-simulated"\nsimulated = true  # labels every plan, metric and page'
    )
    return "# SIMULATED: `parkgrid demo` makes this site's data up.\n" + text.replace('at = "14:00"', 'at = "00:00"')


def write_simulated_files(folder: Path, calendar: Calendar, now: datetime) -> None:
    """What a site's systems would have delivered by now: measurements so far, and the rest until tomorrow's end."""
    today = calendar.day_of(now)
    start_s = np.arange(calendar.start_s(today - HISTORY_DAYS * DAY), calendar.start_s(today + 3 * DAY), 3600)
    columns = simulate(calendar, start_s)
    for name in MEASURED:
        columns[name] = np.where(start_s + 3600 <= now.timestamp(), columns[name], np.nan)
    rows = (
        [calendar.label(moment), *("" if np.isnan(values[row]) else str(values[row]) for values in columns.values())]
        for row, moment in enumerate(start_s)
    )
    text = "\n".join(["# SIMULATED data", ",".join(["time", *columns]), *map(",".join, rows), ""])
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
