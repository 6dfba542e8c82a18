"""Solve a problem again and again as its outcome becomes known, holding each period once it has passed."""

from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.master import Master
from parkgrid.models.robust.objective import Options
from parkgrid.models.robust.problem import Columns, TwoStageProblem
from parkgrid.models.robust.recourse import Recourse, Response


class Roller:
    def __init__(self, problem: TwoStageProblem, stays_open: Flags, gap: float) -> None:
        """`stays_open` marks entries of the vector (decision, outcome, recourse) that are never held."""
        self._problem, self._options = problem, Options(gap=gap)
        self._first_open, self._second_open = stays_open[: len(problem.decision)], stays_open[-len(problem.recourse) :]

    def advance(self, outcome: Floats, period: int) -> tuple[Floats, Response]:
        """The best that can still be done if the outcome comes true. `period` is then held as it is."""
        problem = self._problem
        master = Master(problem, 0.0)
        master.add_scenario(outcome, 1.0)
        proposal, _ = master.solve(self._options.tolerance, Deadline(), insist=True)
        assert proposal is not None, "there is no deadline"
        response = Recourse(problem).respond(proposal.decision, outcome)
        self._problem = replace(
            problem,
            decision=_held(
                problem.decision, proposal.decision, (problem.decision.period == period) & ~self._first_open
            ),
            recourse=_held(problem.recourse, response.values, (problem.recourse.period == period) & ~self._second_open),
        )
        return proposal.decision, response


def _held(columns: Columns, values: Floats, is_held: Flags) -> Columns:
    return replace(
        columns, lower=np.where(is_held, values, columns.lower), upper=np.where(is_held, values, columns.upper)
    )
