"""A store's limits over one horizon, as arrays."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.store_wear import CycleLimit, Taper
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
    # The least level at each step's end, which may be missed at a price.
    target_kwh: Floats | None = None
    taper: Taper | None = None
    cycles: CycleLimit | None = None
    grid_charging: bool = True
    # How high the last level may stay, if other keys can keep the store from getting down to its end level.
    highest_end_kwh: float = 0.0

    def leeway_kwh(self, end_gives_way: bool = True) -> tuple[Floats, Floats]:
        """How far below and above its limits the level may be: no farther than if it were left alone.

        So an idle store is always feasible, wherever it was found. The target may be missed altogether.
        """
        idle_kwh = self.start_kwh * self.kept ** np.arange(1, len(self.lower_kwh) + 1)
        least_kwh = np.minimum(idle_kwh, self.min_kwh) if end_gives_way else idle_kwh
        most_kwh = np.maximum(idle_kwh, self.highest_end_kwh) if end_gives_way else idle_kwh
        return np.maximum(self.lower_kwh - least_kwh, 0), np.maximum(most_kwh - self.upper_kwh, 0)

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
        if not self.grid_charging:
            # A dull day leaves it short as a matter of course, which must not swamp the day's cost.
            below[-1] = min(below[-1], self._above_any_energy(context)[-1])
        if self.target_kwh is not None:
            target_price = self.target_prices(context).min()
            below[-1], above[-1] = min(below[-1], target_price), min(above[-1], target_price / 2)
        return below, above

    def _above_any_energy(self, context: ModelContext) -> Floats:
        return 2 * context.dearest_price * self.hours / self.gain_kwh

    def target_prices(self, context: ModelContext) -> Floats:
        """Per kWh short. One kWh may count for every target and for the end, and is still worth no shedding."""
        assert self.target_kwh is not None
        shedding = context.unserved_price.min() * self.hours / self.loss_kwh
        least = np.minimum(self._above_any_energy(context), shedding / 2)
        return np.maximum(shedding / (2 + np.count_nonzero(self.target_kwh)), least)

    def due_levels_kwh(self, target_kwh: Floats, able_kw: Floats, gain_kwh: Floats) -> Floats:
        """The least level before the first step and at each one's end, from which that charging meets the targets."""
        due_kwh = np.append(0, target_kwh)
        for step in range(len(target_kwh) - 1, -1, -1):
            after_kwh = due_kwh[step + 1]
            if after_kwh > self.min_kwh:
                power_kw = min(able_kw[step], self.taper.limit_kw(after_kwh)) if self.taper else able_kw[step]
                due_kwh[step] = max(due_kwh[step], (after_kwh - power_kw * gain_kwh[step]) / self.kept)
        return due_kwh

    def nearest_levels_kwh(self, charge_kw: Floats, discharge_kw: Floats) -> Floats:
        """The levels of a path that keeps every limit, and otherwise does as asked. The start comes first."""
        rise_kwh, fall_kwh = self.charge_kw * self.gain_kwh, self.discharge_kw * self.loss_kwh
        lower, upper = self.hard_limits_kwh(end_gives_way=False)
        # Backwards: from where can the later limits still be kept?
        for step in range(len(lower) - 1, 0, -1):
            lower[step - 1] = max(lower[step - 1], (lower[step] - rise_kwh[step]) / self.kept)
            upper[step - 1] = min(upper[step - 1], (upper[step] + fall_kwh[step]) / self.kept)
        wanted_kwh = np.clip(charge_kw * self.gain_kwh - discharge_kw * self.loss_kwh, -fall_kwh, rise_kwh)
        due_kwh = lower
        if self.target_kwh is not None:
            due_kwh = self.due_levels_kwh(np.maximum(self.target_kwh, self.lower_kwh), self.charge_kw, self.gain_kwh)[
                1:
            ]
        levels, taken_kwh = [self.start_kwh], np.zeros(len(lower))
        for step, (wanted, least, most) in enumerate(zip(wanted_kwh, lower, upper, strict=True)):
            idle_kwh = self.kept * levels[-1]
            level_kwh = min(max(idle_kwh + wanted, least), most)
            if self.highest_end_kwh or self.taper:
                least_kwh, most_kwh = self._reach_kwh(step, idle_kwh, taken_kwh)
                level_kwh = min(max(level_kwh, min(due_kwh[step], self.highest_end_kwh), least_kwh), most_kwh)
                taken_kwh[step] = max(idle_kwh - level_kwh, 0)
            levels.append(level_kwh)
        return np.array(levels)

    def _reach_kwh(self, step: int, idle_kwh: float, taken_kwh: Floats) -> tuple[float, float]:
        """Where a step can end, after the steps before it took that much out."""
        fall_kwh, charge_kw = self.discharge_kw[step] * self.loss_kwh[step], self.charge_kw[step]
        if self.cycles:
            left_kwh = self.cycles.left_kwh()[step] - self.cycles.taken_today_kwh(taken_kwh)[step]
            fall_kwh = min(fall_kwh, max(left_kwh, 0))
        if self.taper:
            charge_kw = min(charge_kw, self.taper.most_kw(idle_kwh, self.gain_kwh[step]))
        return idle_kwh - fall_kwh, idle_kwh + charge_kw * self.gain_kwh[step]
