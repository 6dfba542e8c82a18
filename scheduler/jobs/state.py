"""Where the park will stand at some moment, from the schedule in force and the measured store levels."""

import numpy as np

from parkgrid.models.park.schedule import Key
from parkgrid.models.park.store import EnergyStore
from parkgrid.scheduler.jobs.shift import Shift
from parkgrid.scheduler.store.database import Transaction
from parkgrid.scheduler.store.in_force import quantity_in_force

# An older reading of a level says less than the schedule does.
_FRESH_S = 2 * 3600


def state_at(shift: Shift, connection: Transaction, moment_s: int, within_day: bool) -> dict[Key, float]:
    site, state = shift.site, {}

    def in_force(key: Key) -> float | None:
        found = quantity_in_force(connection, site.name, key, moment_s - 1, moment_s)
        return float(found.value[0]) if len(found) else None

    for name, store in site.store.items():
        measured_kwh = _measured_level_kwh(shift, connection, name, store, moment_s)
        state[name, "level"] = in_force((name, "level")) if measured_kwh is None else measured_kwh
    # A day's first step is free to start anywhere, as in a plan that stands alone.
    state |= {(name, "input"): in_force((name, "input")) for name in site.converter if within_day}
    return {key: value for key, value in state.items() if value is not None}


def _measured_level_kwh(
    shift: Shift, connection: Transaction, name: str, store: EnergyStore, moment_s: int
) -> float | None:
    """The latest reading, moved on by what the schedule in force does between then and the moment."""
    if store.measured is None:
        return None
    until_s = min(moment_s, int(shift.now.timestamp()))
    readings = shift.history(connection).readings(store.measured, until_s - _FRESH_S, until_s + 1)
    readings = readings[(readings.start_s >= moment_s - _FRESH_S) & (readings.start_s <= until_s)]
    if not len(readings):
        return None
    latest = np.flatnonzero(readings.start_s == readings.start_s.max())[-1]
    read_s, level_kwh = int(readings.start_s[latest]), max(float(readings.value[latest]), 0.0)
    if read_s == moment_s:
        return level_kwh

    def energy_kwh(quantity: str) -> float:
        power = quantity_in_force(connection, shift.site.name, (name, quantity), read_s, moment_s)
        coverage, mean_kw = power.coverage_and_means(np.array([read_s, moment_s]))
        return float(coverage[0] * mean_kw[0]) * (moment_s - read_s) / 3600

    moved_kwh = level_kwh + store.gain_kwh(energy_kwh("charge"), energy_kwh("discharge"))
    # A store's own controls stop it at its limits, whatever the schedule says.
    return min(max(moved_kwh, min(store.min_kwh, level_kwh)), max(store.capacity_kwh, level_kwh))
