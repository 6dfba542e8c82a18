"""Who gives to and takes from each carrier."""

from dataclasses import dataclass

from parkgrid.models.arrays import Floats
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE, Key, Schedule


@dataclass(frozen=True)
class Flow:
    key: Key
    carrier: str
    label: str
    # 1 where the quantity gives to the carrier, and -1 where it takes.
    sign: int


def park_flows(park: Park, schedule: Schedule) -> list[Flow]:
    grid = park.grid.carrier
    flows = [
        Flow((GRID, "import"), grid, "grid", 1),
        Flow((GRID, "export"), grid, "grid", -1),
        Flow((INTERRUPTIBLE, "cut"), grid, "load cut", 1),
    ]
    # Demand and the plants come first, so that they lie next to the axis of a stacked chart.
    flows[:0] = [Flow((name, "demand"), name, "demand", -1) for name in park.demand] + [
        Flow((name, "used"), plant.carrier or grid, name, 1) for name, plant in park.renewable.items()
    ]
    flows += [Flow((name, "purchase"), name, "bought", 1) for name in park.supply]
    for name, unit in park.converter.items():
        flows += [
            Flow((name, "input"), unit.input, name, -1),
            *(Flow((name, f"output_{carrier}"), carrier, name, 1) for carrier in unit.products),
        ]
    for name, store in park.store.items():
        flows += [Flow((name, "charge"), store.carrier, name, -1), Flow((name, "discharge"), store.outlet, name, 1)]
    flows += [Flow((name, "loss"), grid, "inverter loss", -1) for name in park.inverter]
    flows += [Flow((name, "dump"), name, "dumped", -1) for name in park.dump]
    flows += [Flow((name, "power"), load.carrier or grid, name, -1) for name, load in park.flexible.items()]
    flows += [Flow((name, "unserved"), name, "unserved", 1) for name in park.demand]
    flows += [Flow(key, key[0], "spilt", -1) for key in schedule if key[1] == "spill"]
    return [flow for flow in flows if flow.key in schedule]


def flows_by_carrier(park: Park, schedule: Schedule) -> dict[str, dict[str, Floats]]:
    """In kW by label, with what is taken negative. Each carrier's flows add up to zero."""
    by_carrier: dict[str, dict[str, Floats]] = {}
    for flow in park_flows(park, schedule):
        own = by_carrier.setdefault(flow.carrier, {})
        own[flow.label] = own.get(flow.label, 0) + flow.sign * schedule[flow.key]
    return by_carrier
