"""Revise the one store on the grid's carrier, with all other equipment as already decided."""

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.battery import fixed_powers_kw, reacting
from parkgrid.models.control.headroom import Headroom, change_spread_kw
from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP, grid_stores
from parkgrid.models.control.peak_target import Shaver, holdable_cap_kw
from parkgrid.models.control.prospects import Prospects, net_load_kw
from parkgrid.models.control.restraints import Restraints
from parkgrid.models.control.storage_value import Surcharge, Tariff, storage_value
from parkgrid.models.park.kinds.store_limits import StoreLimits
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Schedule

# A peak is paid once, however long it lasts. A kWh above the cap is priced as if it lasted this long.
_PEAK_HOURS = {"rule": 3.0, "setpoints": 4.0}
# The share of the paths' change within a revision's period that a setpoint cannot answer.
_UNANSWERED = 0.7
# A few paths have no tails, so each is widened by this share of their spread.
_WIDENING = 0.3
# A limit this many standard deviations away is out of reach.
_DOUBTS = 6.0
# With this chance, the net load lies this many times as far above the paths' mean as the highest of them.
_STRESS_CHANCE, _STRESS = 0.008, 1.5
# Energy left at the horizon's end is worth this mix of the cheapest purchase and the mean sale.
_END_SHARE = 0.5


def lone_store(park: Park, context: ModelContext) -> str | None:
    """Its name, if the grid is all that it trades against and it stands within its limits."""
    names = grid_stores(park)
    if len(names) != 1 or context.signs_exchange or park.reserve or park.interruptible or not park.observed():
        return None
    if park.inverter:
        # How far the store can go then depends on each path's weather.
        return None
    if park.dump.keys() & {park.grid.carrier, *park.supply}:
        # Only a solver sees when it pays to buy and dump.
        return None
    # A day's peak trades against that day's prices, which takes a solver.
    if any(charge.period == "day" for charge in park.demand_charges().values()):
        return None
    if any(hold.covers(context.horizon).any() for hold in park.holds):
        return None
    store = park.store[names[0]]
    level_kwh = context.conditions.start.get((names[0], "level"), store.usual_kwh)
    return names[0] if store.min_kwh - 1e-6 <= level_kwh <= store.capacity_kwh + 1e-6 else None


def revise_store(
    park: Park, context: ModelContext, name: str, prospects: Prospects, others: Schedule
) -> tuple[Schedule, Schedule]:
    """For the published steps: the store's setpoints with the plants' curtailment, and its rule if that is run."""
    horizon, store, count = context.horizon, park.store[name], prospects.published_steps
    limits, om_price = store.limits(name, horizon, context.conditions), horizon.values(store.om_price)
    free_kw = _free_exchange_kw(park, name, others)
    fixed_kw = free_kw - net_load_kw(park, context, others)
    net_kw = np.atleast_2d(fixed_kw + net_load_kw(park, context, prospects.paths_kw))
    import_kw, export_kw = park.grid.limits_kw(context)
    headroom = Headroom.none(len(horizon)) if park.control.runs_rule else Headroom.of(park, context, prospects)
    cap_kw, surcharges = _defence(park, context, limits, net_kw, headroom)
    # The day-ahead plan's protection: one path is as bad as its worst case wherever that would overload the connection.
    adverse_kw, guarded_kw = fixed_kw + net_load_kw(park, context, prospects.adverse_kw), net_kw.copy()
    guarded_kw[0] = np.where(adverse_kw > import_kw, np.maximum(adverse_kw, net_kw[0]), net_kw[0])
    if (guarded_kw + headroom.lost_kw + _DOUBTS * headroom.doubt_kw + limits.charge_kw > import_kw).any():
        surcharges.append(Surcharge(import_kw - headroom.lost_kw, context.unserved_price, headroom.doubt_kw))
    tariff = _tariff(park, context, surcharges)

    noise_kw = np.zeros(len(horizon))
    if not park.control.runs_rule:
        noise_kw = _UNANSWERED * change_spread_kw(net_kw, prospects.binding_steps) + 1e-6
    buy_price, sell_price = park.grid.prices(context)
    end_price = _END_SHARE * buy_price.min() + (1 - _END_SHARE) * np.where(export_kw > 0, sell_price, 0).mean()
    end_price = max(end_price, 0) * limits.hours / limits.loss_kwh[-1]
    restraints = Restraints.of(park, context, name, others, prospects.paths_kw, net_kw)
    value = storage_value(limits, om_price, tariff, guarded_kw, noise_kw, end_price, restraints)
    limits = restraints.for_setpoints(park.control.runs_rule) if restraints else limits
    # Curtailing pays where a kWh costs less at the meter than from the plant.
    least_kw = np.where(
        buy_price < tariff.curtailed_price, cap_kw, np.where(sell_price < tariff.curtailed_price, 0, -export_kw)
    )[:count]
    rule: Schedule = {}
    if park.control.runs_rule:
        found = reacting(limits, om_price, tariff, value, free_kw[:count], cap_kw)
        power_kw = found.power_kw
        rule = {
            BAND_LOW: np.minimum(np.maximum(found.band_low_kw, np.minimum(least_kw, 0)), found.band_high_kw),
            BAND_HIGH: found.band_high_kw,
            IMPORT_CAP: cap_kw[:count],
            (name, "reserve"): np.maximum(found.reserve_kwh, store.min_kwh),
        }
    else:
        power_kw = fixed_powers_kw(
            limits, om_price, tariff, value, net_kw[:, :count], _WIDENING * net_kw.std(axis=0) + 1e-6
        )
    setpoints = {(name, "charge"): np.maximum(power_kw, 0), (name, "discharge"): np.maximum(-power_kw, 0)}
    if restraints:
        setpoints |= {
            (name, "charge_high"): limits.charge_kw[:count],
            (name, "discharge_high"): limits.discharge_kw[:count],
        }
    return setpoints | _curtailed_kw(park, others, np.maximum(least_kw - free_kw[:count] - power_kw, 0)), rule


