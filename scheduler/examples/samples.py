"""Simulated series for each example site, scaled from those of the paper's park."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from parkgrid.scheduler.examples.exports import works_power_kw
from parkgrid.scheduler.examples.sample_data import simulated_readings
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

_DAYS_AHEAD = 14
# By example and series: the park's series, and its factor. The park's own are taken as they are.
_SCALED = {
    "pv-battery": {"pv": ("pv", 0.025), "load": ("electric_load", 0.006)},
    "factory": {
        "pv": ("pv", 0.065),
        "spot": ("sell_price", 1.0),
        "electric_load": ("electric_load", 0.11),
        "heat_load": ("heat_load", 0.2),
    },
    "depot": {"pv": ("pv", 0.02), "load": ("electric_load", 0.008), "chargers": ("electric_load", 0.0)},
}


def sample_site_text(example: str) -> str:
    """Under a name of its own, so that real readings never join the simulated ones in a database."""
    label = "simulated = true  # for real data, remove this line and change the name"
    return re.sub(r'(?m)^name = "(.*)"$', rf'name = "\1-sample"\n{label}', example, count=1)


def sample_series(site: Site, example: str, now: datetime) -> dict[str, Readings]:
    """Measurements up to now, and what is known ahead for two weeks more."""
    park, series = simulated_readings(site.calendar, now, _DAYS_AHEAD), {}
    if example == "meters":
        hours = park["pv"]
        load_kw, pv_kw = works_power_kw(site.calendar, hours.start_s)
        powers_kw = {"grid_in": load_kw - pv_kw, "grid_out": pv_kw - load_kw, "pv": pv_kw}
        return {name: replace(hours, value=np.round(np.maximum(kw, 0), 5)) for name, kw in powers_kw.items()}
    for name, use in site.catalogue.series.items():
        source, factor = _SCALED.get(example, {}).get(name, (name, 1.0))
        readings = replace(park[source], value=np.round(factor * park[source].value, 5))
        series[name] = readings if use.is_known_ahead else readings[readings.end_s <= now.timestamp()]
    return series
