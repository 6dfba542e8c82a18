"""What a park does in one outcome, and what that costs."""

from dataclasses import dataclass

from parkgrid.models.arrays import Floats

# An asset's name and one of its quantities. No two kinds of asset share a quantity, so names may repeat.
Key = tuple[str, str]
Schedule = dict[Key, Floats]

GRID = "grid"
INTERRUPTIBLE = "interruptible"

COST_KINDS = (
    "grid_import",
    "grid_export",
    "supply",
    "operation",
    "curtailment",
    "reserve",
    "interruptible",
    "imbalance",
    "unserved",
    "spill",
)

_UNITS = {"level": "kWh", "mode": "flag", "may_import": "flag", "tariff": "per kWh"}


def unit_of(quantity: str) -> str:
    return _UNITS.get(quantity, "kW")


@dataclass(frozen=True)
class Dispatch:
    """A schedule that has passed the audit, with the audit's own costs."""

    schedule: Schedule
    costs: dict[str, float]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())
