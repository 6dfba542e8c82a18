"""Setpoints and rule for a site's one store on the grid's carrier, from what its energy is worth."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.storage_value import StorageValue, Tariff
from parkgrid.models.park.kinds.store_limits import StoreLimits

_TRIALS = 201


@dataclass(frozen=True)
class BatteryRule:
    # Charging is positive.
    power_kw: Floats
    band_low_kw: Floats
    band_high_kw: Floats
    reserve_kwh: Floats


def _reach_kw(limits: StoreLimits, step: int, level_kwh: float) -> tuple[float, float]:
    tapered_kw = limits.taper.most_kw(level_kwh, limits.gain_kwh[step]) if limits.taper else np.inf
    return (
        -min(limits.discharge_kw[step], max(level_kwh - limits.lower_kwh[0], 0) / limits.loss_kwh[step]),
        min(limits.charge_kw[step], tapered_kw, max(limits.upper_kwh[0] - level_kwh, 0) / limits.gain_kwh[step]),
    )


def _kwh_per_kw(limits: StoreLimits, step: int, power_kw: float) -> float:
    return limits.gain_kwh[step] if power_kw > 0 else limits.loss_kwh[step]


def reacting(
    limits: StoreLimits, om_price: Floats, tariff: Tariff, value: StorageValue, net_kw: Floats, cap_kw: Floats
) -> BatteryRule:
    """For a controller that runs the rule. The powers are what it does if the net load is `net_kw`."""
    rows, level_kwh = [], limits.start_kwh
    for step, net in enumerate(net_kw.tolist()):
        level_kwh *= limits.kept
        gain, loss, cap = limits.gain_kwh[step], limits.loss_kwh[step], cap_kw[step]
        buy, export_kw = tariff.buy_price[step], tariff.export_max_kw[step]
        sell = tariff.sell_price[step] if export_kw else tariff.curtailed_price[step]
        # The levels up to which buying and keeping a surplus pay, and down to which covering load and selling do.
        bought_kwh, soaked_kwh = (
            value.level_worth_kwh(step, (price + om_price[step]) * limits.hours / gain) for price in (buy, sell)
        )
        reserve_kwh, unsold_kwh = (
            value.level_worth_kwh(step, (price - om_price[step]) * limits.hours / loss) for price in (buy, sell)
        )
        least_kw, most_kw = _reach_kw(limits, step, level_kwh)
        # Where the two are equal, a surplus is kept: the next revision can still sell it.
        is_kept = soaked_kwh > level_kwh - value.cell_kwh
        low, high, wanted_kw = 0.0 if is_kept else -export_kw, 0.0, 0.0
        if bought_kwh > level_kwh + value.cell_kwh / 2:
            high, wanted_kw = cap, min((bought_kwh - level_kwh) / gain, most_kw)
            low = cap if net + wanted_kw > cap else low
        elif export_kw and sell > 0 and unsold_kwh < level_kwh - value.cell_kwh:
            low, wanted_kw = -export_kw, (unsold_kwh - level_kwh) / loss
            reserve_kwh = min(reserve_kwh, unsold_kwh)
        power = min(max(wanted_kw, low - net), high - net)
        power = min(max(power, -max(level_kwh - reserve_kwh, 0) / loss), cap - net)
        power = min(max(power, least_kw), most_kw)
        level_kwh += power * _kwh_per_kw(limits, step, power)
        rows.append((power, low, high, reserve_kwh))
    return BatteryRule(*np.array(rows).T)


def fixed_powers_kw(
    limits: StoreLimits, om_price: Floats, tariff: Tariff, value: StorageValue, net_kw: Floats, noise_kw: Floats
) -> Floats:
    """For a controller that knows only setpoints: each step's cheapest power on average over the paths."""
    powers_kw, level_kwh = np.zeros(net_kw.shape[1]), limits.start_kwh
    for step in range(len(powers_kw)):
        level_kwh *= limits.kept
        least_kw, most_kw = _reach_kw(limits, step, level_kwh)
        trials_kw = np.unique(
            [*np.linspace(least_kw, most_kw, _TRIALS), 0, np.clip(-net_kw[:, step].mean(), least_kw, most_kw)]
        )
        between_kw = (trials_kw[1:] + trials_kw[:-1]) / 2
        kwh_per_kw = np.where(between_kw > 0, limits.gain_kwh[step], limits.loss_kwh[step])
        prices = tariff.marginal_price(step, net_kw[:, step, np.newaxis] + between_kw, noise_kw[step]).mean(axis=0)
        worth = value.slope_at(step, level_kwh + between_kw * kwh_per_kw) * kwh_per_kw / limits.hours
        # Of equal powers, the smallest.
        idling = (om_price[step] + 1e-4 * np.abs(prices) + 1e-9) * np.sign(between_kw)
        costs = np.append(0, np.cumsum((prices + idling - worth) * np.diff(trials_kw)))
        powers_kw[step] = trials_kw[costs.argmin()]
        level_kwh += powers_kw[step] * _kwh_per_kw(limits, step, powers_kw[step])
    return powers_kw
