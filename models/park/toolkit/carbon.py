"""Emissions of what is bought, and their price."""

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.settings import Amount, Ratio, Settings


class Carbon(Settings):
    """A price on the emissions of the grid and the supplies."""

    price_per_t: Amount = 0.0
    """Per tonne of CO2."""


class Emitting(Settings):
    co2_kg_per_kwh: Ratio | None = None
    """Emissions for each kWh bought. With it, plans report theirs."""

    def emission_factor(self, horizon: Horizon, table: str) -> Floats | None:
        return None if self.co2_kg_per_kwh is None else horizon.checked(self.co2_kg_per_kwh, f"{table}.co2_kg_per_kwh")

    def carbon_price(self, context: ModelContext, table: str) -> Floats | float:
        """Per kWh."""
        factor = self.emission_factor(context.horizon, table)
        return 0.0 if factor is None else context.carbon_price_per_kg * factor
