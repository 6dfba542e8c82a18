"""A hybrid inverter: plants and a battery that share one way to and from the AC side.

They stay on the grid's carrier, with their powers counted on the DC side. The inverter limits their sum, and takes its
loss from the carrier.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.part import lean_against
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.settings import Amount, Name, PositiveAmount

if TYPE_CHECKING:
    from parkgrid.models.park.park import Park
    from parkgrid.models.park.toolkit.assembly import Assembly

DIRECTION = "may_invert"


class Inverter(Equipment):
    """A [hybrid inverter](equipment.md#hybrid-inverters), with one AC limit for the plants and the store behind it.

    Their own powers and meters are then those on the DC side. In each step it either gives or takes.
    """

    max_kw: PositiveAmount
    """The most that it gives on the AC side."""
    renewables: list[Name] = Field(default_factory=list)
    """The plants behind it, like `["pv"]`."""
    store: Name | None = None
    """The battery behind it."""
    input_max_kw: Amount | None = None
    """The most that it takes from the AC side. Default: `max_kw`."""
    efficiency: Annotated[float, Field(ge=0.5, le=1)] = 1.0
    """Between DC and AC, either way. What the plants give to the store does not pass it."""

    @model_validator(mode="after")
    def _has_something_behind_it(self) -> Self:
        if not self.renewables and self.store is None:
            raise ValueError('has nothing behind it; add renewables = ["NAME"] and store = "NAME"')
        return self

    @property
    def _terms(self) -> dict[Key, float]:
        """What adds up to the power on the DC side."""
        terms = {(plant, "used"): 1.0 for plant in self.renewables}
        return terms | ({(self.store, "discharge"): 1.0, (self.store, "charge"): -1.0} if self.store else {})

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [grid_carrier]

    def limits_kw(self, name: str, horizon: Horizon) -> tuple[Floats, Floats]:
        """On the AC side: for taking, and for giving."""
        share = self.share(horizon, f"inverter.{name}")
        return share * (self.max_kw if self.input_max_kw is None else self.input_max_kw), share * self.max_kw

    def dc_range_kw(self, name: str, horizon: Horizon) -> tuple[Floats, Floats]:
        input_kw, output_kw = self.limits_kw(name, horizon)
        return -input_kw * self.efficiency, output_kw / self.efficiency

    def ac_kw(self, dc_kw: Floats) -> Floats:
        """Both are positive towards the AC side."""
        return np.minimum(dc_kw * self.efficiency, dc_kw / self.efficiency)

    def _dc_kw(self, schedule: Schedule) -> Floats:
        return np.asarray(np.sum([sign * schedule[key] for key, sign in self._terms.items()], axis=0))

    def build(self, name: str, park: Assembly) -> None:
        (input_kw, output_kw), efficiency = self.limits_kw(name, park.horizon), self.efficiency
        # Without a store, all that it could do with its input is burn it.
        input_kw = input_kw * (self.store is not None)
        given, taken = (
            park.variable((name, "ac_output"), upper=output_kw),
            park.variable((name, "ac_input"), upper=input_kw),
        )
        terms = [(sign, park.variables[key]) for key, sign in self._terms.items()]
        park.require(
            lambda step: (
                sum(sign * variable[step] for sign, variable in terms)
                == given[step] / efficiency - taken[step] * efficiency
            )
        )
        giving, taking = [], []
        if efficiency < 1:
            lost_out, lost_in = 1 / efficiency - 1, 1 - efficiency
            park.feed(park.context.grid_carrier, lambda step: -lost_out * given[step] - lost_in * taken[step])
        if efficiency < 1 and input_kw.any():
            # Both ways at once would burn energy, which pays at a negative price.
            may_invert = park.helper((name, DIRECTION), binary=True)
            most_in, most_out = input_kw.tolist(), output_kw.tolist()
            giving.append(park.require(lambda step: given[step] <= most_out[step] * may_invert[step]))
            taking.append(park.require(lambda step: taken[step] <= most_in[step] * (1 - may_invert[step])))
        input_key = "max_kw" if self.input_max_kw is None else "input_max_kw"
        park.watch(f"inverter.{name}.max_kw", self.max_kw, given, *giving)
        park.watch(f"inverter.{name}.{input_key}", getattr(self, input_key), taken, *taking)

    def _sides_kw(self, name: str, schedule: Schedule) -> Schedule:
        dc_kw = self._dc_kw(schedule)
        ac_kw = self.ac_kw(dc_kw)
        sides_kw = {"ac_output": np.maximum(ac_kw, 0), "ac_input": np.maximum(-ac_kw, 0), "loss": dc_kw - ac_kw}
        return {(name, quantity): power_kw for quantity, power_kw in sides_kw.items()}

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        # The solver's own flows are replaced, so any that burnt energy would fail the audit's balance.
        schedule |= self._sides_kw(name, schedule)

    def within_reach(self, name: str, park: Park, context: ModelContext, pattern: Schedule) -> Schedule:
        """The pattern, with its store held to what can pass. The plants come before its discharge."""
        if self.store is None:
            return pattern
        low_kw, high_kw = self.dc_range_kw(name, context.horizon)
        plants_kw = sum(park.renewable[plant].expected_kw(plant, context) for plant in self.renewables)
        highs_kw = {(self.store, "charge_high"): plants_kw - low_kw, (self.store, "discharge_high"): high_kw}
        held = {key: np.minimum(pattern.get(key, np.inf), most_kw) for key, most_kw in highs_kw.items()}
        discharge = (self.store, "discharge")
        return pattern | held | {discharge: np.clip(high_kw - plants_kw, 0, pattern.get(discharge, 0.0))}

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        """The store has kept within reach, so the plants can do the rest."""
        self._move_plants(np.clip(self._dc_kw(schedule), *self.dc_range_kw(name, context.horizon)), context, schedule)

    def absorb(self, name: str, context: ModelContext, schedule: Schedule, surpluses_kw: dict[str, Floats]) -> None:
        """In place of its plants."""
        dc_kw, (low_kw, high_kw) = self._dc_kw(schedule), self.dc_range_kw(name, context.horizon)
        used_kw = sum(schedule[plant, "used"] for plant in self.renewables)
        curtailed_kw = sum(
            np.minimum(schedule[plant, "curtailed"], context.cap_kw(plant) - schedule[plant, "used"])
            for plant in self.renewables
        )
        reach_kw = np.maximum(dc_kw - used_kw, low_kw), np.minimum(dc_kw + curtailed_kw, high_kw)
        ac_kw = lean_against(surpluses_kw[context.grid_carrier], self.ac_kw(dc_kw), *map(self.ac_kw, reach_kw))
        self._move_plants(np.maximum(ac_kw / self.efficiency, ac_kw * self.efficiency), context, schedule)

    def _move_plants(self, dc_kw: Floats, context: ModelContext, schedule: Schedule) -> None:
        excess_kw = self._dc_kw(schedule) - dc_kw
        for plant in self.renewables:
            most_kw = schedule[plant, "used"] + schedule[plant, "curtailed"]
            schedule[plant, "used"] = lean_against(
                excess_kw, schedule[plant, "used"], 0, np.minimum(most_kw, context.cap_kw(plant))
            )
            schedule[plant, "curtailed"] = most_kw - schedule[plant, "used"]

    def audit(self, name: str, audit: Audit) -> None:
        for key, power_kw in self._sides_kw(name, audit.schedule).items():
            audit.limited(key, power_kw, power_kw)
        for side, most_kw in zip(("ac_input", "ac_output"), self.limits_kw(name, audit.horizon), strict=True):
            audit.limited((name, side), 0, most_kw)
        audit.feed(audit.context.grid_carrier, -audit[name, "loss"])


def check_inverters(park: Park) -> None:
    """Raises `ValueError`, as a validator does."""
    grid, owners = park.grid.carrier, dict[tuple[str, str], str]()
    on_grid = {
        "renewables": [name for name, plant in park.renewable.items() if plant.carrier in (None, grid)],
        "store": [name for name, store in park.store.items() if store.carrier == store.outlet == grid],
    }
    for name, inverter in park.inverter.items():
        members = [("renewables", plant) for plant in inverter.renewables]
        for key, member in members + ([("store", inverter.store)] if inverter.store else []):
            where = f"inverter.{name}.{key}"
            if member not in on_grid[key]:
                cure = f"name one of: {', '.join(on_grid[key])}" if on_grid[key] else "add it, or remove the key"
                raise ValueError(f'{where}: there is no "{member}" on the carrier "{grid}"; {cure}')
            if (key, member) in owners:
                raise ValueError(f'{where}: "{member}" is already behind inverter {owners[key, member]}; name it once')
            owners[key, member] = name
