"""A park's equipment as things that can move within a step: what each gives and takes, costs, and may reach."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.bends import Bends
from parkgrid.models.control.coupling import Coupling
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.models.park.kinds.curve import PartLoad
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import INTERRUPTIBLE, Key

# Enough to be past a bend that a solver's schedule sits on.
_NUDGE_KW = 1e-3


@dataclass(frozen=True)
class Mover:
    """Arrays are by step."""

    key: Key
    # What one kW gives to each carrier; what it takes is negative.
    flows: Mapping[str, Floats]
    price: Floats
    low_kw: Floats
    high_kw: Floats
    # The part-load curves. For their carriers, `flows` is the mean up to the highest output.
    bends: Bends | None = None

    def flows_from(self, power_kw: Floats, direction: int) -> Mapping[str, Floats]:
        """For a move up (1) or down (-1). Where a curve is flat or falls, the move must go further, so at the mean."""
        if self.bends is None:
            return self.flows
        slopes, flows = [self.bends.slopes(kw + direction * _NUDGE_KW) for kw in power_kw.tolist()], dict(self.flows)
        for carrier in self.bends.flows_kw:
            own = np.array([by_carrier[carrier] for by_carrier in slopes])
            flows[carrier] = np.where(own * flows[carrier] > 0, own, flows[carrier])
        return flows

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
    movers += [_converter(name, unit, context) for name, unit in park.converter.items()]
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


def couplings(park: Park, horizon: Horizon, keys: Sequence[Key]) -> list[list[Coupling]]:
    """The inverters of each step, for devices with these keys. A store's is that of its discharge."""
    by_step: list[list[Coupling]] = [[] for _ in range(len(horizon))]
    for name, inverter in park.inverter.items():
        store = None if inverter.store is None else keys.index((inverter.store, "discharge"))
        plants = [keys.index((plant, "used")) for plant in inverter.renewables]
        for found, low_kw, high_kw in zip(by_step, *inverter.dc_range_kw(name, horizon), strict=True):
            found.append(Coupling(store, plants, float(low_kw), float(high_kw), inverter.efficiency))
    return by_step


def _converter(name: str, unit: Converter, context: ModelContext) -> Mover:
    horizon, bends = context.horizon, None
    span, flows = unit.input_range(name, context), unit.factors(name, horizon)
    if unit.curve and unit.max_kw:
        part_load = PartLoad.between(unit.curve, 0, unit.max_kw)
        inputs_kw, net_kw = part_load.inputs_kw, {}
        for carrier, outputs_kw in part_load.outputs_kw.items():
            highest = 1 + outputs_kw[1:].argmax()
            flows[carrier] = np.full(len(horizon), outputs_kw[highest] / inputs_kw[highest])
            net_kw[carrier] = (outputs_kw - inputs_kw * (carrier == unit.input)).tolist()
        bends = Bends(inputs_kw.tolist(), net_kw)
    flows[unit.input] = flows.get(unit.input, np.zeros(len(horizon))) - 1
    return Mover((name, "input"), flows, horizon.values(unit.om_price), span.lower_kw, span.upper_kw, bends)
