"""parkgrid and its peers on one request. Each is work for `benchmarks.fresh.run_fresh`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from benchmarks.baselines import one_piece_program
from benchmarks.fresh import Announce
from benchmarks.runs import Run
from parkgrid.models.arrays import Floats
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.plan import Request
from parkgrid.models.planner import build_model, fit_uncertainty, make_plan

# With every decision signed, only the bound on the worst case is left to close.
PRICING_SECONDS, _PRICING_GAP = 3.0, 1e-4


@dataclass(frozen=True)
class Task:
    """What a peer is asked: the least weighted cost over these outcomes, with one decision for all."""

    request: Request
    outcomes: Floats
    weights: Floats
    limit_seconds: float

    @classmethod
    def after(cls, request: Request, own: Run, limit_seconds: float) -> "Task":
        """The plan's scenarios, and the worst case that it found as one more, with the worst case's weight."""
        weight = request.method.weight(request.uncertainty)
        scenarios, probabilities = fit_uncertainty(request, build_model(request)).scenarios(request.method.scenarios)
        outcomes, weights = np.vstack([scenarios, own.worst_outcome]), np.append((1 - weight) * probabilities, weight)
        return cls(request, outcomes[weights > 0], weights[weights > 0], limit_seconds)


def parkgrid(announce: Announce, request: Request) -> Run:
    announce(Run("killed", request.method.time_limit_s))
    started, cpu_started = time.perf_counter(), time.process_time()
    plan = make_plan(request, in_full=False)
    run = Run(
        "cut off",
        time.perf_counter() - started,
        cpu_seconds=time.process_time() - cpu_started,
        objective=plan.objective,
        lower_bound=plan.lower_bound if plan.certified else None,
        decision=plan.decision,
        worst_outcome=np.ravel([plan.cases["worst_case"].schedule[found.key] for found in request.park.observed()]),
    )
    return replace(run, ending="reached") if run.gap <= request.method.gap + 1e-7 else run


def priced(announce: Announce, request: Request, decision: Schedule) -> Run:
    """Anyone's decision, audited, on parkgrid's objective with the decision's own worst case."""
    method = request.method.model_copy(update={"time_limit_s": PRICING_SECONDS, "gap": _PRICING_GAP})
    conditions = replace(request.conditions, signed=decision)
    return parkgrid(announce, replace(request, method=method, conditions=conditions))


def highs(announce: Announce, task: Task) -> Run:
    started, request = time.perf_counter(), task.request
    if request.look_ahead is not None or any(store.is_restricted for store in request.park.store.values()):
        raise ValueError("With a look-ahead or a restricted store, a plan has other limits than the one-piece MILP.")
    model = build_model(request)
    problem, program = model.problem, one_piece_program(model.problem, [], 0, task.outcomes, task.weights)
    # A relative gap is only the same gap with the same constant.
    program.set_constant(problem.constant + float(task.weights @ task.outcomes @ problem.outcome.cost))
    mixed = program.with_integers(problem.decision.integer)
    del program

    def decision(values: Floats) -> Schedule:
        values = values[: len(problem.decision)]
        return model.by_key(np.where(problem.decision.integer, values.round(), values))

    return _solve(announce, task, mixed.highs, decision, started)


def pypsa(announce: Announce, task: Task) -> Run:
    # It is optional, and would count in the others' memory.
    from benchmarks.stochastic_pypsa import StochasticPlant

    started = time.perf_counter()
    plant = StochasticPlant(task.request, task.outcomes, task.weights)
    return _solve(announce, task, plant.to_highs(), plant.decision, started)


def _solve(announce: Announce, task: Task, solver: Any, decision: Callable[[Floats], Schedule], built: float) -> Run:
    """With HiGHS's own defaults for all but the gap and the limit. Building began at `built`."""
    options = {"output_flag": False, "mip_rel_gap": task.request.method.gap, "time_limit": float(task.limit_seconds)}
    for name, value in options.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refused {name} = {value}")
    run = Run("killed", task.limit_seconds, build_seconds=time.perf_counter() - built)
    announce(run)
    started, cpu_started = time.perf_counter(), time.process_time()
    solver.run()
    seconds, status, info = time.perf_counter() - started, solver.getModelStatus(), solver.getInfo()
    run = replace(run, ending="cut off", cpu_seconds=time.process_time() - cpu_started)
    is_linear = info.mip_node_count < 0
    if status == highspy.HighsModelStatus.kOptimal:
        run = replace(run, ending="reached", seconds=seconds, lower_bound=info.objective_function_value)
    elif status != highspy.HighsModelStatus.kTimeLimit:
        raise RuntimeError(f"HiGHS ended with '{solver.modelStatusToString(status)}'")
    if not is_linear and math.isfinite(info.mip_dual_bound):
        run = replace(run, lower_bound=info.mip_dual_bound)
    if info.primal_solution_status != int(highspy.kSolutionStatusFeasible):
        return run
    values = np.array(solver.getSolution().col_value)
    return replace(run, objective=info.objective_function_value, decision=decision(values))


PEERS = {"highs": highs, "pypsa": pypsa}
