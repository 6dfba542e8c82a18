"""A lone store's restrictions, in the terms of the dynamic program that values its energy.

Each keeps the worth of a level concave. A cycle limit would need a second dimension, so it is left out, and
a revision in which it binds goes to the solver.
"""

from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.prospects import net_load_kw
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.kinds.store_limits import StoreLimits
from parkgrid.models.park.kinds.store_sources import generation_kw
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule

# Per kWh: no level is ever worth this much.
_BARRED_PRICE = 1e18
# As a share of the capacity: more than the program's grid of levels can explain.
_OVERRULED_SHARE = 0.02


@dataclass(frozen=True)
class Restraints:
    limits: StoreLimits
    # (paths, steps): what the site generates and uses, or infinite where the store is not held to that.
    most_in_kw: Floats
    most_out_kw: Floats
    # By step, for each kWh below a target.
    target_price: Floats

    @classmethod
    def of(
        cls, park: Park, context: ModelContext, name: str, others: Schedule, paths_kw: Schedule, net_kw: Floats
    ) -> "Restraints | None":
        """`others` is what the rest of the site does, and `net_kw` the exchange on each path with the store idle."""
        store, carrier = park.store[name], park.grid.carrier
        if not store.is_restricted:
            return None
        limits, demand = store.limits(name, context.horizon, context.conditions), (carrier, "base_demand")
        plants = [plant for plant, found in park.renewable.items() if found.carrier in (None, carrier)]
        without_plants = others | {(plant, "used"): 0 * others[plant, "used"] for plant in plants}
        load_kw = paths_kw.get(demand, others.get((carrier, "demand"), 0.0))
        units_kw = generation_kw(park, without_plants | {(carrier, "demand"): 0 * net_kw[0]})
        plants_kw = -net_load_kw(park, context, {key: paths for key, paths in paths_kw.items() if key != demand})
        made_kw = np.maximum(plants_kw, 0) + units_kw + np.maximum(-load_kw, 0) + 0 * net_kw
        return cls(
            limits,
            made_kw + (np.inf if store.grid_charging else 0),
            np.maximum(net_kw + made_kw, 0) + (np.inf if store.grid_discharging else 0),
            limits.target_prices(context) if store.targets else 0 * limits.gain_kwh,
        )

    def for_setpoints(self, runs_rule: bool) -> StoreLimits:
        """A rule adapts to the path that comes. A setpoint must hold on all of them."""
        pick = np.mean if runs_rule else np.min
        return replace(
            self.limits,
            charge_kw=np.minimum(self.limits.charge_kw, pick(self.most_in_kw, axis=0)),
            discharge_kw=np.minimum(self.limits.discharge_kw, pick(self.most_out_kw, axis=0)),
        )

    def target_worth(self, step: int, levels_kwh: Floats, cell_kwh: float) -> Floats | float:
        """What a kWh at the step's end is worth more, in each cell that begins below the target."""
        if self.limits.target_kwh is None:
            return 0.0
        return self.target_price[step] * (levels_kwh - cell_kwh / 2 < self.limits.target_kwh[step] - 1e-9)

    def barred(self, step: int, powers_kw: Floats, costs: Floats) -> Floats:
        """`costs` (paths, powers), with those out of reach priced so that they are never chosen."""
        costs = np.where(powers_kw > self.most_in_kw[:, step, np.newaxis], _BARRED_PRICE, costs)
        return np.where(-powers_kw > self.most_out_kw[:, step, np.newaxis], -_BARRED_PRICE, costs)

    def tapered(
        self, step: int, levels_kwh: Floats, cell_kwh: float, later: Floats, costs: Floats, now: Floats
    ) -> Floats:
        """`now` (paths, cells), mended where the store would charge more than its taper lets it.

        A kWh more at the start then ends as only part of a kWh more, and the rest is not bought. `later` is the worth
        at the step's end, and `costs` are those of charging one cell after another.
        """
        taper, gain_kwh = self.limits.taper, self.limits.gain_kwh[step]
        if taper is None or not costs.shape[1]:
            return now
        share = 1 / (1 + taper.kw_per_kwh * gain_kwh)
        rise = (share * taper.limit_kw(levels_kwh) * gain_kwh / cell_kwh).astype(int)
        reached = np.arange(len(levels_kwh)) + rise
        worth, cost = later[:, np.minimum(reached, len(rise) - 1)], costs[:, np.minimum(rise, costs.shape[1] - 1)]
        is_held = (rise < costs.shape[1]) & (reached < len(rise)) & (worth > cost)
        return np.where(is_held, share * worth + (1 - share) * cost, now)


def is_overruled(store: EnergyStore, name: str, context: ModelContext, setpoints: Schedule, bent: Schedule) -> bool:
    """Whether the setpoints had to be bent: for the cycle limit, or for a target that needs a higher peak."""
    if not store.is_restricted:
        return False
    moved_kw = sum(np.abs(bent[name, side] - setpoints[name, side]) for side in ("charge", "discharge"))
    return bool(np.sum(moved_kw) * context.horizon.step_hours > _OVERRULED_SHARE * store.capacity_kwh)
