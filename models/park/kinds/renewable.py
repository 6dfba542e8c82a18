"""PV, wind and any other plant whose output is forecast (equations 44 and 45)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.part import Exposure, Observed, lean_against
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.settings import Drivers, ExpectedPower, MeasuredSeries, Name, PositiveAmount, Price

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class Renewable(Equipment):
    """A plant that may deliver anything from nothing up to what the weather makes available."""

    capacity_kw: PositiveAmount
    """The most that the plant can deliver."""
    forecast: ExpectedPower | None = None
    """The forecast of the available power. Default: the built-in forecast from `measured`."""
    measured: MeasuredSeries | None = None
    """The series of measured power. Without it no forecast error can be learnt."""
    drivers: Drivers = Field(default_factory=list)
    """Series known the day before that the built-in forecast may use, like `["irradiance"]`. Any unit will do."""
    carrier: Name | None = None
    """What the plant feeds. Default: the grid's carrier."""
    om_price: Price = 0.0
    """Operation and maintenance, per kWh used."""
    curtailment_price: Price = 0.0
    """Per kWh that is available but not used."""

    @model_validator(mode="after")
    def _can_be_forecast(self) -> Self:
        if self.forecast is None and self.measured is None:
            raise ValueError('needs a forecast, or measurements to make one from; add measured = "SERIES"')
        if self.drivers and self.forecast is not None:
            raise ValueError("has drivers beside forecast, but only a built-in forecast uses them; remove one of them")
        return self

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.carrier or grid_carrier]

    def observed(self, name: str) -> Observed:
        return Observed((name, "available"), self.measured, self.forecast, self.capacity_kw, tuple(self.drivers))

    def _share(self, name: str, horizon: Horizon) -> Floats:
        return self.share(horizon, f"renewable.{name}")

    def expected_kw(self, name: str, context: ModelContext) -> Floats:
        """What it could deliver under the forecast, with its outages and holds."""
        available_kw = np.clip(self.observed(name).expected_kw(context), 0, self.capacity_kw)
        return np.minimum(self._share(name, context.horizon) * available_kw, context.cap_kw(name))

    def exposure(self, name: str, context: ModelContext) -> Exposure:
        horizon = context.horizon
        curtailment_price = horizon.values(self.curtailment_price)
        kink_price = horizon.values(self.om_price) - curtailment_price
        return Exposure(
            key=(name, "available"),
            carrier=self.carrier or context.grid_carrier,
            forecast_kw=self.observed(name).expected_kw(context),
            capacity_kw=self.capacity_kw,
            flat_slope=curtailment_price,
            kink_prices=(kink_price, kink_price),
            share=self._share(name, horizon),
        )

    def build(self, name: str, park: Assembly) -> None:
        available = park.uncertain((name, "available"))
        used = park.variable((name, "used"))
        share = self._share(name, park.horizon)
        park.require(lambda step: used[step] <= float(share[step]) * available[step])
        caps_kw = np.broadcast_to(park.context.cap_kw(name), len(share))
        if held := np.flatnonzero(np.isfinite(caps_kw)).tolist():
            park.require(lambda step: used[step] <= float(caps_kw[step]), held)
        park.feed(self.carrier or park.context.grid_carrier, lambda step: used[step])
        curtailment_price = park.horizon.values(self.curtailment_price)
        park.pay(park.horizon.values(self.om_price) - curtailment_price, used)
        park.pay(curtailment_price * share, available)

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        schedule[name, "curtailed"] = (
            self._share(name, context.horizon) * schedule[name, "available"] - schedule[name, "used"]
        )

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        available = np.clip(self.exposure(name, context).forecast_kw, 0, self.capacity_kw)
        schedule[name, "available"] = available
        schedule[name, "used"] = np.clip(
            self._share(name, context.horizon) * available - pattern[name, "curtailed"], 0, context.cap_kw(name)
        )
        self.complete(name, context, schedule)

    def absorb(self, name: str, context: ModelContext, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        surplus_kw = surpluses_kw[self.carrier or context.grid_carrier]
        most_kw = np.minimum(self._share(name, context.horizon) * schedule[name, "available"], context.cap_kw(name))
        schedule[name, "used"] = lean_against(surplus_kw, schedule[name, "used"], 0, most_kw)

    def audit(self, name: str, audit: Audit) -> None:
        available = self._share(name, audit.horizon) * audit.limited((name, "available"), 0, self.capacity_kw)
        used = audit.limited((name, "used"), 0, np.minimum(available, audit.context.cap_kw(name)))
        curtailed = audit.limited((name, "curtailed"), available - used, available - used)
        audit.feed(self.carrier or audit.context.grid_carrier, used)
        audit.pay("operation", audit.horizon.values(self.om_price), used)
        audit.pay("curtailment", audit.horizon.values(self.curtailment_price), curtailed)
