"""Batteries and tanks of heat, cold or hydrogen (equations 31 to 38)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.park.audit import Audit
from parkgrid.models.park.context import Context
from parkgrid.models.park.part import Part
from parkgrid.models.park.schedule import Schedule
from parkgrid.models.settings import (
    Amount,
    LevelSeries,
    Name,
    Price,
)

if TYPE_CHECKING:
    from parkgrid.models.park.assembly import Assembly


class EnergyStore(Part):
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
    """The level at the plan's end, and at its start unless a later one is known. Default: `min_kwh`."""
    max_kw: Amount
    """The limit on charging and on discharging."""
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 1.0
    """One way: it applies to charging, and again to discharging."""
    om_price: Price = 0.0
    """Operation and maintenance, per kWh charged and per kWh discharged."""
    measured: LevelSeries | None = None
    """The series of measured levels in kWh, each valid at its time stamp."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.min_kwh <= self.usual_kwh <= self.capacity_kwh:
            raise ValueError(
                f"needs min_kwh <= initial_kwh <= capacity_kwh, but has {self.min_kwh:g}, "
                f"{self.usual_kwh:g} and {self.capacity_kwh:g}; correct one of them"
            )
        return self

    @property
    def usual_kwh(self) -> float:
        return self.min_kwh if self.initial_kwh is None else self.initial_kwh

    @property
    def outlet(self) -> str:
        return self.discharges_to or self.carrier

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        # Shifting a carrier in time is neither a source nor a use of it.
        return {self.outlet} - {self.carrier}

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return {self.carrier} - {self.outlet}

    def gain_kwh(self, charged_kwh: Any, discharged_kwh: Any) -> Any:
        return self.efficiency * charged_kwh - discharged_kwh / self.efficiency

    def start_kwh(self, name: str, context: Context) -> float:
        return context.situation.start.get((name, "level"), self.usual_kwh)

    def target_kwh(self, name: str, context: Context) -> float:
        target_kwh = context.situation.end.get((name, "level"), self.usual_kwh)
        return min(max(target_kwh, self.min_kwh), self.capacity_kwh)

    def _level_limits_kwh(self, name: str, context: Context) -> tuple[Floats, Floats]:
        steps = len(context.horizon)
        lower, upper = np.full(steps, self.min_kwh), np.full(steps, self.capacity_kwh)
        lower[-1] = upper[-1] = self.target_kwh(name, context)
        return lower, upper

    def _leeway_kwh(self, name: str, context: Context) -> tuple[Floats, Floats]:
        """How far below and above its limits the level may be: no farther than it started.

        So an idle store is always feasible, wherever it was found.
        """
        lower, upper = self._level_limits_kwh(name, context)
        start_kwh = self.start_kwh(name, context)
        return np.maximum(lower - start_kwh, 0), np.maximum(start_kwh - upper, 0)

    def _breach_prices(self, context: Context) -> tuple[Floats, Floats]:
        """Per kWh and step: dearer than any energy, yet at the end not worth shedding load or spilling for."""
        below, above = context.unserved_price / 10, context.unserved_price / 10
        below[-1] = context.unserved_price[-1] * self.efficiency / 2
        above[-1] = context.spill_price[-1] * self.efficiency / 2
        return below, above

    def build(self, name: str, park: Assembly) -> None:
        hours, start_kwh = park.horizon.step_hours, self.start_kwh(name, park.context)
        lower, upper = self._level_limits_kwh(name, park.context)
        below_kwh, above_kwh = self._leeway_kwh(name, park.context)
        may_charge = park.variable((name, "mode"), binary=True)
        charge = park.variable((name, "charge"), upper=self.max_kw)
        discharge = park.variable((name, "discharge"), upper=self.max_kw)
        level = park.variable((name, "level"), lower - below_kwh, upper + above_kwh)

        def level_follows(step: int) -> Any:
            before = level[step - 1] if step else start_kwh
            gain = self.efficiency * hours * charge[step] - hours / self.efficiency * discharge[step]
            return level[step] - before - gain == 0

        park.require(level_follows)
        park.require(lambda step: charge[step] - self.max_kw * may_charge[step] <= 0)
        park.require(lambda step: discharge[step] + self.max_kw * may_charge[step] <= self.max_kw)
        park.feed(self.carrier, lambda step: -charge[step])
        park.feed(self.outlet, lambda step: discharge[step])
        park.pay(park.horizon.values(self.om_price), charge)
        park.pay(park.horizon.values(self.om_price), discharge)

        below_price, above_price = self._breach_prices(park.context)
        if steps := np.flatnonzero(below_kwh).tolist():
            below = park.helper((name, "below"), steps=steps)
            park.require(lambda step: level[step] + below[step] >= float(lower[step]), steps)
            park.pay(below_price / hours, below)
        if steps := np.flatnonzero(above_kwh).tolist():
            above = park.helper((name, "above"), steps=steps)
            park.require(lambda step: level[step] - above[step] <= float(upper[step]), steps)
            park.pay(above_price / hours, above)

    def complete(self, name: str, context: Context, schedule: Schedule) -> None:
        level = schedule[name, "level"]
        breach_kwh = level - np.clip(level, *self._level_limits_kwh(name, context))
        if (np.abs(breach_kwh) > 1e-6).any():
            schedule[name, "level_breach"] = breach_kwh

    def remarks(self, name: str, context: Context, schedule: Schedule) -> Iterable[str]:
        start_kwh, end_kwh = self.start_kwh(name, context), schedule[name, "level"][-1]
        if not self.min_kwh - 1e-3 <= start_kwh <= self.capacity_kwh + 1e-3:
            yield (
                f"Store {name} starts at {start_kwh:,.6g} kWh, outside its limits of {self.min_kwh:,.6g} to "
                f"{self.capacity_kwh:,.6g} kWh."
            )
        target_kwh = self.target_kwh(name, context)
        if abs(end_kwh - target_kwh) > 1e-3:
            side = "short of" if end_kwh < target_kwh else "above"
            yield f"Store {name} ends {abs(end_kwh - target_kwh):,.6g} kWh {side} its target of {target_kwh:,.6g} kWh."

    def follow(self, name: str, context: Context, pattern: Schedule, schedule: Schedule) -> None:
        hours, start_kwh = context.horizon.step_hours, self.start_kwh(name, context)
        lower, upper = self._level_limits_kwh(name, context)
        rise_kwh, fall_kwh = self.max_kw * hours * self.efficiency, self.max_kw * hours / self.efficiency
        wanted_kwh = self.gain_kwh(pattern[name, "charge"] * hours, pattern[name, "discharge"] * hours)
        # The store must still be able to end between where it started and its target.
        steps_left = np.arange(len(lower))[::-1]
        lower = np.maximum(np.minimum(lower, start_kwh), min(lower[-1], start_kwh) - rise_kwh * steps_left)
        upper = np.minimum(np.maximum(upper, start_kwh), max(upper[-1], start_kwh) + fall_kwh * steps_left)
        levels = [start_kwh]
        for wanted, least, most in zip(np.clip(wanted_kwh, -fall_kwh, rise_kwh), lower, upper, strict=True):
            levels.append(min(max(levels[-1] + wanted, least), most))
        gain_kwh = np.round(np.diff(levels), 6)
        schedule[name, "mode"] = (gain_kwh >= 0).astype(float)
        schedule[name, "charge"] = np.maximum(gain_kwh, 0) / (hours * self.efficiency)
        schedule[name, "discharge"] = np.maximum(-gain_kwh, 0) * self.efficiency / hours
        schedule[name, "level"] = np.array(levels[1:])

    def audit(self, name: str, audit: Audit) -> None:
        lower, upper = self._level_limits_kwh(name, audit.context)
        below_kwh, above_kwh = self._leeway_kwh(name, audit.context)
        may_charge = audit.flag((name, "mode"))
        charge = audit.limited((name, "charge"), 0, self.max_kw * may_charge)
        discharge = audit.limited((name, "discharge"), 0, self.max_kw * (1 - may_charge))
        level = audit.limited((name, "level"), lower - below_kwh, upper + above_kwh)
        gain_kwh = (self.efficiency * charge - discharge / self.efficiency) * audit.horizon.step_hours
        expected = np.append(self.start_kwh(name, audit.context), level[:-1]) + gain_kwh
        audit.limited((name, "level"), expected, expected)
        audit.feed(self.carrier, -charge)
        audit.feed(self.outlet, discharge)
        audit.pay("operation", audit.horizon.values(self.om_price), charge + discharge)
        below_price, above_price = self._breach_prices(audit.context)
        audit.book(
            "level_breach",
            below_price * np.maximum(lower - level, 0) + above_price * np.maximum(level - upper, 0),
        )
