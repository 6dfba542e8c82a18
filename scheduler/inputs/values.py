"""A site's series at its step, with short gaps filled."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.models.profiles import Profile, series_in
from parkgrid.models.settings import Role
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import fill_gaps
from parkgrid.scheduler.site.schema import Site

# As a share of capacity. Many inverters report nothing at all while they have nothing to give.
_NOTHING = 1e-3
# How closely a plant follows a cap, as a share of the cap plus its capacity.
_NEAR_CAP = 0.025
# A level that was read this near to a step's edge counts as the level there.
_NEAR_S = 330


_CURE = ". Import them, or check the source that brings them."


class MissingDataError(InputError):
    code = "missing_inputs"

    @property
    def gaps(self) -> str:
        """The message without its cure, which does not fit data from a file."""
        return str(self).removesuffix(_CURE)

    def explained_by(self, sentences: Sequence[str]) -> "MissingDataError":
        return MissingDataError(". ".join([self.gaps, *(sentence.removesuffix(".") for sentence in sentences)]) + _CURE)


def _widened(site: Site, edges: Integers) -> tuple[Integers, slice]:
    """Steps on either side, so that a gap at the span's end has a value to be filled from."""
    margin = site.calendar.step_seconds * np.arange(1, site.max_gap_steps + 1)
    wide = np.concatenate([edges[0] - margin[::-1], edges, edges[-1] + margin])
    return wide, slice(len(margin), len(margin) + len(edges) - 1)


def read_means(history: History, name: str, edges: Integers) -> Floats:
    """With no gap filled."""
    return history.readings(name, int(edges[0]), int(edges[-1])).step_means(edges)


def levels_at(history: History, name: str, edges: Integers) -> Floats:
    """A store's level at each edge, or NaN."""
    readings = history.readings(name, int(edges[0]) - _NEAR_S, int(edges[-1]) + _NEAR_S + 1).visible()
    if not len(readings):
        return np.full(len(edges), np.nan)
    times_s = readings.start_s
    is_near = np.searchsorted(times_s, edges - _NEAR_S) < np.searchsorted(times_s, edges + _NEAR_S, side="right")
    return np.where(is_near, np.interp(edges, times_s, readings.value), np.nan)


def own_effect_kw(history: History, observed: Observed, edges: Integers) -> Floats:
    """What to take off a meter's readings, so that a demand is learnt as it would have been without a schedule."""
    return np.zeros(len(edges) - 1) if observed.plant_kw else history.moved_kw(observed.key[0], edges)


def series_values(site: Site, history: History, name: str, edges: Integers) -> tuple[Floats, Flags]:
    """NaN where a value is missing, and flags where one was filled in."""
    if name in site.baselines:
        # The margin would reach into tomorrow, whose forecast would then be made for nothing.
        values = read_means(history, name, edges)
        if not np.isnan(values).any():
            return values, np.zeros(len(values), dtype=bool)
    if name in site.catalogue.series and site.catalogue.series[name].role is Role.PRICE:
        # A price jumps. The clean history holds it over a gap, and says so.
        return read_means(history, name, edges), np.zeros(len(edges) - 1, dtype=bool)
    wide, inner = _widened(site, edges)
    readings = history.readings(name, int(wide[0]), int(wide[-1]))
    values, filled = fill_gaps(readings.step_means(wide), site.max_gap_steps)
    return values[inner], filled[inner]


def horizon_with(
    site: Site, history: History, edges: Integers, profiles: Iterable[Profile], missing: float = np.nan
) -> Horizon:
    """Any span of steps, with the series that these profiles need."""
    names = {name for profile in profiles for name in series_in(profile)}
    series = {name: np.nan_to_num(series_values(site, history, name, edges)[0], nan=missing) for name in names}
    # A half-hour clock change cuts a step short. A plan refuses that; a look at the past must not.
    return site.calendar.horizon(edges, series, check=False)


