"""Batteries and tanks of heat, cold or hydrogen (equations 31 to 38)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.store_limits import StoreLimits
from parkgrid.models.park.kinds.store_targets import Targets, due_steps, targets_kwh
from parkgrid.models.park.kinds.store_wear import CycleLimit, Taper
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import BoundaryConditions, ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.settings import Amount, Efficiency, LevelSeries, Name, Price

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class EnergyStore(Equipment):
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
    """The level at a plan's start, unless a later one is known. Default: `min_kwh`."""
    end_kwh: Amount | None = None
    """The level at a day-ahead plan's end. Default: `initial_kwh`. Revisions value the energy instead."""
    max_kw: Amount | None = None
    """The limit on charging and on discharging. Needed unless both of the next two are given."""
    charge_max_kw: Amount | None = None
    """Default: `max_kw`."""
    discharge_max_kw: Amount | None = None
    """Default: `max_kw`."""
    efficiency: Efficiency = 1.0
    """One way: it applies to charging, and again to discharging."""
    charge_efficiency: Efficiency | None = None
    """Default: `efficiency`."""
    discharge_efficiency: Efficiency | None = None
    """Default: `efficiency`."""
    self_discharge_per_h: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The share of the level that is lost in an hour."""
    om_price: Price = 0.0
    """Operation and maintenance, per kWh charged and per kWh discharged."""
    targets: Targets = Field(default_factory=dict)
    """The least kWh at times of day, like `{ "06:00" = 150 }`. A plan that [cannot reach one](stores.md) says so."""
    grid_charging: bool = True
    """With `false`, it takes no more than the site generates."""
    grid_discharging: bool = True
    """With `false`, it gives no more than the site uses."""
    max_cycles_per_day: Amount | None = None
    """The most that may be taken out in a local day, in multiples of `capacity_kwh` less `min_kwh`."""
    taper_above_kwh: Amount | None = None
    """Above this level, the limit on charging falls in a straight line to `taper_to_kw`."""
    taper_to_kw: Amount | None = None
    """The limit on charging at `capacity_kwh`. Default, with `taper_above_kwh`: 0."""
    measured: LevelSeries | None = None
    """The series of measured levels in kWh, each valid at its time stamp."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key, level_kwh in (("initial_kwh", self.usual_kwh), ("end_kwh", self.end_kwh)):
            if level_kwh is not None and not self.min_kwh <= level_kwh <= self.capacity_kwh:
                raise ValueError(
                    f"needs min_kwh <= {key} <= capacity_kwh, but has {self.min_kwh:g}, "
                    f"{level_kwh:g} and {self.capacity_kwh:g}; correct one of them"
                )
        if self.max_kw is None and None in (self.charge_max_kw, self.discharge_max_kw):
            raise ValueError("max_kw is missing; add it, or both charge_max_kw and discharge_max_kw")
        return self

    @model_validator(mode="after")
    def _restrictions_fit_its_size(self) -> Self:
        size, charge_kw = f"capacity_kwh of {self.capacity_kwh:g}", self._either("charge_max_kw", "max_kw")[1]
        for time, level_kwh in self.targets.items():
            if level_kwh > self.capacity_kwh:
                raise ValueError(
                    f'its target of {level_kwh:g} kWh at "{time}" is above its {size}; correct one of them'
                )
        if self.taper_above_kwh is None and self.taper_to_kw is not None:
            raise ValueError("has taper_to_kw, but no level at which the taper begins; add taper_above_kwh")
        if self.taper_above_kwh is not None and self.taper_above_kwh >= self.capacity_kwh:
            raise ValueError(f"taper_above_kwh must be below its {size}; lower it")
        if (self.taper_to_kw or 0) > charge_kw:
            raise ValueError(f"taper_to_kw is above its charging limit of {charge_kw:g} kW; lower it")
        return self

    @property
    def is_restricted(self) -> bool:
        """Whether more than its power and its size limits it."""
        return self._may_be_held_back or not self.grid_charging or self.taper_above_kwh is not None

    @property
    def _may_be_held_back(self) -> bool:
        return bool(self.targets) or not self.grid_discharging or self.max_cycles_per_day is not None

    @property
    def taper(self) -> Taper | None:
        if self.taper_above_kwh is None:
            return None
        charge_kw = self._either("charge_max_kw", "max_kw")[1]
        kw_per_kwh = (charge_kw - (self.taper_to_kw or 0)) / (self.capacity_kwh - self.taper_above_kwh)
        return Taper(charge_kw + kw_per_kwh * self.taper_above_kwh, kw_per_kwh)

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

    def _either(self, own: str, shared: str) -> tuple[str, Any]:
        """The key that applies, and its value."""
        key = shared if getattr(self, own) is None else own
        return key, getattr(self, key)

    def limits(self, name: str, horizon: Horizon, conditions: BoundaryConditions) -> StoreLimits:
        table, hours = f"store.{name}", horizon.step_hours
        target_kwh = conditions.end.get((name, "level"), self.usual_kwh if self.end_kwh is None else self.end_kwh)
        lower, upper = np.full(len(horizon), self.min_kwh), np.full(len(horizon), self.capacity_kwh)
        if (name, "level") not in conditions.end_prices:
            lower[-1] = upper[-1] = min(max(target_kwh, self.min_kwh), self.capacity_kwh)
        share, sides = self.share(horizon, table), ("charge", "discharge")
        charge_kw, discharge_kw = (share * self._either(f"{side}_max_kw", "max_kw")[1] for side in sides)
        efficiencies = (self._either(f"{side}_efficiency", "efficiency") for side in sides)
        inward, outward = (horizon.checked(profile, f"{table}.{key}", 0.01, 1) for key, profile in efficiencies)
        start_kwh, kept = (
            conditions.start.get((name, "level"), self.usual_kwh),
            (1 - self.self_discharge_per_h) ** hours,
        )
        limits = StoreLimits(
            hours, start_kwh, self.min_kwh, lower, upper, charge_kw, discharge_kw, hours * inward, hours / outward, kept
        )
        return self._restricted(name, horizon, conditions, limits) if self.is_restricted else limits

    def _restricted(
        self, name: str, horizon: Horizon, conditions: BoundaryConditions, free: StoreLimits
    ) -> StoreLimits:
        target_kwh, cycles, usable_kwh = None, None, self.capacity_kwh - self.min_kwh
        if self.targets:
            # Where the power is signed, the step has passed. A shortfall that is signed is forgiven.
            is_open = np.isnan(conditions.signed.get((name, "charge"), np.nan))
            target_kwh = is_open * targets_kwh(self.targets, horizon)
            target_kwh -= conditions.signed.get((name, "target_shortfall"), 0.0)
        if self.max_cycles_per_day is not None and usable_kwh:
            used = conditions.start.get((name, "cycles"), 0.0)
            cycles = CycleLimit(self.max_cycles_per_day, usable_kwh, horizon.day, used)
        return replace(
            free,
            target_kwh=target_kwh,
            taper=self.taper,
            cycles=cycles,
            grid_charging=self.grid_charging,
            highest_end_kwh=self.capacity_kwh * self._may_be_held_back,
        )

    def build(self, name: str, park: Assembly) -> None:
        limits = self.limits(name, park.horizon, park.context.conditions)
        may_charge = park.variable((name, "mode"), binary=True)
        charge = park.variable((name, "charge"), upper=limits.charge_kw)
        discharge = park.variable((name, "discharge"), upper=limits.discharge_kw)
        level = park.variable((name, "level"), *limits.hard_limits_kwh())
        gain, loss, most_in, most_out = (
            values.tolist() for values in (limits.gain_kwh, limits.loss_kwh, limits.charge_kw, limits.discharge_kw)
        )

        def level_follows(step: int) -> Any:
            before = level[step - 1] if step else limits.start_kwh
            return level[step] - limits.kept * before - gain[step] * charge[step] + loss[step] * discharge[step] == 0

        park.require(level_follows)
        charging = park.require(lambda step: charge[step] - most_in[step] * may_charge[step] <= 0)
        discharging = park.require(lambda step: discharge[step] + most_out[step] * may_charge[step] <= most_out[step])
        park.feed(self.carrier, lambda step: -charge[step])
        park.feed(self.outlet, lambda step: discharge[step])
        park.pay(park.horizon.values(self.om_price), charge)
        park.pay(park.horizon.values(self.om_price), discharge)
        _price_breaches(name, park, limits, level)
        if limits.taper:
            limits.taper.build(park, charge, level, limits.hard_limits_kwh()[1])
        if limits.cycles:
            limits.cycles.build(name, park, discharge, loss)
        end_price = park.context.conditions.end_prices.get((name, "level"), 0.0)
        park.pay((np.arange(len(gain)) == len(gain) - 1) * -end_price / limits.hours, level)
        for side, variable, rule in (("charge", charge, charging), ("discharge", discharge, discharging)):
            key, most_kw = self._either(f"{side}_max_kw", "max_kw")
            park.watch(f"store.{name}.{key}", most_kw, variable, rule)
        # The last level is held by its target, not by the capacity.
        size = np.append(limits.upper_kwh[:-1], 0)
        park.watch(f"store.{name}.capacity_kwh", self.capacity_kwh, level, size=size)

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        level, limits = schedule[name, "level"], self.limits(name, context.horizon, context.conditions)
        breach_kwh = level - np.clip(level, limits.lower_kwh, limits.upper_kwh)
        if (np.abs(breach_kwh) > 1e-6).any():
            schedule[name, "level_breach"] = breach_kwh
        if limits.target_kwh is not None:
            schedule[name, "target_shortfall"] = np.maximum(limits.target_kwh - level, 0)
        if limits.cycles:
            schedule[name, "cycles"] = limits.cycles.counts(limits.loss_kwh * schedule[name, "discharge"])

    def state_after(
        self, name: str, start: Mapping[Key, float], elapsed: Schedule, step_hours: float
    ) -> dict[Key, float]:
        return {(name, "level"): float(elapsed[name, "level"][-1])} if (name, "level") in elapsed else {}

    def remarks(self, name: str, context: ModelContext, schedule: Schedule) -> Iterable[str]:
        limits, level = self.limits(name, context.horizon, context.conditions), schedule[name, "level"]
        span = f"its limits of {self.min_kwh:,.6g} to {self.capacity_kwh:,.6g} kWh"
        if not self.min_kwh - 1e-3 <= limits.start_kwh <= self.capacity_kwh + 1e-3:
            yield f"Store {name} starts at {limits.start_kwh:,.6g} kWh, outside {span}."
        elif level.min() < self.min_kwh - 1e-3:
            yield f"Store {name} sinks to {level.min():,.6g} kWh, outside {span}."
        missed_kwh = level[-1] - limits.lower_kwh[-1]
        yield from self.missed_targets(name, context.horizon, schedule)
        if abs(missed_kwh) > 1e-3 and (name, "level") not in context.conditions.end_prices:
            side = "short of" if missed_kwh < 0 else "above"
            yield f"Store {name} ends {abs(missed_kwh):,.6g} kWh {side} its target of {limits.lower_kwh[-1]:,.6g} kWh."

    def missed_targets(self, name: str, horizon: Horizon, schedule: Schedule) -> Iterable[str]:
        for time, target_kwh in self.targets.items():
            is_missed = due_steps(time, horizon) & (schedule[name, "target_shortfall"] > 1e-3)
            short_kwh = is_missed * (target_kwh - schedule[name, "level"])
            for steps in horizon.steps_by_day():
                if short_kwh[steps].max() > 1e-3:
                    yield (
                        f"Store {name} has a shortfall of {short_kwh[steps].max():,.6g} kWh on its target of "
                        f"{target_kwh:,.6g} kWh at {time} on {horizon.dates[steps[0]]}."
                    )

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        limits = self.limits(name, context.horizon, context.conditions)
        if (name, "charge_high") in pattern:
            limits = replace(
                limits,
                charge_kw=np.minimum(limits.charge_kw, pattern[name, "charge_high"]),
                discharge_kw=np.minimum(limits.discharge_kw, pattern[name, "discharge_high"]),
            )
        levels = limits.nearest_levels_kwh(pattern[name, "charge"], pattern[name, "discharge"])
        change_kwh = np.round(levels[1:] - limits.kept * levels[:-1], 6)
        schedule[name, "mode"] = (change_kwh >= 0).astype(float)
        schedule[name, "charge"] = np.maximum(change_kwh, 0) / limits.gain_kwh
        schedule[name, "discharge"] = np.maximum(-change_kwh, 0) / limits.loss_kwh
        schedule[name, "level"] = levels[1:]

    def audit(self, name: str, audit: Audit) -> None:
        limits = self.limits(name, audit.horizon, audit.context.conditions)
        may_charge = audit.flag((name, "mode"))
        charge = audit.limited((name, "charge"), 0, limits.charge_kw * may_charge)
        discharge = audit.limited((name, "discharge"), 0, limits.discharge_kw * (1 - may_charge))
        level = audit.limited((name, "level"), *limits.hard_limits_kwh())
        expected = (
            limits.kept * np.append(limits.start_kwh, level[:-1])
            + limits.gain_kwh * charge
            - limits.loss_kwh * discharge
        )
        audit.limited((name, "level"), expected, expected)
        audit.feed(self.carrier, -charge)
        audit.feed(self.outlet, discharge)
        audit.pay("operation", audit.horizon.values(self.om_price), charge + discharge)
        below_price, above_price = limits.breach_prices(audit.context)
        audit.book("level_breach", below_price * np.maximum(limits.lower_kwh - level, 0))
        audit.book("level_breach", above_price * np.maximum(level - limits.upper_kwh, 0))
        if limits.target_kwh is not None:
            short_kwh = np.maximum(limits.target_kwh - level, 0)
            audit.book("level_breach", limits.target_prices(audit.context) * short_kwh)
        if limits.taper:
            audit.within(f"{name} charge under its taper", charge, 0, limits.taper.limit_kw(level))
        if limits.cycles:
            taken_kwh = limits.cycles.taken_today_kwh(limits.loss_kwh * discharge)
            audit.within(f"the day's energy out of {name}", taken_kwh, 0, limits.cycles.left_kwh())


def _price_breaches(name: str, park: Assembly, limits: StoreLimits, level: Any) -> None:
    below_kwh, above_kwh = limits.leeway_kwh()
    below_price, above_price = limits.breach_prices(park.context)
    if steps := np.flatnonzero(below_kwh).tolist():
        below = park.helper((name, "below"), steps=steps)
        park.require(lambda step: level[step] + below[step] >= float(limits.lower_kwh[step]), steps)
        park.pay(below_price / limits.hours, below)
    if steps := np.flatnonzero(above_kwh).tolist():
        above = park.helper((name, "above"), steps=steps)
        park.require(lambda step: level[step] - above[step] <= float(limits.upper_kwh[step]), steps)
        park.pay(above_price / limits.hours, above)
    if limits.target_kwh is not None and (steps := np.flatnonzero(limits.target_kwh).tolist()):
        short, target_kwh = park.helper((name, "short"), steps=steps), limits.target_kwh.tolist()
        park.require(lambda step: level[step] + short[step] >= target_kwh[step], steps)
        park.pay(limits.target_prices(park.context) / limits.hours, short)
