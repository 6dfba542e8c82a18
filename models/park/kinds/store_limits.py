"""A store's limits over one horizon, as arrays."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.toolkit.context import ModelContext


@dataclass(frozen=True)
class StoreLimits:
    hours: float
    start_kwh: float
    min_kwh: float
    # The last step's are both the target, if there is one.
    lower_kwh: Floats
    upper_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats
    # What one kW of charging adds to the level in each step, and what one of discharging takes.
    gain_kwh: Floats
    loss_kwh: Floats
    # The share of the level that is left after a step.
    kept: float

    def leeway_kwh(self, end_gives_way: bool = True) -> tuple[Floats, Floats]:
        """How far below and above its limits the level may be: no farther than if it were left alone.

        So an idle store is always feasible, wherever it was found. The target may be missed altogether.
        """
        idle_kwh = self.start_kwh * self.kept ** np.arange(1, len(self.lower_kwh) + 1)
        least_kwh = np.minimum(idle_kwh, self.min_kwh) if end_gives_way else idle_kwh
        return np.maximum(self.lower_kwh - least_kwh, 0), np.maximum(idle_kwh - self.upper_kwh, 0)

    def hard_limits_kwh(self, end_gives_way: bool = True) -> tuple[Floats, Floats]:
        below_kwh, above_kwh = self.leeway_kwh(end_gives_way)
        return self.lower_kwh - below_kwh, self.upper_kwh + above_kwh

    def breach_prices(self, context: ModelContext) -> tuple[Floats, Floats]:
        """Per kWh and step: dearer than any energy, yet at the end not worth shedding, spilling or a peak."""
        below, above = context.unserved_price / 10, context.unserved_price / 10
        below[-1] = context.unserved_price[-1] * self.hours / self.loss_kwh[-1] / 2
        if context.peak_price:
            # One kW more peak brings at most a kWh for each hour of the plan.
            for_peak = context.peak_price / (2 * self.hours * len(below))
            below[-1] = min(below[-1], (context.dearest_price + for_peak) * self.hours / self.gain_kwh[-1])
        above[-1] = context.spill_price[-1] * self.hours / self.loss_kwh[-1] / 2
        return below, above

    def nearest_levels_kwh(self, charge_kw: Floats, discharge_kw: Floats) -> Floats:
        """The levels of a path that keeps every limit, and otherwise does as asked. The start comes first."""
        rise_kwh, fall_kwh = self.charge_kw * self.gain_kwh, self.discharge_kw * self.loss_kwh
        lower, upper = self.hard_limits_kwh(end_gives_way=False)
        # Backwards: from where can the later limits still be kept?
        for step in range(len(lower) - 1, 0, -1):
            lower[step - 1] = max(lower[step - 1], (lower[step] - rise_kwh[step]) / self.kept)
            upper[step - 1] = min(upper[step - 1], (upper[step] + fall_kwh[step]) / self.kept)
        wanted_kwh = np.clip(charge_kw * self.gain_kwh - discharge_kw * self.loss_kwh, -fall_kwh, rise_kwh)
        levels = [self.start_kwh]
        for wanted, least, most in zip(wanted_kwh, lower, upper, strict=True):
            levels.append(min(max(self.kept * levels[-1] + wanted, least), most))
        return np.array(levels)
