"""Batteries and tanks of heat, cold or hydrogen (equations 31 to 38)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.audit import Audit
from parkgrid.models.park.part import Part
from parkgrid.models.settings import (
    Amount,
    Name,
    Price,
)

if TYPE_CHECKING:
    from parkgrid.models.park.assembly import Assembly


class Store(Part):
    """Holds energy between steps. In each step it may either charge or discharge."""

    carrier: Name
    """What it charges from."""
    discharges_to: Name | None = None
    """What it feeds. Default: its own carrier."""
    capacity_kwh: Amount
    """The highest level."""
    min_kwh: Amount = 0.0
    """The lowest level."""
    initial_kwh: Amount | None = None
    """The level at the plan's start and end. Default: `min_kwh`."""
    max_kw: Amount
    """The limit on charging and on discharging."""
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 1.0
    """One way: it applies to charging, and again to discharging."""
    om_price: Price = 0.0
    """Operation and maintenance, per kWh charged and per kWh discharged."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.min_kwh <= self.start_kwh <= self.capacity_kwh:
            raise ValueError(
                f"needs min_kwh <= initial_kwh <= capacity_kwh, but has {self.min_kwh:g}, "
                f"{self.start_kwh:g} and {self.capacity_kwh:g}; correct one of them"
            )
        return self

    @property
    def start_kwh(self) -> float:
        return self.min_kwh if self.initial_kwh is None else self.initial_kwh

    @property
    def outlet(self) -> str:
        return self.discharges_to or self.carrier

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        # Shifting a carrier in time is neither a source nor a use of it.
        return {self.outlet} - {self.carrier}

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return {self.carrier} - {self.outlet}

    def _level_limits_kwh(self, horizon: Horizon) -> tuple[Floats, Floats]:
        lower, upper = np.full(len(horizon), self.min_kwh), np.full(len(horizon), self.capacity_kwh)
        lower[-1] = upper[-1] = self.start_kwh
        return lower, upper

    def build(self, name: str, park: Assembly) -> None:
        hours = park.horizon.step_hours
        may_charge = park.variable((name, "mode"), binary=True)
        charge = park.variable((name, "charge"), upper=self.max_kw)
        discharge = park.variable((name, "discharge"), upper=self.max_kw)
        level = park.variable((name, "level"), *self._level_limits_kwh(park.horizon))

        def level_follows(step: int) -> Any:
            before = level[step - 1] if step else self.start_kwh
            gain = self.efficiency * hours * charge[step] - hours / self.efficiency * discharge[step]
            return level[step] - before - gain == 0

        park.require(level_follows)
        park.require(lambda step: charge[step] - self.max_kw * may_charge[step] <= 0)
        park.require(lambda step: discharge[step] + self.max_kw * may_charge[step] <= self.max_kw)
        park.feed(self.carrier, lambda step: -charge[step])
        park.feed(self.outlet, lambda step: discharge[step])
        park.pay(park.horizon.values(self.om_price), charge)
        park.pay(park.horizon.values(self.om_price), discharge)

    def audit(self, name: str, audit: Audit) -> None:
        may_charge = audit.flag((name, "mode"))
        charge = audit.limited((name, "charge"), 0, self.max_kw * may_charge)
        discharge = audit.limited((name, "discharge"), 0, self.max_kw * (1 - may_charge))
        level = audit.limited((name, "level"), *self._level_limits_kwh(audit.horizon))
        gain_kwh = (self.efficiency * charge - discharge / self.efficiency) * audit.horizon.step_hours
        expected = np.append(self.start_kwh, level[:-1]) + gain_kwh
        audit.limited((name, "level"), expected, expected)
        audit.feed(self.carrier, -charge)
        audit.feed(self.outlet, discharge)
        audit.pay("operation", audit.horizon.values(self.om_price), charge + discharge)
