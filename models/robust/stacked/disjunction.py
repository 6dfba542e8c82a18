"""A tighter relaxation: each period as a mix of its whole cases (Balas's convex hull of a disjunction).

With the plain rows, a unit that is a fifth on runs anywhere from a fifth of its least to a fifth of its most, which is
often just what the site wants. Here a fifth of the period has it on and the rest has it off, and each part must
balance by itself. Only the rows that join periods see the parts' sum. Every solution with whole numbers is kept.
"""

from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.stacked.presolve import Reduced, presolve
from parkgrid.models.robust.stacked.slots import slots_of
from parkgrid.models.robust.stacked.stack import Entries, Stack, adder, ranks


def split(stack: Stack, is_split: Flags, is_wanted: Flags) -> Stack:
    """For a presolved stack, by the flagged binaries. Columns keep their places, and those wanted their values."""
    return _Splitter(stack, is_split, is_wanted | is_split).stack() if is_split.any() else stack


class _Splitter:
    def __init__(self, stack: Stack, is_split: Flags, is_wanted: Flags) -> None:
        self._stack, self._slots = stack, slots_of(stack, is_split)
        slots, self._period = self._slots, self._slots.stack.period
        self._binaries = np.flatnonzero(is_split[slots.column])
        self._digits = np.bincount(self._period[self._binaries], minlength=stack.period.max() + 1)
        # Chained decisions would gain little from parts, and cost much.
        self._is_parted = ~slots.is_chained

        # In an equation of its own period or a long row, a column is written as the sum of its parts, and is then gone.
        outer = stack.entries[~slots.is_local[stack.entries.row]]
        is_spelt_out = stack.is_equality[outer.row] & (slots.last[outer.row] == stack.period[outer.column])
        is_spelt_out |= ((slots.last - slots.first > 1) & ~stack.is_shared_row)[outer.row]
        is_kept = np.ones(stack.shape[1], dtype=bool)
        is_kept[slots.column[self._is_parted]] = False
        is_kept[outer.column[~is_spelt_out]] = True
        is_kept |= is_wanted | stack.is_wide
        self._entries, self._row_limits = [outer[is_kept[outer.column]]], [(stack.row_lower, stack.row_upper)]
        cost, upper = (np.where(is_kept[:, np.newaxis], values, 0) for values in (stack.cost, stack.upper))
        self._columns = [(cost, upper, stack.is_shared, stack.period)]
        self._slot_cost = (stack.cost - cost)[slots.column]
        self._on_slots = self._outer_terms(outer[~is_kept[outer.column]], is_kept)
        self._shares_row = self._add_rows(self._digits > 0, 1, 1)

    def _outer_terms(self, spelt_out: Entries, is_kept: Flags) -> Entries:
        """What the slots add to the rows that join periods, and to new rows that sum each kept column's parts."""
        column, is_summed = self._slots.column, self._is_parted & is_kept[self._slots.column]
        sums, slot_of = self._add_rows(is_summed, 0, 0)[is_summed], np.zeros(len(is_kept), dtype=np.int64)
        self._entries.append(Entries(sums, column[is_summed], -self._ones(sums)))
        slot_of[column] = np.arange(len(column))
        summed = Entries(sums, np.flatnonzero(is_summed), self._ones(sums))
        return Entries.summed([replace(spelt_out, column=slot_of[spelt_out.column]), summed])

    def stack(self) -> Stack:
        loose, digit = self._slots.stack, ranks(self._period[self._binaries])
        for number in range(2 ** self._digits.max()):
            lower, upper = loose.lower.copy(), loose.upper.copy()
            lower[self._binaries] = upper[self._binaries] = (number >> digit & 1)[:, np.newaxis]
            case = presolve(replace(loose, lower=lower, upper=upper))
            is_possible = (self._digits > 0) & (number < 2**self._digits)
            is_possible[self._period[case.is_impossible]] = False
            self._add_own_rows(case, is_possible, *self._add_parts(case, is_possible))
        entries = Entries.summed(self._entries)
        used, rows = np.unique(entries.row, return_inverse=True)
        cost, upper, is_shared, period = (np.concatenate(parts) for parts in zip(*self._columns, strict=True))
        row_lower, row_upper = (np.concatenate(parts)[used] for parts in zip(*self._row_limits, strict=True))
        is_implied = np.arange(len(cost)) >= self._stack.shape[1]
        is_implied[self._slots.column[self._is_parted]] = True
        return Stack(
            replace(entries, row=rows),
            row_lower,
            row_upper,
            cost,
            np.zeros_like(cost),
            upper,
            is_shared,
            is_implied,
            period,
            np.ones(len(cost)),
            self._stack.constant,
        )

    def _add_parts(self, case: Reduced, is_possible: Flags) -> tuple[Integers, Integers]:
        """The case's share of each period, and its part of each slot. A slot gains offset * share + scale * part."""
        periods, share = np.flatnonzero(is_possible), np.zeros(len(is_possible), dtype=np.int64)
        cost = (adder(self._period, len(share)) @ (self._slot_cost * case.offset))[periods]
        share[periods] = self._add_columns(cost, self._ones(periods), is_possible[periods], periods)
        self._entries.append(Entries(self._shares_row[periods], share[periods], self._ones(periods)))

        is_active = is_possible[self._period] & self._is_parted
        is_open, scale = is_active[case.kept], np.zeros_like(case.offset)
        slots, part = case.kept[is_open], np.full(len(is_active), -1)
        scale[slots], inner = case.scale[is_open], case.stack.with_columns(is_open)
        part[slots] = self._add_columns((self._slot_cost * scale)[slots], inner.upper, inner.is_shared, inner.period)
        outer = self._on_slots[is_active[self._on_slots.column]]
        for columns, factor in ((part, scale), (share[self._period], case.offset)):
            terms = Entries(outer.row, columns[outer.column], outer.values * factor[outer.column])
            self._entries.append(terms[terms.column >= 0])
        return share, part[case.kept]

    def _add_own_rows(self, case: Reduced, is_possible: Flags, share: Integers, part: Integers) -> None:
        """The case's rows and limits, each times its share."""
        inner, period = case.stack, self._slots.last[case.kept_rows]
        is_local = self._slots.is_local[case.kept_rows] & is_possible[period]
        for is_side, limit, lower, upper in (
            (inner.is_equality, inner.row_upper, 0, 0),
            (~inner.is_equality, inner.row_upper, -np.inf, 0),
            (~inner.is_equality, inner.row_lower, 0, np.inf),
        ):
            is_row = is_local & is_side & np.isfinite(limit).all(axis=1)
            rows, terms = self._add_rows(is_row, lower, upper), inner.entries[is_row[inner.entries.row]]
            self._entries.append(Entries(rows[terms.row], part[terms.column], terms.values))
            self._entries.append(Entries(rows[is_row], share[period[is_row]], -limit[is_row]))
        is_limited = (part >= 0) & np.isfinite(inner.upper).all(axis=1)
        rows = self._add_rows(is_limited, -np.inf, 0)[is_limited]
        self._entries.append(Entries(rows, part[is_limited], self._ones(rows)))
        self._entries.append(Entries(rows, share[inner.period[is_limited]], -self._ones(rows)))

    def _ones(self, items: Integers) -> Floats:
        return np.ones((len(items), self._stack.copies))

    def _add_rows(self, is_wanted: Flags, lower: float, upper: float) -> Integers:
        """One for each flagged item. Returns the row of each."""
        first, ones = sum(len(limits) for limits, _ in self._row_limits), self._ones(np.flatnonzero(is_wanted))
        self._row_limits.append((lower * ones, upper * ones))
        return first + np.cumsum(is_wanted) - 1

    def _add_columns(self, cost: Floats, upper: Floats, is_shared: Flags, period: Integers) -> Integers:
        first = sum(len(costs) for costs, *_ in self._columns)
        self._columns.append((cost, upper, is_shared, period))
        return first + np.arange(len(cost))
