"""The solver's entry points.

They import it late, so that a daemon can hand them to a child process without loading it itself.
"""

from dataclasses import replace

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.plan import Plan, Request, Window
from parkgrid.models.uncertainty.settings import UncertaintySettings


def robust_plan(request: Request, with_ceiling: bool = True) -> Plan:
    from parkgrid.models.planner import make_plan

    return make_plan(request, with_ceiling)


def plan_for_expected(request: Request) -> Plan:
    """The cheapest plan if the request's expectations come true. It makes no claim about a worst case."""
    window = Window(request.window.measured_kw[:0], request.window.forecast_kw[:0])
    method = request.method.model_copy(update={"worst_case_weight": 1.0, "worst_case": "exact"})
    plan = robust_plan(
        replace(request, window=window, method=method, uncertainty=UncertaintySettings(set="forecast")),
        with_ceiling=False,
    )
    return replace(plan, certified=False, worst_case=None, worst_case_cost=None, fitted_set=None, method="nowcast")


def steps_inside_set(request: Request, outcome_kw: Floats) -> Flags:
    """For each step, whether the outcome (plants, steps) lies in the set that the request gives."""
    from parkgrid.models.planner import build_model, fit_uncertainty

    return fit_uncertainty(request, build_model(request)).holds(outcome_kw)
