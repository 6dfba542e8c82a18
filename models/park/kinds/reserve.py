"""Reserves held with the grid around the nomination (equations 21 and 41 to 43)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.part import Part
from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE, Schedule
from parkgrid.models.settings import Amount, Price

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class Reserve(Part):
    """Bands above and below the nomination in which the exchange pays no imbalance price."""

    up_price: Price = 0.0
    """Per kW and hour of room to draw more."""
    down_price: Price = 0.0
    """Per kW and hour of room to draw less."""
    up_min_kw: Amount = 0.0
    """The least upward reserve. Held interruptible load counts towards it."""
    up_max_kw: Amount | None = None
    """The most upward reserve. Default: `up_min_kw`."""
    down_min_kw: Amount = 0.0
    """The least downward reserve."""
    down_max_kw: Amount | None = None
    """The most downward reserve. Default: `down_min_kw`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.down_min_kw > self.most_down_kw:
            raise ValueError(f"down_min_kw ({self.down_min_kw:g}) is above down_max_kw; lower it")
        return self

    @property
    def most_up_kw(self) -> float:
        return self.up_min_kw if self.up_max_kw is None else self.up_max_kw

    @property
    def most_down_kw(self) -> float:
        return self.down_min_kw if self.down_max_kw is None else self.down_max_kw

    def _limits_kw(self, context: ModelContext) -> tuple[Floats, Floats, Floats, Floats]:
        """The least and most upward reserve, then downward. They shrink with the grid's own limits."""
        share = context.grid_share
        most_up, least_down = self.most_up_kw * share, np.minimum(self.down_min_kw * share, context.grid_room_kw)
        possible_up = np.minimum(most_up, context.grid_room_kw - least_down) + context.interruptible_kw
        return np.minimum(self.up_min_kw * share, possible_up), most_up, least_down, self.most_down_kw * share

    def build(self, name: str, park: Assembly) -> None:
        day_before = park.context.signs_exchange
        least_up, most_up, least_down, most_down = self._limits_kw(park.context)
        up = park.variable((GRID, "reserve_up"), upper=most_up, day_before=day_before)
        down = park.variable((GRID, "reserve_down"), least_down, most_down, day_before=day_before)
        held = park.optional((INTERRUPTIBLE, "held"))
        if unsigned := park.open_steps((GRID, "reserve_up")):
            enough = park.require(lambda step: up[step] + held[step] >= float(least_up[step]), unsigned)
            park.watch("reserve.up_min_kw", self.up_min_kw, None, enough, size=least_up)
            park.watch("reserve.down_min_kw", self.down_min_kw, down, is_floor=True)
        park.pay(park.horizon.values(self.up_price), up)
        park.pay(park.horizon.values(self.down_price), down)

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        least_up, most_up, least_down, most_down = self._limits_kw(context)
        down = schedule[GRID, "reserve_down"] = np.clip(pattern[GRID, "reserve_down"], least_down, most_down)
        held = schedule.get((INTERRUPTIBLE, "held"), 0.0)
        up = np.clip(pattern[GRID, "reserve_up"], least_up - held, np.minimum(most_up, context.grid_room_kw - down))
        schedule[GRID, "reserve_up"] = up
        if (INTERRUPTIBLE, "held") in schedule:
            schedule[INTERRUPTIBLE, "held"] = np.maximum(held, least_up - up)

    def audit(self, name: str, audit: Audit) -> None:
        least_up, most_up, least_down, most_down = self._limits_kw(audit.context)
        up = audit.limited(
            (GRID, "reserve_up"), np.maximum(least_up - audit.optional((INTERRUPTIBLE, "held")), 0), most_up
        )
        down = audit.limited((GRID, "reserve_down"), least_down, most_down)
        audit.pay("reserve", audit.horizon.values(self.up_price), up)
        audit.pay("reserve", audit.horizon.values(self.down_price), down)
