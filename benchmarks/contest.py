"""The score of Western Power Distribution's contest for a battery at a substation, from day-ahead forecasts."""

from datetime import UTC, datetime

import numpy as np
from scipy.optimize import brentq

from parkgrid.models.arrays import Floats
from parkgrid.scheduler.series.readings import Readings

WEEKS = ("2018-10-16", "2019-03-10", "2019-12-18")
_STEP_S = 1800
_MOST_KW = 2500
# 6 MWh, as the sum of half-hourly powers.
_SUM_KW = 12_000
# In UTC: until 15:30, and from then until 21:00.
_CHARGING, _EVENING = slice(0, 31), slice(31, 42)


def contest_score(load: Readings, pv: Readings, load_forecast: Readings, pv_forecast: Readings) -> float:
    scores = []
    for week in WEEKS:
        start_s = int(datetime.fromisoformat(week).replace(tzinfo=UTC).timestamp())
        edges = start_s + _STEP_S * np.arange(7 * 48 + 1)
        by_day = [found.step_means(edges).reshape(7, 48) for found in (load, pv, load_forecast, pv_forecast)]
        scores += map(day_score, *by_day)
    return float(np.mean(scores))


def day_score(load_kw: Floats, pv_kw: Floats, load_forecast_kw: Floats, pv_forecast_kw: Floats) -> float:
    """The battery flattens the forecast peak, and charges in proportion to forecast PV."""
    evening_kw, sun_kw = load_forecast_kw[_EVENING], np.maximum(pv_forecast_kw[_CHARGING], 1e-3)

    def discharge_kw(level_kw: float) -> Floats:
        return np.clip(evening_kw - level_kw, 0, _MOST_KW)

    def charge_kw(factor: float) -> Floats:
        return np.minimum(factor * sun_kw, _MOST_KW)

    level_kw = brentq(lambda level: discharge_kw(level).sum() - _SUM_KW, -_MOST_KW, evening_kw.max())
    factor = brentq(lambda factor: charge_kw(factor).sum() - _SUM_KW, 0, 1e7)
    cut = 1 - (load_kw[_EVENING] - discharge_kw(level_kw)).max() / load_kw[_EVENING].max()
    solar_share = np.minimum(charge_kw(factor), pv_kw[_CHARGING]).sum() / _SUM_KW
    return float(100 * cut * (1 + 2 * solar_share))
