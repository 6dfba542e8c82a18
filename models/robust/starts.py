"""Decisions that are quick to find, for a search to set out from or fall back on."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.editing import with_held
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.master import Master
from parkgrid.models.robust.objective import Objective, Options
from parkgrid.models.robust.problem import InfeasibleError, TwoStageProblem
from parkgrid.models.robust.standing import Standing

# As a share of the time that is left.
_QUICK_TIME = 0.25
_TIMED_SCENARIOS = 3


def fall_back(standing: Standing) -> None:
    """For a master that was cut short: what it has by then can be far worse than a quick decision."""
    overtime = standing.deadline.with_overtime()
    decisions = quick_decisions(standing.recourse.problem, standing.options, overtime.share(0.5))
    if standing.best is None:
        master = small_master(standing.recourse.problem, standing.objective, standing.bad_outcomes[0])
        proposal, bound = master.solve(standing.options.tolerance, overtime.share(0.5), insist=True)
        decisions += [proposal.decision] if proposal else []
        standing.raise_bound(bound)
    before = standing.best
    for decision in decisions:
        standing.offer(decision)
    if standing.best is not before:
        standing.note_iteration()


def start_quickly(standing: Standing) -> None:
    """For a plant so large that, once a master had been cut short, it would be too late to fall back."""
    with ThreadPoolExecutor(1) as thread:
        pending = thread.submit(
            quick_decisions, standing.recourse.problem, standing.options, standing.deadline.share(_QUICK_TIME)
        )
        bound_by_mean(standing)
    for decision in pending.result():
        standing.offer(decision)
    standing.note_iteration()


def bound_by_mean(standing: Standing) -> None:
    """The quickest lower bound, which waits for no deadline. Q is convex, so one mean outcome can stand in for all."""
    problem, objective, weight = standing.recourse.problem, standing.objective, standing.objective.worst_case_weight
    mean = weight * objective.outcomes.member_near(standing.bad_outcomes[0])
    if weight < 1:
        mean += (1 - weight) * objective.mean_scenario
    master = Master(problem, 0.0)
    master.add_scenario(mean, 1.0)
    if relaxed := master.relax_at(0.0, Deadline()):
        standing.raise_bound(relaxed[0])
        if problem.is_large:
            # For their pace, which must be known before anything else takes a share of the time.
            standing.responses(relaxed[1], standing.recourse, objective.scenarios[:_TIMED_SCENARIOS] or [mean])


def quick_decisions(problem: TwoStageProblem, options: Options, deadline: Deadline) -> list[Floats]:
    """Those that the options name, with the one for the expected outcome last."""
    if options.expected is None:
        return []
    decisions = [_completed(problem, given, options.expected, options) for given in options.starts]
    decisions.append(_for_outcome(problem, options.expected, options, deadline))
    return [decision for decision in decisions if decision is not None]


def _for_outcome(problem: TwoStageProblem, outcome: Floats, options: Options, deadline: Deadline) -> Floats | None:
    """The best decision if that outcome is certain."""
    master = Master(problem, 0.0)
    master.add_scenario(outcome, 1.0)
    with suppress(InfeasibleError):
        proposal, _ = master.solve(options.tolerance, deadline, insist=True)
        return None if proposal is None else proposal.decision
    return None


def _completed(problem: TwoStageProblem, given: Floats, outcome: Floats, options: Options) -> Floats | None:
    """The given values, with those that are NaN chosen for the outcome. None if they do not fit the problem."""
    held = np.flatnonzero(~np.isnan(given))
    values = np.clip(given[held], problem.decision.lower[held], problem.decision.upper[held])
    return _for_outcome(with_held(problem, held, values), outcome, options, Deadline(0))


def small_master(problem: TwoStageProblem, objective: Objective, bad_outcome: Floats) -> Master:
    """Of the scenarios' mean and one member of the set. Q is convex, so its bound holds for the whole objective."""
    weight, master = objective.worst_case_weight, Master(problem, 0.0)
    if weight < 1:
        master.add_scenario(objective.mean_scenario, 1 - weight)
    if weight > 0:
        master.add_scenario(objective.outcomes.member_near(bad_outcome), weight)
    return master
