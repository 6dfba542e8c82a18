"""What was known of a site's series at some moment, from the database or from a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.scheduler.series.readings import Readings


class History(Protocol):
    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        """At least the known readings that overlap the span, corrections after what they correct."""
        ...

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        """For each step: what the plant was held back to, or NaN if it was not."""
        ...

    def moved_kw(self, carrier: str, edges: Integers) -> Floats:
        """For each step: how much higher the schedule in force is known to have made the demand's meter read."""
        ...


@dataclass(frozen=True)
class MemoryHistory:
    series: Mapping[str, Readings]
    # None sees everything.
    now: datetime | None = None
    # By series: what the file's reader left out of it.
    implausible: Mapping[str, Readings] = field(default_factory=dict)

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        found = self.series.get(name, Readings.joined([]))
        wanted = (found.end_s > start_s) & (found.start_s < end_s)
        if self.now is not None:
            wanted &= found.known_s <= self.now.timestamp()
        return found[wanted]

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        return np.full(len(edges) - 1, np.nan)

    def moved_kw(self, carrier: str, edges: Integers) -> Floats:
        return np.zeros(len(edges) - 1)
