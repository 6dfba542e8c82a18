"""Keep an amended step within what its inverters and its grid connection can pass."""

from collections.abc import Iterable

import numpy as np

from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP, grid_stores
from parkgrid.models.control.rule import order_quantity
from parkgrid.models.park.kinds.inverter import Inverter
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Key
from parkgrid.scheduler.site.schema import Site

Told = dict[Key, float]
_NOTHING_KW = 1e-3


def charging_kw(name: str, told: Told) -> float:
    return told.get((name, "charge"), 0.0) - told.get((name, "discharge"), 0.0)


def exchange_kw(told: Told) -> float:
    return told[GRID, "import"] - told[GRID, "export"]


def store_at(name: str, power_kw: float) -> Told:
    mode = {(name, "mode"): float(power_kw > 0)} if power_kw else {}
    return {(name, "charge"): max(power_kw, 0.0), (name, "discharge"): max(-power_kw, 0.0)} | mode


def load_at(site: Site, name: str, power_kw: float, told: Told) -> Told:
    """Lowered to that power, or to nothing if it cannot run so low."""
    load, before_kw = site.flexible[name], told[name, "power"]
    if power_kw < min(before_kw, *(need.min_kw for need in load.needs(name))):
        power_kw = 0.0
    share = power_kw / before_kw if before_kw else 1.0
    return {(asset, "power"): share * told[asset, "power"] for asset in {name, *load.assets(name)}}


def plant_at(name: str, most_kw: float, told: Told) -> Told:
    used_kw = min(told[name, "used"], most_kw)
    return {(name, "used"): used_kw, (name, "curtailed"): told[name, "curtailed"] + told[name, "used"] - used_kw}


def balanced(site: Site, context: ModelContext, planned: Told, told: Told) -> Told:
    """Stores, flexible loads and plants give way. Units also serve other carriers, so they are left to the rule."""
    told, grid = dict(told), site.grid.carrier
    for name, inverter in site.inverter.items():
        low_kw, high_kw = (float(limit_kw[0]) for limit_kw in inverter.dc_range_kw(name, context.horizon))
        stores = [inverter.store] if inverter.store else []
        _give_less(told, stores, inverter.renewables, _dc_kw(inverter, told) - high_kw)
        _charge_less(told, stores, low_kw - _dc_kw(inverter, told))
    import_kw, export_kw = (float(limit_kw[0]) for limit_kw in site.grid.limits_kw(context))
    unmoved_kw = exchange_kw(planned) - _intake_kw(site, planned)

    def wanted_kw() -> float:
        return unmoved_kw + _intake_kw(site, told)

    for name in grid_stores(site):
        _charge_less(told, [name], wanted_kw() - import_kw)
    for name in grid_stores(site):
        # A held store has place 0.
        if wanted_kw() > import_kw + _NOTHING_KW and told.get((name, order_quantity("shortage", grid)), 1):
            more_kw = min(wanted_kw() - import_kw, _spare_kw(site, context, name, planned, told))
            told |= store_at(name, charging_kw(name, told) - max(more_kw, 0))
    for name, load in site.flexible.items():
        if wanted_kw() > import_kw + _NOTHING_KW and load.carrier in (None, grid):
            told |= load_at(site, name, max(told[name, "power"] + import_kw - wanted_kw(), 0), told)
    for name in grid_stores(site):
        _give_less(told, [name], [], -export_kw - wanted_kw())
    for name, plant in site.renewable.items():
        _give_less(told, [], [name] * (plant.carrier in (None, grid)), -export_kw - wanted_kw())

    passed_kw = min(max(wanted_kw(), -export_kw), import_kw)
    told |= {(GRID, "import"): max(passed_kw, 0), (GRID, "export"): max(-passed_kw, 0)}
    for quantity, left_kw in (("unserved", wanted_kw() - passed_kw), ("spill", passed_kw - wanted_kw())):
        told[grid, quantity] = planned.get((grid, quantity), 0.0) + max(left_kw, 0)
    for key in told.keys() & {BAND_LOW, BAND_HIGH, IMPORT_CAP}:
        told[key] = min(max(told[key], -export_kw), import_kw)
    for name, inverter in site.inverter.items():
        ac_kw = _ac_kw(inverter, told)
        told |= {(name, "ac_output"): max(ac_kw, 0), (name, "ac_input"): max(-ac_kw, 0)}
        told[name, "loss"] = _dc_kw(inverter, told) - ac_kw
    return told


def _charge_less(told: Told, stores: Iterable[str], excess_kw: float) -> None:
    for name in stores:
        if excess_kw > _NOTHING_KW and told[name, "charge"]:
            told |= store_at(name, max(told[name, "charge"] - excess_kw, 0))


def _give_less(told: Told, stores: Iterable[str], plants: Iterable[str], excess_kw: float) -> None:
    """A store stops discharging before a plant is curtailed."""
    for key in [*((name, "discharge") for name in stores), *((name, "used") for name in plants)]:
        if (less_kw := min(excess_kw, told[key])) > _NOTHING_KW:
            left_kw = told[key] - less_kw
            told |= plant_at(key[0], left_kw, told) if key[1] == "used" else store_at(key[0], -left_kw)
            excess_kw -= less_kw


def _spare_kw(site: Site, context: ModelContext, name: str, planned: Told, told: Told) -> float:
    """How much more a store could give. Reckoned for the whole step, it does not change as time passes."""
    limits = site.store[name].limits(name, context.horizon, context.conditions)
    gain_kwh, loss_kwh = float(limits.gain_kwh[0]), float(limits.loss_kwh[0])
    start_kwh = planned[name, "level"] - gain_kwh * planned[name, "charge"] + loss_kwh * planned[name, "discharge"]
    rooms_kw = [min(limits.discharge_kw[0], (start_kwh - limits.min_kwh) / loss_kwh) - told[name, "discharge"]]
    for own, inverter in site.inverter.items():
        if inverter.store == name:
            rooms_kw.append(inverter.dc_range_kw(own, context.horizon)[1][0] - _dc_kw(inverter, told))
    return float(min(rooms_kw))


def _dc_kw(inverter: Inverter, told: Told) -> float:
    plants_kw = sum(told[plant, "used"] for plant in inverter.renewables)
    return plants_kw - (charging_kw(inverter.store, told) if inverter.store else 0.0)


def _ac_kw(inverter: Inverter, told: Told) -> float:
    return float(inverter.ac_kw(np.array([_dc_kw(inverter, told)]))[0])


def _intake_kw(site: Site, told: Told) -> float:
    """What the equipment that an amendment can move takes from the grid's carrier."""
    grid, total_kw = site.grid.carrier, 0.0
    for name, store in site.store.items():
        total_kw += (store.carrier == grid) * told[name, "charge"] - (store.outlet == grid) * told[name, "discharge"]
    for name, unit in site.converter.items():
        total_kw += (unit.input == grid) * told[name, "input"] - told.get((name, f"output_{grid}"), 0.0)
    total_kw += sum(told[name, "power"] for name, load in site.flexible.items() if load.carrier in (None, grid))
    total_kw -= sum(told[name, "used"] for name in site.grid_plants())
    return total_kw + sum(_dc_kw(inverter, told) - _ac_kw(inverter, told) for inverter in site.inverter.values())
