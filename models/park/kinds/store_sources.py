"""Stores that may not charge from the grid, or discharge into it.

Together, the first kind take no more than the site generates. With the second kind, the site exports no more than it
generates and its other stores give. Both limits are linear, so the worst case stays at a vertex.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.models.park.kinds.demand import Demand
from parkgrid.models.park.kinds.grid import Grid
from parkgrid.models.park.kinds.renewable import Renewable
from parkgrid.models.park.kinds.supply import Supply
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.models.park.toolkit.schedule import GRID, Schedule

if TYPE_CHECKING:
    from parkgrid.models.park.park import Park
    from parkgrid.models.park.toolkit.assembly import Assembly


def non_importing(park: Park) -> list[str]:
    return [name for name, store in park.store.items() if not store.grid_charging]


def non_exporting(park: Park) -> list[str]:
    return [name for name, store in park.store.items() if not store.grid_discharging]


def _exporting(park: Park) -> list[str]:
    return [name for name, store in park.store.items() if store.grid_discharging and store.outlet == park.grid.carrier]


def _lost_shares(park: Park) -> dict[tuple[str, str], float]:
    """What plants lose in a hybrid inverter on their way to the grid, which no store may make up for."""
    return {(plant, "used"): 1 - park.inverter[name].efficiency for plant, name in park.inverter_of_plants().items()}


def check_sources(park: Park) -> None:
    """Raises `ValueError`, as a validator does."""
    grid = park.grid.carrier
    for name, store in park.store.items():
        for key, carrier in (("grid_charging", store.carrier), ("grid_discharging", store.outlet)):
            if not getattr(store, key) and carrier != grid:
                raise ValueError(f'store.{name}.{key}: the grid carries "{grid}" and not "{carrier}"; remove the key')


@dataclass(frozen=True)
class SureFlows:
    """What can be counted on, on the grid's carrier and by step. Without spans, that is the forecast."""

    plants_kw: Floats
    least_load_kw: Floats
    most_load_kw: Floats

    @classmethod
    def of(cls, park: Park, context: ModelContext) -> SureFlows:
        horizon, carrier = context.horizon, park.grid.carrier

        def span_kw(observed: Observed) -> Floats:
            found = context.conditions.spans_kw.get(observed.key)
            return np.array([observed.expected_kw(context)] * 2) if found is None else found[:, : len(horizon)]

        plants_kw, load_kw = np.zeros(len(horizon)), np.zeros((2, len(horizon)))
        for name, plant in park.renewable.items():
            if plant.carrier in (None, carrier):
                least_kw = np.clip(span_kw(plant.observed(name))[0], 0, plant.capacity_kw)
                plants_kw += plant.share(horizon, f"renewable.{name}") * least_kw
        if demand := park.demand.get(carrier):
            observed = demand.observed(carrier)
            load_kw += span_kw(observed) if observed else horizon.values(demand.kw or 0.0)
            if demand.response:
                # A tariff may move load into any step, so no surplus is sure.
                load_kw[1] = np.maximum(load_kw[1], 0)
        return cls(plants_kw, *load_kw)

    @property
    def surplus_kw(self) -> Floats:
        """Of generation behind a net meter. It is not linear in the demand, so only its sure part is counted."""
        return np.maximum(-self.most_load_kw, 0)


def _sum_of(assembly: Assembly, keys: Iterable[tuple[str, str]], step: int) -> Any:
    return sum(assembly.variables[key][step] for key in keys)


