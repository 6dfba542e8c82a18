"""From a policy's relaxation to whole numbers, a few at a time, on its warm linear program."""

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.carrying import CarryingPolicy
from parkgrid.models.robust.highs import Deadline, Ending, Program
from parkgrid.models.robust.master import PLAIN_SEARCH
from parkgrid.models.robust.problem import TwoStageProblem
from parkgrid.models.robust.rounding import coupled_integers, violations

# Suggested run states are kept, unless they cost this share more than the relaxation.
_RUN_STATE_GAP = 0.005
# As a share of the time that is left.
_RUN_STATE_TIME = 0.4
# Each step settles this share of the contested integers, and at least a few.
_SHARE, _FEW = 0.3, 3
_NOISE = 1e-6


class Diver:
    """`held` is a decision with the integers that are settled, and NaN elsewhere."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self._decision, self._is_coupled = problem.decision, coupled_integers(problem)
        self._integers = np.flatnonzero(problem.decision.integer)

    def hold(self, program: Program, held: Floats) -> None:
        limits = (np.where(np.isnan(held), limit, held) for limit in (self._decision.lower, self._decision.upper))
        program.set_column_bounds(self._integers, *(limit[self._integers] for limit in limits))

    def dive(self, policy: CarryingPolicy, held: Floats, suggested: Floats | None, deadline: Deadline) -> Floats | None:
        """The values of the program, which has just been solved for `held`. None if none are found in time."""
        program, integers, relaxing_seconds = policy.program, self._integers, policy.program.seconds
        if np.isnan(held[self._is_coupled]).any():
            if (states := self._run_states(program, suggested, deadline)) is None:
                return None
            held = np.where(self._is_coupled, states, held)
        held, entries = held.copy(), policy.rows.matrix[:, integers].tocoo()
        while True:
            self.hold(program, held)
            if program.solve(deadline) is not Ending.OPTIMAL:
                return None
            values, is_open = program.values(), np.isnan(held[integers])
            if not is_open.any():
                return values
            relaxed, activity = values[integers], policy.rows.matrix @ values[:, np.newaxis]
            down, up = np.floor(relaxed + _NOISE), np.ceil(relaxed - _NOISE)
            if_down, if_up = (violations(entries, activity, policy.rows, whole - relaxed) for whole in (down, up))
            contested = np.flatnonzero(is_open & (np.minimum(if_down, if_up) > _NOISE))
            # Those come first for which one direction is clearly the less disturbing.
            clarity = np.abs(if_down - if_up)[contested] / (if_down + if_up)[contested]
            picked = contested[np.argsort(-clarity)[: max(int(_SHARE * len(contested)), _FEW)]]
            if len(contested) <= _FEW or deadline.remaining_seconds < relaxing_seconds:
                picked = np.flatnonzero(is_open)
            held[integers[picked]] = np.where(if_down > if_up, up, down)[picked]

    def _run_states(self, program: Program, suggested: Floats | None, deadline: Deadline) -> Floats | None:
        """A decision with whole coupled integers. Rounding those one by one would break their rows."""
        relaxed, states = program.objective, None
        mixed = program.with_integers(self._is_coupled, mip_rel_gap=_RUN_STATE_GAP, **PLAIN_SEARCH)
        if suggested is not None:
            self.hold(program, np.where(self._is_coupled, suggested, np.nan))
            if program.solve(deadline) is Ending.OPTIMAL:
                if program.objective - relaxed <= _RUN_STATE_GAP * abs(relaxed):
                    return suggested
                states = suggested
                mixed.suggest(program.values())
        mixed.solve(deadline.share(_RUN_STATE_TIME))
        return np.round(mixed.values()[: len(self._decision)]) if mixed.has_solution else states
