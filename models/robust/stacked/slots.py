"""The periods of a stack, each cut loose from the others. A slot is a column as one period sees it."""

from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.models.robust.stacked.stack import Stack


@dataclass(frozen=True)
class Slots:
    # The slots, with the rows that lie within one period. The other rows keep their places, but are empty.
    stack: Stack
    # For each slot, in the order of periods: its column. A wide column has a slot in each period.
    column: Integers
    # Whether it is a decision that rows chain through time, such as a start.
    is_chained: Flags
    # For each row: its first and last period, and whether it lies within one and has no chained slot.
    first: Integers
    last: Integers
    is_local: Flags


def slots_of(stack: Stack, is_split: Flags) -> Slots:
    """Of the periods that have a flagged column. Those count as not chained."""
    entries, (row_count, count) = stack.entries, stack.shape
    first, last = stack.row_periods(~stack.is_wide)
    is_within = (first == last) & np.isin(last, stack.period[is_split])
    is_chained = np.zeros(count, dtype=bool)
    is_chained[entries.column[(first < last)[entries.row]]] = True
    is_chained &= stack.is_shared & ~is_split
    within, binaries = entries[is_within[entries.row]], np.flatnonzero(is_split)
    keys = np.append(last[within.row] * count + within.column, stack.period[binaries] * count + binaries)
    keys, slots = np.unique(keys, return_inverse=True)
    period, column = np.divmod(keys, count)
    loose = replace(
        stack.with_columns(column),
        entries=replace(within, column=slots[: len(within.row)]),
        row_lower=np.where(is_within[:, np.newaxis], stack.row_lower, -np.inf),
        row_upper=np.where(is_within[:, np.newaxis], stack.row_upper, np.inf),
        period=period,
    )
    is_local = is_within & (np.bincount(entries.row, is_chained[entries.column], row_count) == 0)
    return Slots(loose, column, is_chained[column], first, last, is_local)
