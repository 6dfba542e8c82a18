"""A primal-dual interior-point method on a presolved stack, with a proven lower bound at every step.

The steps are Mehrotra's, with one of Gondzio's corrections. The bound owes nothing to their accuracy: it is weak
duality, worked out anew from the prices and the stack's own numbers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.robust.stacked.fronts import SingularError
from parkgrid.models.robust.stacked.newton import Newton
from parkgrid.models.robust.stacked.stack import Entries, Stack

_MOST_STEPS = 150
# Added to the Newton system's diagonal, so that any order of elimination works. They slow steps but move no optimum.
_DAMPING, _EASE = 1e-8, 1e-7
# A column without an upper limit is solved as up to this much cheaper, or rounding could make the bound infinite.
_MARGIN = 1e-6
_UNIT_COSTS, _FIRST_VALUE, _FIRST_SLACK = 30.0, 0.1, 0.3
_STEP_SHARE, _SHORT_STEP, _SPREAD = 0.98, 0.5, 10.0
_FEASIBLE, _EXHAUSTED = 1e-5, 1e-13


@dataclass(frozen=True)
class _Direction:
    values: Floats
    slack: Floats
    prices: Floats
    # How far it can be followed.
    primal: float
    dual: float


class Barrier:
    def __init__(self, stack: Stack) -> None:
        self._is_open: Flags = np.asarray((stack.upper > 0).any(axis=1))
        stack, is_single = _one_sided(stack.keeping(self._is_open))
        self._newton = newton = Newton(stack, is_single, _DAMPING)
        self._limits, self._most = np.empty(newton.matrix.shape[0]), np.empty(newton.matrix.shape[1])
        self._limits[newton.rows], self._most[newton.columns] = stack.row_upper, stack.upper
        cost = np.bincount(newton.columns.ravel(), stack.cost.ravel())
        # The median, since penalties that are never paid can be of any size.
        self._money = _UNIT_COSTS * float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
        self._constant = stack.constant
        self._cost = cost / self._money
        self._sides = slice(len(np.unique(newton.rows[stack.is_equality])), None)
        self._values = np.full(len(cost), _FIRST_VALUE)
        self._slack = np.maximum((self._limits - newton.matrix @ self._values)[self._sides], _FIRST_SLACK)
        self._prices = np.zeros(len(self._limits))
        self._prices[self._sides] = (float(np.abs(self._cost).mean()) or 1.0) / self._slack
        self._steps, self.bound = 0, -math.inf
        self._measure()

    @property
    def cost(self) -> float:
        """Of the latest values, or infinite while they break a row."""
        return self._constant + self._money * float(self._cost @ self._values) if self._is_feasible else math.inf

    @property
    def dense_numbers(self) -> int:
        return self._newton.fronts.numbers

    def values(self) -> Floats:
        values = np.zeros((len(self._is_open), self._newton.columns.shape[1]))
        values[self._is_open] = self._values[self._newton.columns]
        return values

    def _measure(self) -> None:
        self._missing = self._limits - self._newton.matrix @ self._values
        self._missing[self._sides] -= self._slack
        self._is_feasible = np.abs(self._missing).max() < _FEASIBLE
        excess = self._cost + self._newton.transposed @ self._prices
        self._mean = float(self._slack @ self._prices[self._sides]) / len(self._slack)
        self._unpaid = min(_MARGIN, _SPREAD * self._mean) * np.isinf(self._most) - excess
        # The last rows are the floors of zero. Without their prices, each column goes to its cheaper end.
        reduced = excess + self._prices[-len(excess) :]
        rising = np.flatnonzero(reduced < 0)
        bound = float(reduced[rising] @ self._most[rising] - self._limits @ self._prices)
        self.bound = max(self.bound, self._constant + self._money * bound)

    def advance(self) -> bool:
        """One step. False if no more can be taken."""
        slack, price, self._steps = self._slack, self._prices[self._sides], self._steps + 1
        if self._steps > _MOST_STEPS or self._mean < _EXHAUSTED:
            return False
        ease = np.full(len(self._limits), _EASE)
        ease[self._sides] += slack / price
        with np.errstate(all="ignore"):
            try:
                self._newton.factor(ease)
            except SingularError:
                return False
            direction = self._corrected()
        if not all(np.isfinite(part).all() for part in (direction.values, direction.slack, direction.prices)):
            return False
        self._values += direction.primal * direction.values
        self._slack += direction.primal * direction.slack
        self._prices += direction.dual * direction.prices
        self._measure()
        return True

    def _corrected(self) -> _Direction:
        slack, price, mean = self._slack, self._prices[self._sides], self._mean
        bold = self._direction(-slack)
        aim = mean * min(float(self._products(bold, bold.primal, bold.dual).mean()) / mean, 1) ** 3
        wanted = (aim - bold.slack * bold.prices[self._sides]) / price - slack
        centred = self._direction(wanted)
        if min(centred.primal, centred.dual) > _SHORT_STEP:
            return centred
        products = self._products(centred, *(min(1.3 * length + 0.2, 1) for length in (centred.primal, centred.dual)))
        nudge = np.maximum(np.clip(products, aim / _SPREAD, aim * _SPREAD) - products, -aim * _SPREAD)
        nudged = self._direction(wanted + nudge / price)
        return max(centred, nudged, key=lambda direction: direction.primal + direction.dual)

    def _products(self, direction: _Direction, primal: float, dual: float) -> Floats:
        prices = self._prices[self._sides] + dual * direction.prices[self._sides]
        return (self._slack + primal * direction.slack) * prices

    def _direction(self, wanted: Floats) -> _Direction:
        """`wanted` is the change in each slack times its price, divided by the price."""
        for_rows = self._missing.copy()
        for_rows[self._sides] -= wanted
        values, prices = self._newton.solve(self._unpaid, for_rows)
        growth = prices[self._sides] / self._prices[self._sides]
        slack = wanted - self._slack * growth
        primal, dual = (_STEP_SHARE / max(-float(rate.min()), _STEP_SHARE) for rate in (slack / self._slack, growth))
        return _Direction(values, slack, prices, primal, dual)


def _one_sided(stack: Stack) -> tuple[Stack, Flags]:
    """The equations, then each other limit as an upper limit of a row; and which rows are the same in all copies."""
    entries, count = stack.entries, stack.shape[1]
    own = Entries(np.arange(count), np.arange(count), np.ones_like(stack.cost))
    parts, limits, start = [], [], 0
    for terms, sign, limit, is_wanted in (
        (entries, 1, stack.row_upper, stack.is_equality),
        (entries, 1, stack.row_upper, ~stack.is_equality),
        (entries, -1, stack.row_lower, ~stack.is_equality),
        (own, 1, stack.upper, ~stack.is_implied),
        (own, -1, stack.lower, np.True_),
    ):
        is_row = np.asarray(is_wanted & np.isfinite(limit).all(axis=1))
        terms = terms[is_row[terms.row]]
        parts.append(Entries(start + np.cumsum(is_row)[terms.row] - 1, terms.column, sign * terms.values))
        limits.append(sign * limit[is_row])
        start += len(limits[-1])
    upper, entries = np.vstack(limits), Entries.summed(parts)
    lower = np.where(np.arange(start)[:, np.newaxis] < len(limits[0]), upper, -np.inf)
    sided = replace(stack, entries=entries, row_lower=lower, row_upper=upper)
    varies = np.bincount(entries.row, np.ptp(entries.values, axis=1), start) + np.ptp(upper, axis=1) > 0
    return sided, sided.is_shared_row & ~varies
