"""Plans and simulations as pandas objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from parkgrid.models.arrays import Integers
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.present.document import plan_document
from parkgrid.scheduler.studies.simulation import Outcome
from parkgrid.scheduler.times.days import Calendar


@dataclass(frozen=True, repr=False)
class _Result:
    # The single figures of the command's `--json`.
    summary: pd.Series
    warnings: list[str]

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(), *(f"Warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, repr=False)
class PlanResult(_Result):
    schedule: pd.DataFrame
    # Empty where the plan has no worst case.
    worst_case_schedule: pd.DataFrame
    # A row for each step, and a column for each kind, under the forecast.
    costs: pd.DataFrame

    @classmethod
    def of(cls, record: PlanRecord) -> "PlanResult":
        plan, times = record.plan, step_times(record.site.calendar, record.edges)
        return cls(
            _single_figures(plan_document(record)),
            plan.warnings,
            schedule_frame(plan.forecast.schedule, times),
            schedule_frame(plan.worst_case.schedule if plan.worst_case else {}, times),
            pd.DataFrame(plan.forecast.step_costs, times),
        )


@dataclass(frozen=True, repr=False)
class SimulationResult(_Result):
    daily: pd.DataFrame
    months: pd.DataFrame
    # What was in force as each step began, and what the plant then did.
    instructions: pd.DataFrame
    plant: pd.DataFrame

    @classmethod
    def of(cls, outcome: Outcome, calendar: Calendar) -> "SimulationResult":
        times = pd.to_datetime(outcome.labels, utc=True).tz_convert(calendar.zone).rename("time")
        daily, months = (pd.DataFrame(outcome.figures[name]) for name in ("daily", "months"))
        return cls(
            _single_figures(outcome.figures),
            outcome.figures["warnings"],
            daily.set_index("day") if len(daily) else daily,
            months.set_index("month"),
            schedule_frame(outcome.instructions, times),
            schedule_frame(outcome.done, times),
        )


def step_times(calendar: Calendar, edges: Integers) -> pd.DatetimeIndex:
    return pd.to_datetime(edges[:-1], unit="s", utc=True).tz_convert(calendar.zone).rename("time")


def schedule_frame(schedule: Schedule, times: pd.DatetimeIndex) -> pd.DataFrame:
    keys = sorted(schedule)
    columns = pd.MultiIndex.from_tuples(keys, names=["asset", "quantity"])
    return pd.DataFrame({key: schedule[key] for key in keys}, times, columns)


def _single_figures(document: Mapping[str, Any]) -> pd.Series:
    return pd.Series({name: value for name, value in document.items() if not isinstance(value, dict | list)})
