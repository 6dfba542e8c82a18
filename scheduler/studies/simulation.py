"""The daemon's own jobs against a simulated plant, step after step.

The jobs see only a database of their own, to which each value is written when it would have become known. The plant
sees only what that database had in force when each step began.
"""

import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.models.control.plant import Plant, at_step
from parkgrid.models.errors import InputError, OperationError
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule
from parkgrid.scheduler.daemon.lease_keeper import LeaseKeeper
from parkgrid.scheduler.daemon.runner import SharedResources, SiteRunner
from parkgrid.scheduler.daemon.slots import Slots
from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.database.in_force import schedule_in_force
from parkgrid.scheduler.database.series import write_readings
from parkgrid.scheduler.database.settlements import unsettled_days
from parkgrid.scheduler.inputs.flexible_state import flexible_state
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.context import JobContext, solve_here
from parkgrid.scheduler.jobs.plan import plan_day
from parkgrid.scheduler.jobs.settle import settle
from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.present.spreadsheets import csv_text
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.studies.progress import progress_bar
from parkgrid.scheduler.studies.scoring import score
from parkgrid.scheduler.studies.workers import as_finished
from parkgrid.scheduler.studies.world import World, plant_series
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import duration_seconds


@dataclass(frozen=True)
class Simulation:
    site: Site
    series: Mapping[str, Readings]
    first: date
    last: date
    # How long after its step a measurement reaches the database.
    meter_delay_s: int = 0
    keeps_database: bool = False
    # Gives the prices that the bills are made at, where they are not those that the jobs plan with.
    billed: Callable[[Site], Site] | None = None

    def run(self, day_done: Callable[[], object] = lambda: None) -> "Outcome":
        started = time.perf_counter()
        # It must reach no source and no broker, and all that it stores is labelled.
        identity = self.site.site.model_copy(update={"simulated": True})
        site = self.site.model_copy(update={"site": identity, "source": {}, "mqtt": None})
        world = World(site, self.series, self.first, self.last, self.meter_delay_s)
        with tempfile.TemporaryDirectory(prefix="parkgrid-") as folder:
            path = Path(folder) / "simulation.db"
            with closing(Database(database_url(str(path), path))) as database, closing(_Run(world, database)) as run:
                run.live(day_done)
                world.site = self.billed(world.site) if self.billed else world.site
                with database.read() as connection:
                    figures = score(world, run.plant.schedule(), connection)
            content = path.read_bytes() if self.keeps_database else None
        figures["seconds"] = round(time.perf_counter() - started, 1)
        return Outcome(figures, list(world.context.horizon.labels), run.instructions, run.plant.schedule(), content)


@dataclass(frozen=True)
class Outcome:
    figures: dict[str, Any]
    labels: list[str]
    instructions: Schedule
    done: Schedule
    database: bytes | None

    def write(self, folder: Path) -> None:
        for name, schedule in (("instructions", self.instructions), ("plant", self.done)):
            rows = (
                (label, *key, value)
                for step, label in enumerate(self.labels)
                for key, value in at_step(schedule, step).items()
            )
            write_text(folder / f"{name}.csv", csv_text(["time", "asset", "quantity", "value"], rows))
        if self.database:
            (folder / "simulation.db").write_bytes(self.database)


def run_all(simulations: Sequence[Simulation], workers: int | None, dask_address: str | None) -> list[Outcome]:
    days = [(simulation.last - simulation.first).days + 1 for simulation in simulations]
    with progress_bar("Simulating days", sum(days)) as advance:
        if not dask_address and 1 in (workers, len(simulations)):
            return [simulation.run(lambda: advance(1)) for simulation in simulations]
        outcomes = {}
        for place, outcome in as_finished([simulation.run for simulation in simulations], workers, dask_address):
            outcomes[place] = outcome
            advance(days[place])
    return [outcomes[place] for place in range(len(simulations))]


@dataclass(frozen=True)
class _FixedSite:
    """Stands in for a watched site file."""

    site: Site
    path: Path = Path()
    problem: None = None

    def refresh(self) -> bool:
        return False


