"""One past day, planned with what was known then and priced on what happened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypedDict

from parkgrid.models.errors import ParkgridError
from parkgrid.models.park.kinds.demand_charge import with_ledger
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import GRID, Dispatch, Key
from parkgrid.models.tasks import plan_for_expected, robust_plan
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.hindsight import MeasuredDay, assess, measured_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.methods import METHODS, PERFECT, varied
from parkgrid.scheduler.studies.rolling import rolling_dispatch
from parkgrid.scheduler.studies.world import without_sums
from parkgrid.scheduler.times.days import DAY

State = dict[Key, float]


class Carried(TypedDict):
    """What a method leaves to its next day."""

    # Each entry is a key of the ledger, and its value.
    peaks_kw: list[tuple[str, str, float]]
    rolling_peaks_kw: list[tuple[str, str, float]]
    levels_kwh: dict[str, float]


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
    carried: dict[str, Carried] = field(default_factory=dict)


def replay_day(
    site: Site,
    series: Mapping[str, Readings],
    day: date,
    methods: Sequence[str],
    rolling: bool,
    carried: Mapping[str, Carried] | None = None,
) -> DayResult:
    """Without `carried`, the day starts from the site file's state, so days can be replayed in any order."""
    due, hours = site.calendar.at(day - DAY, site.plan.at_minutes), site.calendar.step_minutes / 60
    site, series = without_sums(site, series)
    # The site's real meter shows another control's peak, but may also be all that there is of its demand.
    site = site.model_copy(update={"grid": site.grid.model_copy(update={"measured": None})})
    results, left = {}, {}
    try:
        for name in (name for name in methods if name != PERFECT):
            levels, peaks, rolling_peaks = _start((carried or {}).get(name))
            start = levels | peaks
            history = MemoryHistory(series, due)
            inputs = gather_day(varied(site, *METHODS[name]), history, day, conditions=BoundaryConditions(start))
            record = inputs.record(robust_plan(inputs.request), "day_ahead", due)
            measured = measured_day(record, CleanHistory(site, MemoryHistory(series)), day)
            settled, plan = assess(record, measured), record.plan
            rolled = rolling_dispatch(record, _from(measured, rolling_peaks), series) if rolling else None
            results[name] = Replayed(
                cost=settled.dispatch.cost,
                rolling_cost=rolled.cost if rolled else None,
                imbalance_kwh=settled.dispatch.energy_kwh("imbalance", hours),
                unserved_kwh=settled.dispatch.energy_kwh("unserved", hours),
                status=plan.status,
                objective=plan.objective,
                worst_case_cost=plan.worst_case_cost,
                share_inside_set=settled.share_inside_set,
                typical_cost=plan.hindsight_ceiling.typical_cost if plan.hindsight_ceiling else None,
                spread=plan.hindsight_ceiling.spread if plan.hindsight_ceiling else None,
            )
            left[name] = _left(measured, (peaks, rolling_peaks), settled.dispatch, rolled or settled.dispatch)
    except MissingDataError as error:
        return DayResult(day, {}, error.gaps)
    except ParkgridError as error:
        raise type(error)(f"{day}: {error}") from None
    levels, peaks, _ = _start((carried or {}).get(PERFECT))
    request = _from(measured, levels | peaks).request
    # Solved tightly, since every other method is measured from it.
    unbound = replace(
        request,
        conditions=replace(request.conditions, signed={}),
        method=site.plan.model_copy(update={"gap": min(site.plan.gap, 1e-5)}),
    )
    best = plan_for_expected(unbound, in_full=False).forecast
    results[PERFECT] = Replayed(best.cost, best.cost if rolling else None, 0.0, best.energy_kwh("unserved", hours))
    left[PERFECT] = _left(measured, (peaks, peaks), best, best)
    return DayResult(day, results, carried=left)


def _start(carried: Carried | None) -> tuple[State, State, State]:
    """The levels, the peaks that are paid for, and those that the rolling dispatch has paid for."""
    if carried is None:
        return {}, {}, {}
    return (
        {(name, "level"): level_kwh for name, level_kwh in carried["levels_kwh"].items()},
        {(name, quantity): peak_kw for name, quantity, peak_kw in carried["peaks_kw"]},
        {(name, quantity): peak_kw for name, quantity, peak_kw in carried["rolling_peaks_kw"]},
    )


def _from(measured: MeasuredDay, start: State) -> MeasuredDay:
    """With these values in its start, and with no other peaks paid for."""
    conditions = measured.request.conditions
    conditions = replace(conditions, start=with_ledger(conditions.start, start))
    return replace(measured, request=replace(measured.request, conditions=conditions))


def _left(measured: MeasuredDay, peaks_kw: tuple[State, State], settled: Dispatch, rolled: Dispatch) -> Carried:
    def ledger(before: State, dispatch: Dispatch) -> list[tuple[str, str, float]]:
        request, after = _from(measured, before).request, dict(before)
        context = request.park.context(request.horizon, None, request.conditions)
        for name, charge in request.park.demand_charges().items():
            after |= charge.peaks_after(name, context, dispatch.schedule[GRID, "import"])
        return [(*key, peak_kw) for key, peak_kw in after.items()]

    return Carried(
        peaks_kw=ledger(peaks_kw[0], settled),
        rolling_peaks_kw=ledger(peaks_kw[1], rolled),
        levels_kwh={name: float(settled.schedule[name, "level"][-1]) for name in measured.request.park.store},
    )
