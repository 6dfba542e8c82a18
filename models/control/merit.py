"""What it costs to balance a carrier by moving each asset, with what that does to its other carriers."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.movers import Mover, park_movers
from parkgrid.models.control.rule import MOST_CARRIERS_IN_CHAIN
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Key, Schedule


@dataclass
class Merit:
    """Prices are per kWh and by step, and infinite where it cannot be done. `sign` is 1 to get more, -1 for less."""

    movers: Sequence[Mover]
    grid_carrier: str
    grid_price: Floats
    # Where the movers stand. Without it, each has room both ways.
    planned: Schedule | None = None
    _known: dict[tuple[str, int, frozenset[str]], Floats] = field(default_factory=dict)

    def of_mover(self, mover: Mover, carrier: str, sign: int, chain: frozenset[str] = frozenset()) -> Floats:
        direction = _direction(mover, carrier, sign)
        flows = mover.flows_from(self.planned[mover.key], direction) if self.planned and mover.bends else mover.flows
        size, cost = np.abs(flows[carrier]), direction * mover.price
        for other, flow in flows.items():
            if other != carrier and flow.any():
                price = self.of_carrier(other, -_direction(mover, other, direction), chain | {carrier})
                cost = cost + np.where(flow != 0, price, 0) * np.abs(flow)
        return np.where(size > 0, cost / np.where(size > 0, size, 1), np.inf)

    def of_carrier(self, carrier: str, sign: int, chain: frozenset[str] = frozenset()) -> Floats:
        if carrier == self.grid_carrier:
            return sign * self.grid_price
        if (carrier, sign, chain) not in self._known:
            prices = [np.full(len(self.grid_price), np.inf)]
            for mover in self.movers if len(chain) < MOST_CARRIERS_IN_CHAIN else ():
                if carrier in mover.flows and chain.isdisjoint(mover.flows):
                    has_room = self._has_room(mover, _direction(mover, carrier, sign))
                    prices.append(np.where(has_room, self.of_mover(mover, carrier, sign, chain), np.inf))
            self._known[carrier, sign, chain] = np.min(prices, axis=0)
        return self._known[carrier, sign, chain]

    def of_dumping(self, dump: Mover, sign: int) -> Floats:
        """Of the grid's carrier, from the cheapest converter that is then left with a surplus for this dump."""
        carrier, grid = dump.key[0], self.grid_carrier
        others = [mover for mover in self.movers if carrier not in mover.flows]
        alone = Merit([*others, dump], grid, self.grid_price, self.planned)
        prices = [
            alone.of_mover(mover, grid, sign)
            for mover in self.movers
            if {carrier, grid} <= mover.flows.keys() and _direction(mover, grid, sign) == _direction(mover, carrier, 1)
        ]
        return np.min([np.full(len(self.grid_price), np.inf), *prices], axis=0)

    def _has_room(self, mover: Mover, direction: int) -> Flags | bool:
        if self.planned is None:
            return direction > 0
        power_kw = self.planned[mover.key]
        return (mover.high_kw - power_kw if direction > 0 else power_kw - mover.low_kw) > 1e-3


def _direction(mover: Mover, carrier: str, sign: int) -> int:
    return sign if mover.flows[carrier].sum() > 0 else -sign


def stored_energy_prices(park: Park, context: ModelContext, quantile: float) -> dict[Key, float]:
    """A rough worth of a kWh in each store: that quantile, over the steps, of what its discharge would replace."""
    movers = [mover for mover in park_movers(park, context) if mover.key[1] in ("purchase", "input")]
    buy_price = park.grid.prices(context)[0]
    merit, prices = Merit(movers, park.grid.carrier, buy_price), {}
    for name, store in park.store.items():
        replaced = merit.of_carrier(store.outlet, 1)
        if np.isinf(replaced).all():
            # Only the store gives it, so it is worth what the best of its users makes of it.
            uses = [
                sum(flow * np.nan_to_num(merit.of_carrier(other, 1), posinf=0) for other, flow in user.flows.items())
                - user.price
                for user in movers
                if store.outlet in user.flows
            ]
            replaced = np.max([np.zeros(len(buy_price)), *uses], axis=0) if uses else buy_price
        limits, om_price = (
            store.limits(name, context.horizon, context.conditions),
            context.horizon.values(store.om_price),
        )
        worth = (replaced - om_price) * limits.hours / limits.loss_kwh
        prices[name, "level"] = max(float(np.quantile(worth[np.isfinite(worth)], quantile)), 0.0)
    return prices
