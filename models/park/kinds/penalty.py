"""The prices of shortage and surplus."""

from __future__ import annotations

from typing import TYPE_CHECKING

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.settings import Fee, Settings

if TYPE_CHECKING:
    pass

# A fixed default would be cheaper than electricity in some currencies, and the plan would shed load
# for profit. So the defaults rise with the park's own prices: (least, multiple of the dearest price).
_UNSERVED_DEFAULT = (5.0, 20.0)
_SPILL_DEFAULT = (1.0, 4.0)
_PEAK_MULTIPLE = 4.0


class Penalty(Settings):
    """Every demand may go unserved and every carrier may spill, so a shortage gives a plan that names it."""

    unserved_price: Fee | None = None
    """Per kWh of demand not met. Default: 20 times the plan's dearest price, at least 5, and well above any
    peak charge."""
    spill_price: Fee | None = None
    """Per kWh thrown away. Default: 4 times the plan's dearest price, and at least 1."""

    def prices(self, horizon: Horizon, dearest_price: float, peak_price: float) -> tuple[Floats, Floats]:
        """The prices of unserved and of spilled energy."""

        def price(key: str, least: float, multiple: float) -> Floats:
            given = getattr(self, key)
            default = max(least, multiple * dearest_price)
            return horizon.checked(default if given is None else given, f"penalty.{key}")

        # Shedding one step's load must not be a cheap way round the peak charge either.
        least = max(_UNSERVED_DEFAULT[0], _PEAK_MULTIPLE * peak_price / horizon.step_hours)
        return price("unserved_price", least, _UNSERVED_DEFAULT[1]), price("spill_price", *_SPILL_DEFAULT)
