"""A park's equipment as things that can move within a step: what each gives and takes, costs, and may reach."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import INTERRUPTIBLE, Key


@dataclass(frozen=True)
class Mover:
    """Arrays are by step."""

    key: Key
    # What one kW gives to each carrier; what it takes is negative.
    flows: Mapping[str, Floats]
    price: Floats
    low_kw: Floats
    high_kw: Floats

    @property
    def is_dump(self) -> bool:
        return self.key[1] == "dump"

    @property
    def asset(self) -> str:
        """The name under which its places are published. A carrier's own name holds those of its supply."""
        return f"dump.{self.key[0]}" if self.is_dump else self.key[0]


def park_movers(park: Park, context: ModelContext) -> list[Mover]:
    """With the limits that do not depend on the weather, on a level or on what was decided."""
    horizon, grid = context.horizon, park.grid.carrier
    none, one = np.zeros(len(horizon)), np.ones(len(horizon))
    movers = []
    for name, supply in park.supply.items():
        price = horizon.values(supply.price) + supply.carbon_price(context, f"supply.{name}")
        movers.append(Mover((name, "purchase"), {name: one}, price, none, supply.most_kw(name, horizon)))
    for name, unit in park.converter.items():
        span, flows = unit.input_range(name, context), unit.factors(name, horizon)
        flows[unit.input] = flows.get(unit.input, none) - one
        movers.append(Mover((name, "input"), flows, horizon.values(unit.om_price), span.lower_kw, span.upper_kw))
    for name, store in park.store.items():
        limits, price = store.limits(name, horizon, context.conditions), horizon.values(store.om_price)
        movers.append(Mover((name, "charge"), {store.carrier: -one}, price, none, limits.charge_kw))
        movers.append(Mover((name, "discharge"), {store.outlet: one}, price, none, limits.discharge_kw))
    for name, plant in park.renewable.items():
        price = horizon.values(plant.om_price) - horizon.values(plant.curtailment_price)
        most_kw = plant.capacity_kw * plant.share(horizon, f"renewable.{name}")
        movers.append(Mover((name, "used"), {plant.carrier or grid: one}, price, none, most_kw))
    if park.interruptible:
        movers.append(Mover((INTERRUPTIBLE, "cut"), {grid: one}, context.cut_price, none, context.interruptible_kw))
    for name, dump in park.dump.items():
        movers.append(
            Mover((name, "dump"), {name: -one}, dump.prices(name, horizon), none, dump.most_kw(name, horizon))
        )
    return movers
