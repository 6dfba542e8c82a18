"""Take out of a stack what is settled, and measure each other column from 0 to 1.

An interior-point method needs room on both sides of every inequality, and numbers of one size.
"""

from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.stacked.stack import Entries, Stack, adder

_PASSES = 6
# As shares of a column's or a row's size.
_SETTLED, _VIOLATED = 1e-12, 1e-7


@dataclass(frozen=True)
class Reduced:
    """The original's columns are `offset`, plus `scale` times the stack's at the places `kept`."""

    stack: Stack
    kept: Integers
    offset: Floats
    scale: Floats
    kept_rows: Integers
    # Of the original's columns: those in a row or between limits that cannot be kept.
    is_impossible: Flags

    def restored(self, values: Floats) -> Floats:
        restored = self.offset.copy()
        restored[self.kept] += self.scale * values
        return restored


def presolve(stack: Stack) -> Reduced:
    """Every column needs a finite lower limit."""
    size = np.where(np.isfinite(stack.upper), np.abs(stack.upper), stack.unit[:, np.newaxis]) + np.abs(stack.lower) + 1
    lower, upper, is_impossible = stack.lower, stack.upper, np.zeros(stack.shape[1], dtype=bool)
    is_limit = np.zeros(stack.shape[0], dtype=bool)
    for _ in range(_PASSES):
        new_lower, new_upper, is_limit = _tightened(stack, lower, upper, size)
        is_impossible |= (new_lower - new_upper > _VIOLATED * size).any(axis=1)
        new_lower = np.minimum(new_lower, upper)
        new_upper = np.where(new_upper - new_lower > _SETTLED * size, new_upper, new_lower)
        has_moved = (_is_open(lower, upper) != _is_open(new_lower, new_upper)).any()
        lower, upper = new_lower, new_upper
        if not has_moved:
            break

    entries, is_open = stack.entries, _is_open(lower, upper)
    by_row, is_limited = adder(entries.row, stack.shape[0]), np.isfinite(upper)
    scale = np.where(is_limited, upper - lower, stack.unit[:, np.newaxis])
    taken = by_row @ (entries.values * lower[entries.column])
    row_lower, row_upper = stack.row_lower - taken, stack.row_upper - taken
    values = entries.values * scale[entries.column]
    reach = np.where(is_limited[entries.column] | (values == 0), values, np.copysign(np.inf, values))
    least, most = by_row @ np.minimum(reach, 0), by_row @ np.maximum(reach, 0)
    noise = _VIOLATED * (by_row @ np.abs(entries.values * size[entries.column]) + 1)
    is_broken = ((least > row_upper + noise) | (most < row_lower - noise)).any(axis=1)
    is_impossible[entries.column[is_broken[entries.row]]] = True

    binds_below, binds_above = (least < row_lower).any(axis=1), (most > row_upper).any(axis=1)
    row_lower[~binds_below & ~stack.is_equality], row_upper[~binds_above & ~stack.is_equality] = -np.inf, np.inf
    row_size = np.zeros(stack.shape[0])
    np.maximum.at(row_size, entries.row, np.abs(values).max(axis=1))
    is_kept_row = (binds_below | binds_above) & ~is_limit & (row_size > 0)
    kept_rows, kept = np.flatnonzero(is_kept_row), np.flatnonzero(is_open)
    left = replace(entries, values=values)[is_kept_row[entries.row] & values.any(axis=1)]
    reduced = Stack(
        Entries(
            np.searchsorted(kept_rows, left.row),
            np.searchsorted(kept, left.column),
            left.values / row_size[left.row, np.newaxis],
        ),
        row_lower[kept_rows] / row_size[kept_rows, np.newaxis],
        row_upper[kept_rows] / row_size[kept_rows, np.newaxis],
        (stack.cost * scale)[kept],
        np.zeros_like(lower[kept]),
        np.where(is_limited[kept], 1.0, np.inf),
        stack.is_shared[kept],
        stack.is_implied[kept],
        stack.period[kept],
        np.ones(len(kept)),
        stack.constant + float((stack.cost * lower).sum()),
    )
    return Reduced(reduced, kept, lower, scale[kept], kept_rows, is_impossible)


def _is_open(lower: Floats, upper: Floats) -> Flags:
    return np.asarray((upper > lower).any(axis=1))


def _tightened(stack: Stack, lower: Floats, upper: Floats, size: Floats) -> tuple[Floats, Floats, Flags]:
    """Limits from rows that have one open column, which they then replace, and from rows that leave no room at all."""
    entries = stack.entries
    row, column, values = entries.row, entries.column, entries.values
    by_row, is_open = adder(row, stack.shape[0]), _is_open(lower, upper)[column]
    is_limit = by_row @ is_open <= 1
    new_lower, new_upper = lower.copy(), upper.copy()
    for sign, limit in ((1, stack.row_upper), (-1, -stack.row_lower)):
        signed = sign * values
        cheapest = np.where(signed < 0, upper[column], lower[column])
        is_endless = np.isinf(cheapest)
        terms = signed * np.where(is_endless, 0, cheapest)
        room, endless = limit - by_row @ terms, by_row @ is_endless
        is_full = ((room <= _SETTLED * (by_row @ np.abs(terms))) & (endless == 0)).all(axis=1)
        used = np.flatnonzero(is_open & ((is_limit & np.isfinite(limit).all(axis=1)) | is_full)[row])
        factor = signed[used]
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = (room[row[used]] + terms[used]) / factor
        np.minimum.at(new_upper, column[used], np.where(factor > 0, implied, np.inf))
        np.maximum.at(new_lower, column[used], np.where(factor < 0, implied, -np.inf))
    shared = stack.is_shared
    new_lower[shared] = new_lower[shared].max(axis=1, keepdims=True)
    new_upper[shared] = new_upper[shared].min(axis=1, keepdims=True)
    # A limit that only some copies have would give the copies different patterns, so it stays a row.
    is_uneven = np.asarray(np.isinf(new_upper).any(axis=1))
    is_limit[row[(is_uneven & np.isfinite(new_upper).any(axis=1))[column]]] = False
    new_upper[is_uneven] = np.inf
    return new_lower, new_upper, is_limit
