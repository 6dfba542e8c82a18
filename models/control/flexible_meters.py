"""What a flexible load has drawn: as its meter shows, and else as it was told."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.flexible_plant import DrawingLoad
from parkgrid.models.control.plant import at_step
from parkgrid.models.park.kinds.flexible import Flexible
from parkgrid.models.park.kinds.flexible_need import Need, local_minutes
from parkgrid.models.park.kinds.flexible_window import NOTHING_KW, LoadWindow
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule

# A meter may be off by this share of a window's energy, and show this share of a switched load's power while it rests.
_METER_SHARE = 0.02


def drawn_state(
    name: str, load: Flexible, context: ModelContext, told: Schedule, metered_kw: Floats, count: int, runs_rule: bool
) -> dict[Key, float]:
    """For the start of a plan after so many steps. A window of which nothing is known is left out.

    Instructions and readings are NaN where there are none.
    """
    nothing = np.full(len(metered_kw), np.nan)
    start, unknown = dict(context.conditions.start), set[Key]()
    needs = {need.asset: need for need in load.needs(name)}
    for window in load.windows(name, context):
        told_kw, told_kwh = (told.get((window.asset, quantity), nothing) for quantity in ("power", "drawn"))
        unseen_kwh = _unseen_kwh(needs[window.asset], window, context, told_kw, told_kwh, metered_kw, count)
        start[window.key("drawn")] = unseen_kwh or 0.0
        if unseen_kwh is None:
            unknown |= {window.key("drawn"), window.key("running")}
    context = replace(context, conditions=replace(context.conditions, start=start))
    state = load.progress(name, context, _powers_kw(name, load, context, told, metered_kw, count, runs_rule), count)
    for window in load.windows(name, context):
        state.pop(window.key("short"), None)
        if window.key("drawn") not in state:
            continue
        planned_kwh = told.get((window.asset, "drawn"), nothing)[count - 1]
        is_over = planned_kwh >= window.energy_kwh - NOTHING_KW or (
            window.is_batch and not state[window.key("running")]
        )
        if is_over and state[window.key("drawn")] >= (1 - _METER_SHARE) * window.energy_kwh:
            state[window.key("drawn")] = window.energy_kwh
        if window.drawn_kwh and np.isnan([planned_kwh, metered_kw[count - 1]]).all():
            # A batch that is taken to have begun must not be paused.
            state[window.key("running")] = 1.0
    return {key: value for key, value in state.items() if key not in unknown}


def _unseen_kwh(
    need: Need,
    window: LoadWindow,
    context: ModelContext,
    told_kw: Floats,
    told_kwh: Floats,
    metered_kw: Floats,
    count: int,
) -> float | None:
    """What it drew before a meter or a plan saw it: as the plans have assumed, or else by a guess."""
    passed, begun = window.steps[window.steps < count], window.steps[window.steps <= count]
    metered, planned = passed[~np.isnan(metered_kw[passed])], begun[~np.isnan(told_kwh[begun])]
    if not len(passed) or passed[0] in metered:
        return 0.0
    if not len(metered) and not len(planned):
        return None
    step = metered[0] if len(metered) else planned[-1] if planned[0] == count else planned[planned < count][-1]
    if np.isnan(told_kwh[step]):
        seen = min([step, *planned])
        return need.guess_kwh(window, int(local_minutes(context.horizon)[seen]))
    return max(float(told_kwh[step] - window.hours * np.nansum(told_kw[window.steps[0] : step + 1])), 0.0)


def _powers_kw(
    name: str, load: Flexible, context: ModelContext, told: Schedule, metered_kw: Floats, count: int, runs_rule: bool
) -> Schedule:
    """Of the first so many steps: what counts towards each window. A fleet's groups share its meter."""
    drawing = DrawingLoad(name, load, context, runs_rule)
    powers_kw = {(asset, "power"): np.zeros(len(metered_kw)) for asset in [name, *load.assets(name)]}
    rest_kw = _METER_SHARE * min(need.max_kw for need in load.needs(name)) * load.is_switched
    for step in range(count):
        instructions, read_kw = at_step(told, step), float(metered_kw[step])
        if np.isnan(read_kw):
            read_kw = drawing.device(step, instructions).setpoint_kw
        elif read_kw <= 0 or (read_kw <= rest_kw and not 0 < instructions.get((name, "power"), 0) <= 2 * rest_kw):
            read_kw = 0.0
        for key, power_kw in drawing.draw(step, instructions, read_kw).items():
            powers_kw[key][step] = power_kw
    return powers_kw


def with_metered_loads(park: Park, context: ModelContext, obeyed: Schedule, read_kw: Mapping[str, Floats]) -> Schedule:
    """The obedient plant's schedule, with what the loads drew beyond that bought, and what they left not bought.

    Of a window's metered and obedient powers, those with more energy are kept. So no shortfall is billed for what a
    load left of its own accord: a vehicle may simply have come back fuller than was planned for.
    """
    done = dict(obeyed)
    for name, power_kw in read_kw.items():
        more_kw = np.nan_to_num(np.maximum(power_kw, 0) - obeyed[name, "power"])
        load = park.flexible[name]
        metered = _powers_kw(name, load, context, obeyed, power_kw, len(power_kw), runs_rule=False)
        for window in load.windows(name, context):
            key = window.asset, "power"
            if metered[key][window.steps].sum() > obeyed[key][window.steps].sum():
                done[key] = np.where(np.isin(np.arange(len(power_kw)), window.steps), metered[key], done[key])
        carrier = load.carrier or park.grid.carrier
        if carrier == park.grid.carrier:
            exchange_kw = done[GRID, "import"] - done[GRID, "export"] + more_kw
            done[GRID, "import"], done[GRID, "export"] = np.maximum(exchange_kw, 0), np.maximum(-exchange_kw, 0)
        elif carrier in park.supply:
            done[carrier, "purchase"] = np.maximum(done[carrier, "purchase"] + more_kw, 0)
    return done
