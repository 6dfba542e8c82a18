"""From a request to an audited plan: build, fit, solve, check."""

import time
from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.ceiling import Ceiling
from parkgrid.models.control.instructions import with_rule
from parkgrid.models.control.margin import with_margin
from parkgrid.models.control.metered_ceiling import REPLAYED_DAYS, metered_ceiling, with_revisions
from parkgrid.models.control.store_margins import with_store_margins
from parkgrid.models.errors import InputError, OperationError
from parkgrid.models.explaining import explain_plan
from parkgrid.models.park.kinds.flexible_need import OPEN_END
from parkgrid.models.park.model import ParkModel
from parkgrid.models.park.toolkit.audit import AuditError
from parkgrid.models.park.toolkit.schedule import GRID, Dispatch
from parkgrid.models.plan import FittedSet, Plan, Request
from parkgrid.models.remarks import remarks
from parkgrid.models.robust.ccg import Solution, solve_robust
from parkgrid.models.robust.objective import Objective, Options
from parkgrid.models.robust.problem import InfeasibleError
from parkgrid.models.uncertainty.conditional import conditional_errors
from parkgrid.models.uncertainty.fit import WIDE_BOX, Uncertainty
from parkgrid.models.uncertainty.forecast_day import ForecastDay

_DEMAND_HEADROOM = 2.0

# As a share of the time limit.
_LOOK_AHEAD_TIME = 0.25
# A day of a plant that obeys takes about as long as this many days with hindsight.
_METERED_EFFORT = 3


def build_model(request: Request) -> ParkModel:
    return ParkModel(request.park, request.park.context(request.horizon, request.method.commit, request.conditions))


def fit_uncertainty(request: Request, model: ParkModel) -> Uncertainty:
    horizon, window = request.horizon, request.window
    is_demand = np.array([exposure.is_demand for exposure in model.exposures], dtype=bool)
    # A demand has no capacity, so it gets one that its forecasts and history stay well below.
    capacity_kw = np.array(
        [
            _DEMAND_HEADROOM * max(np.abs(exposure.forecast_kw).max(), window.measured_kw[..., index].max(initial=1e-3))
            if exposure.is_demand
            else exposure.capacity_kw
            for index, exposure in enumerate(model.exposures)
        ]
    )
    floor_kw = np.array([exposure.floor_kw for exposure in model.exposures])
    range_kw = capacity_kw - floor_kw
    forecast_kw = np.reshape([exposure.forecast_kw for exposure in model.exposures], (-1, len(horizon))).T
    forecast, zero = (forecast_kw - floor_kw) / range_kw, -floor_kw / range_kw

    def errors(steps: Integers) -> Floats:
        if request.uncertainty.errors == "raw":
            return (window.measured_kw - window.forecast_kw) / range_kw
        # A time of day that the day lacks takes its neighbour's forecast, and is never used.
        nearest = np.abs(np.arange(window.measured_kw.shape[1])[:, np.newaxis] - horizon.slot[steps]).argmin(axis=1)
        return conditional_errors(
            window.measured_kw / range_kw + zero, window.forecast_kw / range_kw + zero, forecast[steps[nearest]]
        )

    cones = model.slope_cones() if model.exposures else [np.zeros((0, 0))] * len(horizon)
    forecast_days = [
        ForecastDay(
            forecast[steps], horizon.slot[steps], errors(steps), [cones[step] for step in steps], is_demand, zero
        )
        for steps in horizon.steps_by_day()
    ]
    return Uncertainty(forecast_days, range_kw, request.uncertainty)


