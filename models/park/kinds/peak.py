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
# The peaks that the first month of a plan, and the one after it, are going to reach anyway.
PEAK_TARGETS = ((GRID, "peak_target"), (GRID, "next_peak_target"))


class PeakCharge(Settings):
    peak_price: Amount = 0.0
    """Per kW by which a step's import tops the month's peak so far."""
    peak_so_far_kw: Amount = 0.0
    """A peak that is paid for in every month, such as a contracted minimum. The month's own is found by itself."""
    measured: MeasuredSeries | None = None
    """The series of metered exchange, with import positive. The bill and the month's peak are read from it."""

    def _months(self, context: ModelContext) -> Iterator[tuple[Integers, float, float]]:
        """Each month's steps, the peak that is paid for already, and the peak that is worth defending."""
        if not self.peak_price:
            return
        months, start = np.array([12 * day.year + day.month for day in context.horizon.dates]), context.conditions.start
        for index, month in enumerate(np.unique(months)):
            paid_kw = max(self.peak_so_far_kw, 0.0 if index else start.get(PEAK, 0.0))
            yield np.flatnonzero(months == month), paid_kw, max(paid_kw, start.get(PEAK_TARGETS[index > 0], 0.0))

    def defended_kw(self, context: ModelContext, drawn_kw: Floats | None = None) -> Floats:
        """For each step: the import that sets no peak which the month, or these imports, would not set anyway."""
        defended_kw = np.full(len(context.horizon), np.inf)
        for steps, _, target_kw in self._months(context):
            defended_kw[steps] = target_kw if drawn_kw is None else max(target_kw, drawn_kw[steps].max())
        return defended_kw

    def build_peak(self, park: Assembly, drawn: Any) -> None:
        """The rise up to the target counts as spent, so the plan's bounds cover whichever day reaches it."""
        limits, least_kw = dict[int, tuple[int, float]](), np.zeros(len(park.steps))
        for steps, paid_kw, target_kw in self._months(park.context):
            # One variable for each month, filed under the month's first step.
            limits |= {int(step): (int(steps[0]), paid_kw) for step in steps}
            least_kw[steps] = target_kw - paid_kw
        if limits:
            rise = park.helper(
                (GRID, "peak_rise"), lower=least_kw, steps=sorted({first for first, _ in limits.values()})
            )
            park.require(lambda step: drawn[step] - rise[limits[step][0]] <= limits[step][1])
            park.pay(np.full(len(limits), self.peak_price / park.horizon.step_hours), rise)

    def audit_peak(self, audit: Audit, drawn: Floats) -> None:
        for steps, paid_kw, target_kw in self._months(audit.context):
            highest = steps[drawn[steps].argmax()]
            audit.book("peak", (np.arange(len(drawn)) == highest) * self.peak_price * max(drawn[highest] - paid_kw, 0))
            audit.allow(self.peak_price * max(target_kw - max(drawn[highest], paid_kw), 0))
