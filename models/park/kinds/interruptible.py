"""Electric load that may be cut for a fee (equations 16, 17 and 22)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.schedule import INTERRUPTIBLE, Schedule
from parkgrid.models.settings import Amount, Price

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class Interruptible(Equipment):
    """Part of the demand for the grid's carrier that is held ready to be cut."""

    max_kw: Amount
    """The most that can be held."""
    capacity_price: Price = 0.0
    """Per kW and hour held."""
    energy_price: Price = 0.0
    """Per kWh cut."""

    def build(self, name: str, park: Assembly) -> None:
        held = park.variable(
            (INTERRUPTIBLE, "held"), upper=park.context.interruptible_kw, day_before=park.context.signs_exchange
        )
        cut = park.variable((INTERRUPTIBLE, "cut"))
        park.require(lambda step: cut[step] <= held[step])
        park.watch("interruptible.max_kw", self.max_kw, held)
        park.feed(park.context.grid_carrier, lambda step: cut[step])
        park.pay(park.horizon.values(self.capacity_price), held)
        park.pay(park.horizon.values(self.energy_price), cut)

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        schedule[INTERRUPTIBLE, "held"] = np.clip(pattern[INTERRUPTIBLE, "held"], 0, context.interruptible_kw)
        schedule[INTERRUPTIBLE, "cut"] = np.zeros(len(context.horizon))

    def audit(self, name: str, audit: Audit) -> None:
        held = audit.limited((INTERRUPTIBLE, "held"), 0, audit.context.interruptible_kw)
        cut = audit.limited((INTERRUPTIBLE, "cut"), 0, held)
        audit.feed(audit.context.grid_carrier, cut)
        audit.pay("interruptible", audit.horizon.values(self.capacity_price), held)
        audit.pay("interruptible", audit.horizon.values(self.energy_price), cut)
