"""Revise the one store on the grid's carrier, with all other equipment as already decided."""

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.battery import fixed_powers_kw, reacting
from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP, grid_stores
from parkgrid.models.control.peak_target import Shaver, holdable_cap_kw
from parkgrid.models.control.prospects import Prospects, net_load_kw
from parkgrid.models.control.storage_value import Surcharge, Tariff, storage_value
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Schedule

# A peak is paid once, however long it lasts. A kWh above the cap is priced as if it lasted this long.
_PEAK_HOURS = 3.0
_FIXED_PEAK_HOURS = 3.0
# The share of the paths' change within a revision's period that a setpoint cannot answer.
_UNANSWERED = 0.7
# A few paths have no tails, so each is widened by this share of their spread.
_WIDENING = 0.3
_END_SHARE = 0.5


def lone_store(park: Park, context: ModelContext) -> str | None:
    """Its name, if the grid is all that it trades against and it stands within its limits."""
    names = grid_stores(park)
    if len(names) != 1 or context.signs_exchange or park.reserve or park.interruptible or not park.observed():
        return None
    if park.dump.keys() & {park.grid.carrier, *park.supply}:
        # Only a solver sees when it pays to buy and dump.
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
    # The plants run free; what the schedule curtails or sheds is decided anew.
    free_kw = others[GRID, "import"] - others[GRID, "export"] + others[name, "discharge"] - others[name, "charge"]
    free_kw = free_kw + others.get((park.grid.carrier, "unserved"), 0) - others[park.grid.carrier, "spill"]
    plants = [plant for plant, settings in park.renewable.items() if settings.carrier in (None, park.grid.carrier)]
    free_kw = free_kw - sum(others[plant, "curtailed"] for plant in plants)
    fixed_kw = free_kw - net_load_kw(park, context, others)
    net_kw = np.atleast_2d(fixed_kw + net_load_kw(park, context, prospects.paths_kw))
    import_kw, export_kw = park.grid.limits_kw(context)

    cap_kw = park.grid.defended_kw(context)
    if context.peak_price:
        is_this_month = np.array([day.month == horizon.dates[0].month for day in horizon.dates])
        ahead = min(int(is_this_month.sum()), round(24 / horizon.step_hours))
        cap_kw[is_this_month] = holdable_cap_kw(
            net_kw[:, :ahead], Shaver.of([limits]), limits.start_kwh - limits.min_kwh, cap_kw[0]
        )
    cap_kw = np.minimum(cap_kw, import_kw)
    peak_hours = _PEAK_HOURS if park.control.runs_rule else _FIXED_PEAK_HOURS
    surcharges = [Surcharge(cap_kw, np.full(len(horizon), context.peak_price / peak_hours), 0 * import_kw)] * bool(
        context.peak_price
    )
    # The day-ahead plan's protection: one path is as bad as its worst case wherever that would overload the connection.
    adverse_kw, guarded_kw = fixed_kw + net_load_kw(park, context, prospects.adverse_kw), net_kw.copy()
    guarded_kw[0] = np.where(adverse_kw > import_kw, np.maximum(adverse_kw, net_kw[0]), net_kw[0])
    if (guarded_kw + limits.charge_kw > import_kw).any():
        surcharges.append(Surcharge(import_kw, context.unserved_price, 0 * import_kw))
    curtailed_price = np.max(
        [
            horizon.values(park.renewable[plant].om_price) - horizon.values(park.renewable[plant].curtailment_price)
            for plant in plants
        ]
        or [-context.spill_price],
        axis=0,
    )
    buy_price, sell_price = park.grid.prices(context)
    tariff = Tariff(
        buy_price,
        np.maximum(sell_price, np.minimum(curtailed_price, buy_price)),
        export_kw,
        curtailed_price,
        surcharges,
    )

    noise_kw = np.zeros(len(horizon)) if park.control.runs_rule else _noise_kw(net_kw, prospects.binding_steps)
    end_price = _END_SHARE * buy_price.min() + (1 - _END_SHARE) * np.where(export_kw > 0, sell_price, 0).mean()
    value = storage_value(
        limits, om_price, tariff, guarded_kw, noise_kw, max(end_price, 0) * limits.hours / limits.loss_kwh[-1]
    )
    rule: Schedule = {}
    if park.control.runs_rule:
        found = reacting(limits, om_price, tariff, value, free_kw[:count], cap_kw)
        power_kw, reserve_kwh = found.power_kw, np.maximum(found.reserve_kwh, store.min_kwh)
        rule = {
            BAND_LOW: found.band_low_kw,
            BAND_HIGH: found.band_high_kw,
            IMPORT_CAP: cap_kw[:count],
            (name, "reserve"): reserve_kwh,
        }
    else:
        power_kw = fixed_powers_kw(
            limits, om_price, tariff, value, net_kw[:, :count], _WIDENING * net_kw.std(axis=0) + 1e-6
        )

    setpoints = {(name, "charge"): np.maximum(power_kw, 0), (name, "discharge"): np.maximum(-power_kw, 0)}
    # Curtailing pays where a kWh costs less at the meter than from the plant.
    least_kw = np.where(buy_price < curtailed_price, cap_kw, np.where(sell_price < curtailed_price, 0, -export_kw))
    surplus_kw = np.maximum(least_kw[:count] - free_kw[:count] - power_kw, 0)
    for plant in plants:
        setpoints[plant, "curtailed"] = np.minimum(
            surplus_kw, (others[plant, "used"] + others[plant, "curtailed"])[:count]
        )
        surplus_kw = surplus_kw - setpoints[plant, "curtailed"]
    if rule:
        rule[BAND_LOW] = np.minimum(np.maximum(rule[BAND_LOW], np.minimum(least_kw[:count], 0)), rule[BAND_HIGH])
    return setpoints, rule


def _noise_kw(net_kw: Floats, period: int) -> Floats:
    deviations_kw = net_kw - net_kw.mean(axis=0)
    before_kw = np.pad(deviations_kw, [(0, 0), (period, 0)])[:, : net_kw.shape[1]]
    return _UNANSWERED * (deviations_kw - before_kw).std(axis=0) + 1e-6