def build_sources(park: Park, assembly: Assembly) -> None:
    """After all parts. A controller that knows only setpoints sees no cloud, so its limits are the sure ones."""
    if not non_importing(park) and not non_exporting(park):
        return
    context, carrier = assembly.context, park.grid.carrier
    sure = SureFlows.of(park, context)
    has_margin = bool(context.conditions.spans_kw) and not park.control.runs_rule
    plants, units, takers = [], [], []
    for name, part, flow in assembly.flows_by_part[carrier]:
        if isinstance(part, Renewable):
            plants.append(flow)
        elif carrier in part.takes(name, carrier):
            takers += [] if isinstance(part, Grid | Demand) else [flow]
        elif isinstance(part, Converter | Supply):
            units.append(flow)

    def total(flows: list[Any], step: int) -> Any:
        return sum(flow(step) for flow in flows)

    if charges := [(name, "charge") for name in non_importing(park)]:

        def beyond_units(step: int) -> Any:
            return _sum_of(assembly, charges, step) - total(units, step) - float(sure.surplus_kw[step])

        assembly.require(lambda step: beyond_units(step) - total(plants, step) <= 0)
        if has_margin:
            assembly.require(lambda step: beyond_units(step) <= float(sure.plants_kw[step]))

    if discharges := [(name, "discharge") for name in non_exporting(park)]:
        fed, others = assembly.variables[GRID, "export"], [(name, "discharge") for name in _exporting(park)]
        surplus_kw = _metered_surplus_kw(park, assembly, sure)
        lost = [(share, assembly.variables[key]) for key, share in _lost_shares(park).items()]

        def generated(step: int) -> Any:
            return total(plants + units, step) - sum(share * used[step] for share, used in lost)

        assembly.require(lambda step: fed[step] - generated(step) - _sum_of(assembly, others, step) <= surplus_kw[step])
        if has_margin:
            intakes = [
                (name, "charge") for name, store in park.store.items() if store.carrier == store.outlet == carrier
            ]
            load_kw = np.maximum(sure.least_load_kw, 0).tolist()
            assembly.require(
                lambda step: (
                    _sum_of(assembly, discharges, step) + total(takers, step) - _sum_of(assembly, intakes, step)
                    <= load_kw[step]
                )
            )


def _metered_surplus_kw(park: Park, assembly: Assembly, sure: SureFlows) -> Any:
    """What may be exported from behind a net meter: its sure surplus, or anything while the stores cannot discharge."""
    context, carrier, sure_kw = assembly.context, park.grid.carrier, sure.surplus_kw.tolist()
    exposure = park.demand[carrier].exposure(carrier, context) if carrier in park.demand else None
    if not (exposure and exposure.floor_kw and context.conditions.spans_kw):
        return sure_kw
    surplus = assembly.helper((GRID, "metered_surplus"))

    def limit_by(may_charge: Any) -> None:
        assembly.require(lambda step: surplus[step] + exposure.floor_kw * may_charge[step] <= sure_kw[step])

    for name in non_exporting(park):
        limit_by(assembly.variables[name, "mode"])
    return surplus


def generation_kw(park: Park, schedule: Schedule) -> Floats:
    """All that feeds the grid's carrier, but for the grid and the stores."""
    carrier = park.grid.carrier
    keys = [(name, "used") for name, plant in park.renewable.items() if plant.carrier in (None, carrier)]
    keys += [(name, f"output_{carrier}") for name, unit in park.converter.items() if unit.input != carrier]
    given_kw = [schedule[key] for key in [*keys, (carrier, "purchase")] if key in schedule]
    behind_meter_kw = -schedule.get((carrier, "demand"), 0 * schedule[GRID, "import"])
    return np.maximum([*given_kw, behind_meter_kw], 0).sum(axis=0)


def from_grid_kw(park: Park, schedule: Schedule) -> Floats:
    """What stores took from the grid although they may not."""
    charge_kw = sum(schedule[name, "charge"] for name in non_importing(park))
    return np.maximum(charge_kw - generation_kw(park, schedule), 0)


def into_grid_kw(park: Park, schedule: Schedule) -> Floats:
    """What stores gave to the grid although they may not."""
    barred_kw, free_kw = (
        sum(schedule[name, "discharge"] for name in names) for names in (non_exporting(park), _exporting(park))
    )
    lost_kw = sum(share * np.maximum(schedule[key], 0) for key, share in _lost_shares(park).items())
    return np.clip(schedule[GRID, "export"] - generation_kw(park, schedule) + lost_kw - free_kw, 0, barred_kw)


def audit_sources(park: Park, audit: Audit) -> None:
    if names := non_importing(park):
        audit.within(f"the charging of {', '.join(names)} from the grid", from_grid_kw(park, audit.schedule), 0, 0)
    if names := non_exporting(park):
        audit.within(f"the discharging of {', '.join(names)} into the grid", into_grid_kw(park, audit.schedule), 0, 0)
