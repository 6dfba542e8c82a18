"""The rule that goes with a schedule: band, cap, reserves, and the order in which assets balance each carrier."""

from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.flexible_rule import flexible_rule
from parkgrid.models.control.held_rule import with_holds
from parkgrid.models.control.merit import Merit, stored_energy_prices
from parkgrid.models.control.movers import Mover, park_movers
from parkgrid.models.control.rule import SIDES, order_quantity
from parkgrid.models.control.store_rule import with_restrictions
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Dispatch, Schedule

BAND_LOW, BAND_HIGH, IMPORT_CAP = ((GRID, quantity) for quantity in ("band_low", "band_high", "import_cap"))
_NOTHING_KW = 1e-3


def with_rule(park: Park, context: ModelContext, dispatch: Dispatch, chosen: Schedule | None = None) -> Dispatch:
    """Under the schedule's own outcome, the rule does what the schedule says, but stores what that would curtail.

    `chosen` is a band, cap and reserve that were worked out for the one store on the grid's carrier.
    """
    schedule = dispatch.schedule
    rule = with_restrictions(park, context, schedule, _band_and_reserves(park, context, schedule) | (chosen or {}))
    rule |= _ranges(park, context, schedule, rule)
    rule |= _orders(park, context, schedule | rule, is_band_the_store_s=bool(chosen))
    rule |= flexible_rule(park, context, schedule | rule)
    rule = with_holds(park, context, schedule, rule)
    return replace(dispatch, schedule=schedule | {key: np.round(values, 6) + 0.0 for key, values in rule.items()})


def grid_stores(park: Park) -> list[str]:
    return [name for name, store in park.store.items() if store.carrier == store.outlet == park.grid.carrier]


def _band_and_reserves(park: Park, context: ModelContext, schedule: Schedule) -> Schedule:
    exchange_kw, export_kw = schedule[GRID, "import"] - schedule[GRID, "export"], park.grid.limits_kw(context)[1]
    cap_kw = park.import_caps_kw(context, schedule[GRID, "import"])
    rule = {(name, "reserve"): np.full(len(cap_kw), store.min_kwh) for name, store in park.store.items()}
    if context.signs_exchange:
        up_kw, down_kw = (schedule.get((GRID, side), 0.0) for side in ("reserve_up", "reserve_down"))
        low_kw, high_kw = schedule[GRID, "nomination"] - down_kw, schedule[GRID, "nomination"] + up_kw
    else:
        # What is bought anyway may go up to the cap, and what is sold anyway up to the limit.
        low_kw = np.where(exchange_kw < -_NOTHING_KW, -export_kw, 0)
        high_kw = np.where(exchange_kw > _NOTHING_KW, cap_kw, 0)
        low_kw = np.where(park.grid.prices(context)[0] < 0, np.maximum(exchange_kw, low_kw), low_kw)
    for name in grid_stores(park):
        level_kwh = schedule[name, "level"]
        if context.signs_exchange:
            # Where the plan itself would rather pay for an imbalance, the energy is wanted later.
            reserve_kwh = np.where(exchange_kw > high_kw + _NOTHING_KW, level_kwh, 0)
        else:
            reserve_kwh = _wanted_later_kwh(
                level_kwh, park.grid.prices(context)[0], exchange_kw >= cap_kw - _NOTHING_KW
            )
        rule[name, "reserve"] = np.maximum(reserve_kwh, rule[name, "reserve"])
    return rule | {BAND_LOW: low_kw, BAND_HIGH: high_kw, IMPORT_CAP: cap_kw}


def _wanted_later_kwh(level_kwh: Floats, buy_price: Floats, is_at_cap: Flags) -> Floats:
    """The part of each level that the plan keeps for dearer steps, for the cap, or for the day after."""
    wanted_kwh = np.full(len(level_kwh), level_kwh[-1])
    for step in range(len(level_kwh) - 2, -1, -1):
        later = step + 1
        matters = (buy_price > buy_price[step] + 1e-9) | is_at_cap
        needed_kwh = np.where(matters[later:], -np.diff(level_kwh[step:]), np.minimum(-np.diff(level_kwh[step:]), 0))
        total_kwh = np.cumsum(needed_kwh)
        wanted_kwh[step] = max(total_kwh.max(), total_kwh[-1] + level_kwh[-1], 0)
    return np.minimum(wanted_kwh, level_kwh)