class _Run:
    def __init__(self, world: World, database: Database) -> None:
        self._world, self._database, self._site = world, database, world.site
        self._now_s, self._revealed_s = 0, -(1 << 60)
        resources = SharedResources(self._clock, solve_here, LeaseKeeper(self._clock), Slots(1))
        self._runner = SiteRunner(_FixedSite(world.planned_site), database, resources)  # type: ignore[arg-type]
        self.plant = Plant(world.site, world.context, world.site.control.runs_rule)
        self.plant.start(world.outcome)
        self.instructions: Schedule = {}
        # What the plant's own meters have read so far; a level is that at the step's start.
        self._meters = {name: np.full(len(world.edges), np.nan) for name in plant_series(world.site)}

    def close(self) -> None:
        self._runner.close()

    def _clock(self) -> datetime:
        return from_epoch(self._now_s)

    def _job_context(self) -> JobContext:
        return JobContext(self._world.planned_site, self._database, self._clock())

    def live(self, day_done: Callable[[], object]) -> None:
        world, calendar = self._world, self._site.calendar
        self._reveal(int(calendar.at(world.first - DAY, self._site.plan.at_minutes).timestamp()))
        try:
            plan_day(self._job_context(), world.first)
        except MissingDataError as error:
            raise InputError(
                f"{world.first} cannot be planned. {error.gaps}. Start later, so that there is history."
            ) from None
        self._start_flexible_loads()
        self._read_meters(-1, {(name, "level"): level_kwh for name, level_kwh in self.plant.levels_kwh.items()})
        ticks = self._ticks()
        for first, end in zip(ticks, [*ticks[1:], len(world.edges) - 1], strict=True):
            self._reveal(int(world.edges[first]))
            self._runner.cycle()
            self._take_instructions(first, end)
            for step in range(first, end):
                self._read_meters(step, self.plant.advance(step, at_step(self.instructions, step)))
            if end == len(world.edges) - 1 or world.context.horizon.day[end] != world.context.horizon.day[first]:
                day_done()
        self._reveal(int(world.edges[-1]) + world.meter_delay_s)
        with self._database.read() as connection:
            days = unsettled_days(connection, self._site.name, world.first, world.last)
        for day in days:
            with suppress(MissingDataError):
                settle(self._job_context(), day)

    def _start_flexible_loads(self) -> None:
        """Nothing was simulated of the evening before, so they have drawn what the first plan assumes."""
        world = self._world
        with self._database.read() as connection:
            start = flexible_state(self._site, self._job_context().history(connection), int(world.edges[0]))
        if start:
            conditions = replace(world.context.conditions, start={**world.context.conditions.start, **start})
            world.context = replace(world.context, conditions=conditions)
            self.plant = Plant(world.site, world.context, world.site.control.runs_rule)
            self.plant.start(world.outcome)

    def _ticks(self) -> list[int]:
        """The steps before which a job can fall due. Asking in between would find nothing."""
        site, horizon = self._site, self._world.context.horizon
        midnights_s = np.array([site.calendar.start_s(day) for day in horizon.dates])
        is_due = np.zeros(len(horizon), dtype=bool)
        for period_s in (3600, duration_seconds(site.redispatch.every)):
            is_due |= (horizon.start_s - midnights_s) % period_s < site.calendar.step_seconds
        for minutes in (site.plan.at_minutes, site.plan.gate_minutes):
            is_due |= (horizon.minute_of_day - minutes) % 1440 < horizon.step_minutes
        return list(np.flatnonzero(is_due).tolist())

    def _reveal(self, now_s: int) -> None:
        world, catalogue, self._now_s = self._world, self._site.catalogue, now_s
        edges: Integers = world.edges
        ends_s = np.append(edges[1:], edges[-1] + self._site.calendar.step_seconds)
        own = {name: world.dated(name, Readings.of(edges, ends_s, values)) for name, values in self._meters.items()}
        with self._job_context().write() as connection:
            for name, readings in (world.series | own).items():
                is_new = (self._revealed_s < readings.known_s) & (readings.known_s <= now_s) & ~np.isnan(readings.value)
                write_readings(
                    connection, self._site.name, name, catalogue.use(name).unit, readings[is_new], self._clock()
                )
        self._revealed_s = now_s

    def _take_instructions(self, first: int, end: int) -> None:
        edges = self._world.edges[first : end + 1]
        with self._database.read() as connection:
            in_force = schedule_in_force(connection, self._site.name, int(edges[0]), int(edges[-1]))
        if not in_force:
            raise OperationError(
                f"No schedule is in force at {self._site.calendar.label(edges[0])}. Try `parkgrid plan` for that day."
            )
        for key, readings in in_force.items():
            values = self.instructions.setdefault(key, np.full(len(self._world.edges) - 1, np.nan))
            values[first:end] = readings.step_means(edges)

    def _read_meters(self, step: int, done: Mapping[Key, float]) -> None:
        for name, key in plant_series(self._site).items():
            if key[1] == "level":
                self._meters[name][step + 1] = done[key]
            elif step >= 0:
                self._meters[name][step] = done[key] - (done[GRID, "export"] if key[0] == GRID else 0)
