"""Values for series that are not out yet."""

from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.scheduler.inputs.values import by_day, series_values
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

_DAYS = 28
_HALF_LIFE_DAYS = 1.0
# How much less a working day says about a day of rest, and the other way round.
_UNLIKE_WEIGHT = 0.01


def is_imbalance_price(site: Site, name: str) -> bool:
    """Such a price is set after its step, so no plan can wait for it."""
    return name in (series := site.catalogue.series) and all(
        key.startswith("grid.imbalance") for key in series[name].keys
    )


def rest_days(site: Site, first: date, days: int) -> Floats:
    calendar, dates = site.calendar, (first + offset * DAY for offset in range(days))
    return np.array(
        [day.weekday() >= 5 or calendar.is_holiday(day) or calendar.is_shut_down(day) for day in dates], float
    )


def estimated(site: Site, history: History, name: str, edges: Integers, values: Floats) -> Floats:
    """Fills gaps with the same time of day on the latest like days. It stays NaN where four weeks hold nothing."""
    calendar = site.calendar
    first = calendar.local(edges[0]).date() - _DAYS * DAY
    days = (calendar.local(edges[-1] - 1).date() - first).days + 1
    all_edges = calendar.edges(first, days)
    past = by_day(site, first, days, series_values(site, history, name, all_edges)[0])
    ages, is_rest = np.arange(days)[:, np.newaxis] - np.arange(days), rest_days(site, first, days)
    # Imbalance prices are mostly noise, so all days count alike.
    fading = 1.0 if is_imbalance_price(site, name) else 0.5 ** (np.abs(ages) / _HALF_LIFE_DAYS)
    weights = fading * np.where(is_rest[:, np.newaxis] == is_rest, 1, _UNLIKE_WEIGHT)
    totals = weights @ ~np.isnan(past)
    means = np.where(totals > 0, weights @ np.nan_to_num(past) / np.where(totals > 0, totals, 1), np.nan)
    # A mean of equal numbers can be off in the last digit, and equal prices must compare equal.
    guesses = np.round(means, 9).ravel()[calendar.places(first, days)[np.searchsorted(all_edges, edges[:-1])]]
    return np.where(np.isnan(values), guesses, values)
