"""When a hybrid inverter's limit hid what the weather gave its plants."""

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.scheduler.inputs.cleaning.own_actions import inverter_dc_kw
from parkgrid.scheduler.inputs.values import horizon_with
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site

# Meters agree no more closely than this.
_METER_SHARE = 0.02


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
    passed_kw = plants_kw + np.minimum(store_kw, 0)
    # Well above the limit, the store took more than is known of it, and the plants ran free.
    return np.asarray(np.abs(passed_kw - most_kw) <= _METER_SHARE * np.maximum(plants_kw, most_kw))
