"""What a kWh in a store is worth at each level and step, by dynamic programming over paths of the net load.

The worth of a level is concave, so it is kept as its slopes on a grid of levels, and one step back is a merge of
two sorted lists. The plant is taken to stay on a path for some hours and then to move to any other: it
neither knows the future, nor forgets that a dull morning makes a dull afternoon likely.
"""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.restraints import Restraints
from parkgrid.models.park.kinds.store_limits import StoreLimits

_CELLS = 200
_PERSISTENCE_H = 8.0


@dataclass(frozen=True)
class Surcharge:
    """By step: what a kWh costs more above some import, which may only be known to within a doubt."""

    above_kw: Floats
    price: Floats
    doubt_kw: Floats


@dataclass(frozen=True)
class Tariff:
    """The price of one more kWh at the grid meter, by step."""

    buy_price: Floats
    sell_price: Floats
    export_max_kw: Floats
    # What a kWh beyond the export limit is worth, as it is curtailed.
    curtailed_price: Floats
    surcharges: list[Surcharge]

    def marginal_price(self, step: int, exchange_kw: Floats, noise_kw: float) -> Floats:
        """Its mean, if the exchange is only known to within `noise_kw`."""

        def above(limit_kw: Floats | float, noise_kw: float = noise_kw) -> Floats | Flags:
            if not noise_kw:
                return exchange_kw > limit_kw
            return 0.5 + 0.5 * np.tanh((exchange_kw - limit_kw) * (0.9 / noise_kw))

        sell_price, curtailed_price = self.sell_price[step], self.curtailed_price[step]
        price = curtailed_price + (sell_price - curtailed_price) * above(-self.export_max_kw[step])
        price += (self.buy_price[step] - sell_price) * above(0)
        for surcharge in self.surcharges:
            price += surcharge.price[step] * above(surcharge.above_kw[..., step, np.newaxis], surcharge.doubt_kw[step])
        return price


@dataclass(frozen=True)
class StorageValue:
    lowest_kwh: float
    cell_kwh: float
    # (steps, cells): per kWh at the end of each step, falling with the level.
    slopes: Floats

    def level_worth_kwh(self, step: int, price: float) -> float:
        """The level up to which a kWh at the step's end is worth more than the price."""
        return self.lowest_kwh + self.cell_kwh * int((self.slopes[step] > price + 1e-4 * abs(price) + 1e-9).sum())

    def slope_at(self, step: int, levels_kwh: Floats) -> Floats:
        cells = ((levels_kwh - self.lowest_kwh) / self.cell_kwh).astype(int)
        return self.slopes[step][np.clip(cells, 0, self.slopes.shape[1] - 1)]


def storage_value(
    limits: StoreLimits,
    om_price: Floats,
    tariff: Tariff,
    net_kw: Floats,
    noise_kw: Floats,
    end_price: float,
    restraints: Restraints | None = None,
) -> StorageValue:
    """`net_kw` is (paths, steps). `noise_kw` is what a setpoint cannot answer within each step."""
    rise_kwh, fall_kwh = limits.charge_kw * limits.gain_kwh, limits.discharge_kw * limits.loss_kwh
    # A store for weeks would have too coarse a grid if it covered levels that cannot be reached.
    lowest_kwh = max(float(limits.lower_kwh[0]), limits.start_kwh - float(fall_kwh.sum()))
    highest_kwh = min(float(limits.upper_kwh[0]), limits.start_kwh + float(rise_kwh.sum()))
    cell_kwh = max(highest_kwh - lowest_kwh, 1e-6) / _CELLS
    staying = np.exp(-limits.hours / _PERSISTENCE_H)
    paths, steps = net_kw.shape
    by_path, slopes = np.full((paths, _CELLS), end_price), np.empty((steps, _CELLS))
    levels_kwh = lowest_kwh + (np.arange(_CELLS) + 0.5) * cell_kwh
    for step in range(steps - 1, -1, -1):
        if restraints:
            by_path = by_path + restraints.target_worth(step, levels_kwh, cell_kwh)
        slopes[step] = by_path.sum(axis=0) / paths
        ups, downs = (min(round(most_kwh[step] / cell_kwh), _CELLS) for most_kwh in (rise_kwh, fall_kwh))
        changes_kwh = (np.arange(-downs, ups) + 0.5) * cell_kwh
        kwh_per_kw = np.where(changes_kwh > 0, limits.gain_kwh[step], limits.loss_kwh[step])
        prices = tariff.marginal_price(step, net_kw[:, step, np.newaxis] + changes_kwh / kwh_per_kw, noise_kw[step])
        costs = (prices + om_price[step] * np.sign(changes_kwh)) * (limits.hours / kwh_per_kw)
        if restraints:
            costs = restraints.barred(step, changes_kwh / kwh_per_kw, costs)
        later = staying * by_path + (1 - staying) * slopes[step]
        merged = np.hstack([later, costs])
        merged.sort(axis=1)
        by_path = merged[:, downs : downs + _CELLS][:, ::-1]
        if restraints:
            by_path = restraints.tapered(step, levels_kwh, cell_kwh, later, costs[:, downs:], by_path)
        by_path = limits.kept * by_path
    return StorageValue(lowest_kwh, cell_kwh, slopes)
