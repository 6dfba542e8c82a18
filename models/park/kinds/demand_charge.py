"""A charge on the highest import of a billing period."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.billing import Billing, Intervals
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.part import Part
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule
from parkgrid.models.settings import Amount

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly

# In a charge's state: the peaks that the first period of a plan, and the one after it, are going to reach anyway.
PEAK_TARGETS = ("peak_target", "next_peak_target")
# What an interval that has begun has drawn so far, as a share of its mean.
BEGUN = "peak_begun"
# By how much an interval that is shorter than the step may top the step's mean.
CREST = "peak_crest"


def peak_key(name: str, first: date) -> Key:
    """In the state: the highest import so far of the billing period that starts on that day."""
    return name, f"peak_from_{first}"


def with_ledger(state: Mapping[Key, float], ledger: Mapping[Key, float]) -> dict[Key, float]:
    """The state, with these peaks in place of all its own."""
    others = {key: value for key, value in state.items() if key[1] != "peak" and not key[1].startswith("peak_from_")}
    return others | dict(ledger)


@dataclass(frozen=True)
class BillingPeriod:
    """As far as it lies in a horizon."""

    first_day: date
    first_step: int
    intervals: Intervals
    # For each interval: what it shows on top of the mean of its steps.
    extra_kw: Floats
    # The highest import before the horizon, and the peak that has been billed by then.
    reached_kw: float
    paid_kw: float
    # Whether it starts within the horizon, so that a ratchet's floor is still to be billed.
    is_new: bool
    # The highest import, before the horizon, of the periods that the ratchet looks back on.
    earlier_kw: float
    target_kw: float

    def demands_kw(self, drawn_kw: Floats) -> Floats:
        return self.intervals.means_kw(drawn_kw) + self.extra_kw


class DemandCharge(Part, Billing):
    """A price on the highest import of each billing period. A site may have several, and pays them all."""

    price: Amount
    """Per kW of the period's highest import, above `so_far_kw`."""
    so_far_kw: Amount = 0.0
    """A peak that is paid for in every period, such as a contracted minimum. The period's own is found by itself."""
    ratchet: Annotated[float, Field(ge=0, le=1)] = 0.0
    """A month is billed at least this share of the highest import of the months before, like `0.8`."""
    ratchet_months: Annotated[int, Field(ge=1, le=36)] = 11
    """How many months the ratchet looks back on."""

    @model_validator(mode="after")
    def _ratchets_months(self) -> Self:
        if self.ratchet and self.period != "month":
            raise ValueError('ratchet needs period = "month"; remove it')
        return self

    @property
    def periods_remembered(self) -> int:
        return self.ratchet_months if self.ratchet else 0

    @property
    def most_per_kw(self) -> float:
        """What one kW more can cost, with the later months that it ratchets."""
        return self.price * (1 + self.ratchet * self.periods_remembered)

    def periods(self, name: str, context: ModelContext) -> Iterator[BillingPeriod]:
        horizon, start = context.horizon, context.conditions.start
        intervals, first_day = self.intervals(horizon), self.period_start(horizon.dates[0])
        extra_kw = np.full(len(intervals), self.crest_kw(name, context))
        extra_kw[intervals.firsts == 0] += start.get((name, BEGUN), 0.0)
        index = 0
        while first_day <= horizon.dates[-1]:
            next_day = self.period_start(first_day, 1)
            first, end = np.searchsorted(horizon.day, [first_day.toordinal(), next_day.toordinal()]).tolist()
            is_own = (first <= intervals.firsts) & (intervals.firsts < end)
            is_new = horizon.dates[first] == first_day and horizon.minute_of_day[first] == 0
            # Stored plans name the peak of their first period without its date.
            reached_kw = max(start.get(peak_key(name, first_day), 0.0), 0.0 if index else start.get((name, "peak"), 0))
            earlier_kw = max((start.get(peak_key(name, day), 0.0) for day in self._earlier(first_day)), default=0.0)
            paid_kw = max(self.so_far_kw, reached_kw, 0.0 if is_new else self.ratchet * earlier_kw)
            target_kw = max(paid_kw, self.ratchet * earlier_kw)
            if is_own.any():
                target_kw = max(target_kw, start.get((name, PEAK_TARGETS[index > 0]), 0.0))
            if is_own.any() or (self.ratchet and is_new and self.is_in_season(first_day)):
                own = (intervals[is_own], extra_kw[is_own])
                yield BillingPeriod(first_day, first, *own, reached_kw, paid_kw, is_new, earlier_kw, target_kw)
            first_day, index = next_day, index + 1

    def _earlier(self, first_day: date) -> list[date]:
        return [self.period_start(first_day, -count) for count in range(1, self.periods_remembered + 1)]

    def caps_kw(self, name: str, context: ModelContext, drawn_kw: Floats | None = None) -> Floats:
        """For each step: the import that sets no peak which its period, or these imports, would not set anyway."""
        caps_kw = np.full(len(context.horizon), np.inf)
        planned_kw = np.zeros(len(caps_kw)) if drawn_kw is None else drawn_kw
        for period in self.periods(name, context):
            intervals, demands_kw = period.intervals, period.demands_kw(planned_kw)
            defended_kw = period.target_kw if drawn_kw is None else demands_kw.max(initial=period.target_kw)
            counts, steps = intervals.ends - intervals.firsts, intervals.steps()
            # The steps of an interval share what it has to spare.
            spare_kw = np.repeat((defended_kw - demands_kw) * intervals.length / counts, counts)
            caps_kw[steps] = np.maximum(planned_kw[steps] + spare_kw, 0)
        return caps_kw

    def crest_kw(self, name: str, context: ModelContext) -> float:
        """A bill is made in steps that are short enough to show it."""
        return 0.0 if context.is_bill else context.conditions.start.get((name, CREST), 0.0)

    def _ratcheting(self, periods: list[BillingPeriod], context: ModelContext) -> tuple[float, float]:
        """Above which peak the first period raises bills beyond the horizon, and by how much for each kW.

        Those months are taken to need what this one does. No bill shows this cost yet, but a plan must weigh it.
        """
        first, months = periods[0], range(1, self.periods_remembered + 1)
        if not self.ratchet or context.is_bill:
            return 0.0, 0.0
        later = [day for count in months if (day := self.period_start(first.first_day, count)) > periods[-1].first_day]
        above_kw = max(first.earlier_kw, first.reached_kw, max(first.target_kw, self.so_far_kw) / self.ratchet)
        return above_kw, self.price * self.ratchet * sum(map(self.is_in_season, later))

    def build(self, name: str, park: Assembly) -> None:
        """The rise up to the target counts as spent, so the plan's bounds cover whichever day reaches it."""
        periods = {period.first_step: period for period in self.periods(name, park.context)} if self.price else {}
        if not periods:
            return
        drawn, least_kw, hours = park.variables[GRID, "import"], np.zeros(len(park.steps)), park.horizon.step_hours
        # Each period's variables are filed under its first step, and each interval's row under its own.
        rows: dict[int, tuple[range, int, float, int]] = {}
        for step, period in periods.items():
            least_kw[step], intervals = period.target_kw - period.paid_kw, period.intervals
            for first, end, extra_kw in zip(intervals.firsts, intervals.ends, period.extra_kw.tolist(), strict=True):
                rows[int(first)] = range(first, end), intervals.length, extra_kw, step
        rise = park.helper((name, "peak_rise"), lower=least_kw, steps=periods)
        park.pay(np.full(len(park.steps), self.price / hours), rise)

        def stays_under(first: int, variable: Any, base_kw: Mapping[int, float]) -> Any:
            steps, length, extra_kw, period = rows[first]
            return sum(drawn[step] for step in steps) / length - variable[period] <= base_kw[period] - extra_kw

        paid_kw = {step: period.paid_kw for step, period in periods.items()}
        park.require(lambda first: stays_under(first, rise, paid_kw), rows)
        if self.ratchet:
            highest = park.helper((name, "peak_highest"), steps=periods)
            park.require(lambda first: stays_under(first, highest, dict.fromkeys(periods, 0.0)), rows)
            self._build_ratchet(name, park, list(periods.values()), rise, highest)

    def _build_ratchet(self, name: str, park: Assembly, periods: list[BillingPeriod], rise: Any, highest: Any) -> None:
        pairs = [
            (period, earlier.first_step)
            for period in periods
            for earlier in periods
            if earlier.first_day in self._earlier(period.first_day)
        ]

        def is_floored(index: int) -> Any:
            period, earlier = pairs[index]
            return self.ratchet * highest[earlier] - rise[period.first_step] <= period.paid_kw

        park.require(is_floored, range(len(pairs)))
        (above_kw, price), first = self._ratcheting(periods, park.context), [periods[0].first_step]
        if price:
            excess = park.helper((name, "peak_excess"), steps=first)
            park.require(lambda step: highest[step] - excess[step] <= above_kw, first)
            park.pay(np.full(len(park.steps), price / park.horizon.step_hours), excess)

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        """It has nothing to move."""

    def costs(self, name: str, context: ModelContext, drawn_kw: Floats) -> Floats:
        """By step. A rise is booked where the peak is set, and a ratchet's floor where its period starts."""
        return self._priced(list(self.periods(name, context)), context, drawn_kw)[0]

    def _priced(self, periods: list[BillingPeriod], context: ModelContext, drawn_kw: Floats) -> tuple[Floats, float]:
        """Also how much more than this a plan counts."""
        costs, counted, peaks_kw = np.zeros(len(drawn_kw)), 0.0, dict[date, float]()
        for period in periods:
            demands_kw = period.demands_kw(drawn_kw)
            earlier_kw = max([period.earlier_kw, *(peaks_kw.get(day, 0.0) for day in self._earlier(period.first_day))])
            floor_kw = max(period.paid_kw, self.ratchet * earlier_kw)
            peaks_kw[period.first_day] = peak_kw = float(demands_kw.max(initial=0))
            costs[period.first_step] += self.price * (floor_kw - period.paid_kw)
            if peak_kw > floor_kw:
                costs[period.intervals.ends[demands_kw.argmax()] - 1] += self.price * (peak_kw - floor_kw)
            counted += self.price * max(period.target_kw - max(peak_kw, floor_kw), 0)
        if periods:
            above_kw, price = self._ratcheting(periods, context)
            counted += price * max(peaks_kw[periods[0].first_day] - above_kw, 0)
        return costs, counted

    def audit(self, name: str, audit: Audit) -> None:
        if self.price:
            periods = list(self.periods(name, audit.context))
            costs, counted = self._priced(periods, audit.context, audit[GRID, "import"])
            audit.book("peak", costs)
            audit.allow(counted)

    def peaks_after(self, name: str, context: ModelContext, drawn_kw: Floats) -> dict[Key, float]:
        """The ledger of the horizon's periods, once these imports have been drawn."""
        return {
            peak_key(name, period.first_day): float(period.demands_kw(drawn_kw).max(initial=period.reached_kw))
            for period in self.periods(name, context)
        }
