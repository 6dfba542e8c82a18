"""How far a source has been read, and which spans before that it still owes."""

import json
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass, field, replace
from typing import Literal

# A series that falls further behind the others is no longer waited for, or every pull would grow.
LONGEST_LAG_S = 7 * 86400
# Holds the place of series that are found by their names, until one of them is.
ANY_SERIES = ""


@dataclass(frozen=True)
class Gap:
    """A span that was not read."""

    start_s: int
    end_s: int
    # Only a refusal is a fault. A server may simply have nothing for a span, and say so with an error or without.
    kind: Literal["refused", "not found", "unpublished", "not asked"]
    reason: str = ""


@dataclass
class Progress:
    # Where each series that ever had a value ends.
    ends_s: dict[str, int] = field(default_factory=dict)
    gaps: list[Gap] = field(default_factory=list)
    # Stands for the source's settings when this was written.
    settings: int = 0

    @classmethod
    def from_marks(cls, marks: Mapping[str, str], key: str, names: Collection[str]) -> "Progress":
        if f"{key} progress" in marks:
            ends_s, gaps, settings = json.loads(marks[f"{key} progress"])
            return cls(ends_s, [Gap(*gap) for gap in gaps], settings)
        # Earlier releases kept one mark for all series.
        return cls(dict.fromkeys(names or [ANY_SERIES], int(marks[key])) if key in marks else {})

    def as_marks(self, key: str) -> dict[str, str | None]:
        return {f"{key} progress": json.dumps([self.ends_s, list(map(astuple, self.gaps)), self.settings]), key: None}

    def mark_s(self, expected: Collection[str]) -> int | None:
        """The end of the series that lags most, so that its late rows are still asked for."""
        if not self.ends_s:
            return None
        slowest_s = min(self.ends_s.get(name, 0) for name in [*expected, *self.ends_s])
        return max(slowest_s, max(self.ends_s.values()) - LONGEST_LAG_S)

    def advance(self, name: str, end_s: int) -> None:
        end_s = max(self.ends_s.get(name, end_s), end_s)
        self.ends_s.pop(ANY_SERIES, None)
        self.ends_s[name] = end_s

    def close_gaps(self, start_s: int, end_s: int) -> None:
        before = [replace(gap, end_s=min(gap.end_s, start_s)) for gap in self.gaps if gap.start_s < start_s]
        after = [replace(gap, start_s=max(gap.start_s, end_s)) for gap in self.gaps if gap.end_s > end_s]
        self.gaps = before + after

    def add_gap(self, new: Gap) -> None:
        """Gaps of one kind that touch become one, with the newest reason."""
        touching = [
            gap for gap in self.gaps if gap.kind == new.kind and gap.start_s <= new.end_s and new.start_s <= gap.end_s
        ]
        self.gaps = [gap for gap in self.gaps if gap not in touching]
        start_s, end_s = min(gap.start_s for gap in [new, *touching]), max(gap.end_s for gap in [new, *touching])
        self.gaps = sorted([*self.gaps, replace(new, start_s=start_s, end_s=end_s)], key=astuple)


class Retries:
    """Counts pulls, and says when gaps are asked for again: at once, and then ever more rarely."""

    _MOST_PULLS_APART = 64

    def __init__(self) -> None:
        self._pulls = 0

    def is_due(self, has_gaps: bool) -> bool:
        self._pulls = self._pulls + 1 if has_gaps else 0
        return has_gaps and (self._pulls.bit_count() == 1 or self._pulls % self._MOST_PULLS_APART == 0)
