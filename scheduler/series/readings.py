"""Values over intervals of time, and their means over a plan's steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers

# A step needs readings for at least this share of its length to have a value.
_LEAST_COVERAGE = 0.5


@dataclass(frozen=True)
class Readings:
    """Each value is the mean over `[start_s, end_s)`. Where two overlap, the later in the arrays wins."""

    start_s: Integers
    end_s: Integers
    value: Floats
    # When each value became known.
    known_s: Integers

    @classmethod
    def of(cls, start_s: Any, end_s: Any, value: Any, known_s: Any = 0) -> "Readings":
        starts = np.asarray(start_s, dtype=np.int64)
        ends, knowns = (np.broadcast_to(np.asarray(part, dtype=np.int64), starts.shape) for part in (end_s, known_s))
        return cls(starts, ends, np.asarray(value, dtype=float), knowns)

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        columns = zip(*(vars(part).values() for part in [cls.of([], [], []), *parts]), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Integers | Flags | slice) -> "Readings":
        return Readings(self.start_s[rows], self.end_s[rows], self.value[rows], self.known_s[rows])

    def visible(self) -> "Readings":
        """What is left when later readings hide earlier ones: in order, without overlap."""
        if (self.start_s[1:] >= self.end_s[:-1]).all():
            return self
        ordered = self[np.lexsort((self.end_s, self.start_s))]
        latest = ordered[np.append((np.diff(ordered.start_s) != 0) | (np.diff(ordered.end_s) != 0), True)]
        if (latest.start_s[1:] >= latest.end_s[:-1]).all():
            return latest
        cuts = np.union1d(self.start_s, self.end_s)
        owner = np.full(len(cuts) - 1, -1)
        spans = zip(
            np.searchsorted(cuts, self.start_s).tolist(), np.searchsorted(cuts, self.end_s).tolist(), strict=True
        )
        for row, (first, last) in enumerate(spans):
            owner[first:last] = row
        pieces = np.flatnonzero(owner >= 0)
        return replace(self[owner[pieces]], start_s=cuts[pieces], end_s=cuts[pieces + 1])

    def coverage_and_means(self, edges: Integers) -> tuple[Floats, Floats]:
        """For each step between the edges: the share that has readings, and their mean by time."""
        visible, count = self.visible(), len(edges) - 1
        first = np.maximum(np.searchsorted(edges, visible.start_s, side="right") - 1, 0)
        spans = np.maximum(np.minimum(np.searchsorted(edges, visible.end_s), count) - first, 0)
        rows = np.repeat(np.arange(len(visible)), spans)
        steps = first[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(spans) - spans, spans)
        seconds = np.minimum(visible.end_s[rows], edges[steps + 1]) - np.maximum(visible.start_s[rows], edges[steps])
        covered = np.bincount(steps, seconds, count)
        means = np.bincount(steps, visible.value[rows] * (seconds / covered[steps]), count)
        return covered / np.diff(edges), means.astype(float)

    def step_means(self, edges: Integers) -> Floats:
        """NaN where too little of a step is covered. Energy is kept wherever it is covered in full."""
        coverage, means = self.coverage_and_means(edges)
        return np.where(coverage >= _LEAST_COVERAGE, means, np.nan)


def fill_gaps(values: Floats, most_steps: int) -> tuple[Floats, Flags]:
    """Interpolate over runs of at most `most_steps` NaN between two values. Also says where."""
    known = np.flatnonzero(~np.isnan(values))
    missing = np.flatnonzero(np.isnan(values))
    filled = np.zeros(len(values), dtype=bool)
    if len(known) < 2:
        return values, filled
    inner = missing[(missing > known[0]) & (missing < known[-1])]
    after = np.searchsorted(known, inner)
    filled[inner[known[after] - known[after - 1] - 1 <= most_steps]] = True
    return np.where(filled, np.interp(np.arange(len(values)), known, values[known]), values), filled
