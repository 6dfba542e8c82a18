"""Where the park will stand at some moment, from the schedule in force and the latest measurements."""

import math

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.models.park.kinds.peak import PEAK
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule
from parkgrid.models.settings import Role
from parkgrid.scheduler.database.in_force import quantity_in_force
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.values import horizon_with, series_values
from parkgrid.scheduler.site.schema import Site

# An older reading says less about the moment than the schedule does.
_FRESH_S = 2 * 3600
# A unit whose meter shows less than this share of its highest input is off.
_RUNNING_SHARE = 0.02


def state_at(site: Site, history: StoredHistory, moment_s: int) -> dict[Key, float]:
    calendar = site.calendar
    memory_s = 3600 * max([25, *(unit.memory_h for unit in site.converter.values())])
    past = moment_s - calendar.step_seconds * np.arange(math.ceil(memory_s / calendar.step_seconds) + 1)[::-1]
    keys = [(name, "level") for name in site.store]
    keys += [
        (name, quantity) for name, unit in site.converter.items() for quantity in ["input"] + ["on"] * unit.is_switched
    ]
    elapsed = {key: found for key in keys if len(found := _latest_run(_in_force(site, history, key, past)))}
    for name, unit in site.converter.items():
        elapsed |= _as_metered(site, history, name, unit, past, is_planned=(name, "input") in elapsed)
    state = site.state_after({}, elapsed, calendar.step_minutes / 60)

    for name, store in site.store.items():
        if (level_kwh := _measured_level_kwh(site, history, name, store, past)) is not None:
            state[name, "level"] = level_kwh
    day = calendar.local(moment_s).date()
    if moment_s == calendar.start_s(day):
        # A converter that is not switched starts each day anywhere, as in a plan that stands alone.
        state = {key: value for key, value in state.items() if key[1] != "input" or site.converter[key[0]].is_switched}
    if site.grid.peak_price:
        # Planned imports count where no meter can have seen them yet.
        unmetered_s = int(history.now.timestamp()) - _FRESH_S if site.grid.measured else calendar.start_s(day)
        since_s = max(unmetered_s, calendar.start_s(day.replace(day=1)))
        planned = quantity_in_force(history.connection, site.name, (GRID, "import"), since_s, moment_s)
        state[PEAK] = float(planned.value[planned.start_s >= since_s].max(initial=0))
    return state


def _in_force(site: Site, history: StoredHistory, key: Key, edges: Integers) -> Floats:
    return quantity_in_force(history.connection, site.name, key, int(edges[0]), int(edges[-1])).step_means(edges)


def _latest_run(values: Floats) -> Floats:
    """The values after the last gap."""
    return values[max(np.flatnonzero(np.isnan(values)), default=-1) + 1 :]


def _as_metered(
    site: Site, history: StoredHistory, name: str, unit: Converter, past: Integers, is_planned: bool
) -> Schedule:
    """The unit's past from its meter. After the last reading it does as planned, unless it was not doing so then."""
    if unit.measured is None:
        return {}
    metered_kw = series_values(site, history, unit.measured, past)[0]
    known = np.flatnonzero(~np.isnan(metered_kw))
    if not len(known) or (is_planned and past[-1] - past[known[-1] + 1] > _FRESH_S):
        return {}
    last, planned_kw = known[-1], _in_force(site, history, (name, "input"), past)
    metered_kw = np.where(metered_kw <= _RUNNING_SHARE * unit.max_kw, 0, metered_kw)
    obeys = is_planned and (metered_kw[last] > 0) == (planned_kw[last] > 0)
    metered_kw[last + 1 :] = planned_kw[last + 1 :] if obeys else metered_kw[last]
    inputs_kw = _latest_run(metered_kw)
    return {(name, "input"): inputs_kw, (name, "on"): (inputs_kw > 0).astype(float)}


def _measured_level_kwh(
    site: Site, history: StoredHistory, name: str, store: EnergyStore, past: Integers
) -> float | None:
    """The latest reading, moved on by what the schedule in force does between then and the moment."""
    if store.measured is None:
        return None
    moment_s = int(past[-1])
    readings = history.readings(store.measured, moment_s - _FRESH_S, moment_s + 1)
    readings = readings[readings.start_s >= moment_s - _FRESH_S]
    if not len(readings):
        return None
    latest = np.flatnonzero(readings.start_s == readings.start_s.max())[-1]
    read_kwh = max(float(readings.value[latest]), 0.0)
    horizon = horizon_with(
        site, history, past, [profile for _, profile, role in store.profiles() if role is Role.RATIO], missing=1
    )
    limits = store.limits(name, horizon, BoundaryConditions())
    after_reading = np.clip((past[1:] - readings.start_s[latest]) / np.diff(past), 0, 1)
    charge_kw, discharge_kw = (
        np.nan_to_num(_in_force(site, history, (name, side), past)) for side in ("charge", "discharge")
    )
    moved_kwh = read_kwh * limits.kept ** after_reading.sum() + after_reading @ (
        limits.gain_kwh * charge_kw - limits.loss_kwh * discharge_kw
    )
    # A store's own controls stop it at its limits, whatever the schedule says.
    return float(min(max(moved_kwh, min(store.min_kwh, read_kwh)), max(store.capacity_kwh, read_kwh)))
