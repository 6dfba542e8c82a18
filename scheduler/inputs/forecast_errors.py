"""How far a day-ahead plan's forecasts were from what was measured."""

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.scheduler.database.records import ForecastError, PlanRecord
from parkgrid.scheduler.inputs.obeying import weather
from parkgrid.scheduler.series.history import History


def forecast_errors(record: PlanRecord, history: History, edges: Integers) -> list[ForecastError]:
    """Over those of the steps that the plan covers, and in which the meter showed the weather or the demand."""
    first, last = np.searchsorted(record.edges, edges[[0, -1]])
    edges, errors = record.edges[first : last + 1], {}
    for plant in record.site.observed():
        forecast_kw = record.request.horizon.values(plant.forecast)[first:last]
        measured_kw, is_guessed = weather(record.site, history, plant, edges, forecast_kw)
        is_seen = ~np.isnan(measured_kw) & ~is_guessed
        if plant.measured and is_seen.any():
            error_kw = (forecast_kw - measured_kw)[is_seen]
            errors[plant.measured] = ForecastError(
                series=plant.measured,
                forecast="built-in" if plant.given_forecast is None else "given",
                steps=len(error_kw),
                mean_kw=float(measured_kw[is_seen].mean()),
                bias_kw=float(error_kw.mean()),
                mae_kw=float(np.abs(error_kw).mean()),
                rmse_kw=float(np.sqrt((error_kw**2).mean())),
            )
    return list(errors.values())
