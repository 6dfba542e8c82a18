"""Revise a whole park by a two-stage stochastic program over a fan of paths.

Run states, and whatever is not yet signed, are the same on all paths. So is what the plant cannot take back before
the next revision. The setpoints are then those that are cheapest on the expected path under these decisions.
"""

from contextlib import suppress

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.control.prospects import Prospects
from parkgrid.models.park.kinds.curve import is_segment
from parkgrid.models.park.kinds.inverter import DIRECTION
from parkgrid.models.park.model import ParkModel
from parkgrid.models.park.toolkit.schedule import INTERRUPTIBLE, Key, Schedule
from parkgrid.models.plan import Request
from parkgrid.models.robust.editing import with_held, with_preferences, without_decisions
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.master import Master, Proposal
from parkgrid.models.robust.objective import Options
from parkgrid.models.robust.problem import InfeasibleError, TwoStageProblem
from parkgrid.models.robust.recourse import Response
from parkgrid.models.uncertainty.scenarios import reduce_scenarios

_PATHS = 5
_EXPECTED_WEIGHT = 0.2
# Under pure min-max the other paths still need some weight, or their recourse would be arbitrary.
_MOST_ADVERSE_WEIGHT = 0.9
# As a share of the dearest price: moving a setpoint in force must save more than this for each kWh moved.
_INERTIA = 1e-3
# A few paths miss the tails, and in the tails lies the shedding that the day-ahead plan guarded against.
_SHEDDING_WEIGHT = 0.25


def revise_park(request: Request, model: ParkModel, prospects: Prospects) -> tuple[Schedule, bool]:
    """The schedule over all steps, and whether the search ran to its end."""
    park, deadline = model.park, Deadline(request.method.time_limit_s)
    expected = _outcome(model, {exposure.key: exposure.forecast_kw for exposure in model.exposures})
    dispatched = [(name, side) for name in park.store for side in ("charge", "discharge")]
    dispatched += [(name, "input") for name in park.converter] + [(INTERRUPTIBLE, "cut")] * bool(park.interruptible)
    drawn = [(asset, "power") for name, load in park.flexible.items() for asset in load.assets(name)]
    dispatched += drawn
    switched = [key for key in model.assembly.decisions if key[1] == "on"]
    steady = _staying_put(model, prospects, dispatched + switched, prospects.published_steps)
    candidates = [steady]
    if model.exposures and request.uncertainty.set != "forecast":
        # A plant that runs the rule adapts within the step; one that does not is left with its setpoints.
        tied_keys = [(name, "level") for name in park.store] + drawn if park.control.runs_rule else dispatched
        tied = _columns(model, tied_keys, prospects.binding_steps)
        hedged = _hedge(request, model, prospects, expected, tied, switched, deadline)
        values = np.concatenate([hedged.decision, expected, hedged.recourse])
        kept = [key for key in model.assembly.decisions if key[1] not in ("mode", DIRECTION, "start", "stop")]
        common = _columns(model, [key for key in kept if not is_segment(key)])
        # The hedge may charge and discharge a store at once, and its first steps then cannot be kept.
        candidates = [with_held(steady, held, values[held]) for held in (np.append(common, tied), common)] + [steady]
    for problem in candidates[:-1]:
        with suppress(InfeasibleError):
            return _schedule(request, model, problem, expected, deadline), not deadline.passed
    return _schedule(request, model, steady, expected, deadline), not deadline.passed


def _hedge(
    request: Request,
    model: ParkModel,
    prospects: Prospects,
    expected: Floats,
    tied: Integers,
    switched: list[Key],
    deadline: Deadline,
) -> Proposal:
    problem = _staying_put(model, prospects, switched, prospects.published_steps)
    # Each path may use a store its own way, as later revisions will.
    free = [_columns(model, [(name, "mode") for name in model.park.store])]
    free += [model.columns(key) for key in model.assembly.decisions if key[1] == DIRECTION]
    # And any segment of a curve, but for the steps whose setpoints come from here: those must lie on the curve.
    free += [model.columns(key)[prospects.binding_steps :] for key in model.assembly.decisions if is_segment(key)]
    master = Master(without_decisions(problem, np.concatenate(free)), 0.0)
    adverse_weight = min(request.method.weight(request.uncertainty), _MOST_ADVERSE_WEIGHT)
    paths, probabilities = reduce_scenarios(_outcome(model, prospects.paths_kw), min(_PATHS, request.method.scenarios))
    master.add_scenario(expected, (1 - adverse_weight) * _EXPECTED_WEIGHT)
    for path, probability in zip(paths, probabilities, strict=True):
        master.add_scenario(path, (1 - adverse_weight) * (1 - _EXPECTED_WEIGHT) * probability)
    adverse = master.add_scenario(_outcome(model, prospects.adverse_kw), adverse_weight)
    first = len(problem.decision) + len(problem.outcome)
    unserved = _columns(model, [(name, "unserved") for name in model.park.demand]) - first
    master.reprice(adverse[unserved], max(adverse_weight, _SHEDDING_WEIGHT) * problem.recourse.cost[unserved])
    master.tie(tied - first)
    return _solved(request, master, deadline)


def _solved(request: Request, master: Master, deadline: Deadline) -> Proposal:
    proposal, _ = master.solve(Options(gap=request.method.gap).tolerance, deadline, insist=True)
    if proposal is None:
        raise InfeasibleError("The revision found no schedule in its time. Raise plan.time_limit_s.")
    return proposal


def _schedule(
    request: Request, model: ParkModel, problem: TwoStageProblem, outcome: Floats, deadline: Deadline
) -> Schedule:
    master = Master(problem, 0.0)
    master.add_scenario(outcome, 1.0)
    proposal = _solved(request, master, deadline)
    return model.schedule(proposal.decision, Response(outcome, proposal.objective, proposal.recourse, outcome * 0))


def _outcome(model: ParkModel, values_kw: Schedule) -> Floats:
    parts = [np.clip(values_kw[exposure.key], exposure.floor_kw, exposure.capacity_kw) for exposure in model.exposures]
    return np.concatenate(parts, axis=-1) if parts else np.zeros(0)


def _columns(model: ParkModel, keys: list[Key], steps: int | None = None) -> Integers:
    return np.concatenate([np.zeros(0, dtype=np.int64), *(model.columns(key)[:steps] for key in keys)])


def _staying_put(model: ParkModel, prospects: Prospects, keys: list[Key], steps: int) -> TwoStageProblem:
    """Of equally good schedules, the one in force wins."""
    keys = [key for key in keys if key in prospects.in_force]
    if not keys:
        return model.problem
    values = np.concatenate([prospects.in_force[key][:steps] for key in keys])
    sizes_kw = np.repeat(
        [model.park.converter[name].max_kw if quantity == "on" else 1 for name, quantity in keys], steps
    )
    prices = _INERTIA * model.context.dearest_price * model.context.horizon.step_hours * sizes_kw
    known = ~np.isnan(values)
    terms = [(1.0, _columns(model, keys, steps)[known])]
    return with_preferences(model.problem, terms, values[known], values[known], prices[known])
