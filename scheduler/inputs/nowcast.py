"""The rest of today as it looks now: the latest forecast, moved by its latest error."""

import numpy as np

from parkgrid.models.control.paths import USUAL_HALF_LIFE_H
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.scheduler.inputs.gathering import Inputs
from parkgrid.scheduler.inputs.values import forecast_values, hidden_steps, own_effect_kw, read_means, working_share
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.durations import duration_seconds

# After this many half-lives an error no longer matters.
_HALF_LIVES = 4


def nowcast(site: Site, history: History, inputs: Inputs, until_s: int) -> Schedule:
    """Uses the measurements of steps that start before `until_s`."""
    half_life_s, step_s = (
        duration_seconds(site.redispatch.half_life or f"{USUAL_HALF_LIFE_H}h"),
        site.calendar.step_seconds,
    )
    edges = inputs.edges
    last_edge_s = edges[0] - (edges[0] - until_s) // step_s * step_s
    past = last_edge_s - step_s * np.arange(max(1, _HALF_LIVES * half_life_s // step_s) + 1)[::-1]
    expected = {}
    for plant in site.observed():
        forecast_kw = inputs.request.horizon.values(plant.forecast)
        if plant.measured is None:
            continue
        earlier_kw = forecast_values(site, history, plant, past)
        measured_kw = read_means(history, plant.measured, past) - own_effect_kw(history, plant, past)
        measured_kw /= np.maximum(working_share(site, history, plant, past), 1e-9)
        # A curtailed plant's meter shows our own setpoint, and believing it would talk the plant down.
        errors_kw = np.where(hidden_steps(site, history, plant, past), np.nan, measured_kw - earlier_kw)
        for step in np.flatnonzero(~np.isnan(errors_kw))[-1:]:
            fading = 0.5 ** (np.maximum(edges[:-1] - past[step], 0) / half_life_s)
            # An error shrinks with the forecast, so that noon's does not light up the night.
            level = np.clip(np.abs(forecast_kw) / max(abs(earlier_kw[step]), 0.01 * plant.plant_kw, 1e-9), 0, 1)
            least_kw = 0.0 if plant.plant_kw else min(0.0, forecast_kw.min(), measured_kw[step])
            expected[plant.key] = np.clip(forecast_kw + errors_kw[step] * fading * level, least_kw, plant.capacity_kw)
    return expected
