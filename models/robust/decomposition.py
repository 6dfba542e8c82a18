"""A blend that is too large for one master, solved scenario by scenario.

A small master chooses the coupled integers, such as run states. Steps down the slope choose the rest. Prices on the
scenarios' disagreement prove a lower bound.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import cpu_count

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.lagrangian import LagrangianBound
from parkgrid.models.robust.polishing import Polisher
from parkgrid.models.robust.pricing import Priced, Pricer
from parkgrid.models.robust.rounding import coupled_integers
from parkgrid.models.robust.standing import Standing
from parkgrid.models.robust.starts import bound_by_mean, quick_decisions, small_master

# With more columns than this, and copies that more than modes tie together, the master's relaxation can take minutes.
_LARGE_COLUMNS = 30_000
_THREADS = min(cpu_count(), 4)
_SKETCH_GAP = 1.5e-3
# Shares of the time that is left.
_SKETCH_TIME, _RELAXED_TIME, _WHOLE_TIME, _INTEGER_TIME = 0.25, 0.35, 0.15, 0.7
# How many scenarios' own run states are tried for all.
_SCENARIO_STARTS = 8
# How many of the latest slopes give the first prices, and how many bad outcomes stand in for the worst case.
_SLOPES, _BAD_OUTCOMES = 12, 4
_ASCENTS = 10
# Once a round of ascents closes less than the first share of the gap, other run states are tried. The second ends it.
_CLOSING_WELL, _LEAST_CLOSING = 0.15, 0.03


def is_too_large(standing: Standing) -> bool:
    problem, scenarios = standing.recourse.problem, len(standing.objective.scenarios)
    is_blend = standing.objective.worst_case_weight < 1 and scenarios > 2
    is_large = scenarios * len(problem.recourse) > _LARGE_COLUMNS
    is_tied = bool((coupled_integers(problem) | ~problem.decision.integer).any())
    return is_blend and is_large and is_tied and standing.search.exact


def decompose(standing: Standing) -> None:
    """Improves both of its bounds, until the gap is closed, time is up or nothing more is gained."""
    with ThreadPoolExecutor(_THREADS) as threads:
        _Decomposition(standing, threads).run()
    standing.note_iteration()


class _Decomposition:
    def __init__(self, standing: Standing, threads: Executor) -> None:
        self._standing, self._objective, self._deadline = standing, standing.objective, standing.deadline
        self._problem, self._threads = replace(standing.recourse.problem, cuts=standing.options.cuts), threads
        self._pricer = Pricer(self._problem, self._objective, standing.bad_outcomes[0], threads)
        self._polisher, self._tried = Polisher(self._pricer), set[bytes]()
        self._least_cost = math.inf

    @property
    def _is_over(self) -> bool:
        return self._standing.is_closed or self._deadline.passed

    def run(self) -> None:
        standing = self._standing
        share = self._deadline.share(_SKETCH_TIME)
        pending = self._threads.submit(quick_decisions, standing.recourse.problem, standing.options, share)
        bound_by_mean(standing)
        sketches = self._sketches()
        for decision in pending.result():
            standing.offer(decision)
        for start in sketches or pending.result()[-1:]:
            self._polish(start)
        if self._is_over or standing.best is None or not self._polisher.trail:
            return
        standing.note_iteration()
        lagrangian = self._lagrangian(self._polisher.trail[-_SLOPES:])
        self._ascend(lagrangian, _CLOSING_WELL)
        # By now the worst case is known better, so a second sketch may differ.
        for start in [] if self._is_over else [*self._sketches(), *pending.result()]:
            self._polish(start)
        self._ascend(lagrangian, _LEAST_CLOSING)
        if not self._is_over:
            starts = lagrangian.make_whole(self._polisher.is_coupled, _THREADS, self._deadline.share(_INTEGER_TIME))
            standing.raise_bound(lagrangian.bound)
            for start in starts[:_SCENARIO_STARTS]:
                self._polish(start)

    def _sketches(self) -> list[Floats]:
        """A decision whose coupled integers are whole, if one is found in time."""
        master = small_master(self._problem, self._objective, self._standing.bad_outcomes[-1])
        deadline = self._deadline.share(_SKETCH_TIME)
        decision, bound = master.solve_partly_whole(self._polisher.is_coupled, _SKETCH_GAP, deadline)
        self._standing.raise_bound(bound)
        return [] if decision is None else [decision]

    def _polish(self, start: Floats) -> None:
        states = np.round(start[self._polisher.is_coupled]).astype(int).tobytes()
        if states in self._tried or self._is_over:
            return
        self._tried.add(states)
        relaxed = self._polisher.relaxed(start, self._deadline.share(_RELAXED_TIME))
        if relaxed.cost < self._least_cost:
            whole = self._polisher.whole(relaxed, self._deadline.share(_WHOLE_TIME))
            self._least_cost = min(self._least_cost, whole.cost)
            self._standing.offer(whole.decision)

    def _ascend(self, lagrangian: LagrangianBound, least_closing: float) -> None:
        """Until a round closes less than that share of the gap."""
        standing, before = self._standing, None
        while before is None or lagrangian.bound - before > least_closing * (standing.upper_bound - lagrangian.bound):
            before = lagrangian.bound
            for _ in range(_ASCENTS):
                has_moved = not self._is_over and lagrangian.ascend(standing.upper_bound, self._deadline)
                standing.raise_bound(lagrangian.bound)
                if not has_moved:
                    return

    def _lagrangian(self, trail: Sequence[Priced]) -> LagrangianBound:
        """At an optimum, each scenario's slope is what its own choice must be charged against."""
        slopes, weights = np.mean([priced.slopes for priced in trail], axis=0), self._pricer.weights
        latest = trail[-_BAD_OUTCOMES:] if weights[-1] else []
        bad = [self._objective.outcomes.member_near(priced.responses[-1].outcome) for priced in latest]
        return LagrangianBound(
            self._problem,
            [*self._objective.scenarios, *bad],
            np.append(weights[:-1], [weights[-1] / len(bad) for _ in bad]),
            -np.vstack([slopes[:-1], *[slopes[-1:]] * len(bad)]),
            self._threads,
        )
