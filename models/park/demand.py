"""Demand for a carrier."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.park.audit import Audit
from parkgrid.models.park.context import Context
from parkgrid.models.park.part import Part
from parkgrid.models.park.response import PriceResponse
from parkgrid.models.park.schedule import INTERRUPTIBLE, Schedule
from parkgrid.models.settings import (
    ExpectedPower,
)

if TYPE_CHECKING:
    from parkgrid.models.park.assembly import Assembly


class Demand(Part):
    """Demand for the carrier that the table is named after."""

    kw: ExpectedPower
    """The demand."""
    response: PriceResponse | None = None

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [name]

    def build(self, name: str, park: Assembly) -> None:
        base_kw = park.horizon.values(self.kw)
        shift = self.response.build(name, base_kw, park) if self.response else [0.0] * len(base_kw)
        base, sheddable = base_kw.tolist(), np.maximum(base_kw, 0).tolist()
        # Shedding more than the demand would conjure up energy for the converters.
        unserved = park.variable((name, "unserved"), upper=None if self.response else np.array(sheddable))
        is_cut = name == park.context.grid_carrier and (INTERRUPTIBLE, "cut") in park.variables
        if is_cut or self.response:
            cut = park.variables[INTERRUPTIBLE, "cut"] if is_cut else [0.0] * len(base)
            park.require(lambda step: unserved[step] + cut[step] - shift[step] <= sheddable[step])
        park.feed(name, lambda step: unserved[step] - base[step] - shift[step])
        park.pay(park.context.unserved_price, unserved)

    def complete(self, name: str, context: Context, schedule: Schedule) -> None:
        shift_kw = self.response.shift_kw(context.horizon, schedule[name, "tariff"]) if self.response else 0.0
        schedule[name, "demand"] = context.horizon.values(self.kw) + shift_kw

    def audit(self, name: str, audit: Audit) -> None:
        expected = audit.horizon.values(self.kw) + (self.response.audit(name, audit) if self.response else 0.0)
        demand = audit.limited((name, "demand"), expected, expected)
        cut = audit.optional((INTERRUPTIBLE, "cut")) if name == audit.context.grid_carrier else 0.0
        unserved = audit.limited((name, "unserved"), 0, np.maximum(demand, 0) - cut)
        audit.feed(name, unserved - demand)
        audit.pay("unserved", audit.context.unserved_price, unserved)
