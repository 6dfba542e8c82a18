"""Checks of a store's measured level against what the store can do in the time."""

import itertools

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.profiles import leaves
from parkgrid.scheduler.inputs.cleaning.power import out_of_range
from parkgrid.scheduler.series.findings import Reason
from parkgrid.scheduler.series.readings import Readings

# A battery's own estimate of its charge steps by this share of its capacity, and its power overshoots.
_NOISE_SHARE = 0.05
_POWER_FACTOR = 1.25
# A new level that is read this often, over this long, is true: the gauge was wrong before.
_CONFIRMING_READINGS = 3
_CONFIRMING_S = 15 * 60
# Where an efficiency is a series.
_WORST_EFFICIENCY = 0.5


def level_faults(store: EnergyStore, readings: Readings) -> dict[Reason, Flags]:
    """The readings are in order."""
    is_impossible = out_of_range(readings.value, store.capacity_kwh)
    is_jump = np.zeros(len(readings), dtype=bool)
    is_jump[~is_impossible] = _jumps(store, readings.start_s[~is_impossible], readings.value[~is_impossible])
    return {Reason.IMPOSSIBLE: is_impossible, Reason.LEVEL_JUMP: is_jump}


def _jumps(store: EnergyStore, times_s: Integers, levels_kwh: Floats) -> Flags:
    is_jump = np.zeros(len(times_s), dtype=bool)
    breaks = np.flatnonzero(~_is_reachable(store, np.diff(levels_kwh), np.diff(times_s))) + 1
    if not len(breaks):
        return is_jump
    trusted, support = breaks[0] - 1, breaks[0]
    for first, end in itertools.pairwise([*breaks, len(times_s)]):
        count = end - first
        is_confirmed = count >= _CONFIRMING_READINGS and times_s[end - 1] - times_s[first] >= _CONFIRMING_S
        if not is_confirmed and count <= support:
            changes_kwh = levels_kwh[first:end] - levels_kwh[trusted]
            is_reachable = _is_reachable(store, changes_kwh, times_s[first:end] - times_s[trusted])
            is_jump[first:end] = ~np.logical_or.accumulate(is_reachable)
        if not is_jump[end - 1]:
            trusted, support = end - 1, support + count
    return is_jump


def _is_reachable(store: EnergyStore, changes_kwh: Floats, seconds: Integers) -> Flags:
    efficiencies = leaves(store.discharge_efficiency or store.efficiency)
    efficiency = min(_WORST_EFFICIENCY if isinstance(leaf, str) else leaf for leaf in efficiencies)
    rise_kw = store.charge_max_kw or store.max_kw or 0.0
    fall_kw = (store.discharge_max_kw or store.max_kw or 0.0) / efficiency
    fall_kw += store.self_discharge_per_h * store.capacity_kwh
    most_kwh = _POWER_FACTOR * np.where(changes_kwh > 0, rise_kw, fall_kw) * seconds / 3600
    return np.asarray(np.abs(changes_kwh) <= most_kwh + _NOISE_SHARE * store.capacity_kwh)
