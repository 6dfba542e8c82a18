"""The two sets that need no fitting: the window's own days, and the forecast alone."""

from parkgrid.models.robust.sets import Factor
from parkgrid.models.uncertainty.clipping import distinct
from parkgrid.models.uncertainty.outlook import DaySet, Outlook, from_factors
from parkgrid.models.uncertainty.settings import UncertaintySettings


def fit_history(outlook: Outlook, settings: UncertaintySettings) -> DaySet:
    days = outlook.outcomes(settings.beta * outlook.errors)
    return from_factors(outlook, [Factor(outlook.columns.ravel(), days[distinct(days)])])


def fit_forecast(outlook: Outlook, settings: UncertaintySettings) -> DaySet:
    factors = [Factor(columns, outlook.expected[[step]]) for step, columns in enumerate(outlook.columns)]
    return from_factors(outlook, factors)
