"""The controller's own copy of the schedule in force, which outlasts the daemon and the database."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import replace
from datetime import datetime

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.instructions import BAND_HIGH, BAND_LOW, IMPORT_CAP
from parkgrid.models.control.plant import at_step
from parkgrid.models.control.rule import SIDES, GridRule, order_quantity
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.profiles import series_in
from parkgrid.models.settings import Role
from parkgrid.scheduler.controller.cycle_count import PastCycles, past_cycles
from parkgrid.scheduler.controller.hybrid import Hybrid
from parkgrid.scheduler.controller.step import Step
from parkgrid.scheduler.database.actions import shaping_actions
from parkgrid.scheduler.database.connection import Database
from parkgrid.scheduler.database.in_force import schedule_in_force
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.running_step import due_amendment
from parkgrid.scheduler.inputs.values import horizon_with
from parkgrid.scheduler.site.actions import Action, with_actions
from parkgrid.scheduler.site.following import inverter_of
from parkgrid.scheduler.site.schema import Site

_DAYS_KEPT = 3


class Timetable:
    """One thread may refresh it while another asks it: the list of steps is replaced whole."""

    def __init__(self, database: Database, store: str) -> None:
        self.database, self._store = database, store
        self._read: tuple[Horizon, Schedule] | None = None
        self._actions: list[Action] = []
        self.steps: list[Step] = []
        # Read once, since the controller counts for itself from then on.
        self.past_cycles: PastCycles | None = None

    def refresh(self, site: Site, now: datetime) -> None:
        """If the database fails this raises, but an outage that the site file has gained still counts."""
        try:
            self._read = self._from_database(site, now)
        finally:
            if self._read:
                self.steps = steps_of(with_actions(site, self._actions), self._store, *self._read)

    def at(self, moment_s: float) -> Step | None:
        steps = self.steps
        index = bisect_right(steps, moment_s, key=lambda step: step.end_s)
        return steps[index] if index < len(steps) and steps[index].start_s <= moment_s else None

    def _from_database(self, site: Site, now: datetime) -> tuple[Horizon, Schedule]:
        edges = site.calendar.edges(site.calendar.day_of(now), _DAYS_KEPT)
        quantities = [
            "charge",
            "discharge",
            "reserve",
            "level_low",
            "cycles_high",
            BAND_LOW[1],
            BAND_HIGH[1],
            IMPORT_CAP[1],
        ]
        quantities += [order_quantity(side, site.grid.carrier) for side in SIDES]
        limits = [
            profile
            for part in (site.grid, site.store[self._store], *site.inverter.values())
            for _, profile, role in part.profiles()
            if role in (Role.RATIO, Role.EXPECTED) and series_in(profile)
        ]
        with self.database.read() as connection:
            in_force = schedule_in_force(connection, site.name, int(edges[0]), int(edges[-1]), quantities)
            horizon = horizon_with(site, StoredHistory(connection, site.name, now), edges, limits)
            self.past_cycles = self.past_cycles or past_cycles(site, self._store, connection, now)
            actions, due = shaping_actions(connection, site.name, now), due_amendment(site, connection, now)
        self._actions = [action for action in actions if action.undone_at is None and action.end > now]
        instructions = {key: readings.step_means(edges) for key, readings in in_force.items()}
        if due:
            # It waits for no daemon to amend the running step.
            step, changes = due
            for key in changes.keys() & instructions.keys():
                instructions[key][(edges[:-1] >= step.edges[0]) & (edges[:-1] < step.edges[1])] = changes[key]
        return horizon, instructions


def steps_of(site: Site, name: str, horizon: Horizon, instructions: Schedule) -> list[Step]:
    # The rule needs no prices, and a limit whose series is missing is NaN.
    series: dict[str, Floats] = defaultdict(lambda: np.full(len(horizon), np.nan), horizon.series)
    context = site.context(replace(horizon, series=series), None, BoundaryConditions())
    store, hours = site.store[name], horizon.step_hours
    limits = store.limits(name, context.horizon, context.conditions)
    import_kw, export_kw = (limit_kw.tolist() for limit_kw in site.grid.limits_kw(context))
    inverter = inverter_of(site, name)
    hybrids = Hybrid.by_step(*inverter, context.horizon) if inverter else None
    return [
        Step(
            start_s=start_s,
            end_s=start_s + 60 * horizon.step_minutes,
            day=int(horizon.day[index]),
            store=name,
            settings=store,
            told=at_step(instructions, index),
            runs_rule=site.control.runs_rule,
            connection=GridRule(site.grid.carrier, import_max_kw=import_kw[index], export_max_kw=export_kw[index]),
            charge_kw=float(limits.charge_kw[index]),
            discharge_kw=float(limits.discharge_kw[index]),
            charge_efficiency=float(limits.gain_kwh[index] / hours),
            discharge_efficiency=float(hours / limits.loss_kwh[index]),
            hybrid=hybrids[index] if hybrids else None,
        )
        for index, start_s in enumerate(horizon.start_s.tolist())
    ]
