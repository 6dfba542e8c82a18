"""What each kind of equipment provides."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from parkgrid.models.arrays import Floats
from parkgrid.models.park.audit import Audit
from parkgrid.models.park.context import Context
from parkgrid.models.park.schedule import Key, Schedule
from parkgrid.models.settings import Settings

if TYPE_CHECKING:
    # Pyomo takes long to import, and reading a site file does not need it.
    from parkgrid.models.park.assembly import Assembly


@dataclass(frozen=True)
class Exposure:
    """A quantity that is only forecast, and how the day's cost depends on it.

    With the carrier worth `price` at the margin, one more kWh changes the cost by
    `flat_slope - max(0, price - kink_price)`.
    """

    key: Key
    carrier: str
    forecast_kw: Floats
    capacity_kw: float
    flat_slope: Floats
    kink_price: Floats


class Part(Settings):
    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        """The carriers that the part can add to."""
        return ()

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        """The carriers that the part can draw on."""
        return ()

    def exposure(self, name: str, context: Context) -> Exposure | None:
        return None

    @abstractmethod
    def build(self, name: str, park: "Assembly") -> None:
        """Add the part's variables, equations and costs."""

    def complete(self, name: str, context: Context, schedule: Schedule) -> None:
        """Add the quantities that follow from the variables."""

    def remarks(self, name: str, context: Context, schedule: Schedule) -> Iterable[str]:
        """What an operator must be told about the part in this schedule."""
        return ()

    @abstractmethod
    def audit(self, name: str, audit: Audit) -> None:
        """Check the part's limits, and book its flows and costs."""
