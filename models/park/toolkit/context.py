"""What every part of a park may know beyond its own parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.schedule import Key, Schedule

Commit = Literal["modes", "exchange"]


@dataclass(frozen=True)
class BoundaryConditions:
    """What is already settled when a plan is made. A first plan for a whole day needs none of it."""

    # Quantities just before the first step, such as each store's level.
    start: Mapping[Key, float] = field(default_factory=dict)
    # Levels to end at, in place of the stores' own.
    end: Mapping[Key, float] = field(default_factory=dict)
    # Decisions that may no longer change. NaN leaves a step open.
    signed: Schedule = field(default_factory=dict)
    # Values of uncertain quantities that replace their forecasts.
    expected: Schedule = field(default_factory=dict)
    # What a kWh is worth at the end, for the levels that have no target.
    end_prices: Mapping[Key, float] = field(default_factory=dict)
    # The lowest that each uncertain demand is known to go, which behind a net meter is below zero.
    least_kw: Mapping[Key, float] = field(default_factory=dict)
    # For each uncertain quantity (2, steps): how low and how high it may turn out. Only restricted stores ask.
    spans_kw: Schedule = field(default_factory=dict)


@dataclass(frozen=True)
class ModelContext:
    horizon: Horizon
    conditions: BoundaryConditions
    commit: Commit
    grid_carrier: str
    unserved_price: Floats
    spill_price: Floats
    # Of interruptible load; infinite without any.
    cut_price: Floats
    carbon_price_per_kg: float
    # The highest of the site's prices per kWh, and its demand charge per kW.
    dearest_price: float
    peak_price: float
    # What the reserves must fit in: the share of the grid connection that is available, the room
    # between its two limits, and the load that can be held.
    grid_share: Floats
    grid_room_kw: Floats
    interruptible_kw: Floats
    # What happened is being priced, so prices that no plan could take are allowed.
    is_bill: bool = False
    # Of the plants that an operator holds.
    plant_caps_kw: Mapping[str, Floats] = field(default_factory=dict)

    def cap_kw(self, plant: str) -> Floats | float:
        """A bill takes what a plant gave, whether or not it kept to its cap."""
        return math.inf if self.is_bill else self.plant_caps_kw.get(plant, math.inf)

    @property
    def signed(self) -> Schedule:
        return self.conditions.signed

    @property
    def signs_exchange(self) -> bool:
        """Whether the nomination, reserves and held load are fixed the day before."""
        return self.commit == "exchange"
