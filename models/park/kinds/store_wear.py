"""What spares a battery: a limit on its cycles in a day, and less charging power when it is nearly full."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parkgrid.models.arrays import Floats, Integers

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


@dataclass(frozen=True)
class Taper:
    """A charging limit that falls in a straight line as the level rises.

    It applies to the level at a step's end, so that the store can hold its setpoint all through the step.
    """

    kw_at_empty: float
    kw_per_kwh: float

    def limit_kw(self, level_kwh: Any) -> Any:
        return np.maximum(self.kw_at_empty - self.kw_per_kwh * level_kwh, 0)

    def most_kw(self, before_kwh: float, gain_kwh: float) -> float:
        """From the level that the step would end at without charging. `gain_kwh` is what one kW adds to it."""
        return float(self.limit_kw(before_kwh) / (1 + self.kw_per_kwh * gain_kwh))

    def build(self, park: Assembly, charge: Any, level: Any, highest_kwh: Floats) -> None:
        # A store that was found fuller than full must still be allowed to rest.
        most_kw = np.maximum(self.kw_at_empty, self.kw_per_kwh * highest_kwh).tolist()
        park.require(lambda step: charge[step] + self.kw_per_kwh * level[step] <= most_kw[step])


@dataclass(frozen=True)
class CycleLimit:
    """A cycle is the usable capacity, taken out of the store. The count starts anew at local midnight."""

    most: float
    usable_kwh: float
    # Each step's day, and the cycles of the first one that lie before the first step.
    day: Integers
    used: float

    def left_kwh(self) -> Floats:
        """For each step: what its day has left, before any step of the horizon."""
        return np.maximum(self.most - self.used * (self.day == self.day[0]), 0) * self.usable_kwh

    def taken_today_kwh(self, taken_kwh: Floats) -> Floats:
        total_kwh = np.append(0, np.cumsum(taken_kwh))
        return total_kwh[1:] - total_kwh[np.searchsorted(self.day, self.day)]

    def counts(self, taken_kwh: Floats) -> Floats:
        """The day's cycles at each step's end."""
        return self.used * (self.day == self.day[0]) + self.taken_today_kwh(taken_kwh) / self.usable_kwh

    def build(self, name: str, park: Assembly, discharge: Any, loss_kwh: list[float]) -> None:
        left_kwh = self.left_kwh().tolist()
        steps_by_last = {int(steps[-1]): steps.tolist() for steps in park.horizon.steps_by_day()}
        rule = park.require(
            lambda last: sum(loss_kwh[step] * discharge[step] for step in steps_by_last[last]) <= left_kwh[last],
            steps_by_last,
        )
        size = np.full(len(left_kwh), self.most * self.usable_kwh)
        park.watch(f"store.{name}.max_cycles_per_day", self.most, None, rule, size=size)
