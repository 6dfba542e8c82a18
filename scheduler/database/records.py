"""A plan with its place in the calendar, and what became of it: what the database keeps and the outputs show."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from parkgrid.models.arrays import Integers
from parkgrid.models.plan import Plan, Request
from parkgrid.scheduler.site.schema import Site

Kind = Literal["day_ahead", "intraday"]


@dataclass(frozen=True)
class PlanRecord:
    # With the settings that the plan used.
    site: Site
    kind: Kind
    created_at: datetime
    edges: Integers
    request: Request
    plan: Plan
    # Until it is published, a plan has none.
    plan_id: int | None = None
    # Of a revision: a digest of all that was known when it was made.
    evidence: str | None = None

    @property
    def day(self) -> date:
        return date.fromordinal(int(self.request.horizon.day[0]))

    @property
    def days(self) -> int:
        return len(self.request.horizon.steps_by_day())


@dataclass(frozen=True)
class Settlement:
    day: date
    realised_cost: float
    cost_basis: Literal["metered", "estimated"]
    # Q: the least cost of the measured day under the plan's decisions.
    hindsight_cost: float | None
    idle_cost: float
    within_worst_case: bool | None
    within_ceiling: bool | None
    share_inside_set: float | None
    imbalance_kwh: float
    unserved_kwh: float
    emissions_kg: float | None
    # Steps in which a measurement was filled in, or hidden by curtailment.
    estimated_steps: int
    peak_kw: float
    month_peak_kw: float
    # None where no asset has a meter.
    plan_followed: bool | None
    depends_from_s: int
    depends_until_s: int


@dataclass(frozen=True)
class DemandPeak:
    """One demand charge on one day."""

    charge: str
    period_start: date
    # The day's highest interval, and the billing period's up to the day's end.
    peak_kw: float
    period_peak_kw: float
    # What the day added to the charge.
    cost: float
    idle_peak_kw: float
    idle_cost: float


@dataclass(frozen=True)
class ForecastError:
    """Of one day's day-ahead forecast."""

    # The measured series.
    series: str
    forecast: Literal["built-in", "given"]
    steps: int
    # Of the measurements.
    mean_kw: float
    # Positive where the forecast was too high.
    bias_kw: float
    mae_kw: float
    rmse_kw: float
