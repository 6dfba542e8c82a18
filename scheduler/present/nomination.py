"""A day's nomination, as a supplier or a balancing group wants it."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.in_force import plan_quantities
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.present.spreadsheets import csv_text
from parkgrid.scheduler.site.schema import Site


class NoPlanError(InputError):
    pass


@dataclass(frozen=True)
class Nomination:
    is_fallback: bool
    # Each step's start and end on the local clock, and its kW with import positive.
    rows: list[tuple[str, str, float]]
    warnings: list[str]

    def csv(self) -> str:
        return csv_text(["start", "end", "kw"], self.rows)


def read_nomination(site: Site, connection: Transaction, day: date) -> Nomination:
    """That of the day-ahead plan. Revisions never change a signed one, and their own exchange is not nominated."""
    plan = latest_plan(connection, site.name, day)
    if plan is None:
        raise NoPlanError(f"Site {site.name} has no plan for {day}. Make one with `parkgrid plan SITE --day {day}`.")
    calendar = site.with_step(plan.step_minutes).calendar
    edges = calendar.edges(day)
    power_kw = plan_quantities(connection, [plan.id], "forecast", ["nomination"], edges)[GRID, "nomination"]
    rows = [
        (calendar.label(start_s), calendar.label(end_s), kw)
        for start_s, end_s, kw in zip(edges[:-1], edges[1:], (np.round(power_kw, 3) + 0.0).tolist(), strict=True)
    ]
    doubts = {
        "The data is simulated.": plan.simulated,
        f"Plan {plan.id} is a fallback. Cause: {plan.cause}": plan.status == "fallback",
        "The site has no imbalance price, so this is the expected exchange, which revisions do not keep to.": (
            plan.commit_mode != "exchange"
        ),
    }
    return Nomination(plan.status == "fallback", rows, [text for text, applies in doubts.items() if applies])
