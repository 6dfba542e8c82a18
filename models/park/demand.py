"""Demand for a carrier."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.park.audit import Audit
from parkgrid.models.park.context import Context
from parkgrid.models.park.part import Part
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

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [name]

    def build(self, name: str, park: Assembly) -> None:
        demand_kw = park.horizon.values(self.kw)
        demand = demand_kw.tolist()
        # Shedding more than the demand would conjure up energy for the converters.
        sheddable_kw = np.maximum(demand_kw, 0)
        unserved = park.variable((name, "unserved"), upper=sheddable_kw)
        cut = park.variables.get((INTERRUPTIBLE, "cut"))
        if cut is not None and name == park.context.grid_carrier:
            park.require(lambda step: unserved[step] + cut[step] <= float(sheddable_kw[step]))
        park.feed(name, lambda step: unserved[step] - demand[step])
        park.pay(park.context.unserved_price, unserved)

    def complete(self, name: str, context: Context, schedule: Schedule) -> None:
        schedule[name, "demand"] = context.horizon.values(self.kw)

    def audit(self, name: str, audit: Audit) -> None:
        expected = audit.horizon.values(self.kw)
        demand = audit.limited((name, "demand"), expected, expected)
        cut = audit.optional((INTERRUPTIBLE, "cut")) if name == audit.context.grid_carrier else 0.0
        unserved = audit.limited((name, "unserved"), 0, np.maximum(demand, 0) - cut)
        audit.feed(name, unserved - demand)
        audit.pay("unserved", audit.context.unserved_price, unserved)
