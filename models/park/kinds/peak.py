"""The monthly charge on the highest import."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.models.settings import (
    Amount,
    MeasuredSeries,
    Settings,
)

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly

PEAK = (GRID, "peak")


class PeakCharge(Settings):
    peak_price: Amount = 0.0
    """Per kW by which a step's import tops the month's peak so far."""
    peak_so_far_kw: Amount = 0.0
    """The month's peak so far, or one that it is sure to reach. A higher metered peak replaces it."""
    measured: MeasuredSeries | None = None
    """The series of metered exchange, with import positive. The month's peak is read from it."""

    def _months(self, context: ModelContext) -> Iterator[tuple[Integers, float]]:
        """Each month's steps, and the peak that is paid for already."""
        months = np.array([12 * day.year + day.month for day in context.horizon.dates])
        for month in np.unique(months) if self.peak_price else []:
            metered_kw = context.conditions.start.get(PEAK, 0.0) if month == months[0] else 0.0
            yield np.flatnonzero(months == month), max(self.peak_so_far_kw, metered_kw)

    def build_peak(self, park: Assembly, drawn: Any) -> None:
        # One variable for each month, filed under the month's first step.
        limits = {
            int(step): (int(steps[0]), paid_kw) for steps, paid_kw in self._months(park.context) for step in steps
        }
        if limits:
            rise = park.helper((GRID, "peak_rise"), steps=sorted({first for first, _ in limits.values()}))
            park.require(lambda step: drawn[step] - rise[limits[step][0]] <= limits[step][1])
            park.pay(np.full(len(limits), self.peak_price / park.horizon.step_hours), rise)

    def audit_peak(self, audit: Audit, drawn: Floats) -> None:
        for steps, paid_kw in self._months(audit.context):
            highest = steps[drawn[steps].argmax()]
            audit.book("peak", (np.arange(len(drawn)) == highest) * self.peak_price * max(drawn[highest] - paid_kw, 0))
