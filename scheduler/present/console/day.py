"""One day as the console shows it: the schedule in force, and what the meters read."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule, unit_of
from parkgrid.models.settings import Role
from parkgrid.scheduler.database.in_force import schedule_in_force
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.values import levels_at, read_means
from parkgrid.scheduler.site.schema import Site

EXCHANGE = (GRID, "exchange")
# Quantities in kW that qualify an instruction, or follow from it.
_SECONDARY = ("nomination", "imbalance", "reserve_up", "reserve_down", "held", "available", "base_demand", "loss")


@dataclass(frozen=True)
class ShownDay:
    # In the steps of the day's plan.
    site: Site
    day: date
    edges: Integers
    # Empty without a plan. The grid has its `exchange` too, with import positive.
    told: Schedule
    # The series that measures each quantity.
    meters: dict[Key, str]

    def measured(self, history: StoredHistory, key: Key) -> Floats:
        """By step, or for a level at each edge."""
        return (levels_at if key[1] == "level" else read_means)(history, self.meters[key], self.edges)


def read_day(site: Site, history: StoredHistory, day: date) -> ShownDay:
    plan = latest_plan(history.connection, site.name, day, kind=None)
    site = site.with_step(plan.step_minutes) if plan else site
    edges = site.calendar.edges(day)
    in_force = schedule_in_force(history.connection, site.name, int(edges[0]), int(edges[-1]))
    told = {key: readings.step_means(edges) for key, readings in in_force.items()}
    if (GRID, "import") in told:
        told[EXCHANGE] = told[GRID, "import"] - told[GRID, "export"]
    return ShownDay(site, day, edges, told, _meters(site, told))


def is_instruction(quantity: str) -> bool:
    """Any power that is not known to be something else, so that a new kind of asset needs no word here."""
    is_rule = quantity.endswith(("_low", "_high", "_cap")) or quantity.startswith("output_")
    return unit_of(quantity) == "kW" and not is_rule and quantity not in (*_SECONDARY, EXCHANGE[1])


def _meters(site: Site, told: Schedule) -> dict[Key, str]:
    meters = {}
    for name, part in site.parts():
        series = getattr(part, "measured", None)
        if series is None:
            continue
        if part is site.grid:
            key = EXCHANGE
        elif site.catalogue.use(series).role is Role.LEVEL:
            key = (name, "level")
        elif observed := part.observed(name):
            key = (name, "used" if observed.plant_kw else "demand")
        else:
            key = next((key for key in told if key[0] == name and is_instruction(key[1])), (name, "power"))
        meters[key] = series
    return meters


def figure(value: float) -> str:
    """With a decimal only where it says something."""
    return "?" if np.isnan(value) else f"{round(value, 0 if abs(value) >= 100 else 1) + 0.0:,.1f}".removesuffix(".0")
