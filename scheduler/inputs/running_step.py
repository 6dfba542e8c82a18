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
from parkgrid.models.park.toolkit.context import BoundaryConditions, ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Key
from parkgrid.models.settings import Role
from parkgrid.scheduler.database.actions import shaping_actions
from parkgrid.scheduler.database.amendments import RunningStep, replaced_steps, running_step
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.plan_reading import plan_row, plan_site
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.values import horizon_with
from parkgrid.scheduler.site.actions import Action, equipment, with_actions
from parkgrid.scheduler.site.orders import holdable
from parkgrid.scheduler.site.schema import Site

Told = dict[Key, float]
_LONGEST_STEP_S = 3600


def due_amendment(site: Site, connection: Transaction, now: datetime) -> tuple[RunningStep, Told] | None:
    """The running step, and those of its quantities that should read otherwise from now on."""
    now_s, actions = int(now.timestamp()), shaping_actions(connection, site.name, now)
    actions = [action for action in actions if action.asset and action.end.timestamp() > now_s - _LONGEST_STEP_S]
    step = running_step(connection, site.name, now_s) if actions else None
    running = [action for action in actions if action.is_running(now)]
    undone = [action for action in actions if action.undone_at and action.end > now]
    if step is None or not (running or undone or step.unamended):
        return None
    planned = _planned_site(connection, step)
    undone = [action for action in undone if _is_planned(planned, action, step)]
    # As if they had never been, since an outage would take in the whole step.
    acted = with_actions(planned, [*(replace(action, undone_at=action.start) for action in undone), *running])
    context = _context(acted, StoredHistory(connection, site.name, now), step)
    wanted, news = step.told | step.unamended, _news(planned, running, step)
    for action in undone:
        holds = [other for other in running if other.kind == "hold" and other.asset == action.asset]
        was_overruled = action.kind == "hold" and any(other.id > action.id for other in holds)
        if not was_overruled and (released := _released(acted, connection, step, action, wanted)):
            wanted |= released
            news[str(action.asset)] = holds[-1] if holds else None
    for table, hold in news.items():
        kind, _, name = table.partition(".")
        wanted |= {"store": _store, "converter": _converter, "flexible": _load}[kind](
            acted, context, name, hold, wanted
        )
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


def _news(planned: Site, running: Sequence[Action], step: RunningStep) -> dict[str, Action | None]:
    """The assets of which the plan knew too little, each with the hold that now counts for it."""
    holds = {action.asset: action for action in running if action.kind == "hold"}
    counting = [action for action in running if action.kind == "outage" or action is holds[action.asset]]
    return {
        str(action.asset): holds.get(action.asset)
        for action in counting
        if action.asset in holdable(planned) and not _is_planned(planned, action, step)
    }


def _released(site: Site, connection: Transaction, step: RunningStep, action: Action, told: Told) -> Told:
    """The asset's part of the step as the latest plan without the undone action had it, if there is one."""
    # A flexible load has been planned to make up later, and would now get too much.
    if action.asset not in holdable(site) or str(action.asset).startswith("flexible."):
        return {}
    name, day = action.name, site.calendar.local(step.edges[0]).date()
    for earlier in replaced_steps(connection, site.name, step, day):
        if not _is_planned(_planned_site(connection, earlier), action, step):
            before = earlier.told | earlier.unamended
            own = {key: value for key, value in before.items() if key[0] == name and key[1] not in ("level", "on")}
            if name in site.store and site.store[name].carrier == site.store[name].outlet == site.grid.carrier:
                exchange_kw = _exchange_kw(told) + _charging_kw(name, before) - _charging_kw(name, told)
                own |= {(GRID, "import"): max(exchange_kw, 0), (GRID, "export"): max(-exchange_kw, 0)}
            band = (BAND_LOW, BAND_HIGH, IMPORT_CAP) if is_only_mover(site, name) else ()
            return own | {key: before[key] for key in band if key in before}
    return {}


