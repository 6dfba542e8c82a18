"""Which readings of a measured power are faults of the meter, once the site's own doings are allowed for."""

from collections.abc import Callable

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP
from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE
from parkgrid.scheduler.inputs.cleaning.curtailment import can_reach_export_limit, grid_limits_kw
from parkgrid.scheduler.inputs.cleaning.meters import Meter, meter_of
from parkgrid.scheduler.inputs.cleaning.own_actions import instructed
from parkgrid.scheduler.inputs.cleaning.power import STUCK_S, frozen_runs, issue_times_s, out_of_range, runs, too_high
from parkgrid.scheduler.inputs.cleaning.sums import raw_readings
from parkgrid.scheduler.series.findings import Reason
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

# Longer than the sun shines, and than a battery shaves a peak.
_HELD_S = 18 * 3600
# As shares of a plant's capacity or of the connection.
_REST_SHARE = 0.02
_FULL_SHARE = 0.9
_ABOVE_CAPACITY_SHARE = 1.05
_NOTHING_KW = 1e-6


def power_faults(site: Site, raw: History, name: str, readings: Readings) -> dict[Reason, Flags]:
    """The readings are in order, without overlap."""
    meter, nothing = meter_of(site, name), np.zeros(len(readings), dtype=bool)
    faults = dict.fromkeys((Reason.IMPOSSIBLE, Reason.SPIKE, Reason.STUCK, Reason.ABOVE_CAPACITY), nothing)
    if not len(readings):
        return faults
    issues_s = issue_times_s(site, int(readings.start_s[0]), int(readings.end_s[-1]))
    if meter.kind in ("plant", "unit"):
        faults[Reason.IMPOSSIBLE] = out_of_range(readings.value, meter.limit_kw)
    else:
        faults[Reason.IMPOSSIBLE], faults[Reason.ERROR_CODE], is_spike = too_high(readings, meter, issues_s)
        for run in runs(is_spike) if meter.witness not in (None, name) else ():
            is_spike[run] &= not _is_witnessed(site, raw, str(meter.witness), readings[run])
        faults[Reason.SPIKE] = is_spike
    if meter.kind == "plant":
        is_above = readings.value > _ABOVE_CAPACITY_SHARE * meter.limit_kw
        faults[Reason.ABOVE_CAPACITY] = is_above & ~faults[Reason.IMPOSSIBLE]
    # A unit holds one input for days.
    if meter.kind != "unit":
        is_named = faults[Reason.IMPOSSIBLE] | faults.get(Reason.ERROR_CODE, nothing)
        faults[Reason.STUCK] = _stuck(site, raw, meter, readings, issues_s) & ~is_named
    return faults


def needs_past(site: Site, name: str, lately: Callable[[], Readings]) -> bool:
    """A plant or unit is judged by its size, so its past matters only if it stands still while it gives."""
    meter = meter_of(site, name)
    if meter.kind != "plant":
        return meter.kind != "unit"
    readings = lately()
    is_repeat = (np.diff(readings.value) == 0) & (np.abs(readings.value[1:]) >= _REST_SHARE * meter.limit_kw)
    return any(readings.end_s[run.stop] - readings.start_s[run.start] >= STUCK_S for run in runs(is_repeat))


def _is_witnessed(site: Site, raw: History, witness: str, spike: Readings) -> bool:
    span = np.array([spike.start_s[0], spike.end_s[-1]])
    seen_kw = raw_readings(site, raw, witness, int(span[0]), int(span[1])).step_means(span)[0]
    return bool(abs(seen_kw) >= abs(spike.step_means(span)[0]) / 2)


def _stuck(site: Site, raw: History, meter: Meter, readings: Readings, issues_s: Integers) -> Flags:
    is_stuck = np.zeros(len(readings), dtype=bool)
    if meter.kind == "demand":
        # Heating stops for the summer, but a site never draws no power at all.
        rest_kw = 0.0 if meter.asset == site.grid.carrier else _NOTHING_KW
    else:
        rest_kw = _NOTHING_KW if np.isinf(meter.limit_kw) else _REST_SHARE * meter.limit_kw
    for run in frozen_runs(readings, rest_kw):
        frozen = readings[run]
        until_s = np.full(len(frozen), frozen.end_s[-1])
        if meter.kind != "grid" or meter.witness == site.grid.measured:
            until_s = np.minimum(until_s, issues_s[np.searchsorted(issues_s, frozen.end_s)])
        is_stuck[run] = until_s - frozen.start_s[0] >= _believed_s(site, raw, meter, frozen)
    return is_stuck


def _believed_s(site: Site, raw: History, meter: Meter, frozen: Readings) -> Integers:
    """For each reading: how long something other than a fault may hold the meter at this value."""
    value_kw, edges = float(frozen.value[0]), np.append(frozen.start_s, frozen.end_s[-1])
    is_explained, may_be_held = np.zeros((2, len(frozen)), dtype=bool)
    if meter.kind == "demand":
        is_explained = instructed(site, raw, (INTERRUPTIBLE, "cut"), edges) > 0
    elif meter.kind == "plant":
        is_capped = np.abs(raw.caps_kw(meter.asset, edges) - value_kw) <= _REST_SHARE * meter.limit_kw
        is_explained = is_capped | (value_kw >= _FULL_SHARE * meter.limit_kw)
        # An inverter that is smaller than its array clips for hours.
        may_be_held |= can_reach_export_limit(site) or value_kw >= meter.limit_kw / 2
    else:
        import_kw, export_kw = (instructed(site, raw, (GRID, side), edges) for side in ("import", "export"))
        rule_kw = [instructed(site, raw, key, edges) for key in (BAND_LOW, BAND_HIGH, IMPORT_CAP)]
        limits_kw = grid_limits_kw(site, raw, edges)
        for target_kw in (import_kw - export_kw, *rule_kw, *limits_kw):
            is_explained |= np.abs(np.abs(target_kw) - abs(value_kw)) <= _REST_SHARE * abs(value_kw)
        # Without a schedule, the plant's own controller may hold any cap.
        may_be_held = np.isnan(import_kw) & bool(site.store or site.converter)
    return np.where(is_explained, np.iinfo(np.int64).max, np.where(may_be_held, _HELD_S, STUCK_S))
