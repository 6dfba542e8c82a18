"""The connection to the public grid, and the nomination signed for it (equations 19, 39 and 40)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.audit import Audit
from parkgrid.models.park.context import Context, fee_values
from parkgrid.models.park.part import Part, lean_against
from parkgrid.models.park.schedule import GRID, Schedule
from parkgrid.models.settings import (
    Amount,
    Fee,
    Name,
    Price,
)

if TYPE_CHECKING:
    from parkgrid.models.park.assembly import Assembly


class Grid(Part):
    """The connection to the public grid."""

    import_max_kw: Amount
    """The most that can be drawn."""
    export_max_kw: Amount = 0.0
    """The most that can be fed in."""
    buy_price: Price = 0.0
    """Per kWh drawn."""
    sell_price: Price = 0.0
    """Per kWh fed in."""
    imbalance_price: Fee = 0.0
    """Per kWh of exchange beyond the nomination and its reserves, on top of the energy price."""
    carrier: Name = "electricity"
    """The carrier that the grid delivers."""

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.carrier]

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.carrier]

    @property
    def prices_imbalance(self) -> bool:
        return self.imbalance_price != 0

    def build(self, name: str, park: Assembly) -> None:
        buy_price, sell_price = park.horizon.values(self.buy_price), park.horizon.values(self.sell_price)
        drawn = park.variable((GRID, "import"), upper=self.import_max_kw)
        fed = park.variable((GRID, "export"), upper=self.export_max_kw)
        park.feed(self.carrier, lambda step: drawn[step] - fed[step])
        park.pay(buy_price, drawn)
        park.pay(-sell_price, fed)

        # Where selling pays more than buying, the model would otherwise do both at once.
        inverted = np.flatnonzero(sell_price > buy_price).tolist()
        if inverted and self.import_max_kw and self.export_max_kw:
            may_import = park.helper((GRID, "may_import"), binary=True, steps=inverted)
            park.require(lambda step: drawn[step] <= self.import_max_kw * may_import[step], inverted)
            park.require(lambda step: fed[step] <= self.export_max_kw * (1 - may_import[step]), inverted)

        up, down = park.optional((GRID, "reserve_up")), park.optional((GRID, "reserve_down"))
        if park.context.signs_exchange:
            nomination = park.variable((GRID, "nomination"), -self.export_max_kw, self.import_max_kw, day_before=True)
            excess = park.variable((GRID, "imbalance"))
            park.require(lambda step: drawn[step] - fed[step] - nomination[step] - up[step] - excess[step] <= 0)
            park.require(lambda step: drawn[step] - fed[step] - nomination[step] + down[step] + excess[step] >= 0)
            park.pay(fee_values(park.horizon, self.imbalance_price, "grid.imbalance_price"), excess)
        else:
            nomination = [drawn[step] - fed[step] for step in park.steps]
        if (GRID, "reserve_up") in park.variables and (GRID, "nomination") not in park.context.signed:
            park.require(lambda step: nomination[step] + up[step] <= self.import_max_kw)
            park.require(lambda step: nomination[step] - down[step] >= -self.export_max_kw)

    def complete(self, name: str, context: Context, schedule: Schedule) -> None:
        # At equal prices the solver may report both directions; only their difference is real.
        exchange = schedule[GRID, "import"] - schedule[GRID, "export"]
        schedule[GRID, "import"], schedule[GRID, "export"] = np.maximum(exchange, 0), np.maximum(-exchange, 0)
        nomination = schedule.setdefault((GRID, "nomination"), exchange)
        up, down = (schedule.get((GRID, side), 0.0) for side in ("reserve_up", "reserve_down"))
        schedule[GRID, "imbalance"] = exchange - np.clip(exchange, nomination - down, nomination + up)

    def centred_nomination(self, context: Context, expected: Schedule, is_certain: bool) -> Floats:
        """The nomination, moved onto the expected exchange wherever that cannot change any cost.

        Left alone, the solver parks it at an arbitrary edge of what is free.
        """
        up, down = (expected.get((GRID, side), 0.0) for side in ("reserve_up", "reserve_down"))
        exchange = expected[GRID, "import"] - expected[GRID, "export"]
        centred = np.clip(exchange, down - self.export_max_kw, self.import_max_kw - up)
        is_free = is_certain | (context.horizon.values(self.imbalance_price) == 0)
        return np.where(is_free, centred, expected[GRID, "nomination"])

    def follow(self, name: str, context: Context, pattern: Schedule, schedule: Schedule) -> None:
        schedule[GRID, "import"] = np.minimum(pattern[GRID, "import"], self.import_max_kw)
        schedule[GRID, "export"] = np.minimum(pattern[GRID, "export"], self.export_max_kw)

    def absorb(self, name: str, context: Context, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        up, down = (schedule.get((GRID, side), 0.0) for side in ("reserve_up", "reserve_down"))
        nominable = (down - self.export_max_kw, self.import_max_kw - up)
        limits = (-self.export_max_kw, self.import_max_kw) if context.signs_exchange else nominable
        exchange = lean_against(
            surpluses_kw[self.carrier], schedule[GRID, "import"] - schedule[GRID, "export"], *limits
        )
        schedule[GRID, "import"], schedule[GRID, "export"] = np.maximum(exchange, 0), np.maximum(-exchange, 0)
        schedule[GRID, "nomination"] = np.clip(exchange, *nominable)

    def audit(self, name: str, audit: Audit) -> None:
        drawn = audit.limited((GRID, "import"), 0, self.import_max_kw)
        fed = audit.limited((GRID, "export"), 0, np.where(drawn > 0, 0, self.export_max_kw))
        up, down = audit.optional((GRID, "reserve_up")), audit.optional((GRID, "reserve_down"))
        nomination = audit.limited((GRID, "nomination"), down - self.export_max_kw, self.import_max_kw - up)
        deviation = drawn - fed - nomination
        if not audit.context.signs_exchange:
            audit.within("the exchange less the nomination", deviation, 0, 0)
        excess = np.maximum(deviation - up, 0) + np.minimum(deviation + down, 0)
        audit.limited((GRID, "imbalance"), excess, excess)
        audit.feed(self.carrier, drawn - fed)
        audit.pay("grid_import", audit.horizon.values(self.buy_price), drawn)
        audit.pay("grid_export", -audit.horizon.values(self.sell_price), fed)
        audit.pay("imbalance", audit.horizon.values(self.imbalance_price), np.abs(excess))
