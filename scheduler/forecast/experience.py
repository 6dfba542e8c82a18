"""Which forecasts had too little history behind them to say how good later ones will be."""

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.scheduler.forecast.daily import Daily
from parkgrid.scheduler.forecast.gappy import earlier
from parkgrid.scheduler.forecast.usual import COMPARED_DAYS

LEAST_DAYS = 3
# A day has shown its kind once this share of it was measured.
_WHOLE_SHARE = 0.75


def has_few_days(daily: Daily) -> Flags:
    """Days out of service count, since the forecast looks back past them."""
    counts = daily.is_measured | (~daily.is_ordinary & (not daily.is_demand))
    return np.asarray(np.nansum(earlier(counts, COMPARED_DAYS, gap=1), axis=1) < LEAST_DAYS)


def is_first_of_its_kind(daily: Daily) -> Flags:
    """A demand's first Monday, say, or its first holiday, whose forecast is a guess from other days."""
    is_first = np.full(len(daily), daily.is_demand)
    is_whole = (~np.isnan(daily.measured_kw)).mean(axis=1) >= _WHOLE_SHARE
    for kind in np.unique(daily.kinds[is_whole]):
        is_kind = daily.kinds == kind
        is_first[is_kind & (np.arange(len(daily)) >= (is_kind & is_whole).argmax() + 2)] = False
    return is_first
