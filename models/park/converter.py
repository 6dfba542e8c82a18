"""Turbines, boilers, chillers, electrolysers: one carrier in, others out (equations 29 and 30)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.horizon import Horizon
from parkgrid.models.park.audit import Audit
from parkgrid.models.park.context import Context
from parkgrid.models.park.part import Part
from parkgrid.models.park.schedule import Schedule
from parkgrid.models.settings import (
    Amount,
    Name,
    PositiveAmount,
    Price,
)

if TYPE_CHECKING:
    from parkgrid.models.park.assembly import Assembly


class Converter(Part):
    """Turns one carrier into others at fixed ratios. Limits and prices refer to its input."""

    input: Name
    """The carrier that it consumes."""
    output: Annotated[dict[Name, PositiveAmount], Field(min_length=1)]
    """kW of each carrier for one kW of input, like `{ electricity = 0.3, heat = 0.5 }`."""
    max_kw: Amount
    """The highest input."""
    min_kw: Amount = 0.0
    """The lowest input, in every step."""
    ramp_kw_per_h: Amount | None = None
    """How fast the input may change between steps. Default: no limit."""
    om_price: Price = 0.0
    """Operation and maintenance, per kWh of input."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g}); lower it")
        if self.output.get(self.input, 0) >= 1:
            raise ValueError(f'gives back at least as much "{self.input}" as it takes; correct input or output')
        return self

    def gives(self, name: str, grid_carrier: str) -> Iterable[str]:
        return self.output

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.input]

    def _ramp_kw(self, horizon: Horizon) -> float:
        return np.inf if self.ramp_kw_per_h is None else self.ramp_kw_per_h * horizon.step_hours

    def _input_before_kw(self, name: str, context: Context) -> float | None:
        before = context.situation.start.get((name, "input"))
        # The limits may have been edited since, and the first step must be able to reach them.
        return None if before is None else min(max(before, self.min_kw), self.max_kw)

    def build(self, name: str, park: Assembly) -> None:
        taken = park.variable((name, "input"), self.min_kw, self.max_kw)
        park.feed(self.input, lambda step: -taken[step])
        for carrier, factor in self.output.items():
            park.feed(carrier, lambda step, factor=factor: factor * taken[step])  # type: ignore[misc]
        park.pay(park.horizon.values(self.om_price), taken)
        ramp_kw = self._ramp_kw(park.horizon)
        if ramp_kw < self.max_kw - self.min_kw:
            park.require(lambda step: (-ramp_kw, taken[step] - taken[step - 1], ramp_kw), park.steps[1:])
            before = self._input_before_kw(name, park.context)
            if before is not None:
                park.require(lambda step: (-ramp_kw, taken[step] - before, ramp_kw), [0])

    def complete(self, name: str, context: Context, schedule: Schedule) -> None:
        for carrier, factor in self.output.items():
            schedule[name, f"output_{carrier}"] = factor * schedule[name, "input"]

    def follow(self, name: str, context: Context, pattern: Schedule, schedule: Schedule) -> None:
        taken = np.clip(pattern[name, "input"], self.min_kw, self.max_kw)
        before, ramp_kw = self._input_before_kw(name, context), self._ramp_kw(context.horizon)
        for step in range(len(taken)):
            before = taken[step] = (
                taken[step] if before is None else np.clip(taken[step], before - ramp_kw, before + ramp_kw)
            )
        schedule[name, "input"] = taken

    def audit(self, name: str, audit: Audit) -> None:
        taken = audit.limited((name, "input"), self.min_kw, self.max_kw)
        ramp_kw = self._ramp_kw(audit.horizon)
        before = self._input_before_kw(name, audit.context)
        change_kw = np.diff(taken, prepend=taken[0] if before is None else before)
        audit.within(f"{name}'s ramp", change_kw, -ramp_kw, ramp_kw)
        audit.feed(self.input, -taken)
        for carrier, factor in self.output.items():
            audit.feed(carrier, audit.limited((name, f"output_{carrier}"), factor * taken, factor * taken))
        audit.pay("operation", audit.horizon.values(self.om_price), taken)
