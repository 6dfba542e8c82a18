"""A plan as one JSON object."""

import math
from collections import defaultdict
from dataclasses import asdict
from typing import Any

import numpy as np

from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE, Key, Schedule
from parkgrid.scheduler.database.records import PlanRecord


def _nested(schedule: Schedule) -> dict[str, dict[str, list[float]]]:
    nested: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for (asset, quantity), values in schedule.items():
        nested[asset][quantity] = values.tolist()
    return dict(nested)


def plan_document(record: PlanRecord) -> dict[str, Any]:
    plan, horizon, schedule = record.plan, record.request.horizon, record.plan.forecast.schedule
    fitted = plan.fitted_set

    def values(key: Key) -> list[float]:
        return list(schedule.get(key, np.zeros(len(horizon))).tolist())

    return {
        "site": record.site.name,
        "simulated": record.site.site.simulated,
        "currency": record.site.site.currency,
        "plan_id": record.plan_id,
        "kind": record.kind,
        "day": record.day.isoformat(),
        "days": record.days,
        "status": plan.status,
        "certified": plan.certified,
        "method": plan.method,
        "cause": plan.cause,
        "steps": len(horizon),
        "step_minutes": horizon.step_minutes,
        "objective": plan.objective,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "worst_case_cost": plan.worst_case_cost,
        "forecast_cost": plan.forecast.cost,
        "ceiling": plan.ceiling and plan.ceiling.cost,
        "confidence": plan.ceiling and plan.ceiling.confidence,
        "iterations": len(plan.iterations),
        "solve_seconds": plan.solve_seconds,
        "bounds": [
            [step.lower_bound, step.upper_bound if math.isfinite(step.upper_bound) else None]
            for step in plan.iterations
        ],
        "uncertainty": fitted
        and {
            "set": fitted.kind,
            "block": fitted.block,
            "window_days": fitted.window_days,
            "k_min": fitted.k_min,
            "k": fitted.k,
        },
        "warnings": plan.warnings,
        "shortages": [
            {
                "outcome": short.case,
                "carrier": short.carrier,
                "time": horizon.labels[short.step],
                "unserved_kw": short.unserved_kw,
            }
            for short in plan.shortages()
        ],
        "costs": plan.forecast.costs,
        "worst_case_costs": plan.worst_case and plan.worst_case.costs,
        "emissions_kg": plan.forecast.emissions_kg,
        "marginal_prices": {carrier: prices.tolist() for (carrier, _), prices in plan.marginal_prices.items()},
        "costly_limits": [asdict(limit) for limit in plan.costly_limits],
        "times": list(horizon.labels),
        "commitment": {
            "nomination_kw": values((GRID, "nomination")),
            "reserve_up_kw": values((GRID, "reserve_up")),
            "reserve_down_kw": values((GRID, "reserve_down")),
            "interruptible_kw": values((INTERRUPTIBLE, "held")),
            "modes": {name: [round(mode) for mode in values((name, "mode"))] for name in record.site.store},
        },
        "schedule": _nested(schedule),
        "worst_case_schedule": plan.worst_case and _nested(plan.worst_case.schedule),
    }
