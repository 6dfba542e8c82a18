"""Section 6 of Ru et al. (2025) on any site and day: Tables 2 to 4, and the figures' data."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache, partial
from typing import Any

from parkgrid.models.errors import InputError
from parkgrid.models.plan import Plan
from parkgrid.models.tasks import robust_plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.methods import varied
from parkgrid.scheduler.studies.progress import with_progress

SCALES = (0.4, 0.6, 0.8, 1.0, 1.2, "cover")
BETAS = (0.2, 0.4, 0.6, 0.8, 1.0)
SETS = ("box", "budget", "hull")
# Each of the paper's four kinds of cost, as our kinds. Whatever it does not have is "other".
COST_GROUPS = {
    "operation": ("operation", "start"),
    "energy": ("grid_import", "grid_export", "supply"),
    "reserve": ("reserve",),
    "interruptible": ("interruptible",),
}

Row = dict[str, str | float]


@dataclass(frozen=True)
class Study:
    tables: dict[str, list[Row]]
    # The three sets' plans, and the hull's uncertainty as fitted.
    records: dict[str, PlanRecord]
    notes: list[str]


def scale_label(scale: float | str) -> str:
    return "k_min" if scale == "cover" else str(scale)


def _costs(plan: Plan) -> Row:
    costs = plan.cases["worst_case"].costs
    groups = {group: sum(costs[kind] for kind in kinds) for group, kinds in COST_GROUPS.items()}
    return {
        **groups,
        "other": sum(costs.values()) - sum(groups.values()),
        "total": sum(costs.values()),
        "status": plan.status,
    }


def run_study(site: Site, history: History, day: date, now: datetime) -> Study:
    """Every run is the paper's pure min-max on raw errors. The site's own block, window and gamma are kept."""
    settings = site.uncertainty
    if not site.observed():
        raise InputError(
            "The site has nothing uncertain, so there is nothing to compare. Add a [renewable.NAME] with measurements."
        )
    base = {
        "errors": "raw",
        "set": "hull",
        "scale": "cover",
        "beta": 1.0,
        "gamma": 0.9 if settings.gamma is None else settings.gamma,
    }

    @cache
    def solved(days: int = 1, weight: float = 1.0, **changes: Any) -> PlanRecord:
        plan = {"worst_case_weight": weight, "scenarios": settings.window_days}
        inputs = gather_day(varied(site, plan, base | changes), history, day, days)
        if len(inputs.request.window.measured_kw) < min(settings.min_days, settings.window_days):
            raise InputError(
                f"The window before {day} has only {len(inputs.request.window.measured_kw)} complete "
                "days. Choose a later --day."
            )
        return inputs.record(robust_plan(inputs.request, in_full=False), "day_ahead", now)

    def cost_row(labels: Row, **changes: Any) -> Row:
        return labels | _costs(
            solved(**{key: value for key, value in sorted(changes.items()) if base[key] != value}).plan
        )

    def time_row(method: str, days: int, weight: float) -> Row:
        record = solved(days, weight)
        scenarios = len(record.request.window.measured_kw) if weight == 0 else len(record.plan.iterations)
        figures = {
            "seconds": record.plan.solve_seconds,
            "objective": record.plan.objective,
            "status": record.plan.status,
        }
        return {"hours": str(24 * days), "method": method, "scenarios": str(scenarios), **figures}

    runs: list[tuple[str, Callable[[], Row]]] = [
        *(("table2_scale", partial(cost_row, {"k": scale_label(scale)}, scale=scale)) for scale in SCALES),
        *(("table3_sets", partial(cost_row, {"set": kind}, set=kind)) for kind in SETS),
        *(
            ("figure7_beta", partial(cost_row, {"set": "box", "beta": str(beta)}, set="box", beta=beta))
            for beta in BETAS
        ),
        *(
            (
                "figure7_beta",
                partial(
                    cost_row, {"set": f"hull, k = {scale_label(scale)}", "beta": str(beta)}, scale=scale, beta=beta
                ),
            )
            for scale in SCALES
            for beta in BETAS
        ),
    ]
    notes, spans = [], [1]
    try:
        gather_day(site, history, day, 3)
        spans.append(3)
    except MissingDataError:
        notes.append(f"Table 4 has no 72-hour rows: the data does not cover the two days after {day}.")
    runs += [
        ("table4_time", partial(time_row, method, days, weight))
        for days in spans
        for method, weight in (("robust hull", 1.0), ("stochastic", 0.0))
    ]
    found: dict[str, list[Row]] = defaultdict(list)
    for table, run in with_progress(runs, "Solving", len(runs)):
        found[table].append(run())
    return Study(dict(found), {kind: solved(set=kind) if kind != "hull" else solved() for kind in SETS}, notes)
