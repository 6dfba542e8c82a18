"""A large blend on two threads: one raises the lower bound, and one rounds what that shows."""

import math
import queue
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from parkgrid.models.arrays import Floats
from parkgrid.models.robust.completion import Completer
from parkgrid.models.robust.editing import decision_program, with_held
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.hull_tree import HullTree, to_split
from parkgrid.models.robust.objective import Objective
from parkgrid.models.robust.problem import InfeasibleError
from parkgrid.models.robust.recourse import Recourse, Response
from parkgrid.models.robust.rounding import coupled_integers
from parkgrid.models.robust.stacked.relaxation import Relaxation, has_floors
from parkgrid.models.robust.stacked.stack import ranks
from parkgrid.models.robust.standing import Standing
from parkgrid.models.robust.starts import bound_by_mean, quick_decisions, small_master

# Beyond these, it would take more than a gigabyte.
_MOST_COLUMNS, _MOST_DENSE_NUMBERS = 90_000, 8_000_000
_FEWEST_SCENARIOS = 3
# A useful bound takes about this many times as long as setting up one plain relaxation.
_SET_UPS = 25
_SKETCH_SCENARIOS, _SKETCH_GAP, _GUIDED_GAP = 4, 3e-3, 5e-4
# Shares of the time that is left.
_QUICK_TIME, _SKETCH_TIME = 0.9, 0.15
# Placing the switches may take this share of the time so far: the rest of it would go to a proof that nobody needs.
_PATIENCE = 0.5
_IDLE_SECONDS = 0.05
# Above which a period's first, second and further relaxed values round up. Units often take each other's place.
_THRESHOLDS = ((0.5, 0.5), (0.3, 0.7), (0.7, 0.3), (0.3, 0.3), (0.7, 0.7))
# How many periods a start or a stop may move.
_REACH = 4


