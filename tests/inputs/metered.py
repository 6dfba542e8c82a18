"""Small sites in UTC whose meters read what a test says."""

from datetime import UTC, date, datetime, timedelta

import numpy as np

from parkgrid.scheduler.jobs.plan import plan_as_asked

FIRST = date(2024, 6, 3)
FIRST_S = int(datetime(2024, 6, 3, tzinfo=UTC).timestamp())
SITE = """
[site]
name = "metered"
timezone = "UTC"

[plan]
scenarios = 3

[uncertainty]
window_days = 10

[grid]
import_max_kw = 300
buy_price = 0.2

[demand.electricity]
measured = "load"
"""
BATTERY = """
[store.battery]
carrier = "electricity"
capacity_kwh = 200
max_kw = 50
"""
PV = """
[renewable.pv]
capacity_kw = 150
measured = "pv"
"""


def day(number):
    return FIRST + timedelta(days=number)


def at(number, hour=0.0):
    return datetime.fromtimestamp(FIRST_S + round((24 * number + hour) * 3600), UTC)


def noisy(days, mean_kw=100, spread_kw=3, seed=0):
    return (mean_kw + np.random.default_rng(seed).uniform(-spread_kw, spread_kw, 24 * days)).round(3)


def sunshine_kw(days):
    return np.tile(120 * np.maximum(np.cos((np.arange(24) - 12) * np.pi / 12), 0), days).round(3)


def feed(park, first=0, hour=0.0, minutes=60, **columns):
    """Rows from that hour of that day on. NaN is an empty cell, and a row of those is left out."""
    rows = [
        ",".join([at(first, hour + row * minutes / 60).isoformat(), *(str(cell).replace("nan", "") for cell in cells)])
        for row, cells in enumerate(zip(*columns.values(), strict=True))
        if not np.isnan(cells).all()
    ]
    return park.load_text("\n".join([",".join(["time", *columns]), *rows, ""]))


def plan_for(park, number):
    park.now = at(number - 1, 14)
    return plan_as_asked(park.context, day(number)).plan


def findings(park):
    rows = park.sql("SELECT series, reason, count(*) FROM reading_findings GROUP BY series, reason")
    return {(series, reason): count for series, reason, count in rows}


def kept_implausible(park):
    columns = "series, epoch_s, value"
    rows = park.sql(f"SELECT {columns} FROM reading_findings WHERE reason = 'implausible' AND set_aside ORDER BY 1, 2")
    return [tuple(row) for row in rows]
