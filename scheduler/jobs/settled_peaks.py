"""What a settled day did to each demand charge."""

from collections.abc import Mapping
from datetime import date

from parkgrid.models.park.kinds.demand_charge import DemandCharge, peak_key
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule
from parkgrid.scheduler.database.records import DemandPeak
from parkgrid.scheduler.inputs.ledger import MeteredPeak, ledger_at, metered_peak
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site


def _charges(site: Site) -> dict[str, DemandCharge]:
    return {GRID: site.grid.monthly_charge} | site.demand_charges()


def metered_peaks(site: Site, history: History, day: date) -> dict[str, MeteredPeak]:
    return {name: peak for name, charge in _charges(site).items() if (peak := metered_peak(site, history, charge, day))}


def ledger_before(site: Site, history: History, day: date, is_idle: bool = False) -> dict[Key, float]:
    """With the calendar month's peak, whether or not it has a price."""
    ledger, moment_s = dict[Key, float](), site.calendar.start_s(day)
    for name, charge in _charges(site).items():
        ledger |= ledger_at(site, history, name, charge, moment_s, is_idle)
    return ledger


def demand_peaks(
    site: Site, step_minutes: int, metered: tuple[ModelContext, Schedule], idle: tuple[ModelContext, Schedule]
) -> Mapping[str, DemandPeak]:
    """`site` is as metered, and `step_minutes` the plan's step. The grid's own charge is always among them."""
    monthly, peaks = site.grid.monthly_charge.model_copy(update={"interval": f"{step_minutes}min"}), {}
    for name, charge in ({GRID: monthly} | site.demand_charges()).items():
        (peak_kw, cost), (idle_peak_kw, idle_cost) = (
            (
                float(charge.intervals(context.horizon).means_kw(done[GRID, "import"]).max(initial=0)),
                float(charge.costs(name, context, done[GRID, "import"]).sum()),
            )
            for context, done in (metered, idle)
        )
        first = charge.period_start(metered[0].horizon.dates[0])
        reached_kw = max(peak_kw, metered[0].conditions.start.get(peak_key(name, first), 0.0))
        peaks[name] = DemandPeak(name, first, peak_kw, reached_kw, cost, idle_peak_kw, idle_cost)
    return peaks