def _store(site: Site, context: ModelContext, name: str, hold: Action | None, told: Told) -> Told:
    store = site.store[name]
    limits, before_kw = store.limits(name, context.horizon, context.conditions), _charging_kw(name, told)
    power_kw = before_kw if hold is None else (hold.value or 0.0) * (1 if hold.quantity == "charge" else -1)
    power_kw = min(max(power_kw, -limits.discharge_kw[0]), limits.charge_kw[0])
    changes: Told = {}
    if store.carrier == store.outlet == site.grid.carrier:
        import_kw, export_kw = (float(limit_kw[0]) for limit_kw in site.grid.limits_kw(context))
        others_kw = _exchange_kw(told) - before_kw
        # No hold overloads the connection.
        power_kw = min(max(power_kw, min(-export_kw - others_kw, 0)), max(import_kw - others_kw, 0))
        exchange_kw = others_kw + power_kw
        changes = {(GRID, "import"): max(exchange_kw, 0), (GRID, "export"): min(max(-exchange_kw, 0), export_kw)}
    changes |= {(name, "charge"): max(power_kw, 0.0), (name, "discharge"): max(-power_kw, 0.0)}
    changes |= {(name, "mode"): float(power_kw > 0)} if power_kw else {}
    is_fixed = hold is not None or not (limits.charge_kw[0] or limits.discharge_kw[0])
    return _fixed(site, context, (name, "charge"), told | changes) if is_fixed else changes


def _converter(site: Site, context: ModelContext, name: str, hold: Action | None, told: Told) -> Told:
    """An outage stops a unit at once. A hold leaves starts and stops to the revision, which knows the run times."""
    unit = site.converter[name]
    span = unit.input_range(name, context)
    on = told.get((name, "on"), 1.0) * (span.upper_kw[0] >= span.lower_kw[0] and span.upper_kw[0] > 0)
    low_kw, high_kw = on * float(span.lower_kw[0]), on * float(span.upper_kw[0])
    input_kw = min(max(told[name, "input"] if hold is None else hold.value or 0.0, low_kw), high_kw)
    outputs_kw = unit.outputs_kw(name, context.horizon, np.array([input_kw]))
    changes = {(name, f"output_{carrier}"): float(given_kw[0]) for carrier, given_kw in outputs_kw.items()}
    changes |= {(name, "input"): input_kw} | ({(name, "on"): float(on)} if unit.is_switched else {})
    for key in told.keys() & {(name, "input_low"), (name, "input_high")}:
        changes[key] = min(told[key], high_kw)
    return _fixed(site, context, (name, "input"), told | changes) if hold else changes


def _load(site: Site, context: ModelContext, name: str, hold: Action | None, told: Told) -> Told:
    """It is only ever lowered, since what it is still owed is not known here. A hold does not break off a batch."""
    load, before_kw = site.flexible[name], told[name, "power"]
    power_kw = min(before_kw, load.max_kw * float(load.share(context.horizon, f"flexible.{name}")[0]))
    if hold and not load.is_switched:
        power_kw = min(power_kw, hold.value or 0.0)
    elif power_kw < min(before_kw, *(need.min_kw for need in load.needs(name))):
        power_kw = 0.0
    share = power_kw / before_kw if before_kw else 1.0
    changes = {(asset, "power"): share * told[asset, "power"] for asset in {name, *load.assets(name)}}
    return _fixed(site, context, (name, "power"), told | changes)


def _fixed(site: Site, context: ModelContext, key: Key, told: Told) -> Told:
    step = {own: np.array([value]) for own, value in told.items()}
    return at_step(with_held(site, context, {key: step[key]}, step, step), 0)


def _exchange_kw(told: Told) -> float:
    return told[GRID, "import"] - told[GRID, "export"]


def _charging_kw(name: str, told: Told) -> float:
    return told.get((name, "charge"), 0.0) - told.get((name, "discharge"), 0.0)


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
