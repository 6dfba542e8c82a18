"""One opening of a flexible load's hours, and the energy that it must get before it closes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.clock_times import MINUTES_PER_DAY
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.schedule import Key

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly

# Less than this is the solver's tolerance.
NOTHING_KW = 1e-4
_FINISHED_KWH = 1e-3
# Shares of the price of unserved energy. A firm demand is served first, and then the window that closes soonest.
_SHORTFALL_SHARE, _POSTPONEMENT_SHARE = 0.99, 0.9


def clock_label(minute: int) -> str:
    """Like "2024-06-12T18:00", from minutes on the local clock that count days as dates' ordinals do."""
    return (datetime.min + timedelta(minutes=minute - MINUTES_PER_DAY)).isoformat(timespec="minutes")  # noqa: DTZ901


def window_key(asset: str, opens_minute: int, fact: str) -> Key:
    """For boundary conditions. The key names its window, so that no other can inherit what one has drawn."""
    return asset, f"{fact} since {clock_label(opens_minute)}"


@dataclass(frozen=True)
class LoadWindow:
    """Arrays are over its own steps, which follow each other and may be none."""

    asset: str
    opens_minute: int
    closes_minute: int
    energy_kwh: float
    hours: float
    steps: Integers
    # The step in which it closes, or the horizon's last if it is still open then.
    last_step: int
    is_cut: bool
    # How much of each step it is open for, and its power while it runs. Both limits are 0 where it cannot.
    open_share: Floats
    low_kw: Floats
    high_kw: Floats
    is_batch: bool
    # Before the first step. A guess is what neither a meter nor a plan has shown.
    drawn_kwh: float
    is_guessed: bool
    was_running: bool
    # What it is to draw within the horizon: all that it is owed, unless it is cut.
    due_kwh: float

    def key(self, fact: str) -> Key:
        return window_key(self.asset, self.opens_minute, fact)

    @property
    def owed_kwh(self) -> float:
        return max(self.energy_kwh - self.drawn_kwh, 0.0)

    @property
    def is_switched(self) -> bool:
        return bool(self.low_kw.any())

    @property
    def goes_on(self) -> bool:
        """Whether some of its energy is left for after the horizon."""
        return self.owed_kwh - self.due_kwh > NOTHING_KW

    def missing_kwh(self, power_kw: Floats) -> float:
        """Of what is due, under these powers for all of the horizon's steps."""
        missing_kwh = self.due_kwh - self.hours * float(power_kw[self.steps].sum())
        return missing_kwh if missing_kwh > NOTHING_KW else 0.0

    def missing_price(self, unserved_price: Floats) -> float:
        return float(unserved_price[self.last_step]) * (_POSTPONEMENT_SHARE if self.is_cut else _SHORTFALL_SHARE)

    def build(self, park: Assembly, power: Any) -> None:
        steps, last = self.steps.tolist(), self.last_step
        missing = park.helper(self.key("missing"), steps=[last])
        park.require(
            lambda _: sum(self.hours * power[step] for step in steps) + missing[last] == self.due_kwh,
            [last],
        )
        park.pay(np.full(last + 1, self.missing_price(park.context.unserved_price) / self.hours), missing)
        if self.is_switched and self.due_kwh > NOTHING_KW:
            self._build_switching(park, power, missing[last])

    def _build_switching(self, park: Assembly, power: Any, missing_kwh: Any) -> None:
        """When it runs is decided the day before, like every binary. How hard is left to the outcome."""
        steps, running = self.steps.tolist(), park.variables[self.asset, "running"]
        low, high = (dict(zip(steps, limit_kw.tolist(), strict=True)) for limit_kw in (self.low_kw, self.high_kw))
        park.require(lambda step: power[step] <= high[step] * running[step], steps)
        unused: Any = dict.fromkeys(steps, 0.0)
        if self._may_end_within_a_step():
            # The share of a step for which it no longer runs, which only the last of its running steps can have.
            unused = park.helper(self.key("unused"), upper=1.0, steps=steps)
            park.require(
                lambda step: sum(unused[earlier] for earlier in range(steps[0], step)) + running[step] <= 1, steps
            )
            # And only if it then has its energy, or it would not stop.
            last = self.last_step
            finishes = park.helper(self.key("finishes"), binary=True, steps=[last])[last]
            park.require(lambda _: sum(unused[step] for step in steps) <= finishes, [last])
            park.require(lambda _: missing_kwh <= self.due_kwh * (1 - finishes), [last])
        park.require(lambda step: power[step] >= low[step] * (running[step] - unused[step]), steps)
        if self.is_batch:
            self._build_batch(park, running)

    def _may_end_within_a_step(self) -> bool:
        """Only where whole steps may not add up to its energy."""
        if self.goes_on:
            return False
        usable = self.high_kw > 0
        if np.ptp(self.high_kw[usable]) > 0:
            return True
        count = math.ceil(self.due_kwh / (self.hours * self.high_kw.max()) - 1e-6)
        return bool(count * self.hours * self.low_kw.max() > self.due_kwh + NOTHING_KW)

    def _build_batch(self, park: Assembly, running: Any) -> None:
        steps, first = self.steps.tolist(), int(self.steps[0])
        start = park.variables[self.asset, "batch_start"]
        park.require(
            lambda step: running[step] - (running[step - 1] if step > first else int(self.was_running)) <= start[step],
            steps,
        )
        park.require(lambda _: sum(start[step] for step in steps) <= int(not self.was_running), [first])
        # Without these rows, the relaxation would spread a batch thinly over the whole window.
        ends = {step: first + self.run_end(step - first) for step in steps}
        binding = {
            step: [early for early in range(first, step + 1) if early == step or ends[early] > step] for step in steps
        }
        park.require(lambda step: sum(start[early] for early in binding[step]) <= running[step], steps)

    def run_end(self, first: int) -> int:
        """Among its own steps: the first that a run from this one can do without, or cannot have."""
        ahead_kw = self.high_kw[first:]
        is_over = ahead_kw == 0
        if not self.goes_on:
            is_over |= self.hours * (np.cumsum(ahead_kw) - ahead_kw) >= self.due_kwh - NOTHING_KW
        return first + int(np.append(is_over, True).argmax())

    def least_kw(self, power_kw: Floats) -> Floats:
        """For powers over its own steps. It stops when it has its energy, so its last step's mean may be lower."""
        is_running = power_kw > NOTHING_KW
        least_kw = self.low_kw * is_running
        if self.hours * power_kw.sum() >= self.owed_kwh - _FINISHED_KWH:
            least_kw[np.flatnonzero(is_running)[-1:]] = 0
        return least_kw

    def runs(self, power_kw: Floats) -> int:
        """How many times it runs without a pause, with a run that began before the first step."""
        starts = np.diff((power_kw > NOTHING_KW).astype(int), prepend=int(self.was_running)) > 0
        return int(starts.sum()) + self.was_running

    def audit(self, audit: Audit, power_kw: Floats) -> None:
        """Of its energy and its runs. The powers are those of all of the horizon's steps."""
        at_end = (np.arange(len(power_kw)) == self.last_step).astype(float)
        drawn_kwh = self.hours * power_kw[self.steps].sum()
        audit.within(f"the energy of {self.asset} in its window", at_end * drawn_kwh, 0, self.due_kwh)
        if self.is_batch:
            audit.within(f"the number of runs of {self.asset}", at_end * self.runs(power_kw[self.steps]), 0, 1)
        if self.is_cut:
            audit.book(
                "level_breach", at_end * self.missing_price(audit.context.unserved_price) * self.missing_kwh(power_kw)
            )
        # What is too little to report still has its price in the solver.
        audit.allow(NOTHING_KW * self.missing_price(audit.context.unserved_price))
