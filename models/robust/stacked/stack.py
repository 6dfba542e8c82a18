"""A linear program with one copy of the same pattern for each outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.problem import Rows, TwoStageProblem

# A recourse variable whose rows span periods in more ways than this, such as a peak, belongs to no one period.
_MOST_SPANS = 6


def adder(groups: Integers, count: int) -> sparse.csr_array:
    """The matrix that adds up the lines of an array by their groups."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(count, len(groups)))


def ranks(groups: Integers) -> Integers:
    """Each item's place within its group, from 0. The groups must be sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def greatest(groups: Integers, values: Integers, count: int, default: int) -> Integers:
    result = np.full(count, default)
    np.maximum.at(result, groups, values)
    return result


@dataclass(frozen=True)
class Entries:
    """A sparse matrix. Here and in `Stack`, the last axis of every array of numbers runs over the copies."""

    row: Integers
    column: Integers
    values: Floats

    def __getitem__(self, kept: Flags | Integers) -> "Entries":
        return Entries(self.row[kept], self.column[kept], self.values[kept])

    @classmethod
    def summed(cls, parts: Sequence["Entries"]) -> "Entries":
        """Sorted by row, with one entry for each place, and none that is zero in all copies."""
        row, column = np.concatenate([part.row for part in parts]), np.concatenate([part.column for part in parts])
        width = column.max(initial=0) + 1
        places, groups = np.unique(row.astype(np.int64) * width + column, return_inverse=True)
        values = adder(groups, len(places)) @ np.concatenate([part.values for part in parts])
        return cls(places // width, places % width, values)[values.any(axis=1)]


@dataclass(frozen=True)
class Stack:
    """Minimise `constant + sum(cost * x)` within all limits. A shared column has one value in all copies."""

    entries: Entries
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    # For each column: whether it is shared, whether rows already imply its upper limit, its period, and its usual
    # size if it has no upper limit.
    is_shared: Flags
    is_implied: Flags
    period: Integers
    unit: Floats
    constant: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_lower), len(self.cost)

    @property
    def copies(self) -> int:
        return self.cost.shape[1]

    @cached_property
    def is_shared_row(self) -> Flags:
        return np.bincount(self.entries.row, ~self.is_shared[self.entries.column], self.shape[0]) == 0

    @cached_property
    def is_equality(self) -> Flags:
        return (self.row_lower == self.row_upper).all(axis=1)

    @cached_property
    def is_wide(self) -> Flags:
        """Recourse columns that belong to no one period."""
        own = self.entries[~self.is_shared[self.entries.column]]
        middles, count = np.add(*self.row_periods(~self.is_shared)), 2 * self.period.max() + 1
        places = np.unique(own.column * count + middles[own.row])
        return np.bincount(places // count, minlength=self.shape[1]) > _MOST_SPANS

    def row_periods(self, counted: Flags) -> tuple[Integers, Integers]:
        """The first and last period of each row's counted columns. A row that has none ends at -1."""
        kept = counted[self.entries.column]
        rows, periods = self.entries.row[kept], self.period[self.entries.column[kept]]
        return -greatest(rows, -periods, self.shape[0], -self.period.max()), greatest(rows, periods, self.shape[0], -1)

    def with_columns(self, columns: Flags | Integers) -> "Stack":
        """The caller sees to the entries."""
        names = ("cost", "lower", "upper", "is_shared", "is_implied", "period", "unit")
        return replace(self, **{name: getattr(self, name)[columns] for name in names})

    def keeping(self, is_kept: Flags) -> "Stack":
        """The other columns must have no entries."""
        entries = replace(self.entries, column=np.cumsum(is_kept)[self.entries.column] - 1)
        return replace(self.with_columns(is_kept), entries=entries)

    def with_limits(self, lower: Floats, upper: Floats) -> "Stack":
        """For the leading columns, in all copies."""
        copies, count = self.copies, len(lower)
        return replace(
            self,
            lower=np.vstack([np.repeat(lower[:, np.newaxis], copies, axis=1), self.lower[count:]]),
            upper=np.vstack([np.repeat(upper[:, np.newaxis], copies, axis=1), self.upper[count:]]),
        )


