"""Turbines, boilers, chillers, electrolysers: one carrier in, others out (equations 29 and 30)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.commitment import Commitment, Range
from parkgrid.models.park.kinds.curve import PartLoad, Points, output_kw
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.profiles import Profile, leaves
from parkgrid.models.settings import Amount, MeasuredSeries, Name, Price, Ratio, StatusSeries

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


_Hours = Annotated[float, Field(ge=0, le=168)]
_STANDBY_SHARE = 0.02
COMMITMENT_KEYS = ("min_on_kw", "min_up_h", "min_down_h", "start_price", "start_max_kw", "stop_max_kw")


class Converter(Equipment):
    """Turns one carrier into others. Limits and prices refer to its input.

    Any of the keys from `min_on_kw` to `stop_max_kw` makes it a unit that is switched on and off the day before.
    """

    input: Name
    """The carrier that it consumes."""
    output: dict[Name, Ratio] = Field(default_factory=dict)
    """kW of each carrier for one kW of input, like `{ electricity = 0.3, heat = "cop" }`. Needed without `curve`."""
    curve: dict[Name, Points] = Field(default_factory=dict)
    """A carrier's [output at part load](equipment.md#part-load-curves), in place of its factor: points `[input_kw,
    output_kw]` from the lowest input to `max_kw`, like `{ electricity = [[40, 10], [70, 23], [100, 35]] }`."""
    max_kw: Amount
    """The highest input."""
    min_kw: Amount = 0.0
    """The lowest input, in every step."""
    ramp_kw_per_h: Amount | None = None
    """How fast the input may change between steps. Default: no limit."""
    om_price: Price = 0.0
    """Operation and maintenance, per kWh of input."""
    min_on_kw: Amount | None = None
    """The lowest input while on."""
    min_up_h: _Hours | None = None
    """The shortest run."""
    min_down_h: _Hours | None = None
    """The shortest rest."""
    start_price: Amount | None = None
    """Per start."""
    start_max_kw: Amount | None = None
    """The highest input in the step of a start. Default: one step's ramp, and at least `min_on_kw`."""
    stop_max_kw: Amount | None = None
    """The highest input in the last step before a stop, with the same default."""
    initial_on: bool = False
    """Whether it runs before the first step, where neither a plan nor a meter says."""
    initial_h: Amount | None = None
    """For how long it has been so. Default: long enough to switch at once."""
    measured: MeasuredSeries | None = None
    """The series of measured input, from which its state is read: it is off up to half of `min_on_kw`."""
    status: StatusSeries | None = None
    """The series that is 1 while a switched unit runs, and 0 while not. It overrules `measured`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        least_kw = self.min_on_kw or self.min_kw
        if self.is_switched and self.min_kw:
            cure = "rename it to min_on_kw" if self.min_on_kw is None else "remove it, and keep min_on_kw"
            raise ValueError(f"min_kw would keep it running in every step; {cure}")
        if self.status and not self.is_switched:
            raise ValueError("has status, but is not switched on and off; add min_on_kw, or remove status")
        for key in ("max_kw", "start_max_kw", "stop_max_kw"):
            if getattr(self, key) is not None and getattr(self, key) < least_kw:
                raise ValueError(f"{key} is below its lowest input of {least_kw:g} kW; correct one of them")
        if any(not isinstance(factor, str) and factor >= 1 for factor in leaves(self.output.get(self.input, 0.0))):
            raise ValueError(f'gives back at least as much "{self.input}" as it takes; correct input or output')
        if not self.products:
            raise ValueError("output is missing; add it, like output = { heat = 0.9 }, or a curve")
        return self

    @model_validator(mode="after")
    def _curves_cover_its_range(self) -> Self:
        for carrier, points in self.curve.items():
            first_kw, last_kw, least_kw = points[0][0], points[-1][0], self.min_on_kw or self.min_kw
            if first_kw > least_kw:
                raise ValueError(
                    f"curve.{carrier} starts at an input of {first_kw:g} kW, but the unit may run at {least_kw:g}; "
                    f"set min_on_kw = {first_kw:g}, or start the curve at [0, 0]"
                )
            if last_kw < self.max_kw:
                raise ValueError(
                    f"curve.{carrier} ends at an input of {last_kw:g} kW, below max_kw; add a point, or lower max_kw"
                )
            if carrier == self.input and any(given_kw >= taken_kw > 0 for taken_kw, given_kw in points):
                raise ValueError(f'gives back at least as much "{carrier}" as it takes; correct input or curve')
        return self

    @property
    def products(self) -> list[str]:
        """The carriers that it gives, by a factor or by a curve."""
        return list(self.output | self.curve)

    @property
    def is_switched(self) -> bool:
        return any(getattr(self, key) is not None for key in COMMITMENT_KEYS)

    @property
    def standby_kw(self) -> float:
        """What its meter may show while it rests."""
        return min(_STANDBY_SHARE * self.max_kw, (self.min_on_kw or np.inf) / 2)

    @property
    def idle_kw(self) -> float:
        """A step with no more input than this was spent mostly off."""
        return max(self.standby_kw, (self.min_on_kw or 0.0) / 2)

    @property
    def memory_h(self) -> float:
        """How far back its switching can still matter."""
        return max(self.min_up_h or 0, self.min_down_h or 0)

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        return self.products

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.input]

    def factors(self, name: str, horizon: Horizon) -> dict[str, Floats]:
        """Of the carriers that have no curve."""
        return {
            carrier: horizon.checked(factor, f"converter.{name}.output.{carrier}")
            for carrier, factor in self.output.items()
            if carrier not in self.curve
        }

    def outputs_kw(self, name: str, horizon: Horizon, input_kw: Floats) -> dict[str, Floats]:
        outputs_kw = {carrier: factors * input_kw for carrier, factors in self.factors(name, horizon).items()}
        return outputs_kw | {carrier: output_kw(points, input_kw) for carrier, points in self.curve.items()}

    def most_output_kw(self, carrier: str, best_factor: Callable[[Profile], float]) -> float:
        """`best_factor` says how high a factor can be, which for a series only the caller knows."""
        if carrier in self.curve:
            return float(PartLoad.between(self.curve, 0, self.max_kw).outputs_kw[carrier].max())
        return self.max_kw * best_factor(self.output.get(carrier, 0.0))

    def _ramp_kw(self, horizon: Horizon) -> float:
        return np.inf if self.ramp_kw_per_h is None else self.ramp_kw_per_h * horizon.step_hours

    def input_range(self, name: str, context: ModelContext) -> Range:
        upper_kw = self.max_kw * self.share(context.horizon, f"converter.{name}")
        lower_kw = (
            np.full(len(upper_kw), self.min_on_kw or 0.0) if self.is_switched else np.minimum(self.min_kw, upper_kw)
        )
        before_kw = context.conditions.start.get((name, "input"))
        # The limits may have been edited since, and the first step must be able to reach them.
        before_kw = None if before_kw is None else min(max(before_kw, float(lower_kw[0])), self.max_kw)
        ramp_kw = self._ramp_kw(context.horizon)
        is_derated = np.diff(upper_kw, prepend=upper_kw[0] if before_kw is None else before_kw) < 0
        rise_kw = np.maximum(ramp_kw, np.diff(lower_kw, prepend=lower_kw[0]))
        return Range(lower_kw, upper_kw, rise_kw, np.where(is_derated, np.inf, ramp_kw), before_kw)

    def commitment(self, name: str, context: ModelContext) -> Commitment:
        span, start, hours = self.input_range(name, context), context.conditions.start, context.horizon.step_hours
        was_on = bool(start.get((name, "on"), self.initial_on))
        held_h = start.get((name, "hours"), np.inf if self.initial_h is None else self.initial_h)

        def steps(duration_h: float) -> int:
            return math.ceil(max(duration_h, 0) / hours - 1e-9)

        usual_kw = max(self._ramp_kw(context.horizon), self.min_on_kw or 0)
        start_kw, stop_kw = (usual_kw if limit is None else limit for limit in (self.start_max_kw, self.stop_max_kw))
        is_tripped = np.diff(span.upper_kw, prepend=self.max_kw) < 0
        return Commitment(
            name=name,
            span=span if was_on else replace(span, before_kw=0.0),
            start_kw=np.full(len(is_tripped), start_kw),
            stop_kw=np.where(is_tripped, np.inf, stop_kw),
            up_steps=max(steps(self.min_up_h or 0), 1),
            down_steps=max(steps(self.min_down_h or 0), 1),
            start_price=self.start_price or 0.0,
            was_on=was_on,
            owed_steps=steps(((self.min_up_h if was_on else self.min_down_h) or 0) - held_h),
        )

    def highest_kw(self, name: str, context: ModelContext, schedule: Schedule) -> Floats:
        """The most input that the schedule's starts and stops leave room for."""
        if not self.is_switched:
            return self.input_range(name, context).upper_kw
        return self.commitment(name, context).highest_kw(schedule[name, "on"])

    def build(self, name: str, park: Assembly) -> None:
        taken = (
            self.commitment(name, park.context).build(park, self.max_kw)
            if self.is_switched
            else self._build_free(name, park)
        )
        park.feed(self.input, lambda step: -taken[step])
        for carrier, factors in self.factors(name, park.horizon).items():
            park.feed(carrier, partial(lambda by_step, step: by_step[step] * taken[step], factors.tolist()))
        if self.curve:
            part_load = PartLoad.between(self.curve, self.min_on_kw or 0.0, self.max_kw)
            part_load.build(name, park, taken, self.input_range(name, park.context))
        park.pay(park.horizon.values(self.om_price), taken)

    def _build_free(self, name: str, park: Assembly) -> Any:
        span = self.input_range(name, park.context)
        taken = park.variable((name, "input"), span.lower_kw, span.upper_kw)
        park.watch(f"converter.{name}.max_kw", self.max_kw, taken)
        park.watch(f"converter.{name}.min_kw", self.min_kw, taken, is_floor=True)
        if self._ramp_kw(park.horizon) < self.max_kw:
            rise_kw, fall_kw = span.rise_kw.tolist(), span.fall_kw.tolist()
            ramps = park.require(
                lambda step: (
                    -fall_kw[step],
                    taken[step] - (taken[step - 1] if step else span.before_kw),
                    rise_kw[step],
                ),
                park.steps[span.before_kw is None :],
            )
            park.watch(f"converter.{name}.ramp_kw_per_h", self.ramp_kw_per_h or 0, None, ramps, size=span.rise_kw)
        return taken

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        # The solver's own outputs are replaced, so any that left a curve would fail the audit's balance.
        for carrier, given_kw in self.outputs_kw(name, context.horizon, schedule[name, "input"]).items():
            schedule[name, f"output_{carrier}"] = given_kw

    def state_after(
        self, name: str, start: Mapping[Key, float], elapsed: Schedule, step_hours: float
    ) -> dict[Key, float]:
        if (name, "input") not in elapsed:
            return {}
        state = {(name, "input"): float(elapsed[name, "input"][-1])}
        if self.is_switched:
            on = elapsed.get((name, "on"), elapsed[name, "input"]) > 1e-6
            held_h = (len(on) - max(np.flatnonzero(on != on[-1]), default=-1) - 1) * step_hours
            if (on == start.get((name, "on"), self.initial_on)).all():
                held_h += start.get((name, "hours"), self.memory_h if self.initial_h is None else self.initial_h)
            state |= {(name, "on"): float(on[-1]), (name, "hours"): float(held_h)}
        return state

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        if self.is_switched:
            schedule[name, "on"], schedule[name, "input"] = self.commitment(name, context).follow(
                pattern[name, "input"]
            )
            return
        span = self.input_range(name, context)
        taken, before = np.clip(pattern[name, "input"], span.lower_kw, span.upper_kw), span.before_kw
        for step in range(len(taken)):
            if before is not None:
                taken[step] = np.clip(taken[step], before - span.fall_kw[step], before + span.rise_kw[step])
            before = taken[step]
        schedule[name, "input"] = taken

    def audit(self, name: str, audit: Audit) -> None:
        if self.is_switched:
            taken = self.commitment(name, audit.context).audit(audit)
        else:
            span = self.input_range(name, audit.context)
            taken = audit.limited((name, "input"), span.lower_kw, span.upper_kw)
            change_kw = np.diff(taken, prepend=taken[0] if span.before_kw is None else span.before_kw)
            audit.within(f"{name}'s ramp", change_kw, -span.fall_kw, span.rise_kw)
        audit.feed(self.input, -taken)
        for carrier, given_kw in self.outputs_kw(name, audit.horizon, taken).items():
            audit.feed(carrier, audit.limited((name, f"output_{carrier}"), given_kw, given_kw))
        audit.pay("operation", audit.horizon.values(self.om_price), taken)
