"""A decision's cost and slope, one small linear program for each scenario."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.objective import Objective
from parkgrid.models.robust.problem import TwoStageProblem
from parkgrid.models.robust.recourse import Recourse, Response
from parkgrid.models.robust.worst_case import climb


@dataclass(frozen=True)
class Priced:
    """The last response is to a bad outcome, which need not be the worst. So the cost proves nothing."""

    decision: Floats
    cost: float
    responses: Sequence[Response]
    # (responses, decisions): a subgradient of each one's Q.
    slopes: Floats


class Pricer:
    """Each scenario keeps its own basis, from which a small move of the decision takes few pivots."""

    def __init__(self, problem: TwoStageProblem, objective: Objective, bad_outcome: Floats, threads: Executor) -> None:
        self.problem, self._set, self._threads = problem, objective.outcomes, threads
        weight = objective.worst_case_weight
        self.weights = np.append((1 - weight) * np.array(objective.probabilities), weight)
        self._outcomes = [*objective.scenarios, bad_outcome]
        self._recourses = [Recourse(problem) for _ in self._outcomes]

    def price(self, decision: Floats) -> Priced:
        def respond(index: int) -> tuple[Response, Floats]:
            recourse = self._recourses[index]
            response = recourse.respond(decision, self._outcomes[index])
            if index == len(self._outcomes) - 1:
                self._outcomes[index] = climb(recourse, self._set, decision, response).outcome
                response = recourse.respond(decision, self._outcomes[index])
            slope = recourse.decision_slope() if response.feasible else np.zeros(len(decision))
            recourse.rest()
            return response, slope

        responses, slopes = zip(*self._threads.map(respond, range(len(self._outcomes))), strict=True)
        is_feasible = all(response.feasible for response in responses)
        cost = float(self.weights @ [response.cost for response in responses]) if is_feasible else math.inf
        return Priced(decision, cost, responses, np.array(slopes))
