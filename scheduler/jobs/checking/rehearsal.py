"""Run the planner's own code on a day, only to hear whether it refuses."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.plan import Request, Window
from parkgrid.models.profiles import series_in
from parkgrid.models.settings import Role
from parkgrid.models.tasks import robust_plan
from parkgrid.models.uncertainty.forecast_day import MOST_PLANTS_PER_STEP
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory, CleanStoredHistory
from parkgrid.scheduler.inputs.gathering import gather_steps
from parkgrid.scheduler.jobs.checking.figures import typed_sizes
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# Any schedule that keeps the limits will do, however dear.
_ANY_GAP = 0.5


@dataclass(frozen=True, kw_only=True)
class _HistoryWithOffers(StoredHistory):
    offers: MemoryHistory

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        # A probe also brings what was read long ago, so whatever is stored counts as the later.
        return Readings.joined([self.offers.readings(name, start_s, end_s), super().readings(name, start_s, end_s)])


@dataclass(frozen=True, kw_only=True)
class ContextWithOffers(JobContext):
    """As if what the sources offer had been stored."""

    offers: MemoryHistory

    def history(self, connection: Transaction) -> CleanStoredHistory:
        raw = _HistoryWithOffers(connection, self.site.name, self.now, offers=self.offers)
        return CleanStoredHistory(connection, self.site.name, self.now, clean=CleanHistory(self.site, raw))


def rehearse(request: Request) -> None:
    """Raises what planning the request would."""
    park = request.park
    # Demand may go unserved and surplus may spill, so only what must run can fail in a scenario.
    must_run = any(unit.min_kw or unit.is_switched for unit in park.converter.values())
    must_shift = any(demand.response for demand in park.demand.values())
    scenarios = request.method.scenarios if must_run or must_shift else 1
    method = request.method.model_copy(update={"gap": _ANY_GAP, "scenarios": scenarios})
    robust_plan(replace(request, method=method), in_full=False)


def easiest_day(site: Site, day: date) -> Request:
    """For want of data: a day of full plants and free energy. What is refused on it is the site file's fault."""
    edges = site.calendar.edges(day)
    connection_kw = max(typed_sizes(site.grid.import_max_kw), default=0.0)
    ample_kw = connection_kw + sum(plant.capacity_kw for plant in site.renewable.values()) + 1
    by_role = {Role.PRICE: 0.0, Role.RATIO: 1.0}
    values = {name: by_role.get(use.role, ample_kw) for name, use in site.catalogue.series.items()}
    values |= dict.fromkeys(site.baselines, ample_kw)
    history = MemoryHistory({name: Readings.of(edges[:1], edges[-1:], [value]) for name, value in values.items()})
    request = gather_steps(site, history, edges, BoundaryConditions()).request
    # Whether the limits of a price response can be met depends on the old prices, which a series has yet to tell.
    demands = dict(site.demand)
    for name, demand in site.demand.items():
        if demand.response and series_in(demand.response.old_price):
            demands[name] = demand.model_copy(update={"response": None})
    return replace(request, park=site.model_copy(update={"demand": demands}))


def rehearse_full_window(request: Request) -> None:
    """A short window gets the wide box, which hides that the site's own set will be refused in a few days."""
    from parkgrid.models.planner import build_model, fit_uncertainty

    settings, plants = request.uncertainty, request.park.observed()
    days = min(settings.min_days, settings.window_days)
    if len(plants) <= MOST_PLANTS_PER_STEP or len(request.window.measured_kw) >= days:
        return
    # Only the set's size matters, so any errors will do that leave no plant certain.
    shape = (days, *request.window.measured_kw.shape[1:])
    sizes_kw = np.array([plant.plant_kw or 1.0 for plant in plants])
    window = Window(sizes_kw * np.random.default_rng(0).random(shape), sizes_kw * np.full(shape, 0.5))
    request = replace(request, window=window, look_ahead=None)
    try:
        fit_uncertainty(request, build_model(request))
    except InputError as error:
        raise InputError(f"Once the window has {days} days, no day can be planned. {error}") from None


def refused_clock_change(site: Site, day: date) -> str | None:
    """The first in the year after `day`."""
    starts_s = site.calendar.day_starts_s(day, day + 366 * DAY)
    for offset in np.flatnonzero(np.diff(starts_s) != 86400).tolist():
        try:
            site.calendar.horizon(site.calendar.edges(day + offset * DAY), {})
        except InputError as error:
            return f"{day + offset * DAY} cannot be planned. {error}"
    return None
