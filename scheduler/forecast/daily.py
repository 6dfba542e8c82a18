"""What a forecast is made from: one series and its drivers, as a row for each local day."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers

# The kinds of day that follow the weekdays, which count from Monday as 0.
SATURDAY, SUNDAY, HOLIDAY, SHUTDOWN = 5, 6, 7, 8


@dataclass(frozen=True)
class Daily:
    # The first row's day, as a date's ordinal.
    first_day: int
    # (days, times of day), with NaN for gaps.
    measured_kw: Floats
    # (days, times of day, drivers). On each day a driver has all its values, or is NaN throughout.
    drivers: Floats
    # For each day: its kind, and by how many slots its clock is ahead of UTC.
    kinds: Integers
    clock_slots: Integers
    # A day's forecast is issued when this slot of the day before begins.
    issue_slot: int
    # For each day: how many of its slots are measured by then. Fewer where one reading spans the issue time.
    slots_at_issue: Integers
    # Infinite for a demand.
    capacity_kw: float
    # Like `measured_kw`: where a plant was held back, so that it could have given at least that much.
    is_capped: Flags

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def slots(self) -> int:
        return self.measured_kw.shape[1]

    @property
    def is_demand(self) -> bool:
        return math.isinf(self.capacity_kw)

    @property
    def is_ordinary(self) -> Flags:
        return self.kinds < HOLIDAY

    @property
    def weekdays(self) -> Integers:
        return (self.first_day - 1 + np.arange(len(self))) % 7

    @property
    def is_measured(self) -> Flags:
        return np.asarray(~np.isnan(self.measured_kw).all(axis=1))

    @property
    def has_driver(self) -> Flags:
        """(days, drivers)."""
        return ~np.isnan(self.drivers[:, 0])

    def is_unseen(self, rows: Integers, issued_for: Integers | int) -> Flags:
        """(rows, times of day): what of an earlier day is still unknown when a day's forecast is issued."""
        is_day_before = (rows == issued_for - 1)[:, np.newaxis]
        return np.asarray(is_day_before & (np.arange(self.slots) >= self.slots_at_issue[rows, np.newaxis]))

    def between(self, first_day: int, end_day: int) -> "Daily":
        """Those of its days that lie from `first_day` to before `end_day`."""
        rows = slice(max(first_day - self.first_day, 0), max(end_day - self.first_day, 0))
        return replace(
            self,
            first_day=self.first_day + rows.start,
            measured_kw=self.measured_kw[rows],
            drivers=self.drivers[rows],
            kinds=self.kinds[rows],
            clock_slots=self.clock_slots[rows],
            slots_at_issue=self.slots_at_issue[rows],
            is_capped=self.is_capped[rows],
        )

    def fingerprint(self) -> bytes:
        digest = hashlib.sha256(repr((self.first_day, self.drivers.shape, self.issue_slot, self.capacity_kw)).encode())
        for values in (
            self.measured_kw,
            self.drivers,
            self.kinds,
            self.clock_slots,
            self.slots_at_issue,
            self.is_capped,
        ):
            digest.update(values.tobytes())
        return digest.digest()
