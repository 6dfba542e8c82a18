"""One value for each time, where rows repeat it."""

from dataclasses import dataclass, field

import numpy as np

from parkgrid.models.arrays import Floats, Integers

# Where more of a stream's times differ, it holds several series, and the rest of them is no more to be trusted.
_MOST_CONFLICTING_SHARE = 0.5


@dataclass(frozen=True)
class Settled:
    # Indexes of the rows, in order of time.
    kept: Integers
    values: Floats
    dropped: dict[str, Integers] = field(default_factory=dict)
    # Two rows that differ, if that refuses the series.
    conflict: tuple[int, int] | None = None


def without_repeats(moment_s: Integers, values: Floats, duplicates: str | None, is_stream: bool) -> Settled:
    """The rows come in the order of their file. An empty one never displaces one with a value."""
    if (np.diff(moment_s) > 0).all():
        return Settled(np.arange(len(values)), values)
    order = np.lexsort((np.isnan(values), moment_s))
    ordered, is_first = values[order], np.append(True, np.diff(moment_s[order]) != 0)
    firsts, group, has_value = np.flatnonzero(is_first), np.cumsum(is_first) - 1, ~np.isnan(ordered)
    differs = has_value & (ordered != ordered[firsts][group])
    is_conflict = np.bincount(group, differs) > 0
    counts = np.maximum(np.bincount(group[has_value], minlength=len(firsts)), 1)
    chosen = firsts + np.where(is_conflict, counts - 1, 0) * (duplicates == "last")
    is_dropped, kept_values = has_value.copy(), ordered[chosen]
    is_dropped[chosen] = False
    reason = f"another row has the same time, and the {duplicates} is kept"
    if duplicates == "mean":
        shares = np.where(has_value, ordered, 0) / counts[group]
        kept_values = np.where(is_conflict, np.bincount(group, shares), kept_values)
    elif duplicates is None and differs.any():
        if not is_stream or is_conflict.mean() > _MOST_CONFLICTING_SHARE:
            second = int(differs.argmax())
            return Settled(order[chosen], kept_values, conflict=(int(order[firsts[group[second]]]), int(order[second])))
        reason = "rows at one time differ, and nothing says which is right"
        kept_values[is_conflict], is_dropped[chosen[is_conflict]] = np.nan, True
    dropped = {
        "repeats an earlier row": order[is_dropped & ~is_conflict[group]],
        reason: order[is_dropped & is_conflict[group]],
    }
    return Settled(order[chosen], kept_values, {reason: rows for reason, rows in dropped.items() if len(rows)})
