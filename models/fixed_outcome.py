"""Plans for one known outcome: re-dispatch, settlement and the forecast-only fallback."""

from dataclasses import replace

from parkgrid.models.plan import Plan, Request, Window
from parkgrid.models.planner import make_plan
from parkgrid.models.uncertainty.settings import UncertaintySettings


def plan_for_expected(request: Request) -> Plan:
    """The cheapest plan if the request's expectations come true. It makes no claim about a worst case."""
    window = Window(request.window.measured_kw[:0], request.window.forecast_kw[:0])
    method = request.method.model_copy(update={"worst_case_weight": 1.0, "worst_case": "exact"})
    plan = make_plan(replace(request, window=window, method=method, uncertainty=UncertaintySettings(set="forecast")))
    return replace(plan, certified=False, worst_case=None, worst_case_cost=None, fitted_set=None, method="nowcast")
