"""What an outage or a hold changes in the step that has begun, if its plan did not know of it or its undoing."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.held_rule import is_only_mover, with_held
from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP
from parkgrid.models.control.plant import at_step
from parkgrid.models.control.rule import order_quantity
from parkgrid.models.park.toolkit.context import BoundaryConditions, ModelContext
from parkgrid.models.park.toolkit.schedule import Key
from parkgrid.models.settings import Role
from parkgrid.scheduler.database.actions import shaping_actions
from parkgrid.scheduler.database.amendments import RunningStep, replaced_steps, running_step
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.plan_reading import plan_row, plan_site
from parkgrid.scheduler.database.plan_writing import settings_digest
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.changes import limiting_series
from parkgrid.scheduler.inputs.flexible_state import flexible_state
from parkgrid.scheduler.inputs.running_balance import Told, balanced, charging_kw, load_at, store_at
from parkgrid.scheduler.inputs.running_limits import with_present_limits
from parkgrid.scheduler.inputs.state import state_at
from parkgrid.scheduler.inputs.values import horizon_with
from parkgrid.scheduler.site.actions import Action, equipment, with_actions
from parkgrid.scheduler.site.orders import holdable
from parkgrid.scheduler.site.schema import Site

_LONGEST_STEP_S = 3600


def due_amendment(site: Site, connection: Transaction, now: datetime) -> tuple[RunningStep, Told] | None:
    """The running step, and those of its quantities that should read otherwise from now on."""
    now_s, actions = int(now.timestamp()), shaping_actions(connection, site.name, now)
    actions = [action for action in actions if action.asset and action.end.timestamp() > now_s - _LONGEST_STEP_S]
    running = [action for action in actions if action.is_running(now)]
    undone = [action for action in actions if action.undone_at and action.end > now]
    step = running_step(connection, site.name, now_s)
    if step is None:
        return None
    is_as_planned = not limiting_series(site) and plan_row(connection, step.plan_id).settings_digest == settings_digest(
        site
    )
    if is_as_planned and not (running or undone or step.unamended):
        return None
    planned, history = _planned_site(connection, step), StoredHistory(connection, site.name, now)
    # As if they had never been, since an outage would take in the whole step.
    never = [replace(action, undone_at=action.start) for action in undone]
    limited, lowered = with_present_limits(planned, with_actions(site, never), history, step)
    undone = [action for action in undone if _is_planned(planned, action, step)]
    news = _news(planned, running, lowered, step)
    if not (news or undone or step.unamended):
        return None
    uncapped = {(name, "used_high"): plant.capacity_kw for name, plant in planned.renewable.items()}
    step = replace(step, told=uncapped | step.told, implied=frozenset(uncapped.keys() - step.told.keys()))
    acted = with_actions(limited, [*never, *running])
    context, as_planned = _context(acted, history, step), step.told | step.unamended
    wanted = dict(as_planned)
    for action in undone:
        holds = [other for other in running if other.kind == "hold" and other.asset == action.asset]
        was_overruled = action.kind == "hold" and any(other.id > action.id for other in holds)
        if not was_overruled and (released := _released(acted, connection, step, action)):
            wanted |= released
            news[str(action.asset)] = holds[-1] if holds else None
    for name in acted.converter:
        if _must_stay(acted, name, step):
            wanted |= {key: value for key, value in step.told.items() if key[0] == name}
    for table, hold in news.items():
        kind, _, name = table.partition(".")
        if kind == "store":
            wanted |= _store(acted, context, name, hold, wanted)
        elif kind == "converter":
            wanted |= _switched(acted, context, history, step, name, hold, wanted)
            wanted |= _converter(acted, context, name, hold, wanted, is_started=not as_planned.get((name, "on"), 1))
        elif kind == "flexible":
            wanted |= _raised(acted, context, history, step, name, hold, wanted)
            wanted |= _load(acted, context, name, hold, wanted)
        elif kind == "renewable":
            wanted |= _plant(acted, context, name, hold, wanted)
    if news or wanted != as_planned:
        wanted = balanced(acted, context, as_planned, wanted)
    changes = {
        key: value
        for key, value in wanted.items()
        # A comparison with NaN is false, so a limit whose series is missing changes nothing.
        if key[1] not in ("level", "drawn") and abs(value - step.told.get(key, value)) > 1e-6
    }
    return (step, changes | _levels(acted, context, step, wanted, now_s)) if changes else None


def _context(site: Site, history: StoredHistory, step: RunningStep) -> ModelContext:
    """Limits need no prices."""
    profiles = [(profile, role) for _, profile, role in site.profiles()]
    ratios = horizon_with(site, history, step.edges, [found for found, role in profiles if role is Role.RATIO], 1)
    limits = horizon_with(site, history, step.edges, [found for found, role in profiles if role is Role.EXPECTED])
    series: dict[str, Floats] = defaultdict(lambda: np.full(1, np.nan), {**limits.series, **ratios.series})
    return site.context(replace(ratios, series=series), None, BoundaryConditions())


def _planned_site(connection: Transaction, step: RunningStep) -> Site:
    row = plan_row(connection, step.plan_id)
    return plan_site(connection, row).with_step(row.step_minutes)


def _is_planned(planned: Site, action: Action, step: RunningStep) -> bool:
    """Whether a plan with these settings counted the action in this step."""
    setting, part = action.as_setting(planned.calendar, action.end), dict(equipment(planned)).get(str(action.asset))
    horizon = planned.calendar.horizon(step.edges, {}, check=False)
    if action.kind == "hold":
        return setting in planned.holds and bool(setting.covers(horizon)[0])
    return part is not None and setting in part.outages and bool(setting.touches(horizon)[0])


def _news(
    planned: Site, running: Sequence[Action], lowered: Sequence[str], step: RunningStep
) -> dict[str, Action | None]:
    """The equipment of which the plan knew too little, each with the hold that now counts for it."""
    holds = {action.asset: action for action in running if action.kind == "hold"}
    counting = [action for action in running if action.kind == "outage" or action is holds[action.asset]]
    tables = [str(action.asset) for action in counting if not _is_planned(planned, action, step)]
    return {table: holds.get(table) for table in [*tables, *lowered] if table in dict(equipment(planned))}


def _released(site: Site, connection: Transaction, step: RunningStep, action: Action) -> Told:
    """The asset's part of the step as the latest plan without the undone action had it, if there is one."""
    # A flexible load has been planned to make up later, and would now get too much.
    if action.asset not in holdable(site) or str(action.asset).startswith("flexible."):
        return {}
    name, day = action.name, site.calendar.local(step.edges[0]).date()
    for earlier in replaced_steps(connection, site.name, step, day):
        if not _is_planned(_planned_site(connection, earlier), action, step):
            before = earlier.told | earlier.unamended
            own = {key: value for key, value in before.items() if key[0] == name and key[1] not in ("level", "on")}
            if name in site.renewable:
                own.setdefault((name, "used_high"), site.renewable[name].capacity_kw)
            band = (BAND_LOW, BAND_HIGH, IMPORT_CAP) if is_only_mover(site, name) else ()
            return own | {key: before[key] for key in band if key in before}
    return {}


