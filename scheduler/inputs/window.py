"""The window: the whole days of measurements and forecasts that a day's set is fitted to."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.plan import Window
from parkgrid.scheduler.forecast.experience import has_few_days, is_first_of_its_kind
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.daily import without_updates
from parkgrid.scheduler.inputs.values import forecast_values, hidden_steps, measured_values
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

# A plant that gave nothing for a whole day, though this share of its capacity was forecast, was out.
_EXPECTED_SHARE = 0.05


@dataclass(frozen=True)
class _AsPlanned:
    """Forecasts as the day-ahead plan saw them.

    An update issued during the day is better than any that a plan can have, so learning from it
    would shrink the set. A value that arrives after its time is a correction, and does count.
    """

    history: History
    day_starts_s: Integers

    def readings(self, name: str, start_s: int, end_s: int) -> Readings:
        found = self.history.readings(name, start_s, end_s)
        day_start_s = self.day_starts_s[
            np.maximum(np.searchsorted(self.day_starts_s, found.start_s, side="right") - 1, 0)
        ]
        return without_updates(found, day_start_s)

    def caps_kw(self, plant: str, edges: Integers) -> Floats:
        return self.history.caps_kw(plant, edges)

    def moved_kw(self, carrier: str, edges: Integers) -> Floats:
        return self.history.moved_kw(carrier, edges)


def read_window(site: Site, history: WithBaselines, day: date) -> Window:
    """The window ends two days before `day`, the last whole day when it is planned."""
    calendar, count = site.calendar, site.uncertainty.window_days
    first = day - (count + 1) * DAY
    edges, starts = calendar.edges(first, count), calendar.day_starts_s(first, day - 2 * DAY)
    ordinary = np.flatnonzero(np.diff(starts) == 86400)
    steps = np.searchsorted(edges, starts[ordinary])[:, np.newaxis] + np.arange(calendar.slots)

    plants = site.observed()
    measured_kw, forecast_kw = np.empty((2, *steps.shape, len(plants)))
    is_hidden = np.zeros(measured_kw.shape, dtype=bool)
    is_out = np.zeros(len(steps), dtype=bool)
    is_too_early, is_guess = np.zeros((2, len(steps), len(plants)), dtype=bool)
    for index, plant in enumerate(plants):
        forecast = forecast_values(site, _AsPlanned(history, starts), plant, edges)
        measured = measured_values(site, history, plant, edges, forecast)[0][steps]
        measured_kw[..., index], forecast_kw[..., index] = measured, forecast[steps]
        is_hidden[..., index] = hidden_steps(site, history, plant, edges)[steps]
        is_out |= ((measured <= 0) & ~is_hidden[..., index]).all(axis=1) & (
            forecast[steps].mean(axis=1) > _EXPECTED_SHARE * plant.plant_kw
        )
        if plant.given_forecast is None:
            daily = history.basis(plant, first, day - 2 * DAY)
            is_too_early[:, index] = has_few_days(daily)[-count:][ordinary]
            is_guess[:, index] = is_first_of_its_kind(daily)[-count:][ordinary]
    least_kw = np.where(is_hidden & (measured_kw > 0), measured_kw, -np.inf)
    # The error of a guess would set the width of the set for months. The day's other series still count.
    is_hidden |= is_guess[:, np.newaxis]
    is_out |= is_too_early.any(axis=1) | (is_guess.all(axis=1) & bool(plants))
    usable = ~np.isnan(measured_kw + forecast_kw).any(axis=(1, 2)) & ~is_out
    window = _with_typical_errors(Window(measured_kw[usable], forecast_kw[usable]), is_hidden[usable])
    # A plant that was held back had at least what it gave.
    return replace(window, measured_kw=np.maximum(window.measured_kw, least_kw[usable]))


def _with_typical_errors(window: Window, is_hidden: Flags) -> Window:
    """Where an error says nothing about the days to come, take that time of day's median error."""
    if not is_hidden.any():
        return window
    errors_kw = np.ma.masked_array(window.measured_kw - window.forecast_kw, is_hidden)
    typical_kw = np.ma.filled(np.ma.median(errors_kw, axis=0), 0)  # type: ignore[no-untyped-call]
    return replace(window, measured_kw=np.where(is_hidden, window.forecast_kw + typical_kw, window.measured_kw))
