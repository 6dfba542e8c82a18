"""Demand for a carrier."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.response import PriceResponse
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.part import Exposure, Observed, Part, lean_against
from parkgrid.models.park.toolkit.schedule import INTERRUPTIBLE, Schedule
from parkgrid.models.settings import Drivers, ExpectedPower, MeasuredSeries

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly

_FLOOR_HEADROOM = 2.0


class Demand(Part):
    """Demand for the carrier that the table is named after: either known (`kw`) or uncertain (`measured`)."""

    kw: ExpectedPower | None = None
    """The demand, taken as certain."""
    measured: MeasuredSeries | None = None
    """The series of measured demand. With it, the demand joins the uncertainty set. It may be negative, as a net
    meter's is."""
    forecast: ExpectedPower | None = None
    """The forecast of a measured demand. Default: the built-in forecast."""
    drivers: Drivers = Field(default_factory=list)
    """Series known the day before that the built-in forecast may use, like `["temperature"]`. Any unit will do."""
    response: PriceResponse | None = None

    @model_validator(mode="after")
    def _is_known_or_measured(self) -> Self:
        if self.kw is not None and (self.measured is not None or self.forecast is not None):
            cure = ", or rename it to forecast" if self.forecast is None else ", or remove it" * bool(self.measured)
            raise ValueError(f"has kw beside measured or forecast; keep kw alone{cure}")
        if self.kw is None and self.measured is None:
            raise ValueError('needs kw for a known demand, or measured = "SERIES" for an uncertain one')
        if self.drivers and (self.kw is not None or self.forecast is not None):
            given = "forecast" if self.kw is None else "kw"
            raise ValueError(f"has drivers beside {given}, but only a built-in forecast uses them; remove one of them")
        return self

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [name]

    def observed(self, name: str) -> Observed | None:
        if self.measured is None:
            return None
        return Observed((name, "base_demand"), self.measured, self.forecast, np.inf, tuple(self.drivers))

    def _base_kw(self, name: str, context: ModelContext) -> Floats:
        observed = self.observed(name)
        return observed.expected_kw(context) if observed else context.horizon.values(self.kw or 0.0)

    def _floor_kw(self, name: str, context: ModelContext) -> float:
        """A demand that goes negative is a load less some generation, and this is the most that the latter can be.

        What can be shed is the load. Counting from a fixed floor keeps that linear in the outcome, and C&CG exact.
        """
        if self.measured is None:
            return 0.0
        known_kw = context.conditions.least_kw.get((name, "base_demand"), 0.0)
        return _FLOOR_HEADROOM * min(float(self._base_kw(name, context).min()), known_kw, 0.0)

    def exposure(self, name: str, context: ModelContext) -> Exposure | None:
        if self.measured is None:
            return None
        # A kWh more costs at most what shedding or cutting it would.
        least = np.minimum(context.unserved_price, context.cut_price if name == context.grid_carrier else np.inf)
        return Exposure(
            key=(name, "base_demand"),
            carrier=name,
            forecast_kw=self._base_kw(name, context),
            capacity_kw=np.inf,
            flat_slope=np.zeros(len(context.horizon)),
            kink_prices=(least, context.unserved_price),
            is_demand=True,
            # A signed tariff may shift away more demand than there turns out to be.
            has_floor=self.response is not None,
            floor_kw=self._floor_kw(name, context),
        )

    def build(self, name: str, park: Assembly) -> None:
        base_kw = self._base_kw(name, park.context)
        shift = self.response.build(name, base_kw, park) if self.response else [0.0] * len(base_kw)
        base, sheddable = base_kw.tolist(), np.maximum(base_kw, 0).tolist()
        if self.measured:
            base = sheddable = park.uncertain((name, "base_demand"))
        is_cut = name == park.context.grid_carrier and (INTERRUPTIBLE, "cut") in park.variables
        # Shedding more than the demand would conjure up energy for the converters.
        if is_cut or self.response or self.measured:
            unserved = park.variable((name, "unserved"))
            cut = park.variables[INTERRUPTIBLE, "cut"] if is_cut else [0.0] * len(base_kw)
            floor_kw = self._floor_kw(name, park.context)
            park.require(lambda step: unserved[step] + cut[step] - shift[step] <= sheddable[step] - floor_kw)
        else:
            unserved = park.variable((name, "unserved"), upper=np.array(sheddable))
        park.feed(name, lambda step: unserved[step] - base[step] - shift[step])
        park.pay(park.context.unserved_price, unserved)

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        shift_kw = self.response.shift_kw(context.horizon, schedule[name, "tariff"]) if self.response else 0.0
        schedule[name, "demand"] = schedule.get((name, "base_demand"), self._base_kw(name, context)) + shift_kw

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        schedule[name, "unserved"] = np.zeros(len(context.horizon))
        if self.measured:
            schedule[name, "base_demand"] = self._base_kw(name, context)
        if self.response:
            schedule[name, "tariff"] = context.signed[name, "tariff"]

    def absorb(self, name: str, context: ModelContext, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        sheddable_kw = np.maximum(schedule[name, "demand"], 0)
        schedule[name, "unserved"] = lean_against(surpluses_kw[name], schedule[name, "unserved"], 0, sheddable_kw)

    def audit(self, name: str, audit: Audit) -> None:
        floor_kw = self._floor_kw(name, audit.context)
        base_kw = (
            audit.limited((name, "base_demand"), floor_kw, np.inf)
            if self.measured
            else self._base_kw(name, audit.context)
        )
        expected = base_kw + (self.response.audit(name, audit) if self.response else 0.0)
        demand = audit.limited((name, "demand"), expected, expected)
        cut = audit.optional((INTERRUPTIBLE, "cut")) if name == audit.context.grid_carrier else 0.0
        unserved = audit.limited((name, "unserved"), 0, np.maximum(demand - floor_kw, 0) - cut)
        audit.feed(name, unserved - demand)
        audit.pay("unserved", audit.context.unserved_price, unserved)