def _store(site: Site, context: ModelContext, name: str, hold: Action | None, told: Told) -> Told:
    limits = site.store[name].limits(name, context.horizon, context.conditions)
    power_kw = (
        charging_kw(name, told) if hold is None else (hold.value or 0.0) * (1 if hold.quantity == "charge" else -1)
    )
    changes = store_at(name, min(max(power_kw, -limits.discharge_kw[0]), limits.charge_kw[0]))
    is_fixed = hold is not None or not (limits.charge_kw[0] or limits.discharge_kw[0])
    return _fixed(site, context, (name, "charge"), told | changes) if is_fixed else changes


def _must_stay(site: Site, name: str, step: RunningStep) -> bool:
    """A unit that an amendment has started or stopped owes its shortest run or rest like any other."""
    unit, on = site.converter[name], step.told.get((name, "on"))
    return on != step.unamended.get((name, "on"), on) and bool(unit.min_up_h if on else unit.min_down_h)


def may_switch_at_s(site: Site, history: StoredHistory, step: RunningStep, name: str) -> int:
    """When a unit's shortest run or rest is over."""
    unit, start_s, on = site.converter[name], int(step.edges[0]), step.told[name, "on"]
    owed_h = (unit.min_up_h if on else unit.min_down_h) or 0
    if not owed_h:
        return start_s
    if _must_stay(site, name, step):
        return int(step.edges[1] + 3600 * owed_h)
    state = state_at(site, history, start_s)
    if bool(state.get((name, "on"), unit.initial_on)) == bool(on):
        owed_h -= state.get((name, "hours"), owed_h if unit.initial_h is None else unit.initial_h)
    return int(start_s + 3600 * max(owed_h, 0))


def _switched(
    site: Site,
    context: ModelContext,
    history: StoredHistory,
    step: RunningStep,
    name: str,
    hold: Action | None,
    told: Told,
) -> Told:
    """A hold starts or stops a unit, if its run times allow that and it is low enough to stop."""
    unit = site.converter[name]
    if hold is None or not unit.is_switched or bool(hold.value) == bool(told[name, "on"]):
        return {}
    is_done = bool(step.told[name, "on"]) == bool(hold.value)
    if not is_done and may_switch_at_s(site, history, step, name) > history.now.timestamp():
        return {}
    can = hold.value or is_done or step.told[name, "input"] <= unit.commitment(name, context).stop_kw[0] + 1e-6
    return {(name, "on"): float(bool(hold.value))} if can else {}