def make_plan(request: Request, in_full: bool = True) -> Plan:
    """`in_full` adds the rule, the ceiling and the explanation: within the time limit, but not in `solve_seconds`."""
    started = time.perf_counter()
    known_start, request = request.conditions.start, _with_end_levels(request)
    model = build_model(request)
    uncertainty = fit_uncertainty(request, model)
    objective = _objective(request, uncertainty)
    model = with_store_margins(model, uncertainty, objective.scenarios)
    replayed_days = uncertainty.window_days if in_full else 0
    solution = _solve(request, model, objective, uncertainty.expected, time.perf_counter() - started, replayed_days)

    is_certain = uncertainty.kind == "forecast" and all(
        np.array_equal(outcome, uncertainty.expected) for outcome in objective.scenarios
    )
    decision = _with_centred_nomination(model, solution.decision, uncertainty.expected, is_certain)
    forecast = _dispatch(model, decision, uncertainty.expected)
    if not (request.park.control.runs_rule or model.context.signs_exchange or uncertainty.kind == "forecast"):
        outcomes = (
            uncertainty.replays() if uncertainty.has_enough_history else solution.worst_case.response.outcome[None]
        )
        forecast = with_margin(model, decision, uncertainty.expected, forecast, outcomes)
    worst_case = _dispatch(model, decision, objective.outcomes.member_near(solution.worst_case.response.outcome))
    _audit_bounds(model, decision, objective, solution, worst_case)
    plan = Plan(
        status="optimal" if solution.proven and solution.converged else "feasible",
        certified=solution.proven,
        commit=model.context.commit,
        objective=solution.objective,
        lower_bound=solution.lower_bound,
        worst_case_cost=solution.worst_case.bound if solution.proven else worst_case.cost,
        decision=model.by_key(decision),
        forecast=forecast,
        worst_case=worst_case,
        fitted_set=_describe(request, model, uncertainty),
        iterations=solution.iterations,
        solve_seconds=0.0,
        end_levels=model.context.conditions.end,
        assumed_start={key: value for key, value in request.conditions.start.items() if key not in known_start},
    )
    warnings = _warnings(request, plan, uncertainty) + remarks(request.park, model.context, plan)
    cause = None
    if not solution.converged and solution.only_rounded:
        warnings.append(
            f"The search stopped at a gap of {plan.gap:.2%}: it only chooses the stores' modes, which revisions "
            "replace. Set plan.gap to have it closed."
        )
    elif not solution.converged:
        reason = (
            "time_limit: the search was cut short" if solution.out_of_time else "stalled: the bounds stopped closing"
        )
        cause = f"{reason} at a gap of {plan.gap:.3%}"
        warnings += solution.setbacks
    plan = replace(plan, warnings=warnings, cause=cause, solve_seconds=time.perf_counter() - started)
    if not in_full:
        return plan
    marginal_prices, costly_limits = explain_plan(model, decision, uncertainty.expected)
    hindsight_ceiling = _hindsight_ceiling(request, model, uncertainty, decision, plan)
    forecast = with_rule(request.park, model.context, forecast)
    return replace(
        plan,
        forecast=forecast,
        ceiling=_ceiling(request, model, uncertainty, forecast, hindsight_ceiling),
        hindsight_ceiling=hindsight_ceiling,
        marginal_prices=marginal_prices,
        costly_limits=costly_limits,
    )


def _with_end_levels(request: Request) -> Request:
    """The levels at midnight, and what flexible loads have drawn by then, come from a longer plan under the forecast.

    The plan itself still covers only its own days, so its bounds and its settlement keep their meaning.
    """
    if request.look_ahead is None:
        return request
    park, count = request.park, len(request.horizon)
    conditions = replace(request.conditions, signed=park.old_tariffs(request.look_ahead), end_prices={OPEN_END: 0.0})
    longer = replace(request.for_expected(), horizon=request.look_ahead, conditions=conditions, look_ahead=None)
    method = longer.method.model_copy(update={"time_limit_s": _LOOK_AHEAD_TIME * request.method.time_limit_s})
    schedule = make_plan(replace(longer, method=method), in_full=False).forecast.schedule
    context = park.context(request.look_ahead, request.method.commit, conditions)
    if assumed := park.assumed_start(context, schedule):
        start = {**request.conditions.start, **assumed}
        return _with_end_levels(replace(request, conditions=replace(request.conditions, start=start)))
    end = park.progress(context, schedule, count)
    # A look-ahead that only a flexible load asked for leaves the stores their own end levels.
    if request.method.look_ahead_h or not park.minutes_past_midnight:
        end |= {key: float(values[count - 1]) for key, values in schedule.items() if key[1] == "level"}
    return replace(request, conditions=replace(request.conditions, end=end), look_ahead=None)


