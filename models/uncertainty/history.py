"""The two sets that need no fitting: the window's own days, and the forecast alone."""

from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.clipping import distinct
from parkgrid.models.uncertainty.forecast_day import DaySet, ForecastDay, from_factors
from parkgrid.models.uncertainty.settings import UncertaintySettings


def fit_history(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    days = forecast_day.outcomes(settings.beta * forecast_day.errors)
    return from_factors(forecast_day, [Factor(forecast_day.columns.ravel(), days[distinct(days)])])


def fit_history_by_step(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    """Each step may take after another day. It has no more corners than days, however many plants there are."""
    days = forecast_day.outcomes(settings.beta * forecast_day.errors)
    factors = [Factor(columns, days[:, columns][distinct(days[:, columns])]) for columns in forecast_day.columns]
    return from_factors(forecast_day, factors)


def fit_forecast(forecast_day: ForecastDay, settings: UncertaintySettings) -> DaySet:
    factors = [Factor(columns, forecast_day.expected[[step]]) for step, columns in enumerate(forecast_day.columns)]
    return from_factors(forecast_day, factors)
