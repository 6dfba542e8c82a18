"""What a plant that obeyed the schedule in force would have done in the measured weather."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.control.plant import Plant, at_step
from parkgrid.models.park.toolkit.context import BoundaryConditions, Commit, ModelContext
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.settings import Role
from parkgrid.scheduler.database.amendments import amended_means
from parkgrid.scheduler.database.in_force import schedule_in_force
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.values import hidden_steps, levels_at, measured_values, series_values
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.site.schema import Site


@dataclass(frozen=True)
class Obeyed:
    context: ModelContext
    instructions: Schedule
    outcome: Schedule
    done: Schedule
    # For each store with a meter: its level at each edge, or NaN. Each step starts from it where it is known.
    levels_kwh: Mapping[str, Floats]
    # Steps in which a measurement was filled in, hidden by curtailment, or missing.
    is_estimated: Flags


def weather(
    site: Site, history: History, plant: Observed, edges: Integers, forecast_kw: Floats
) -> tuple[Floats, Flags]:
    """NaN where it was not measured, and flags where it is an estimate."""
    measured_kw, filled = measured_values(site, history, plant, edges, forecast_kw)
    # A curtailed plant had at least what its meter shows, and the forecast is the best guess at the rest.
    is_hidden = hidden_steps(site, history, plant, edges)
    return np.where(is_hidden, np.maximum(measured_kw, forecast_kw), measured_kw), filled | is_hidden


def obeyed(
    site: Site,
    history: StoredHistory,
    edges: Integers,
    commit: Commit,
    start: Mapping[Key, float],
    planned: Mapping[str, Floats],
) -> Obeyed:
    """`planned` holds the series as a plan saw them, which stand in for what is missing now."""
    in_force = schedule_in_force(history.connection, site.name, int(edges[0]), int(edges[-1]))
    instructions = {key: readings.step_means(edges) for key, readings in in_force.items()}
    for key, mean_kw in amended_means(history.connection, site.name, edges).items():
        instructions[key] = np.where(np.isnan(mean_kw), instructions[key], mean_kw)
    series, uses = {}, site.catalogue.series
    for name in [*(name for name, use in uses.items() if use.is_needed_ahead), *site.baselines]:
        latest = series_values(site, history, name, edges)[0]
        neutral = float(name in uses and uses[name].role is Role.RATIO)
        series[name] = np.where(np.isnan(latest), planned.get(name, neutral), latest)
    horizon = site.calendar.horizon(edges, series)
    outcome, is_estimated = {}, np.zeros(len(horizon), dtype=bool)
    for plant in site.observed():
        expected_kw = instructions.get(plant.key, np.full(len(horizon), np.nan))
        expected_kw = np.where(np.isnan(expected_kw), horizon.values(plant.forecast), expected_kw)
        measured_kw, is_guessed = weather(site, history, plant, edges, expected_kw)
        outcome[plant.key] = np.where(np.isnan(measured_kw), expected_kw, measured_kw)
        is_estimated |= is_guessed | np.isnan(measured_kw)
    levels_kwh = {
        name: levels_at(history, store.measured, edges) for name, store in site.store.items() if store.measured
    }
    start = {
        **start,
        **{(name, "level"): float(found[0]) for name, found in levels_kwh.items() if not np.isnan(found[0])},
    }
    context = replace(site.context(horizon, commit, BoundaryConditions(start)), is_bill=True)
    plant_model = Plant(site, context, site.control.runs_rule)
    plant_model.start(outcome)
    for step in range(len(horizon)):
        plant_model.levels_kwh |= {name: found[step] for name, found in levels_kwh.items() if not np.isnan(found[step])}
        plant_model.advance(step, at_step(instructions, step))
    return Obeyed(context, instructions, outcome, plant_model.schedule(), levels_kwh, is_estimated)