def _free_exchange_kw(park: Park, name: str, others: Schedule) -> Floats:
    """With the store idle and the plants running free. What the schedule curtails or sheds is decided anew."""
    free_kw = others[GRID, "import"] - others[GRID, "export"] + others[name, "discharge"] - others[name, "charge"]
    free_kw = free_kw + others.get((park.grid.carrier, "unserved"), 0) - others[park.grid.carrier, "spill"]
    return free_kw - sum(others[plant, "curtailed"] for plant in park.grid_plants())


def _defence(
    park: Park, context: ModelContext, limits: StoreLimits, net_kw: Floats, headroom: Headroom
) -> tuple[Floats, list[Surcharge]]:
    """The import cap, and what it costs to go above it."""
    horizon, import_kw = context.horizon, park.grid.limits_kw(context)[0]
    lowest_kw, surcharges = import_kw, []
    for name, charge in park.demand_charges().items():
        # The rule holds its cap at every moment, so it needs energy as soon as a step's crest reaches it.
        crest_kw = park.control.runs_rule * charge.crest_kw(name, context)
        cap_kw = charge.caps_kw(name, context) + crest_kw
        is_this_period = horizon.day < charge.period_start(horizon.dates[0], 1).toordinal()
        counts = is_this_period & np.isfinite(cap_kw)
        ahead = min(int(is_this_period.sum()), round(24 / horizon.step_hours))
        if counts[:ahead].any():
            # The rest of an interval that has begun may have more or less to spare than the others.
            usual_kw = cap_kw[counts][-1]
            pressing_kw = np.where(counts, net_kw + (usual_kw - cap_kw), -np.inf)[:, :ahead]
            level_kwh = limits.start_kwh - limits.min_kwh
            cap_kw[counts] += holdable_cap_kw(pressing_kw, Shaver.of([limits]), level_kwh, usual_kw) - usual_kw
        cap_kw = np.where(np.isfinite(cap_kw), np.minimum(cap_kw, import_kw), np.inf)
        price = np.full(len(horizon), charge.price / _PEAK_HOURS[park.control.kind])
        surcharges.append(Surcharge(cap_kw - crest_kw - headroom.lost_kw, price, headroom.doubt_kw))
        if park.control.runs_rule:
            surcharges.append(_stress(net_kw, cap_kw - crest_kw, price))
        lowest_kw = np.minimum(lowest_kw, cap_kw)
    return lowest_kw, surcharges


def _stress(net_kw: Floats, cap_kw: Floats, price: Floats) -> Surcharge:
    """A day too dull for any of the paths still comes every few weeks, and sets the peak if the store was run down
    for a small gain. The first path also stands for that day."""
    mean_kw, above_kw = net_kw.mean(axis=0), np.full(net_kw.shape, np.inf)
    above_kw[0] = cap_kw - (mean_kw + _STRESS * (net_kw.max(axis=0) - mean_kw) - net_kw[0])
    return Surcharge(above_kw, price * _STRESS_CHANCE * len(net_kw), np.zeros(len(price)))


def _tariff(park: Park, context: ModelContext, surcharges: list[Surcharge]) -> Tariff:
    horizon, plants = context.horizon, park.grid_plants().values()
    saved_prices = [horizon.values(plant.om_price) - horizon.values(plant.curtailment_price) for plant in plants]
    curtailed_price = np.max(saved_prices or [-context.spill_price], axis=0)
    buy_price, sell_price = park.grid.prices(context)
    sell_price = np.maximum(sell_price, np.minimum(curtailed_price, buy_price))
    return Tariff(buy_price, sell_price, park.grid.limits_kw(context)[1], curtailed_price, surcharges)


def _curtailed_kw(park: Park, others: Schedule, surplus_kw: Floats) -> Schedule:
    curtailed_kw: Schedule = {}
    for plant in park.grid_plants():
        available_kw = (others[plant, "used"] + others[plant, "curtailed"])[: len(surplus_kw)]
        curtailed_kw[plant, "curtailed"] = np.minimum(surplus_kw, available_kw)
        surplus_kw = surplus_kw - curtailed_kw[plant, "curtailed"]
    return curtailed_kw
