"""A backtest's figures, with confidence intervals."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.stats import binomtest

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.ceiling import CALIBRATION_DAYS, Ceiling, stays_under
from parkgrid.models.errors import InputError
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.methods import PERFECT
from parkgrid.scheduler.studies.replay import DayResult
from parkgrid.scheduler.times.days import DAY

_RESAMPLES = 2000
# The tail is the dearest tenth of the days.
_TAIL = 0.1


def ceilings(results: Sequence[DayResult], method: str, confidence: float) -> Floats:
    """Each day's ceiling as the daemon would have published it: calibrated on the days settled by then."""
    found = np.full(len(results), np.nan)
    days = [
        (result.day, own.typical_cost, own.spread, own.cost) for result in results for own in [result.methods[method]]
    ]
    for index, (day, typical_cost, spread, _) in enumerate(days):
        if typical_cost is not None and spread is not None:
            settled = [
                (typical, width, cost)
                for earlier, typical, width, cost in days
                if earlier <= day - 2 * DAY and typical is not None and width is not None
            ]
            found[index] = Ceiling(typical_cost, spread, confidence).calibrated(settled[-CALIBRATION_DAYS:]).cost
    return found


def _resamples(count: int) -> Integers:
    """A circular block bootstrap, since neighbouring days share their weather and prices."""
    length = max(1, round(count ** (1 / 3)))
    starts = np.random.default_rng(0).integers(count, size=(_RESAMPLES, math.ceil(count / length), 1))
    return (starts + np.arange(length)).reshape(_RESAMPLES, -1)[:, :count] % count


def _interval(estimates: Floats) -> list[float]:
    return np.quantile(estimates, [0.025, 0.975]).tolist()


def _held(costs: Floats, bounds: Floats, name: str) -> dict[str, Any]:
    has_bound = ~np.isnan(bounds)
    if not has_bound.any():
        return dict.fromkeys((f"mean_{name}", f"{name}_above_cost", f"{name}_held", f"{name}_held_interval"))
    held = sum(map(stays_under, costs[has_bound], bounds[has_bound]))
    return {
        f"mean_{name}": float(bounds[has_bound].mean()),
        f"{name}_above_cost": _share(bounds[has_bound].mean() - costs[has_bound].mean(), costs[has_bound].mean()),
        f"{name}_held": held / int(has_bound.sum()),
        f"{name}_held_interval": list(map(float, binomtest(held, int(has_bound.sum())).proportion_ci(method="wilson"))),
    }


def _share(part: float, whole: float) -> float | None:
    return float(part / abs(whole)) if abs(whole) > 1e-6 else None


def summarise(site: Site, all_results: Sequence[DayResult]) -> dict[str, Any]:
    results = [result for result in all_results if not result.skipped]
    if not results:
        raise InputError(
            f"None of the days can be replayed. The first: {all_results[0].skipped}. Choose other days, or add data."
        )
    draws = _resamples(len(results))

    def column(method: str, name: str) -> Floats:
        return np.array([getattr(result.methods[method], name) for result in results], dtype=float)

    perfect, methods, daily = column(PERFECT, "cost"), {}, {}
    for method in results[0].methods:
        figures: dict[str, Any] = {}
        for prefix in ("", "rolling_"):
            costs = column(method, f"{prefix}cost")
            if np.isnan(costs).any():
                continue
            excess, reference_excess = costs - perfect, column("forecast", f"{prefix}cost") - perfect
            is_comparable = reference_excess[draws].mean(axis=1).min() > 1e-6
            figures |= {
                f"mean_{prefix}cost": float(costs.mean()),
                f"mean_{prefix}cost_interval": _interval(costs[draws].mean(axis=1)),
                f"tail_{prefix}cost": float(np.sort(costs)[-math.ceil(_TAIL * len(costs)) :].mean()),
                f"{prefix}excess": float(excess.mean()),
                f"{prefix}excess_interval": _interval(excess[draws].mean(axis=1)),
                f"{prefix}excess_share": _share(excess.mean(), perfect.mean()),
                f"{prefix}excess_ratio": _share(excess.mean(), reference_excess.mean()),
                f"{prefix}excess_ratio_interval": _interval(
                    excess[draws].mean(axis=1) / reference_excess[draws].mean(axis=1)
                )
                if is_comparable
                else None,
                f"{prefix}days_dearer_than_forecast": int(
                    (excess > reference_excess + 1e-6 * (1 + np.abs(costs))).sum()
                ),
            }
        costs, bounds, inside = (
            column(method, "cost"),
            ceilings(results, method, site.plan.confidence),
            column(method, "share_inside_set"),
        )
        methods[method] = (
            figures
            | _held(costs, bounds, "ceiling")
            | _held(costs, column(method, "worst_case_cost"), "worst_case")
            | {
                "mean_imbalance_kwh": float(column(method, "imbalance_kwh").mean()),
                "mean_unserved_kwh": float(column(method, "unserved_kwh").mean()),
                "share_inside_set": None if np.isnan(inside).any() else float(inside.mean()),
                "days_not_optimal": sum(result.methods[method].status != "optimal" for result in results),
            }
        )
        daily[method] = [
            asdict(result.methods[method]) | {"ceiling": None if math.isnan(bound) else bound}
            for result, bound in zip(results, bounds.tolist(), strict=True)
        ]
    return {
        "site": site.name,
        "simulated": site.site.simulated,
        "currency": site.site.currency,
        "confidence": site.plan.confidence,
        "days": len(results),
        "dates": [result.day.isoformat() for result in results],
        "skipped": {result.day.isoformat(): result.skipped for result in all_results if result.skipped},
        "methods": methods,
        "daily": daily,
    }
