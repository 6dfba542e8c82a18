"""A plan's headline and figures in an operator's words, for the terminal and the report alike."""

from collections.abc import Mapping

import numpy as np

from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.plan import Plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.series.readings import Readings

_METHODS = {
    "forecast-only": "planned for the forecast alone",
    "repeat": "a repeat of a recent day",
    "nowcast": "a re-dispatch",
}


def money(amount: float) -> str:
    return f"{round(amount, 0 if abs(amount) >= 1000 else 2) + 0.0:,.{0 if abs(amount) >= 1000 else 2}f}"


def title_of(record: PlanRecord) -> str:
    span = f"{record.day}" + (f" and {record.days - 1} more day(s)" if record.days > 1 else "")
    return f"{record.site.name}: plan for {span}" + " (SIMULATED data)" * record.site.site.simulated


def standing_of(plan: Plan) -> str:
    if plan.status == "fallback":
        return f"FALLBACK, {_METHODS[plan.method]}, with no bound on its cost." + f" Cause: {plan.cause}" * bool(
            plan.cause
        )
    proof = "worst case certified" if plan.certified else "NOT certified"
    return f"{plan.status}, {proof}" + (f"; {plan.cause}" if plan.cause else "")


def figures_of(record: PlanRecord) -> list[tuple[str, str, str]]:
    """Each figure's name, its value, and what it means."""
    plan, currency = record.plan, record.site.site.currency
    figures = [("Forecast cost", f"{money(plan.forecast.cost)} {currency}", "if the forecast comes true")]
    if plan.ceiling:
        figures.append(
            (
                "Ceiling",
                f"{money(plan.ceiling.cost)} {currency}",
                f"budget with this; it should hold on {plan.ceiling.confidence:.0%} of days",
            )
        )
    if plan.worst_case_cost is not None:
        meaning = (
            "no outcome in the set costs more, for a plant that knows the day ahead"
            if plan.certified
            else "the dearest outcome found; not proven"
        )
        figures.append(("Worst case", f"{money(plan.worst_case_cost)} {currency}", meaning))
    if plan.lower_bound is not None:
        meaning = (
            f"lower bound {money(plan.lower_bound)}; {len(plan.iterations)} iteration(s) in {plan.solve_seconds:.2f} s"
        )
        figures.append(("Objective", f"{money(plan.objective)} {currency}", meaning))
    if plan.forecast.emissions_kg is not None:
        figures.append(("Emissions", f"{plan.forecast.emissions_kg:,.0f} kg CO2", "if the forecast comes true"))
    if fitted := plan.fitted_set:
        meaning = f"by {fitted.block}, {fitted.window_days} days of errors" + (
            f", k_min {fitted.k_min:.2f}" if fitted.k_min else ""
        )
        figures.append(("Uncertainty", fitted.kind, "none is considered" if fitted.kind == "forecast" else meaning))
    return figures


def cost_table(plan: Plan) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, without the kinds that cost nothing."""
    costs = [dispatch.costs for dispatch in plan.cases.values()]
    kinds = [kind for kind in costs[0] if any(abs(cost[kind]) > 0.005 for cost in costs)]
    rows = [[kind.replace("_", " "), *(money(cost[kind]) for cost in costs)] for kind in kinds]
    return ["kind", *(case.replace("_", " ") for case in plan.cases)], [
        *rows,
        ["total", *(money(sum(cost.values())) for cost in costs)],
    ]


def schedule_shown(record: PlanRecord, in_force: Mapping[Key, Readings] | None) -> Schedule:
    """The setpoints in force where revisions have changed the plan's own."""
    planned = record.plan.forecast.schedule
    revised = {key: readings.step_means(record.edges) for key, readings in (in_force or {}).items() if key in planned}
    return planned | {key: np.where(np.isnan(values), planned[key], values) for key, values in revised.items()}
