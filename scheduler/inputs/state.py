"""Where the park will stand at some moment, from the schedule in force and the latest measurements."""

import math

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.settings import Role
from parkgrid.scheduler.database.amendments import unamended_states
from parkgrid.scheduler.database.in_force import steps_in_force
from parkgrid.scheduler.database.plan_documents import unpack_start
from parkgrid.scheduler.database.plan_reading import plan_document_of, plan_start_s
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.cycles import cycles_today, limited_stores
from parkgrid.scheduler.inputs.flexible_state import flexible_state
from parkgrid.scheduler.inputs.obeying import obeyed
from parkgrid.scheduler.inputs.run_states import metered_run
from parkgrid.scheduler.inputs.values import horizon_with
from parkgrid.scheduler.site.schema import Site

# An older reading says less about the moment than the schedule does.
_FRESH_S = 2 * 3600


def state_at(site: Site, history: StoredHistory, moment_s: int, keeps_inputs: bool = False) -> dict[Key, float]:
    calendar = site.calendar
    memory_s = 3600 * max([25, *(unit.memory_h for unit in site.converter.values())])
    past = moment_s - calendar.step_seconds * np.arange(math.ceil(memory_s / calendar.step_seconds) + 1)[::-1]
    keys = [(name, "level") for name in site.store]
    keys += [
        (name, quantity) for name, unit in site.converter.items() for quantity in ["input"] + ["on"] * unit.is_switched
    ]
    elapsed = {key: found for key in keys if len(found := _latest_run(history.in_force(key, past)))}
    meters = [store.measured for store in site.store.values()] + [unit.measured for unit in site.converter.values()]
    if (site.control.runs_rule or site.inverter) and not all(meters):
        moved = _under_the_rule(site, history, past)
        elapsed |= {
            key: np.append(elapsed[key][: -len(moved[key])], moved[key]) for key in elapsed.keys() & moved.keys()
        }
    for name, unit in site.converter.items():
        elapsed |= _as_metered(site, history, name, unit, past, is_planned=(name, "input") in elapsed)
    state = site.state_after({}, elapsed, calendar.step_minutes / 60) | flexible_state(site, history, moment_s)
    if any(unit.memory_h for unit in site.converter.values()):
        for (name, _), planned_on in unamended_states(history.connection, site.name, past).items():
            # Switched at some time within a step, it may have had next to none of that step.
            steps = round(state.get((name, "hours"), 0) * 60 / calendar.step_minutes)
            if 0 < steps <= len(planned_on) and planned_on[-steps] == 1 - state[name, "on"]:
                state[name, "hours"] -= calendar.step_minutes / 60

    for name, store in site.store.items():
        if (level_kwh := _measured_level_kwh(site, history, name, store, past)) is not None:
            state[name, "level"] = level_kwh
    day = calendar.local(moment_s).date()
    if limited_stores(site) and moment_s > (midnight_s := calendar.start_s(day)):
        state |= cycles_today(site, history, moment_s, state_at(site, history, midnight_s), state)
    if moment_s == calendar.start_s(day) and not keeps_inputs:
        # A converter that is not switched starts each day anywhere, as in a plan that stands alone.
        state = {key: value for key, value in state.items() if key[1] != "input" or site.converter[key[0]].is_switched}
    return state


def state_planned_from(site: Site, history: StoredHistory, moment_s: int) -> dict[Key, float]:
    """The state that the plan in force at the moment set out from, if it set out then."""
    for plan_id in map(int, steps_in_force(history.connection, site.name, moment_s, moment_s + 1).value):
        document = plan_document_of(history.connection, plan_id)
        if document and plan_start_s(history.connection, plan_id) == moment_s:
            return unpack_start(document)
    return {}


def _under_the_rule(site: Site, history: StoredHistory, past: Integers) -> Schedule:
    """The rule moves assets off their setpoints. It is run here on what was measured since the latest plan set out."""
    latest_s = min(int(history.now.timestamp()), int(past[-1])) - 1
    for plan_id in map(int, steps_in_force(history.connection, site.name, latest_s, latest_s + 1).value):
        start_s, document = plan_start_s(history.connection, plan_id), plan_document_of(history.connection, plan_id)
        if start_s is not None and start_s in past[:-1] and document:
            edges = past[past >= start_s]
            if len(steps_in_force(history.connection, site.name, int(edges[0]), int(edges[-1]))) == len(edges) - 1:
                return obeyed(site, history, edges, "modes", unpack_start(document), {}).done
    return {}


def _latest_run(values: Floats) -> Floats:
    """The values after the last gap."""
    return values[max(np.flatnonzero(np.isnan(values)), default=-1) + 1 :]


def _as_metered(
    site: Site, history: StoredHistory, name: str, unit: Converter, past: Integers, is_planned: bool
) -> Schedule:
    """The unit's past from its meter. After the last reading it does as planned, unless it was not doing so then."""
    metered_kw, on = metered_run(site, history, unit, past)
    known = np.flatnonzero(~np.isnan(on))
    if not len(known) or (is_planned and past[-1] - past[known[-1] + 1] > _FRESH_S):
        return {}
    last, planned_kw = known[-1], history.in_force((name, "input"), past)
    # A status says that it runs, but not how hard.
    running_kw = np.fmax(np.where(np.isnan(metered_kw), planned_kw, metered_kw), unit.idle_kw)
    metered_kw = on * running_kw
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
    charge_kw, discharge_kw = (np.nan_to_num(history.in_force((name, side), past)) for side in ("charge", "discharge"))
    moved_kwh = read_kwh * limits.kept ** after_reading.sum() + after_reading @ (
        limits.gain_kwh * charge_kw - limits.loss_kwh * discharge_kw
    )
    # A store's own controls stop it at its limits, whatever the schedule says.
    return float(min(max(moved_kwh, min(store.min_kwh, read_kwh)), max(store.capacity_kwh, read_kwh)))