def _converter(site: Site, context: ModelContext, name: str, hold: Action | None, told: Told, is_started: bool) -> Told:
    """An outage stops a unit at once."""
    unit = site.converter[name]
    span = unit.input_range(name, context)
    on = told.get((name, "on"), 1.0) * (span.upper_kw[0] >= span.lower_kw[0] and span.upper_kw[0] > 0)
    low_kw, high_kw = on * float(span.lower_kw[0]), on * float(span.upper_kw[0])
    if hold and is_started:
        high_kw = min(high_kw, float(unit.commitment(name, context).start_kw[0]))
    input_kw = min(max(told[name, "input"] if hold is None else hold.value or 0.0, low_kw), high_kw)
    outputs_kw = unit.outputs_kw(name, context.horizon, np.array([input_kw]))
    changes = {(name, f"output_{carrier}"): float(given_kw[0]) for carrier, given_kw in outputs_kw.items()}
    changes |= {(name, "input"): input_kw} | ({(name, "on"): float(on)} if unit.is_switched else {})
    for key in told.keys() & {(name, "input_low"), (name, "input_high")}:
        changes[key] = min(told[key], high_kw)
    return _fixed(site, context, (name, "input"), told | changes) if hold else changes


def _raised(
    site: Site,
    context: ModelContext,
    history: StoredHistory,
    step: RunningStep,
    name: str,
    hold: Action | None,
    told: Told,
) -> Told:
    """As far as its open windows are still owed energy. A batch is started only by a plan, which finds it room."""
    more_kw = (hold.value or 0.0) - told[name, "power"] if hold else 0.0
    if more_kw <= 0:
        return {}
    load, told = site.flexible[name], dict(told)
    context = replace(context, conditions=BoundaryConditions(flexible_state(site, history, int(step.edges[0]))))
    for window in (window for window in load.windows(name, context) if len(window.steps)):
        before_kw = told[window.asset, "power"]
        power_kw = min(before_kw + more_kw, float(window.high_kw[0]), window.owed_kwh / window.hours)
        if power_kw > before_kw and power_kw >= window.low_kw[0] and (before_kw or not window.is_batch):
            more_kw -= power_kw - before_kw
            told |= {(window.asset, "power"): power_kw, (window.asset, "running"): 1.0}
    return told | {(name, "power"): sum(told[asset, "power"] for asset in load.assets(name))}


def _load(site: Site, context: ModelContext, name: str, hold: Action | None, told: Told) -> Told:
    """A hold does not break off a batch."""
    load = site.flexible[name]
    power_kw = min(told[name, "power"], load.max_kw * float(load.share(context.horizon, f"flexible.{name}")[0]))
    if hold and not load.is_switched:
        power_kw = min(power_kw, hold.value or 0.0)
    return _fixed(site, context, (name, "power"), told | load_at(site, name, power_kw, told))


def _plant(site: Site, context: ModelContext, name: str, hold: Action | None, told: Told) -> Told:
    most_kw = float(site.renewable[name].share(context.horizon, f"renewable.{name}")[0]) * told[name, "available"]
    plant, used_kw, rule = site.renewable[name], min(told[name, "used"], most_kw), Told()
    if hold:
        step = {key: np.array([value]) for key, value in told.items()}
        if not told.get((name, order_quantity("shortage", plant.carrier or site.grid.carrier)), 1):
            # The plan kept to an earlier hold, which this one overrules.
            used_kw, step[name, "used_high"] = most_kw, np.array([plant.capacity_kw])
        used_kw = min(used_kw, hold.value or 0.0)
        rule = at_step(with_held(site, context, {(name, "used"): np.array([hold.value or 0.0])}, step, step), 0)
    return rule | {(name, "used"): used_kw, (name, "curtailed"): most_kw - used_kw}


def _fixed(site: Site, context: ModelContext, key: Key, told: Told) -> Told:
    step = {own: np.array([value]) for own, value in told.items()}
    return at_step(with_held(site, context, {key: step[key]}, step, step), 0)


def _levels(site: Site, context: ModelContext, step: RunningStep, wanted: Told, now_s: int) -> Told:
    """Levels and energy drawn at the step's end, from which the revision sets out where an asset has no meter."""
    levels, share_left = {}, float((step.edges[1] - now_s) / np.diff(step.edges)[0])
    for name, store in site.store.items():
        limits = store.limits(name, context.horizon, context.conditions)
        more_in_kw, more_out_kw = (wanted[name, side] - step.told[name, side] for side in ("charge", "discharge"))
        if more_in_kw or more_out_kw:
            before_kwh = step.told[name, "level"]
            level_kwh = before_kwh + share_left * (limits.gain_kwh[0] * more_in_kw - limits.loss_kwh[0] * more_out_kw)
            levels[name, "level"] = float(np.clip(level_kwh, min(store.min_kwh, before_kwh), store.capacity_kwh))
    for asset, _ in (key for key in step.told if key[1] == "drawn"):
        if more_kw := wanted[asset, "power"] - step.told[asset, "power"]:
            levels[asset, "drawn"] = step.told[asset, "drawn"] + share_left * context.horizon.step_hours * more_kw
    return levels
