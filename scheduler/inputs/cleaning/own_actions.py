"""What the schedule in force did to a demand's meter."""

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.kinds.curve import output_kw
from parkgrid.models.park.kinds.inverter import Inverter
from parkgrid.models.park.toolkit.schedule import INTERRUPTIBLE, Key
from parkgrid.models.profiles import Profile
from parkgrid.scheduler.database.in_force import quantity_in_time
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.values import horizon_with, levels_at, read_means
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.site.series import terms_of

# A cut was ignored if the meter shows the uncut forecast to within this share of the cut.
_IGNORED_SHARE = 0.25


def instructed(site: Site, raw: History, key: Key, edges: Integers) -> Floats:
    """NaN where no plan was in force, or only one that was made afterwards."""
    if not isinstance(raw, StoredHistory):
        return np.full(len(edges) - 1, np.nan)
    return quantity_in_time(raw.connection, site.name, key, int(edges[0]), int(edges[-1])).step_means(edges)


def profile_values(site: Site, history: History, profile: Profile, edges: Integers) -> Floats:
    if isinstance(profile, float):
        # Naming each step of several weeks takes longer than all the checks.
        return np.full(len(edges) - 1, profile)
    return horizon_with(site, history, edges, [profile]).values(profile)


def is_read_at_the_connection(site: Site, name: str) -> bool:
    """Whether a demand's series is the grid meter, with at most the plants added back."""

    def meters(series: str | None) -> set[str]:
        return {series, *(term for _, term in terms_of(site.series, series))} - set(site.sums) if series else set()

    plants = {meter for plant in site.renewable.values() for meter in meters(plant.measured)}
    return site.grid.measured is not None and meters(name) - plants == meters(site.grid.measured)


def moved_kw(site: Site, raw: History, clean: History, carrier: str, edges: Integers, read_kw: Floats) -> Floats:
    """How much higher the demand's meter reads for it."""
    demand, total_kw = site.demand[carrier], np.zeros(len(read_kw))
    is_on_grid = carrier == site.grid.carrier
    if is_on_grid and is_read_at_the_connection(site, str(demand.measured)):
        total_kw += stores_intake_kw(site, raw, clean, edges) + units_intake_kw(site, raw, clean, edges)
    may_be_cut = is_on_grid and site.interruptible is not None
    if not demand.response and not may_be_cut:
        return total_kw
    uncut_kw = instructed(site, raw, (carrier, "demand"), edges)
    if demand.response:
        total_kw += np.nan_to_num(uncut_kw - instructed(site, raw, (carrier, "base_demand"), edges))
    if may_be_cut:
        cut_kw = np.nan_to_num(instructed(site, raw, (INTERRUPTIBLE, "cut"), edges))
        # Adding back a cut that nobody made would call for a deeper one, and so on.
        total_kw -= np.where(np.abs(read_kw - uncut_kw) <= _IGNORED_SHARE * cut_kw, 0, cut_kw)
    return total_kw


def stores_intake_kw(site: Site, raw: History, clean: History, edges: Integers, only: str | None = None) -> Floats:
    """What the stores took from the grid's carrier: by their levels, else as instructed, else nothing."""
    total_kw, grid, hours = np.zeros(len(edges) - 1), site.grid.carrier, np.diff(edges) / 3600
    for name, store in site.store.items():
        if grid not in (store.carrier, store.outlet) or only not in (None, name):
            continue
        net_kw = np.full(len(hours), np.nan)
        if store.measured:
            levels_kwh = levels_at(clean, store.measured, edges)
            rise_kw = (levels_kwh[1:] - levels_kwh[:-1] * (1 - store.self_discharge_per_h) ** hours) / hours
            inward = profile_values(site, clean, store.charge_efficiency or store.efficiency, edges)
            outward = profile_values(site, clean, store.discharge_efficiency or store.efficiency, edges)
            net_kw = np.where(rise_kw > 0, rise_kw / inward, rise_kw * outward)
        if np.isnan(net_kw).any():
            charge_kw, discharge_kw = (instructed(site, raw, (name, side), edges) for side in ("charge", "discharge"))
            net_kw = np.nan_to_num(np.where(np.isnan(net_kw), charge_kw - discharge_kw, net_kw))
        total_kw += np.where(net_kw > 0, store.carrier == grid, store.outlet == grid) * net_kw
    return total_kw


def units_intake_kw(site: Site, raw: History, clean: History, edges: Integers) -> Floats:
    """The same for the converters, whose generation is negative, and for what the inverters lose."""
    total_kw, grid = np.zeros(len(edges) - 1), site.grid.carrier
    for name, unit in site.converter.items():
        if grid != unit.input and grid not in unit.products:
            continue
        input_kw = instructed(site, raw, (name, "input"), edges)
        if unit.measured:
            read_kw = read_means(clean, unit.measured, edges)
            input_kw = np.where(np.isnan(read_kw), input_kw, read_kw)
        if grid in unit.curve:
            given_kw = output_kw(unit.curve[grid], input_kw)
        else:
            given_kw = profile_values(site, clean, unit.output.get(grid, 0.0), edges) * input_kw
        total_kw += np.nan_to_num((unit.input == grid) * input_kw - given_kw)
    for inverter in site.inverter.values():
        dc_kw = np.add(*inverter_dc_kw(site, raw, clean, inverter, edges))
        total_kw += dc_kw - inverter.ac_kw(dc_kw)
    return total_kw


def inverter_dc_kw(
    site: Site, raw: History, clean: History, inverter: Inverter, edges: Integers
) -> tuple[Floats, Floats]:
    """What its plants gave it, and its store. A plant without a reading counts as instructed, else as dark."""
    plants_kw = np.zeros(len(edges) - 1)
    for name in inverter.renewables:
        measured, used_kw = site.renewable[name].measured, instructed(site, raw, (name, "used"), edges)
        read_kw = read_means(clean, measured, edges) if measured else used_kw
        plants_kw += np.nan_to_num(np.where(np.isnan(read_kw), used_kw, read_kw))
    return plants_kw, -stores_intake_kw(site, raw, clean, edges, inverter.store) if inverter.store else 0 * plants_kw
