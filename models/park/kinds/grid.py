"""The connection to the public grid, and the nomination signed for it (equations 19, 39 and 40)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.peak import PeakCharge
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.carbon import Emitting
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.part import lean_against
from parkgrid.models.park.toolkit.schedule import GRID, Schedule
from parkgrid.models.profiles import highest
from parkgrid.models.settings import Fee, Name, PowerLimit, Price

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class Grid(Equipment, PeakCharge, Emitting):
    """The connection to the public grid."""

    import_max_kw: PowerLimit
    """The most that can be drawn. It may vary with time, as under a flexible connection agreement."""
    export_max_kw: PowerLimit = 0.0
    """The most that can be fed in. It may vary too."""
    buy_price: Price = 0.0
    """Per kWh drawn."""
    sell_price: Price = 0.0
    """Per kWh fed in."""
    imbalance_price: Fee = 0.0
    """Per kWh of exchange beyond the nomination and its reserves, on top of the energy price."""
    imbalance_up_price: Fee | None = None
    """For drawing more than that. Default: `imbalance_price`."""
    imbalance_down_price: Fee | None = None
    """For drawing less. Default: `imbalance_price`."""
    carrier: Name = "electricity"
    """The carrier that the grid delivers."""

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.carrier]

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.carrier]

    @property
    def prices_imbalance(self) -> bool:
        return any(
            price not in (None, 0)
            for price in (self.imbalance_price, self.imbalance_up_price, self.imbalance_down_price)
        )

    def prices(self, context: ModelContext) -> tuple[Floats, Floats]:
        """For buying, with its carbon, and for selling."""
        horizon = context.horizon
        return horizon.values(self.buy_price) + self.carbon_price(context, "grid"), horizon.values(self.sell_price)

    def imbalance_prices(self, context: ModelContext) -> list[Floats]:
        """Upwards and downwards. On a bill they may be negative: an imbalance that helped the system is paid for."""
        keys = [
            key if getattr(self, key) is not None else "imbalance_price"
            for key in ("imbalance_up_price", "imbalance_down_price")
        ]
        prices = [context.horizon.values(getattr(self, key)) for key in keys]
        return prices if context.is_bill else [np.maximum(price, 0) for price in prices]

    def remarks(self, name: str, context: ModelContext, schedule: Schedule) -> Iterable[str]:
        for step in np.flatnonzero(np.min(self.imbalance_prices(replace(context, is_bill=True)), axis=0) < 0)[:1]:
            yield (
                f"An imbalance price is negative at {context.horizon.labels[step]}. "
                "Plans count it as 0, so that they never seek an imbalance."
            )

    def limits_kw(self, context: ModelContext) -> tuple[Floats, Floats]:
        import_kw, export_kw = self.agreed_kw(context.horizon)
        return import_kw * context.grid_share, export_kw * context.grid_share

    def agreed_kw(self, horizon: Horizon) -> tuple[Floats, Floats]:
        """The limits, outages aside."""
        return (
            horizon.checked(self.import_max_kw, "grid.import_max_kw", is_limit=True),
            horizon.checked(self.export_max_kw, "grid.export_max_kw", is_limit=True),
        )

    @property
    def most_import_kw(self) -> float:
        """At any time. Infinite where a series sets it."""
        return highest(self.import_max_kw)

    @property
    def most_export_kw(self) -> float:
        return highest(self.export_max_kw)

    def _watch(self, park: Assembly, side: str, variable: Any, *rules: Any, **options: Any) -> None:
        agreed_kw = self.agreed_kw(park.horizon)[side == "export"]
        park.watch(f"grid.{side}_max_kw", float(agreed_kw.max()), variable, *rules, **options)

    def _nominable_kw(self, context: ModelContext, schedule: Schedule) -> tuple[Floats, Floats]:
        import_kw, export_kw = self.limits_kw(context)
        return schedule.get((GRID, "reserve_down"), 0.0) - export_kw, import_kw - schedule.get(
            (GRID, "reserve_up"), 0.0
        )

    def build(self, name: str, park: Assembly) -> None:
        (buy_price, sell_price), (import_kw, export_kw) = self.prices(park.context), self.limits_kw(park.context)
        most_in, most_out = import_kw.tolist(), export_kw.tolist()
        drawn, fed = park.variable((GRID, "import"), upper=import_kw), park.variable((GRID, "export"), upper=export_kw)
        park.feed(self.carrier, lambda step: drawn[step] - fed[step])
        park.pay(buy_price, drawn)
        park.pay(-sell_price, fed)
        self.monthly_charge.build(GRID, park)
        self._watch(park, "import", drawn)
        self._watch(park, "export", fed)
        self._build_direction(park, drawn, fed)

        up, down = park.optional((GRID, "reserve_up")), park.optional((GRID, "reserve_down"))
        nomination: Any = [drawn[step] - fed[step] for step in park.steps]
        if park.context.signs_exchange:
            nomination = self._build_nomination(park, nomination, up, down)
        if (GRID, "reserve_up") in park.variables and (unsigned := park.open_steps((GRID, "nomination"))):
            room_up = park.require(lambda step: nomination[step] + up[step] <= most_in[step], unsigned)
            room_down = park.require(lambda step: nomination[step] - down[step] >= -most_out[step], unsigned)
            self._watch(park, "import", None, room_up, size=import_kw)
            self._watch(park, "export", None, room_down, size=export_kw)

    def _inversion(self, context: ModelContext) -> Floats:
        """By how much selling pays more than buying, where both are possible."""
        (buy_price, sell_price), (import_kw, export_kw) = self.prices(context), self.limits_kw(context)
        return np.where((import_kw > 0) & (export_kw > 0), np.maximum(sell_price - buy_price, 0), 0)

    def _build_direction(self, park: Assembly, drawn: Any, fed: Any) -> None:
        """Where selling pays more than buying, the model would do both at once. So a direction is chosen the day
        before, and a flow against it gets the less favourable price. That keeps the cost convex, and never below
        the bill."""
        inversion = self._inversion(park.context)
        most_in, most_out = (limit_kw.tolist() for limit_kw in self.limits_kw(park.context))
        steps = np.flatnonzero(inversion).tolist()
        may_import = park.helper((GRID, "may_import"), binary=True, steps=steps)
        inward, outward = (park.helper((GRID, side), steps=steps) for side in ("counter_import", "counter_export"))
        park.require(lambda step: drawn[step] - inward[step] <= most_in[step] * may_import[step], steps)
        park.require(lambda step: fed[step] - outward[step] <= most_out[step] * (1 - may_import[step]), steps)
        park.pay(inversion, inward)
        park.pay(inversion, outward)

    def _build_nomination(self, park: Assembly, exchange: list[Any], up: Any, down: Any) -> Any:
        import_kw, export_kw = self.limits_kw(park.context)
        nomination = park.variable((GRID, "nomination"), -export_kw, import_kw, day_before=True)
        if (GRID, "nomination") not in park.context.signed:
            self._watch(park, "import", nomination)
            self._watch(park, "export", nomination, is_floor=True)
        up_price, down_price = self.imbalance_prices(park.context)
        # Only one side can be exceeded at a time, so at one price one variable serves both.
        above = below = park.helper((GRID, "excess"))
        park.pay(up_price, above)
        if not np.array_equal(up_price, down_price):
            below = park.helper((GRID, "deficit"))
            park.pay(down_price, below)
        park.require(lambda step: exchange[step] - nomination[step] - up[step] - above[step] <= 0)
        park.require(lambda step: exchange[step] - nomination[step] + down[step] + below[step] >= 0)
        return nomination

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        # At equal prices the solver may report both directions; only their difference is real.
        exchange = schedule[GRID, "import"] - schedule[GRID, "export"]
        schedule[GRID, "import"], schedule[GRID, "export"] = np.maximum(exchange, 0), np.maximum(-exchange, 0)
        nomination = schedule.setdefault((GRID, "nomination"), exchange)
        up, down = (schedule.get((GRID, side), 0.0) for side in ("reserve_up", "reserve_down"))
        schedule[GRID, "imbalance"] = exchange - np.clip(exchange, nomination - down, nomination + up)

    def centred_nomination(self, context: ModelContext, expected: Schedule, is_certain: bool) -> Floats:
        """The nomination, moved onto the expected exchange wherever that cannot change any cost.

        Left alone, the solver parks it at an arbitrary edge of what is free.
        """
        centred = np.clip(expected[GRID, "import"] - expected[GRID, "export"], *self._nominable_kw(context, expected))
        is_free = is_certain | ~np.any(self.imbalance_prices(context), axis=0)
        return np.where(is_free, centred, expected[GRID, "nomination"])

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        for side, most_kw in zip(("import", "export"), self.limits_kw(context), strict=True):
            schedule[GRID, side] = np.minimum(pattern[GRID, side], most_kw)

    def absorb(self, name: str, context: ModelContext, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        (import_kw, export_kw), nominable = self.limits_kw(context), self._nominable_kw(context, schedule)
        limits = (-export_kw, import_kw) if context.signs_exchange else nominable
        exchange = lean_against(
            surpluses_kw[self.carrier], schedule[GRID, "import"] - schedule[GRID, "export"], *limits
        )
        schedule[GRID, "import"], schedule[GRID, "export"] = np.maximum(exchange, 0), np.maximum(-exchange, 0)
        schedule[GRID, "nomination"] = np.clip(exchange, *nominable)

    def audit(self, name: str, audit: Audit) -> None:
        import_kw, export_kw = self.limits_kw(audit.context)
        drawn = audit.limited((GRID, "import"), 0, import_kw)
        fed = audit.limited((GRID, "export"), 0, np.where(drawn > 0, 0, export_kw))
        up, down = audit.optional((GRID, "reserve_up")), audit.optional((GRID, "reserve_down"))
        deviation = drawn - fed - audit.limited((GRID, "nomination"), down - export_kw, import_kw - up)
        if not audit.context.signs_exchange:
            audit.within("the exchange less the nomination", deviation, 0, 0)
        above, below = np.maximum(deviation - up, 0), np.maximum(-deviation - down, 0)
        audit.limited((GRID, "imbalance"), above - below, above - below)
        audit.feed(self.carrier, drawn - fed)
        audit.pay("grid_import", audit.horizon.values(self.buy_price), drawn)
        audit.pay("grid_export", -audit.horizon.values(self.sell_price), fed)
        for price, excess_kw in zip(self.imbalance_prices(audit.context), (above, below), strict=True):
            audit.pay("imbalance", price, excess_kw)
        audit.emit(self.emission_factor(audit.horizon, "grid"), drawn)
        audit.allow(float(self._inversion(audit.context) @ (drawn + fed)) * audit.horizon.step_hours)
        self.monthly_charge.audit(GRID, audit)
