"""When a hybrid inverter's limit hid what the weather gave its plants."""

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.scheduler.inputs.cleaning.own_actions import inverter_dc_kw
from parkgrid.scheduler.inputs.values import horizon_with
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site

# Meters agree no more closely than this.
_AT_LIMIT_SHARE = 0.98


def is_clipped(site: Site, raw: History, clean: History, plant: str, edges: Integers) -> Flags:
    name = site.inverter_of_plants().get(plant)
    if name is None:
        return np.zeros(len(edges) - 1, dtype=bool)
    inverter = site.inverter[name]
    most_kw = np.full(len(edges) - 1, inverter.max_kw / inverter.efficiency)
    if inverter.available != 1 or inverter.outages:
        most_kw = inverter.dc_range_kw(name, horizon_with(site, clean, edges, [inverter.available], missing=1))[1]
    plants_kw, store_kw = inverter_dc_kw(site, raw, clean, inverter, edges)
    # A store that fills the inverter by itself says nothing of the plants, for it gives way to them.
    return np.asarray(plants_kw + np.minimum(store_kw, 0) >= _AT_LIMIT_SHARE * most_kw)