def hull_objective(standing: Standing) -> Objective | None:
    """The search's own, with scenarios merged until it fits. None if too few would be left, or too little time."""
    problem, started = standing.recourse.problem, time.monotonic()
    count = min(len(standing.objective.scenarios), _MOST_COLUMNS // len(problem.recourse))
    if count < _FEWEST_SCENARIOS or not has_floors(problem):
        return None
    free = np.full(len(problem.decision), np.nan)
    plain = Relaxation(problem, standing.objective.merged(count), standing.bad_outcomes[:1], free)
    # The fronts grow with the square of the scenarios.
    count = min(count, int(count * math.sqrt(_MOST_DENSE_NUMBERS / max(plain.dense_numbers, 1))))
    has_time = standing.deadline.remaining_seconds > _SET_UPS * (time.monotonic() - started)
    return standing.objective.merged(count) if has_time and count >= _FEWEST_SCENARIOS else None


def search_hull(standing: Standing, objective: Objective) -> None:
    """Improves both of its bounds, until the gap is closed, time is up or the coupled integers are settled."""
    # The dense matrices are too small to gain from threads of their own.
    with threadpool_limits(1, "blas"):
        _HullSearch(standing, objective).run()
    standing.note_iteration()


class _HullSearch:
    def __init__(self, standing: Standing, objective: Objective) -> None:
        self._objective = objective
        self._standing, self._problem = standing, replace(standing.recourse.problem, cuts=standing.options.cuts)
        self._is_coupled = coupled_integers(self._problem)
        self._completer = Completer(standing, self._problem, objective, self._is_over)
        self._guides: queue.SimpleQueue[Floats] = queue.SimpleQueue()
        self._starts: Iterator[Floats] = iter(())
        self._stopped, self._has_bounded, self._refined = threading.Event(), threading.Event(), set[bytes]()

    def _is_over(self) -> bool:
        return self._stopped.is_set() or self._standing.is_closed or self._standing.deadline.passed

    def run(self) -> None:
        standing = self._standing
        bound_by_mean(standing)
        with ThreadPoolExecutor(2) as threads:
            # These wait for no bound, so that on however slow a machine nothing dearer is returned.
            deadline = standing.deadline.share(_QUICK_TIME)
            quick = threads.submit(self._price_quick_decisions, deadline)
            bounding = threads.submit(self._bound)
            try:
                self._sketch()
                self._follow_guides()
            finally:
                self._stopped.set()
            for decision, responses in quick.result():
                standing.offer(decision, responses=responses)
        bounding.result()
        self._completer.narrow_worst_case()

    def _price_quick_decisions(self, deadline: Deadline) -> list[tuple[Floats, list[Response]]]:
        """Now rather than after the deadline, which also shows how much time to keep for the last pricing."""
        standing, recourse = self._standing, Recourse(self._standing.recourse.problem)
        decisions = quick_decisions(recourse.problem, standing.options, deadline)
        return [(own, standing.responses(own, recourse, standing.objective.scenarios)) for own in decisions]

    def _bound(self) -> None:
        try:
            tree = HullTree(
                self._standing, self._problem, self._objective, lambda: self._completer.worst_cases, self._guides.put
            )
            tree.search(self._is_over)
        finally:
            self._has_bounded.set()

    def _sketch(self) -> None:
        """A first guide and a better bound, from a few merged scenarios. Without coupled integers, any start does."""
        if not self._is_coupled.any():
            self._starts = iter([self._problem.decision.lower])
            return
        objective, free = self._objective.merged(_SKETCH_SCENARIOS), np.full(len(self._is_coupled), np.nan)
        is_split = to_split(self._problem, self._is_coupled, None)
        sketch = Relaxation(self._problem, objective, self._completer.worst_cases, free, is_split)
        while sketch.gap > _SKETCH_GAP and not self._is_over() and sketch.advance():
            pass
        if math.isfinite(sketch.cost):
            self._standing.raise_bound(sketch.bound)
            self._starts = self._roundings(sketch.values()[0])

    def _complete(self, start: Floats) -> None:
        before = self._standing.best
        self._completer.complete(start)
        if self._standing.best is not before:
            self._standing.note_iteration()

    def _follow_guides(self) -> None:
        """Completes roundings of the latest guide. A newer guide takes the place of those not yet tried."""
        while not self._is_over():
            was_bounding = not self._has_bounded.is_set()
            while not self._guides.empty():
                self._starts = self._roundings(self._guides.get())
            if (start := next(self._starts, None)) is not None:
                self._complete(start)
            elif was_bounding:
                self._has_bounded.wait(_IDLE_SECONDS)
            else:
                return

    def _roundings(self, relaxed: Floats) -> Iterator[Floats]:
        first, coupled = self._problem.decision, np.flatnonzero(self._is_coupled)
        if not len(coupled):
            return
        by_period = coupled[np.argsort(first.period[coupled], kind="stable")]
        rank = ranks(first.period[by_period])
        for thresholds in _THRESHOLDS:
            cost = np.zeros(len(first))
            cost[by_period] = np.array(thresholds)[rank % 2] - relaxed[by_period]
            mixed = decision_program(self._problem, cost).with_integers(self._is_coupled)
            mixed.solve(self._standing.deadline.share(_SKETCH_TIME))
            if mixed.has_solution:
                nearest = np.round(mixed.values()) + 0.0
                yield from self._with_moved_switches(nearest)
                yield nearest

    def _with_moved_switches(self, whole: Floats) -> Iterator[Floats]:
        """A mix can start a unit by degrees, so the small master, in whole numbers, places each switch anew."""
        standing, period = self._standing, self._problem.decision.period
        periods = np.unique(period[self._is_coupled])
        states = [whole[self._is_coupled & (period == own)].tobytes() for own in periods]
        if b"".join(states) in self._refined:
            return
        self._refined.add(b"".join(states))
        switches = periods[1:][[one != other for one, other in pairwise(states)]]
        is_near = (np.abs(period[:, np.newaxis] + 0.5 - switches) < _REACH).any(axis=1)
        held = np.flatnonzero(self._is_coupled & ~is_near)
        master = small_master(
            with_held(self._problem, held, whole[held]), standing.objective, standing.bad_outcomes[-1]
        )
        with suppress(InfeasibleError):
            seconds = min(_SKETCH_TIME * standing.deadline.remaining_seconds, _PATIENCE * standing.seconds)
            moved, _ = master.solve_partly_whole(self._is_coupled, _GUIDED_GAP, Deadline(seconds))
            if moved is not None:
                yield moved
