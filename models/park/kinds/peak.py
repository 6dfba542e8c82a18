"""The grid's own keys for the commonest demand charge: one on the highest import of each calendar month."""

from parkgrid.models.park.kinds.demand_charge import DemandCharge
from parkgrid.models.settings import Amount, MeasuredSeries, Settings


class PeakCharge(Settings):
    peak_price: Amount = 0.0
    """Per kW by which a step's import tops the month's peak so far. For other rules, see `[demand_charge.NAME]`."""
    peak_so_far_kw: Amount = 0.0
    """A peak that is paid for in every month, such as a contracted minimum. The month's own is found by itself."""
    measured: MeasuredSeries | None = None
    """The series of metered exchange, with import positive. The bill and the peaks are read from it."""

    @property
    def monthly_charge(self) -> DemandCharge:
        return DemandCharge(price=self.peak_price, so_far_kw=self.peak_so_far_kw)
