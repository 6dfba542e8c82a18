"""What the meters show, beside what an obedient plant would have done."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.flexible_meters import with_metered_loads
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE, Schedule

# Meters disagree by about this share of what they measure.
_METER_SHARE = 0.02
# An asset that strays by more than this share of what it was told to move did not follow.
_STRAYING_SHARE = 0.25


@dataclass(frozen=True)
class Meters:
    """By step, with NaN where there is no reading."""

    exchange_kw: Floats
    inputs_kw: Mapping[str, Floats]
    # 1 where a unit ran and 0 where not, if more is known of that than its input says.
    on: Mapping[str, Floats] = field(default_factory=dict)
    flexible_kw: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Deviation:
    asset: str
    quantity: str
    # Both are sums of absolute values, over the steps that the asset's meter saw.
    instructed_kwh: float
    deviation_kwh: float
    followed: bool


def as_metered(
    park: Park, context: ModelContext, obeyed: Schedule, meters: Meters, levels_kwh: Mapping[str, Floats]
) -> Schedule:
    """The obedient plant's schedule, overruled by every reading that there is."""
    obeyed = with_metered_loads(park, context, obeyed, meters.flexible_kw)
    done, grid = dict(obeyed), park.grid.carrier
    for name, input_kw in meters.inputs_kw.items():
        unit, is_read = park.converter[name], ~np.isnan(input_kw)
        done[name, "input"] = np.where(is_read, np.maximum(input_kw, 0), obeyed[name, "input"])
        if unit.is_switched:
            on = meters.on.get(name, np.where(is_read, input_kw > unit.idle_kw, np.nan))
            done[name, "on"] = np.where(np.isnan(on), obeyed[name, "on"], on)
        if unit.input in park.supply:
            bought_kw = done[unit.input, "purchase"] + done[name, "input"] - obeyed[name, "input"]
            done[unit.input, "purchase"] = np.maximum(bought_kw, 0)
    for name, level_kwh in levels_kwh.items():
        limits = park.store[name].limits(name, context.horizon, context.conditions)
        change_kwh = level_kwh[1:] - limits.kept * level_kwh[:-1]
        for side, power_kw in (("charge", change_kwh / limits.gain_kwh), ("discharge", -change_kwh / limits.loss_kwh)):
            done[name, side] = np.where(np.isnan(power_kw), obeyed[name, side], np.maximum(power_kw, 0))
    # What passed the meter was neither shed nor spilt.
    for key, metered_kw in (
        ((GRID, "import"), np.maximum(meters.exchange_kw, 0)),
        ((GRID, "export"), np.maximum(-meters.exchange_kw, 0)),
        ((grid, "unserved"), 0),
        ((grid, "spill"), 0),
    ):
        done[key] = np.where(np.isnan(meters.exchange_kw), obeyed[key], metered_kw)
    if not context.signs_exchange:
        del done[GRID, "nomination"]
    return park.completed(context, done)


def deviations(
    park: Park,
    obeyed: Schedule,
    meters: Meters,
    levels_kwh: Mapping[str, Floats],
    is_instructed: Flags,
    is_estimated: Flags,
    step_hours: float,
) -> list[Deviation]:
    """For each asset with a meter. The grid's shows those that have none, where the weather and the load are known."""
    found = []

    def compare(asset: str, quantity: str, off_kwh: Floats, moved_kwh: Floats, size_kwh: Floats | float) -> None:
        is_seen = is_instructed & ~np.isnan(off_kwh)
        if is_seen.any():
            beyond_kwh = np.where(np.abs(off_kwh) > _METER_SHARE * size_kwh + 1e-6, np.abs(off_kwh), 0)[is_seen].sum()
            instructed_kwh = float(moved_kwh[is_instructed].sum() if quantity == "level" else moved_kwh[is_seen].sum())
            # An asset that was to idle gets the allowance of one step at its size.
            allowed_kwh = _STRAYING_SHARE * max(instructed_kwh, float(np.max(size_kwh)))
            found.append(
                Deviation(
                    asset,
                    quantity,
                    instructed_kwh,
                    float(np.abs(off_kwh[is_seen]).sum()),
                    bool(beyond_kwh <= allowed_kwh),
                )
            )

    grid = park.grid.carrier
    controlled_kw = obeyed.get((INTERRUPTIBLE, "cut"), np.zeros(len(is_instructed)))
    for name, store in park.store.items():
        moved_kw = obeyed[name, "charge"] + obeyed[name, "discharge"]
        controlled_kw = controlled_kw + moved_kw * (grid in (store.carrier, store.outlet))
        if name in levels_kwh:
            compare(
                name,
                "level",
                levels_kwh[name][1:] - obeyed[name, "level"],
                moved_kw * step_hours,
                store.capacity_kwh * step_hours / 2,
            )
    for name, unit in park.converter.items():
        input_kw = obeyed[name, "input"]
        controlled_kw = controlled_kw + input_kw * (unit.input == grid) + obeyed.get((name, f"output_{grid}"), 0)
        if name in meters.inputs_kw:
            compare(
                name,
                "input",
                (meters.inputs_kw[name] - input_kw) * step_hours,
                input_kw * step_hours,
                unit.max_kw * step_hours,
            )
    for name, load in park.flexible.items():
        power_kw = obeyed[name, "power"]
        controlled_kw = controlled_kw + power_kw * (load.carrier in (None, grid))
        if name in meters.flexible_kw:
            off_kw = meters.flexible_kw[name] - power_kw
            compare(name, "power", off_kw * step_hours, power_kw * step_hours, load.max_kw * step_hours)
    exchange_kw = obeyed[GRID, "import"] - obeyed[GRID, "export"]
    gross_kw = np.maximum(np.abs(obeyed.get((grid, "demand"), 0)), np.abs(exchange_kw))
    off_kw = np.where(is_estimated, np.nan, meters.exchange_kw - exchange_kw)
    compare(GRID, "exchange", off_kw * step_hours, controlled_kw * step_hours, gross_kw * step_hours)
    return found
