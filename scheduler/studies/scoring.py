"""A simulated span's bill, beside those of the simple alternatives and of perfect foresight."""

from dataclasses import replace
from typing import Any

import numpy as np

from parkgrid.models.control.bill import bill, simple_bill
from parkgrid.models.control.foresight import perfect_bill
from parkgrid.models.control.store_record import missed_targets, with_shortfalls_forgiven
from parkgrid.models.park.toolkit.schedule import GRID, Schedule
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.in_force import plan_quantities
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.views import read_view
from parkgrid.scheduler.studies.world import World

_ALL_ROWS = 1 << 30
_DAILY = (
    "day",
    "realised_cost",
    "cost_basis",
    "idle_cost",
    "hindsight_cost",
    "ceiling",
    "within_ceiling",
    "within_worst_case",
)


def score(world: World, done: Schedule, connection: Transaction) -> dict[str, Any]:
    site, context, horizon = world.site, world.context, world.context.horizon
    plan_ids = [latest_plan(connection, site.name, day).id for day in dict.fromkeys(horizon.dates)]
    forecast = plan_quantities(connection, plan_ids, "forecast", ("available", "base_demand"), world.edges)
    own = bill(site, context, done)
    # Where a window outlasts the span, the alternatives draw as much of it as the plant did, so that all buy the same.
    context = replace(context, conditions=replace(context.conditions, end=site.progress(context, done, len(horizon))))
    bills = {
        "bill": own,
        "idle_bill": simple_bill(site, context, world.outcome, forecast),
        "self_consumption_bill": simple_bill(site, context, world.outcome, forecast, self_consumes=True),
    }
    totals = {name: found.cost for name, found in bills.items()} | {
        "perfect_bill": perfect_bill(site, with_shortfalls_forgiven(context, done), world.outcome)
    }
    possible = totals["idle_bill"] - totals["perfect_bill"]

    def share(name: str) -> float | None:
        return (totals["idle_bill"] - totals[name]) / possible if possible > 1e-6 else None

    def rows(view: str, *columns: str) -> list[dict[str, Any]]:
        days = (world.first, world.last) if "day" in columns else None
        return [
            row
            for row in read_view(connection, view, ("site", *columns), site.name, days, columns[:1], _ALL_ROWS)
            if row.pop("site")
        ]

    months = np.array([label[:7] for label in horizon.labels])
    daily = rows("settlement_summary", *_DAILY)
    plans = rows("plan_summary", "day", "kind", "status")
    troubles = [
        run
        for run in rows("job_history", "first_at", "job", "subject", "status", "message")
        if run["status"] in ("failed", "degraded")
    ]
    return {
        "site": site.name,
        "simulated": True,
        "currency": site.site.currency,
        "controller": site.control.kind,
        "from": world.first.isoformat(),
        "to": world.last.isoformat(),
        "days": len(plan_ids),
        **totals,
        "share_of_possible_saving": share("bill"),
        "self_consumption_share": share("self_consumption_bill"),
        "above_perfect": (own.cost - totals["perfect_bill"]) / abs(totals["perfect_bill"])
        if abs(totals["perfect_bill"]) > 1e-6
        else None,
        "ceiling_held": _held(daily, "within_ceiling"),
        "worst_case_held": _held(daily, "within_worst_case"),
        "costs": {kind: cost for kind, cost in own.costs.items() if cost},
        "unserved_kwh": own.energy_kwh("unserved", horizon.step_hours),
        "imbalance_kwh": own.energy_kwh("imbalance", horizon.step_hours),
        "months": [
            {"month": month, "peak_kw": float(done[GRID, "import"][months == month].max())}
            | {
                name: float(sum(costs[months == month].sum() for costs in found.step_costs.values()))
                for name, found in bills.items()
            }
            for month in dict.fromkeys(months.tolist())
        ],
        "daily": daily,
        "revisions": sum(plan["kind"] == "intraday" for plan in plans),
        "fallback_plans": sum(plan["status"] == "fallback" for plan in plans),
        "warnings": world.notes
        + missed_targets(site, context, done)
        + [
            f"{run['job']} {run['subject']} {run['status']}: {run['message']}"
            for run in troubles
            if run["subject"] <= world.last.isoformat()
        ],
    }


def _held(daily: list[dict[str, Any]], column: str) -> float | None:
    verdicts = [day[column] for day in daily if day[column] is not None]
    return sum(verdicts) / len(verdicts) if verdicts else None
