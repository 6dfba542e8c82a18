"""The rows that the API serves. Each is a row of the SQL view that it names."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel

from parkgrid.models.plan import Status
from parkgrid.scheduler.database.records import Kind
from parkgrid.scheduler.site.actions import ActionKind


class SiteRow(BaseModel):
    site: str
    timezone: str
    currency: str
    step_minutes: int
    simulated: bool


class PlanRow(BaseModel):
    """From `plan_summary`."""

    plan_id: int
    site: str
    day: date
    kind: Kind
    status: Status
    created_at: datetime
    objective: float
    lower_bound: float | None
    worst_case_cost: float | None
    forecast_cost: float
    ceiling: float | None
    iterations: int
    solve_seconds: float
    certified: bool
    method: str
    cause: str | None
    warnings: str
    simulated: bool


class SetpointRow(BaseModel):
    """From `current_schedule`."""

    site: str
    day: date
    time: datetime
    end_time: datetime
    asset: str
    quantity: str
    value: float
    unit: str
    plan_id: int
    status: Status
    simulated: bool


class SettlementRow(BaseModel):
    """From `settlement_summary`."""

    site: str
    day: date
    plan_id: int
    status: Status
    realised_cost: float
    forecast_cost: float
    worst_case_cost: float | None
    within_worst_case: bool | None
    ceiling: float | None
    within_ceiling: bool | None
    share_inside_set: float | None
    imbalance_kwh: float
    unserved_kwh: float
    simulated: bool
    cost_basis: Literal["metered", "estimated"]
    hindsight_cost: float | None
    idle_cost: float | None
    saving: float | None
    peak_kw: float | None
    month_peak_kw: float | None
    plan_followed: bool | None


class DeviationRow(BaseModel):
    """From `asset_deviations`."""

    site: str
    day: date
    asset: str
    quantity: str
    instructed_kwh: float
    deviation_kwh: float
    followed: bool
    simulated: bool


class JobRow(BaseModel):
    """From `job_history`."""

    site: str
    job: str
    subject: str
    status: str
    message: str
    attempts: int
    first_at: datetime
    last_at: datetime


class ActionRow(BaseModel):
    """From `action_history`."""

    id: int
    site: str
    kind: ActionKind
    asset: str | None
    quantity: str | None
    value: float | None
    time: datetime
    end_time: datetime
    note: str
    made_by: str
    made_at: datetime
    undone_by: str | None
    undone_at: datetime | None


class ActionAnswer(ActionRow):
    text: str
    warnings: list[str]


class PushAnswer(BaseModel):
    """How many values were new, replaced others, or were stored already; and how many cannot be true."""

    new: int
    corrected: int
    unchanged: int
    set_aside: int
    notes: list[str]