def stack_master(
    problem: TwoStageProblem,
    scenarios: Sequence[Floats],
    weights: Floats,
    worst_cases: Sequence[Floats],
    worst_case_weight: float,
) -> Stack:
    """The master problem. Its columns are the decision, the dearest worst case's recourse cost, and the recourse."""
    first, second, outcomes = problem.decision, problem.recourse, np.column_stack([*scenarios, *worst_cases])
    copies, is_worst = outcomes.shape[1], np.arange(outcomes.shape[1]) >= len(scenarios)
    shares = np.append(weights, np.full(len(worst_cases), worst_case_weight / max(len(worst_cases), 1)))
    priced = np.flatnonzero(second.cost)
    floor = second.cost[priced] @ np.where(second.cost > 0, second.lower, second.upper)[priced]
    # One worst case is just another scenario. Where their cost has no floor, their mean stands in for the dearest.
    is_compared = is_worst & (len(worst_cases) > 1) & np.isfinite(floor)
    outcome_cost, shift = problem.outcome.cost @ outcomes, problem.outcome.matrix @ outcomes
    places = np.append(np.arange(len(first)), len(first) + 1 + np.arange(len(second)))

    def each(values: Floats) -> Floats:
        return np.repeat(values[:, np.newaxis], copies, axis=1)

    blocks: list[tuple[Entries, Floats, Floats]] = []

    def add(matrix: sparse.csr_array, in_copies: Flags, lower: Floats, upper: Floats) -> None:
        terms = matrix.tocoo()
        blocks.append((Entries(terms.row, places[terms.col], np.outer(terms.data, in_copies)), lower, upper))

    everywhere, own = np.ones(copies, dtype=bool), problem.decision_rows
    add(own.matrix, everywhere, each(own.lower), each(own.upper))
    both = sparse.hstack([first.matrix, second.matrix], format="csr")
    add(both, everywhere, each(problem.row_lower) - shift, each(problem.row_upper) - shift)
    blocks += [_by_copy([cut(outcome) for outcome in outcomes.T], places) for cut in problem.cuts]
    least_cost, most_cost = 0.0, 0.0
    if is_compared.any():
        least_cost, most_cost = floor + outcome_cost[is_worst].max(), np.inf
        values = np.outer(np.append(-1, second.cost), is_compared)
        terms = Entries(np.zeros(len(values), dtype=np.int64), len(first) + np.arange(len(values)), values)
        blocks.append((terms, np.full((1, copies), -np.inf), np.where(is_compared, -outcome_cost, 1)[np.newaxis]))

    starts = np.cumsum([0, *(len(lower) for _, lower, _ in blocks)])
    entries = Entries.summed(
        [replace(part, row=part.row + start) for (part, _, _), start in zip(blocks, starts, strict=False)]
    )
    lower = np.concatenate([first.lower, [least_cost], second.lower])
    upper = np.concatenate([first.upper, [most_cost], second.upper])
    period = np.concatenate([first.period, [second.period.max()], second.period])
    return Stack(
        entries,
        np.vstack([lower for _, lower, _ in blocks]),
        np.vstack([upper for _, _, upper in blocks]),
        np.vstack(
            [each(np.append(first.cost, worst_case_weight) / copies), np.outer(second.cost, shares * ~is_compared)]
        ),
        each(lower),
        each(upper),
        np.arange(len(lower)) <= len(first),
        np.zeros(len(lower), dtype=bool),
        period - period.min(),
        _units(entries, upper - lower, starts[-1]),
        problem.constant + float(shares * ~is_compared @ outcome_cost),
    )


def _by_copy(rows: Sequence[Rows], places: Integers) -> tuple[Entries, Floats, Floats]:
    row, column = sum(abs(own.matrix) for own in rows).nonzero()  # type: ignore[union-attr]
    values = np.column_stack([own.matrix[row, column] for own in rows])
    limits = (np.column_stack([getattr(own, side) for own in rows]) for side in ("lower", "upper"))
    return Entries(row, places[column], values), next(limits), next(limits)


def _units(entries: Entries, ranges: Floats, row_count: int) -> Floats:
    """A column without limits gets the size at which it would match the largest other term in one of its rows."""
    sizes, is_limited = np.abs(entries.values).max(axis=1), np.isfinite(ranges)
    row_sizes, units = np.zeros(row_count), np.full(len(ranges), np.inf)
    np.maximum.at(row_sizes, entries.row, sizes * np.where(is_limited, ranges, 0)[entries.column])
    np.minimum.at(units, entries.column, np.where(row_sizes > 0, row_sizes, np.inf)[entries.row] / sizes)
    return np.where(np.isfinite(units), units, np.median(ranges[is_limited]).clip(min=1))
