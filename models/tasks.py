"""The solver's entry points.

They import it late, so that a daemon can hand them to a child process without loading it itself.
"""

from dataclasses import replace

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.control.prospects import Prospects
from parkgrid.models.plan import Plan, Request


def robust_plan(request: Request, in_full: bool = True) -> Plan:
    from parkgrid.models.planner import make_plan

    return make_plan(request, in_full)


def plan_for_expected(request: Request, in_full: bool = True) -> Plan:
    """The cheapest plan if the request's expectations come true. It makes no claim about any other outcome."""
    plan = robust_plan(request.for_expected(), in_full)
    return replace(
        plan, certified=False, worst_case=None, worst_case_cost=None, fitted_set=None, ceiling=None, method="nowcast"
    )


def steps_inside_set(request: Request, outcome_kw: Floats) -> Flags:
    """For each step, whether the outcome (plants, steps) lies in the set that the request gives."""
    from parkgrid.models.planner import build_model, fit_uncertainty

    return fit_uncertainty(request, build_model(request)).holds(outcome_kw)


def revised_plan(request: Request, prospects: Prospects) -> Plan:
    from parkgrid.models.revision import revise

    return revise(request, prospects)
