"""What a park does in one outcome, and what that costs."""

from dataclasses import dataclass

import numpy as np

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
    "start",
    "peak",
    "carbon",
    "curtailment",
    "reserve",
    "interruptible",
    "imbalance",
    "unserved",
    "spill",
    "level_breach",
    "hold_breach",
)

# The decisions that others rely on, and that a re-dispatch therefore keeps.
SIGNED_QUANTITIES = ("nomination", "reserve_up", "reserve_down", "held", "tariff")

# What a demand does not get, and what a flexible load lacks when its window closes.
UNSERVED_QUANTITIES = ("unserved", "shortfall")

_UNITS = {
    "level": "kWh",
    "level_breach": "kWh",
    "drawn": "kWh",
    "drawn_low": "kWh",
    "reserve": "kWh",
    "level_low": "kWh",
    "target_shortfall": "kWh",
    "cycles": "cycles",
    "cycles_high": "cycles",
    "mode": "flag",
    "on": "flag",
    "marginal_price": "per kWh",
    "tariff": "per kWh",
}


def unit_of(quantity: str) -> str:
    return "place" if quantity.startswith(("shortage_order_", "surplus_order_")) else _UNITS.get(quantity, "kW")


@dataclass(frozen=True)
class Dispatch:
    """A schedule that has passed the audit, with the audit's own costs."""

    schedule: Schedule
    step_costs: dict[str, Floats]
    # None where the site gives no emission factor.
    emissions_kg: float | None = None

    @property
    def costs(self) -> dict[str, float]:
        return {kind: float(amounts.sum()) + 0.0 for kind, amounts in self.step_costs.items()}

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    def energy_kwh(self, quantity: str, step_hours: float) -> float:
        """The quantity's size, summed over all assets and steps. Unserved energy takes in shortfalls."""
        names = UNSERVED_QUANTITIES if quantity == "unserved" else (quantity,)
        series = [values for (_, name), values in self.schedule.items() if name in names]
        return float(np.abs(series).sum() * step_hours)
