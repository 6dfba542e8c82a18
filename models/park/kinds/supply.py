"""Gas, or any other carrier that is simply bought."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.errors import InputError
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.carbon import Emitting
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.part import lean_against
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.settings import Amount, Price

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class Supply(Equipment, Emitting):
    """Buys the carrier that the table is named after."""

    price: Price = 0.0
    """Per kWh bought."""
    max_kw: Amount | None = None
    """The most that can be bought. Default: no limit."""

    def most_kw(self, name: str, horizon: Horizon) -> Floats:
        share = self.share(horizon, f"supply.{name}")
        return np.where(share > 0, np.inf, 0.0) if self.max_kw is None else self.max_kw * share

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [name]

    def build(self, name: str, park: Assembly) -> None:
        price = park.horizon.values(self.price) + self.carbon_price(park.context, f"supply.{name}")
        if self.max_kw is None:
            for step in np.flatnonzero(price < -park.context.spill_price)[:1]:
                raise InputError(
                    f"supply.{name}: at {park.horizon.labels[step]} the price of {price[step]:g} would pay for "
                    "buying and spilling without limit. Set max_kw, or raise penalty.spill_price."
                )
        purchase = park.variable((name, "purchase"), upper=self.most_kw(name, park.horizon))
        park.watch(f"supply.{name}.max_kw", self.max_kw or 0, purchase)
        park.feed(name, lambda step: purchase[step])
        park.pay(price, purchase)

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        schedule[name, "purchase"] = np.minimum(pattern[name, "purchase"], self.most_kw(name, context.horizon))

    def absorb(self, name: str, context: ModelContext, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        schedule[name, "purchase"] = lean_against(
            surpluses_kw[name], schedule[name, "purchase"], 0, self.most_kw(name, context.horizon)
        )

    def audit(self, name: str, audit: Audit) -> None:
        purchase = audit.limited((name, "purchase"), 0, self.most_kw(name, audit.horizon))
        audit.emit(self.emission_factor(audit.horizon, f"supply.{name}"), purchase)
        audit.feed(name, purchase)
        audit.pay("supply", audit.horizon.values(self.price), purchase)
