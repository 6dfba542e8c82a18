"""What each kind of equipment provides."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.profiles import Profile
from parkgrid.models.settings import Settings

if TYPE_CHECKING:
    # Pyomo takes long to import, and reading a site file does not need it.
    from parkgrid.models.park.toolkit.assembly import Assembly


@dataclass(frozen=True)
class Exposure:
    """A quantity that is only forecast, and how the day's cost depends on it.

    With the carrier worth `price` at the margin, one more kWh changes the cost by
    `flat_slope + is_demand * price - max(0, price - kink)`, for a kink between the two `kink_prices`.
    """

    key: Key
    carrier: str
    forecast_kw: Floats
    # Infinite for a demand.
    capacity_kw: float
    flat_slope: Floats
    kink_prices: tuple[Floats, Floats]
    is_demand: bool = False
    # How much of the quantity an outage leaves, which scales that change.
    share: float | Floats = 1.0
    # Whether too little of it can make the plan impossible, whatever the price.
    has_floor: bool = False
    # No outcome may be lower. Only a demand's can be negative.
    floor_kw: float = 0.0


@dataclass(frozen=True)
class Observed:
    """Where an uncertain quantity's history comes from."""

    key: Key
    measured: str | None
    given_forecast: Profile | None
    # Infinite for a demand.
    capacity_kw: float
    # The series that a built-in forecast may use.
    drivers: tuple[str, ...] = ()

    @property
    def forecast(self) -> Profile:
        """The built-in forecast is a series named after the measurements that it comes from."""
        return f"{self.measured}_baseline" if self.given_forecast is None else self.given_forecast

    @property
    def plant_kw(self) -> float:
        """The capacity of a plant; zero for a demand."""
        return self.capacity_kw if math.isfinite(self.capacity_kw) else 0.0

    def expected_kw(self, context: ModelContext) -> Floats:
        return context.conditions.expected.get(self.key, context.horizon.values(self.forecast))


class Part(Settings):
    def observed(self, name: str) -> Observed | None:
        """A part has this exactly when it has an `exposure`."""
        return None

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        """The carriers that the part can add to."""
        return ()

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        """The carriers that the part can draw on."""
        return ()

    def exposure(self, name: str, context: ModelContext) -> Exposure | None:
        return None

    @abstractmethod
    def build(self, name: str, park: "Assembly") -> None:
        """Add the part's variables, equations and costs."""

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        """Add the quantities that follow from the variables."""

    @abstractmethod
    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        """Without a solver: set the part's variables as near to the pattern's as its limits allow."""

    def absorb(self, name: str, context: ModelContext, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        """Without a solver: take up as much of the carriers' surplus or deficit as the part can."""

    def state_after(
        self, name: str, start: Mapping[Key, float], elapsed: Schedule, step_hours: float
    ) -> dict[Key, float]:
        """What the next steps need to know of the steps that have passed."""
        return {}

    @property
    def minutes_past_midnight(self) -> int:
        """How far a day's plan must look into the next day, to know what to leave for it."""
        return 0

    def progress(self, name: str, context: ModelContext, schedule: Schedule, count: int) -> dict[Key, float]:
        """How far it has come with work that outlasts the first so many steps.

        A plan of those steps takes this as its end, and a plan of the next ones as its start.
        """
        return {}

    def assumed_start(self, name: str, context: ModelContext, schedule: Schedule) -> dict[Key, float]:
        """For what nothing says about its start: a guess from a schedule that runs past the first midnight."""
        return {}

    def remarks(self, name: str, context: ModelContext, schedule: Schedule) -> Iterable[str]:
        """What an operator must be told about the part in this schedule."""
        return ()

    @abstractmethod
    def audit(self, name: str, audit: Audit) -> None:
        """Check the part's limits, and book its flows and costs."""


def lean_against(surplus_kw: Floats, given_kw: Floats, lower: float | Floats, upper: float | Floats) -> Floats:
    """The power that a part should give instead. `surplus_kw` is changed in place to what is then left."""
    moved_kw = np.clip(given_kw - surplus_kw, lower, upper)
    surplus_kw += moved_kw - given_kw
    return moved_kw
