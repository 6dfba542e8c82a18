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
    "level_breach",
)

_UNITS = {"level": "kWh", "level_breach": "kWh", "mode": "flag", "tariff": "per kWh"}


def unit_of(quantity: str) -> str:
    return _UNITS.get(quantity, "kW")


@dataclass(frozen=True)
class Dispatch:
    """A schedule that has passed the audit, with the audit's own costs."""

    schedule: Schedule
    step_costs: dict[str, Floats]

    @property
    def costs(self) -> dict[str, float]:
        return {kind: float(amounts.sum()) + 0.0 for kind, amounts in self.step_costs.items()}

    @property
    def cost(self) -> float:
        return sum(self.costs.values())
