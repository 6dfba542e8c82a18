"""Coolers, flares and load banks: a planned way to be rid of one carrier."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.errors import InputError
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.supply import Supply
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.part import lean_against
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.settings import Amount, Fee

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class Dump(Equipment):
    """A cooler or a flare for the carrier that the table is named after. What it takes is planned, and is no spill."""

    price: Fee = 0.0
    """Per kWh dumped."""
    max_kw: Amount | None = None
    """The most that it can take. Default: no limit."""

    def most_kw(self, name: str, horizon: Horizon) -> Floats:
        share = self.share(horizon, f"dump.{name}")
        return np.where(share > 0, np.inf, 0.0) if self.max_kw is None else self.max_kw * share

    def prices(self, name: str, horizon: Horizon) -> Floats:
        return horizon.checked(self.price, f"dump.{name}.price")

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [name]

    def check_against(self, name: str, supply: Supply, context: ModelContext) -> None:
        """`supply` is that of the same carrier."""
        horizon = context.horizon
        price = horizon.values(supply.price) + supply.carbon_price(context, f"supply.{name}")
        is_unlimited = np.isinf(self.most_kw(name, horizon)) & np.isinf(supply.most_kw(name, horizon))
        for step in np.flatnonzero(is_unlimited & (price < -self.prices(name, horizon)))[:1]:
            raise InputError(
                f"dump.{name}: at {horizon.labels[step]} the supply's price of {price[step]:g} would pay for buying "
                "and dumping without limit. Set max_kw on one of them."
            )

    def build(self, name: str, park: Assembly) -> None:
        dumped = park.variable((name, "dump"), upper=self.most_kw(name, park.horizon))
        park.watch(f"dump.{name}.max_kw", self.max_kw or 0, dumped)
        park.feed(name, lambda step: -dumped[step])
        park.pay(self.prices(name, park.horizon), dumped)

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        # Another day's waste is not repeated, or energy would be bought for it.
        schedule[name, "dump"] = np.zeros(len(context.horizon))

    def absorb(self, name: str, context: ModelContext, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        most_kw = self.most_kw(name, context.horizon)
        schedule[name, "dump"] = -lean_against(surpluses_kw[name], -schedule[name, "dump"], -most_kw, 0)

    def audit(self, name: str, audit: Audit) -> None:
        dumped = audit.limited((name, "dump"), 0, self.most_kw(name, audit.horizon))
        audit.feed(name, -dumped)
        audit.pay("operation", self.prices(name, audit.horizon), dumped)