def _ceiling(
    request: Request, model: ParkModel, uncertainty: Uncertainty, forecast: Dispatch, hindsight: Ceiling | None
) -> Ceiling | None:
    """On the meter's bill, which hindsight can only undercut."""
    ceiling, park = hindsight, request.park
    if hindsight and model.exposures and uncertainty.has_enough_history:
        outcomes = [model.outcome_by_key(outcome) for outcome in uncertainty.replays()[-REPLAYED_DAYS:]]
        metered = metered_ceiling(park, model.context, forecast.schedule, outcomes, hindsight.confidence)
        ceiling = max(hindsight, metered, key=lambda found: found.cost)
    return with_revisions(park, model.context, ceiling) if ceiling and request.is_revised else ceiling


def _hindsight_ceiling(
    request: Request, model: ParkModel, uncertainty: Uncertainty, decision: Floats, plan: Plan
) -> Ceiling | None:
    confidence = request.method.confidence
    if not model.exposures:
        return Ceiling(plan.forecast.cost, 0.0, confidence)
    if not uncertainty.has_enough_history:
        # With too few days to replay, only the wide box's worst case is known to be high enough.
        return (
            Ceiling(plan.worst_case_cost, 0.0, confidence)
            if uncertainty.kind == WIDE_BOX and plan.worst_case_cost is not None
            else None
        )
    costs = np.array([model.recourse.respond(decision, outcome).cost for outcome in uncertainty.replays()])
    return Ceiling.from_replays(costs, confidence) if np.isfinite(costs).all() else None


def _objective(request: Request, uncertainty: Uncertainty) -> Objective:
    weight = request.method.weight(request.uncertainty)
    if weight == 1:
        return Objective(uncertainty.outcomes(), preferred=uncertainty.expected)
    scenarios, probabilities = uncertainty.scenarios(request.method.scenarios)
    return Objective(uncertainty.outcomes(), weight, list(scenarios), list(probabilities))


def _solve(
    request: Request, model: ParkModel, objective: Objective, expected: Floats, spent_seconds: float, replayed_days: int
) -> Solution:
    # Lost output and added demand usually hurt most where electricity is dear.
    price = np.maximum(request.horizon.values(request.park.grid.buy_price), 1e-6)
    # A nomination already settles which way each store leans, and min-max has too few copies to disagree.
    is_free_blend = objective.worst_case_weight < 1 and not model.context.signs_exchange
    only_modes = all(key[1] in ("mode", "may_import", "may_invert") for key in model.assembly.decisions)
    options = Options(
        cuts=model.mode_cuts() if is_free_blend else (),
        only_rounds=request.is_provisional and is_free_blend and only_modes,
        gap=request.method.gap,
        time_limit_seconds=max(request.method.time_limit_s - spent_seconds, 0),
        expected=None if request.uncertainty.set == "forecast" and objective.worst_case_weight == 1 else expected,
        starts=[model.decision_of(request.earlier_run_states)] if request.earlier_run_states else (),
        responses_after=len(objective.scenarios) + replayed_days + _METERED_EFFORT * min(replayed_days, REPLAYED_DAYS),
        outer_approximation=request.method.worst_case == "outer-approximation",
        likely_slope=np.outer([1 if exposure.is_demand else -1 for exposure in model.exposures], price).ravel(),
    )
    try:
        return solve_robust(model.recourse, objective, options)
    except InfeasibleError:
        raise InputError(_why_infeasible(request)) from None


def _why_infeasible(request: Request) -> str:
    """Demand may go unserved, so only what must run can make a park infeasible."""
    park, cures = request.park, []
    for name, unit in park.converter.items():
        cures += [f"lower converter.{name}.{key}" for key in ("min_kw", "min_up_h") if getattr(unit, key)]
        cures += [f"raise converter.{name}.{key}" for key in ("ramp_kw_per_h", "stop_max_kw") if getattr(unit, key)]
        if unit.min_kw or unit.is_switched:
            cures.append(f'supply more "{unit.input}"')
    cures += [f"lower demand.{name}.response.elasticity" for name, demand in park.demand.items() if demand.response]
    cures += ["lower the least reserves"] if park.reserve else []
    return (
        "No schedule keeps the site's limits in every outcome, even with all demand unserved. "
        f"To make room, {', or '.join(dict.fromkeys(cures)) or 'loosen what must run'}."
    )


