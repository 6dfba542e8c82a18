"""One past day, planned with what was known then and priced on what happened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from parkgrid.models.errors import ParkgridError
from parkgrid.models.tasks import plan_for_expected, robust_plan
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.settle import assess, measured_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.methods import METHODS, PERFECT, varied
from parkgrid.scheduler.studies.rolling import rolling_cost
from parkgrid.scheduler.times.days import DAY


@dataclass(frozen=True)
class Replayed:
    """One method on one day. Costs are Q on the measured day unless they say otherwise."""

    cost: float
    rolling_cost: float | None
    imbalance_kwh: float
    unserved_kwh: float
    status: str = "optimal"
    objective: float | None = None
    worst_case_cost: float | None = None
    share_inside_set: float | None = None
    # What the ceiling is made from. It is calibrated afterwards, in the order of the days.
    typical_cost: float | None = None
    spread: float | None = None


@dataclass(frozen=True)
class DayResult:
    day: date
    methods: dict[str, Replayed]
    # Why the day was left out for all methods.
    skipped: str | None = None


def replay_day(
    site: Site, series: Mapping[str, Readings], day: date, methods: Sequence[str], rolling: bool
) -> DayResult:
    """Each day stands alone and starts from the site file's state, so days can be replayed in any order."""
    due = site.calendar.at(day - DAY, site.plan.at_minutes)
    results = {}
    try:
        for name in (name for name in methods if name != PERFECT):
            inputs = gather_day(varied(site, *METHODS[name]), MemoryHistory(series, due), day)
            record = inputs.record(robust_plan(inputs.request), "day_ahead", due)
            measured = measured_day(record, MemoryHistory(series), day)
            settled, plan = assess(record, measured), record.plan
            results[name] = Replayed(
                cost=settled.realised_cost,
                rolling_cost=rolling_cost(record, measured, series) if rolling else None,
                imbalance_kwh=settled.imbalance_kwh,
                unserved_kwh=settled.unserved_kwh,
                status=plan.status,
                objective=plan.objective,
                worst_case_cost=plan.worst_case_cost,
                share_inside_set=settled.share_inside_set,
                typical_cost=plan.ceiling.typical_cost if plan.ceiling else None,
                spread=plan.ceiling.spread if plan.ceiling else None,
            )
    except MissingDataError as error:
        return DayResult(day, {}, error.gaps)
    except ParkgridError as error:
        raise type(error)(f"{day}: {error}") from None
    # Solved tightly, since every other method is measured from it.
    unbound = replace(
        measured.request,
        conditions=replace(measured.request.conditions, signed={}),
        method=site.plan.model_copy(update={"gap": min(site.plan.gap, 1e-5)}),
    )
    best, hours = plan_for_expected(unbound, in_full=False).forecast, measured.request.horizon.step_hours
    results[PERFECT] = Replayed(best.cost, best.cost if rolling else None, 0.0, best.energy_kwh("unserved", hours))
    return DayResult(day, results)
