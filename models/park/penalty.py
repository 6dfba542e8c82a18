"""The prices of shortage and surplus."""

from __future__ import annotations

from typing import TYPE_CHECKING

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.context import fee_values
from parkgrid.models.settings import (
    Fee,
    Settings,
)

if TYPE_CHECKING:
    pass

# A fixed default would be cheaper than electricity in some currencies, and the plan would shed load
# for profit. So the defaults rise with the park's own prices: (least, multiple of the dearest price).
_UNSERVED_DEFAULT = (5.0, 20.0)
_SPILL_DEFAULT = (1.0, 4.0)


class Penalty(Settings):
    """Every demand may go unserved and every carrier may spill, so a shortage gives a plan that names it."""

    unserved_price: Fee | None = None
    """Per kWh of demand not met. Default: 20 times the plan's dearest price, and at least 5."""
    spill_price: Fee | None = None
    """Per kWh thrown away. Default: 4 times the plan's dearest price, and at least 1."""

    def prices(self, horizon: Horizon, dearest_price: float) -> tuple[Floats, Floats]:
        """The prices of unserved and of spilled energy."""

        def price(key: str, least: float, multiple: float) -> Floats:
            given = getattr(self, key)
            default = max(least, multiple * dearest_price)
            return fee_values(horizon, default if given is None else given, f"penalty.{key}")

        return price("unserved_price", *_UNSERVED_DEFAULT), price("spill_price", *_SPILL_DEFAULT)