def _with_centred_nomination(model: ParkModel, decision: Floats, expected: Floats, is_certain: bool) -> Floats:
    if not model.context.signs_exchange or (GRID, "nomination") in model.context.signed:
        return decision
    schedule = _dispatch(model, decision, expected).schedule
    centred = decision.copy()
    centred[model.columns((GRID, "nomination"))] = model.park.grid.centred_nomination(
        model.context, schedule, is_certain
    )
    return centred


def _dispatch(model: ParkModel, decision: Floats, outcome: Floats) -> Dispatch:
    response = model.recourse.respond(decision, outcome)
    if not response.feasible:
        raise OperationError(
            "The plan cannot be followed under the forecast, which lies outside the uncertainty set. "
            "Lower the converters' min_kw, or widen the set: a hull by uncertainty.scale, others by uncertainty.beta."
        )
    return model.dispatch(decision, response)


def _audit_bounds(
    model: ParkModel, decision: Floats, objective: Objective, solution: Solution, worst_case: Dispatch
) -> None:
    """The published bounds must hold for schedules that were checked and priced without the solver."""
    weight = objective.worst_case_weight
    if solution.responses and np.allclose(decision, solution.decision, rtol=0, atol=1e-9):
        # Only the values are the search's: the audit holds them to the scenario that they are meant for.
        pairs = zip(solution.responses, objective.scenarios, strict=True)
        dispatches = (model.dispatch(decision, replace(response, outcome=outcome)) for response, outcome in pairs)
    else:
        dispatches = (_dispatch(model, decision, outcome) for outcome in objective.scenarios)
    mean = sum(share * dispatch.cost for share, dispatch in zip(objective.probabilities, dispatches, strict=True))
    reached = weight * worst_case.cost + (1 - weight) * mean
    slack = 1e-3 + 1e-6 * sum(map(abs, worst_case.costs.values()))
    if not (worst_case.cost <= solution.worst_case.bound + slack and reached <= solution.objective + slack):
        raise AuditError(
            f"The solver's plan failed its audit and was discarded: its schedules cost {reached:.4f}, above the "
            f"objective of {solution.objective:.4f} or the worst case of {solution.worst_case.bound:.4f}."
        )


def _describe(request: Request, model: ParkModel, uncertainty: Uncertainty) -> FittedSet:
    shapes = [shape for day in uncertainty.days for shape in day.shapes]
    keys = [exposure.key for exposure in model.exposures]
    return FittedSet(
        kind=uncertainty.kind,
        block=uncertainty.block,
        window_days=uncertainty.window_days,
        k_min=max((shape.k_min for shape in shapes), default=None),
        k=max((shape.k for shape in shapes), default=None),
        shapes=[{name: np.asarray(value).tolist() for name, value in vars(shape).items()} for shape in shapes],
        low=dict(zip(keys, uncertainty.in_kw([day.low for day in uncertainty.days]), strict=True)),
        high=dict(zip(keys, uncertainty.in_kw([day.high for day in uncertainty.days]), strict=True)),
    )


def _warnings(request: Request, plan: Plan, uncertainty: Uncertainty) -> list[str]:
    settings, warnings = request.uncertainty, list(uncertainty.remarks)
    if uncertainty.kind == WIDE_BOX:
        warnings.append(
            f"Only {uncertainty.window_days} of the window's {settings.window_days} days have complete "
            f"measurements and forecasts, too few for a {settings.set} set. A wide box is used instead: "
            f"the forecast ± {settings.wide_deviation:.0%} of capacity."
        )
    if not plan.certified:
        warnings.append("Not certified: the search for the worst case proves no bound, so a dearer outcome may exist.")
    return warnings