def by_day(site: Site, first: date, days: int, values: Floats) -> Floats:
    """The values of these days' steps as an array (days, times of day)."""
    table = np.full(days * site.calendar.slots, np.nan)
    table[site.calendar.places(first, days)] = values
    return table.reshape(days, -1)


def forecast_values(site: Site, history: History, observed: Observed, edges: Integers) -> Floats:
    if isinstance(observed.forecast, str):
        return series_values(site, history, observed.forecast, edges)[0]
    return horizon_with(site, history, edges, [observed.forecast]).values(observed.forecast)


def working_share(site: Site, history: History, observed: Observed, edges: Integers) -> Floats:
    """How much of a plant was in service in each step."""
    plant = site.renewable[observed.key[0]] if observed.plant_kw else None
    if plant is None or (plant.available == 1 and not plant.outages):
        return np.ones(len(edges) - 1)
    return plant.share(horizon_with(site, history, edges, [plant.available], missing=1), f"renewable.{observed.key[0]}")


def hidden_steps(site: Site, history: History, observed: Observed, edges: Integers) -> Flags:
    """Where a plant's meter shows our own curtailment or an outage, and not the weather."""
    if not observed.plant_kw or observed.measured is None:
        return np.zeros(len(edges) - 1, dtype=bool)
    caps_kw, is_hidden = history.caps_kw(observed.key[0], edges), working_share(site, history, observed, edges) == 0
    if holds := [hold for hold in site.holds if (hold.asset, hold.quantity) == (observed.key[0], "used")]:
        # The schedule shows no curtailment where the forecast was below the cap, or once a short hold is over.
        horizon, read_kw = horizon_with(site, history, edges, []), read_means(history, observed.measured, edges)
        for hold in holds:
            is_reached = read_kw >= hold.kw - _NEAR_CAP * (hold.kw + observed.plant_kw)
            is_hidden |= is_reached & (hold.seconds_in(horizon) > 0)
    if np.isnan(caps_kw).all():
        return is_hidden
    return is_hidden | is_at_cap(read_means(history, observed.measured, edges), caps_kw, observed.plant_kw)


def is_at_cap(measured_kw: Floats, caps_kw: Floats, capacity_kw: float) -> Flags:
    """Well below its cap the weather was the limit, and well above it the cap was not applied."""
    return np.asarray(np.abs(measured_kw - caps_kw) <= _NEAR_CAP * (caps_kw + capacity_kw))


def measured_values(
    site: Site, history: History, observed: Observed, edges: Integers, forecast_kw: Floats
) -> tuple[Floats, Flags]:
    """As if the whole plant had been in service. NaN where a value is missing, and flags where one was filled in."""
    if observed.measured is None:
        return np.full(len(forecast_kw), np.nan), np.zeros(len(forecast_kw), dtype=bool)
    values, filled = series_values(site, history, observed.measured, edges)
    values = values - own_effect_kw(history, observed, edges)
    share = working_share(site, history, observed, edges)
    # A derated plant shows its share of the weather; one that is out may well report nothing.
    values = np.where(share > 0, values / np.where(share > 0, share, 1), 0)
    is_asleep = np.isnan(values) & (np.abs(forecast_kw) <= _NOTHING * observed.plant_kw)
    if np.isnan(values).all():
        return values, filled
    values, also_filled = fill_gaps(np.where(is_asleep, 0, values), site.max_gap_steps)
    return values, filled | also_filled


def describe_gaps(site: Site, name: str, values: Floats, edges: Integers) -> str:
    steps = np.flatnonzero(np.isnan(values))
    first, last = (site.calendar.label(edges[step]) for step in (steps[0], steps[-1]))
    return f'"{name}" at {first}' if len(steps) == 1 else f'"{name}" in {len(steps)} steps from {first} to {last}'


def missing_data(gaps: Sequence[str]) -> MissingDataError:
    return MissingDataError(f"No values for {'; '.join(gaps)}{_CURE}")
