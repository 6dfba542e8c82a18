"""How far flexible loads may stray from a plan: what each may fall behind, and its places in the rule's orders."""

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.rule import Side, order_quantity
from parkgrid.models.park.kinds.flexible_need import local_minutes
from parkgrid.models.park.kinds.flexible_window import NOTHING_KW, LoadWindow
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Schedule

# Making up for lost time may add this share of a step's planned power to the import above the cap. A plan that holds
# the cap all night has no room at all, and a little in every step is cheaper than a spike in one.
_ABOVE_CAP_SHARE = 0.1


def flexible_rule(park: Park, context: ModelContext, schedule: Schedule) -> Schedule:
    """`schedule` has the rest of the rule. Orders that a load joins are returned in full.

    Only a load with a meter is moved, or nobody would know what it is still owed. Like a switched unit, one with a
    least power keeps to its setpoints.
    """
    rule: Schedule = {}
    moved = {name: load for name, load in park.flexible.items() if load.measured and not load.is_switched}
    for name, load in moved.items():
        carrier, windows = load.carrier or park.grid.carrier, load.windows(name, context)
        if (name, order_quantity("shortage", carrier)) in schedule:
            # Another asset of its name holds the places that it would need.
            continue
        power_kw, most_kw = schedule[name, "power"], load.most_kw(name, context, windows)
        room_kw = (most_kw - power_kw) * (power_kw > NOTHING_KW)
        later_kw = 0.0
        if carrier == park.grid.carrier:
            limit_kw, cap_kw = park.grid.limits_kw(context)[0], schedule[GRID, "import_cap"]
            highest_kw = np.minimum(cap_kw + _ABOVE_CAP_SHARE * power_kw, limit_kw)
            room_kw = np.minimum(room_kw, (highest_kw - schedule[GRID, "import"]) / len(moved))
            later_kw = (limit_kw[-1] - cap_kw[-1]) / len(moved)
        rule |= {(asset, "drawn_low"): schedule[asset, "drawn"].copy() for asset in load.assets(name)}
        # Of a fleet's groups, the one that leaves first has the first claim to the room.
        for window in windows:
            steps = window.steps
            spare_kw = np.maximum(
                np.minimum(room_kw[steps], window.high_kw - schedule[window.asset, "power"][steps]), 0
            )
            room_kw[steps] -= spare_kw
            lag_kwh = window.hours * (np.cumsum(spare_kw[::-1])[::-1] - spare_kw)
            lag_kwh += _spare_after_kwh(context, schedule, window, windows, most_kw[-1], later_kw)
            rule[window.asset, "drawn_low"][steps] = np.maximum(schedule[window.asset, "drawn"][steps] - lag_kwh, 0)
        rule |= _joined(park, context, schedule | rule, name, carrier, windows)
    return rule


def _spare_after_kwh(
    context: ModelContext,
    schedule: Schedule,
    window: LoadWindow,
    windows: list[LoadWindow],
    most_kw: float,
    room_kw: float,
) -> float:
    """What a window can make up after the horizon. `room_kw` is what the connection has above the cap at its end."""
    cut = [other for other in windows if other.is_cut and len(other.steps)]
    if not any(other is window for other in cut):
        return 0.0
    left_kwh = {other.asset: other.energy_kwh - float(schedule[other.asset, "drawn"][-1]) for other in cut}
    # An hour less, in case the clock is put forward.
    hours = (window.closes_minute - int(local_minutes(context.horizon)[-1])) / 60 - window.hours - 1
    shared_kwh = min(hours * most_kw - sum(left_kwh.values()), hours * room_kw) / len(cut)
    own_kwh = min(_ABOVE_CAP_SHARE * left_kwh[window.asset], hours * float(window.high_kw[-1]) - left_kwh[window.asset])
    return max(min(own_kwh, shared_kwh), 0.0)


def _joined(
    park: Park, context: ModelContext, schedule: Schedule, name: str, carrier: str, windows: list[LoadWindow]
) -> Schedule:
    """It gives way only at the cap, or where nothing else can serve its carrier. It takes a surplus before any is
    curtailed or dumped, and before it is sold if that is cheaper than its plan."""
    shortage, surplus = (_order(schedule, side, carrier) for side in ("shortage", "surplus"))
    last = np.ones(len(context.horizon))
    if carrier == park.grid.carrier:
        after = [shortage[key] for key in shortage if key[0] == GRID or key[0] in park.store]
        giving_place = np.max(after, axis=0) + 1
        taking_place = surplus[GRID, order_quantity("surplus", carrier)] + ~_is_worth_taking(
            park, context, schedule, windows
        )
    else:
        giving_place = last + len(shortage)
        wasting = [places for (asset, _), places in surplus.items() if asset in (*park.renewable, f"dump.{carrier}")]
        taking_place = np.min([last + len(surplus), *wasting], axis=0)
    joined: Schedule = {}
    for side, order, place in (("shortage", shortage, giving_place), ("surplus", surplus, taking_place)):
        joined |= {key: places + (places >= place) for key, places in order.items()}
        joined[name, f"{side}_order_{carrier}"] = place
    return joined


def _order(schedule: Schedule, side: Side, carrier: str) -> Schedule:
    return {key: places for key, places in schedule.items() if key[1] == order_quantity(side, carrier)}


def _is_worth_taking(park: Park, context: ModelContext, schedule: Schedule, windows: list[LoadWindow]) -> Flags:
    """Where a kWh sells for less than any that the load is to draw later in the windows that are open."""
    buy_price, sell_price = park.grid.prices(context)
    paid_price: Floats = np.where(schedule[GRID, "import"] > NOTHING_KW, buy_price, sell_price)
    saved_price = np.full(len(buy_price), np.inf)
    for window in windows:
        planned = np.where(schedule[window.asset, "power"] > NOTHING_KW, paid_price, np.inf)[window.steps]
        later = np.append(planned[1:], buy_price.min() if window.goes_on else np.inf)[: len(planned)]
        saved_price[window.steps] = np.minimum(saved_price[window.steps], np.minimum.accumulate(later[::-1])[::-1])
    # Under a nomination, what it took early would be missing from a later step's band.
    is_free = (schedule[GRID, "band_low"] <= 0) & (not context.signs_exchange)
    return np.asarray(np.isfinite(saved_price) & (saved_price > sell_price) & is_free)


def movable_cost(park: Park, context: ModelContext) -> list[float]:
    """For each window that spans a midnight of the horizon: the cost of what a revision may move across it."""
    price = float(np.median(np.abs(park.grid.prices(context)[0])))
    return [
        price * min(window.energy_kwh, window.hours * window.high_kw.sum()) / 2
        for name, load in park.flexible.items()
        for window in load.windows(name, context)
        if window.is_cut or window.opens_minute < local_minutes(context.horizon)[0]
    ]
