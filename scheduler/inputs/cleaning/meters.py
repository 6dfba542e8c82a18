"""What each measured power is a meter of, and so what it can show."""

import math
from dataclasses import dataclass
from typing import Literal

from parkgrid.models.profiles import Profile, leaves
from parkgrid.scheduler.site.schema import Site

# Where a converter's output is a series, no heat pump does better than this.
_BEST_FACTOR = 10.0


@dataclass(frozen=True)
class Meter:
    # A term is known only as a part of a sum, as an import register is.
    kind: Literal["demand", "grid", "plant", "unit", "term"]
    # The carrier, plant or unit.
    asset: str
    limit_kw: float
    # How far the site's own equipment can move it from one step to the next.
    swing_kw: float = 0.0
    # Another meter that would show a real peak too.
    witness: str | None = None


def meter_of(site: Site, name: str) -> Meter:
    for asset, plant in site.renewable.items():
        if plant.measured == name:
            return Meter("plant", asset, site.catalogue.series[name].capacity or plant.capacity_kw)
    for asset, unit in site.converter.items():
        if unit.measured == name:
            return Meter("unit", asset, unit.max_kw)
    for asset, load in site.flexible.items():
        if load.measured == name:
            return Meter("unit", asset, load.max_kw)
    grid = site.grid
    connection_kw, swing_kw = max(grid.most_import_kw, grid.most_export_kw), supply_kw(site, grid.carrier)
    flexible_kw = sum(load.max_kw for load in site.flexible.values() if load.carrier in (None, grid.carrier))
    if name == grid.measured:
        swing_kw += flexible_kw + sum(unit.max_kw for unit in site.converter.values() if unit.input == grid.carrier)
        demand = site.demand.get(grid.carrier)
        return Meter("grid", grid.carrier, connection_kw or math.inf, swing_kw, demand.measured if demand else None)
    for carrier, demand in site.demand.items():
        if demand.measured == name and carrier == grid.carrier:
            return Meter("demand", carrier, connection_kw + swing_kw or math.inf, flexible_kw, witness=grid.measured)
        if demand.measured == name:
            most_kw = supply_kw(site, carrier)
            return Meter("demand", carrier, most_kw or math.inf, most_kw if math.isfinite(most_kw) else 0.0)
    # Its factor may convert a unit, and its sum is checked against the connection anyway.
    return Meter("term", name, math.inf, swing_kw)


def supply_kw(site: Site, carrier: str) -> float:
    """The most that everything but the grid can give to a carrier."""
    plants = [plant for plant in site.renewable.values() if (plant.carrier or site.grid.carrier) == carrier]
    stores = [store for store in site.store.values() if store.outlet == carrier]
    total_kw = sum(plant.capacity_kw for plant in plants)
    total_kw += sum(store.discharge_max_kw or store.max_kw or 0.0 for store in stores)
    total_kw += sum(unit.most_output_kw(carrier, _best_factor) for unit in site.converter.values())
    if supply := site.supply.get(carrier):
        total_kw += math.inf if supply.max_kw is None else supply.max_kw
    return total_kw


def _best_factor(factor: Profile) -> float:
    return max(_BEST_FACTOR if isinstance(leaf, str) else leaf for leaf in leaves(factor))