def _ranges(park: Park, context: ModelContext, schedule: Schedule, rule: Schedule) -> Schedule:
    ranges: Schedule = {}
    for name, unit in park.converter.items():
        span, on = unit.input_range(name, context), schedule.get((name, "on"), 1.0)
        # A plan that spills one output wants another, so a thermostat must not turn the unit down.
        spilt_kw = sum(schedule.get((carrier, "spill"), 0) for carrier in unit.products)
        # With a curve and one output, it is the planned segment that spills, and the unit need not keep to that.
        is_meant = not unit.curve or len(unit.products) > 1
        low_kw = np.where((spilt_kw > _NOTHING_KW) & is_meant, schedule[name, "input"], span.lower_kw * on)
        ranges |= {(name, "input_low"): low_kw, (name, "input_high"): unit.highest_kw(name, context, schedule)}
    exchange_kw = schedule[GRID, "import"] - schedule[GRID, "export"]
    # At the band's lower edge or the export limit, the order curtails as far as is needed. Above them a cap must.
    is_above = exchange_kw > np.maximum(rule[BAND_LOW], -park.grid.limits_kw(context)[1]) + _NOTHING_KW
    is_above |= park.grid.prices(context)[0] < 0
    for name, plant in park.renewable.items():
        is_capped = (schedule[name, "curtailed"] > _NOTHING_KW) & is_above
        if is_capped.any():
            ranges[name, "used_high"] = np.where(is_capped, schedule[name, "used"], plant.capacity_kw)
    return ranges


def _as_planned(park: Park, context: ModelContext, schedule: Schedule) -> list[Mover]:
    """With the room that the schedule leaves, and what stored energy is worth."""
    worth, movers = stored_energy_prices(park, context, 0.5), []
    for mover in park_movers(park, context):
        name, quantity = mover.key
        if quantity == "input":
            mover = replace(mover, low_kw=schedule[name, "input_low"], high_kw=schedule[name, "input_high"])
        elif quantity == "used":
            mover = replace(mover, high_kw=schedule[name, "used"] + schedule[name, "curtailed"])
        elif quantity in ("charge", "discharge"):
            limits = park.store[name].limits(name, context.horizon, context.conditions)
            kwh_per_kw = -limits.gain_kwh if quantity == "charge" else limits.loss_kwh
            end_kwh = park.store[name].capacity_kwh if quantity == "charge" else limits.min_kwh
            most_kw = schedule[mover.key] + (schedule[name, "level"] - end_kwh) / kwh_per_kw
            price = mover.price + worth[name, "level"] * kwh_per_kw / limits.hours
            mover = replace(mover, price=price, high_kw=np.minimum(mover.high_kw, most_kw))
        movers.append(mover)
    return movers


def _orders(park: Park, context: ModelContext, schedule: Schedule, is_band_the_store_s: bool) -> Schedule:
    """Cheapest first. The grid has a place of its own, at what it charges for leaving the band."""
    grid, (buy_price, sell_price) = park.grid.carrier, park.grid.prices(context)
    movers = _as_planned(park, context, schedule)
    merit = Merit(movers, grid, np.where(schedule[GRID, "export"] > _NOTHING_KW, sell_price, buy_price), schedule)
    up_fee, down_fee = park.grid.imbalance_prices(context) if context.signs_exchange else (0.0, 0.0)
    grid_costs = {
        "shortage": np.where(schedule[BAND_HIGH] >= 0, buy_price, sell_price) + up_fee,
        "surplus": down_fee - np.where(schedule[BAND_LOW] > 0, buy_price, sell_price),
    }
    orders: Schedule = {}
    for carrier in dict.fromkeys([grid, *(carrier for mover in movers for carrier in mover.flows)]):
        for side, sign in zip(SIDES, (1, -1), strict=True):
            costs = {GRID: grid_costs[side]} if carrier == grid else {}
            for mover in (mover for mover in movers if carrier in mover.flows):
                name, quantity, cost = mover.asset, mover.key[1], merit.of_mover(mover, carrier, sign)
                is_store = quantity in ("charge", "discharge")
                if is_store and name in costs and (quantity == "discharge") == (side == "surplus"):
                    continue
                if mover.is_dump and side == "shortage":
                    # Nothing is made or bought while it is being thrown away.
                    cost = np.full(len(cost), -np.inf)
                elif carrier == grid and is_store:
                    # Its reserve and the band say when it is worth using.
                    cost = np.minimum(cost, grid_costs[side] - 1e-6)
                elif carrier == grid and is_band_the_store_s and quantity != "used":
                    cost = np.maximum(cost, grid_costs[side])
                costs[name] = cost
            for dump in (mover for mover in movers if mover.is_dump and carrier == grid != mover.key[0]):
                costs[dump.asset] = merit.of_dumping(dump, sign)
            by_step = np.array(list(costs.values()))
            if carrier == grid and is_band_the_store_s and side == "surplus":
                # Nothing is curtailed that the store could take.
                by_step[[name in park.store for name in costs]] = -np.inf
            places = np.argsort(np.argsort(by_step, axis=0, kind="stable"), axis=0) + 1.0
            orders |= {(name, order_quantity(side, carrier)): place for name, place in zip(costs, places, strict=True)}
    return orders
