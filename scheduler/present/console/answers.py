"""What the month has saved, and whether the plant does as it is told."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np

from parkgrid.models.control.meters import Deviation, deviations
from parkgrid.models.errors import InputError
from parkgrid.models.park.kinds.demand_charge import peak_key
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.amendments import amended_means
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.plan_reading import first_published_at
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.database.settlements import deviations_of, recent_settlements
from parkgrid.scheduler.inputs.ledger import ledger_at
from parkgrid.scheduler.inputs.obeying import obeyed
from parkgrid.scheduler.inputs.state import state_planned_from
from parkgrid.scheduler.jobs.settle import read_meters
from parkgrid.scheduler.present.console.day import ShownDay, figure
from parkgrid.scheduler.present.wording import money
from parkgrid.scheduler.site.schema import Site

Tone = Literal["good", "warning", "fault", "plain"]
# A whole day's allowance would hide an asset that has only just stopped.
_LATELY_S = 3 * 3600


@dataclass(frozen=True)
class Answer:
    headline: str
    reason: str
    tone: Tone = "plain"


def settled_month(site: Site, connection: Transaction, day: date) -> list[Any]:
    """The settled days of the day's month, the oldest first; or of the latest month before it that has any."""
    days = recent_settlements(connection, site.name, 31, until=day)
    return [found for found in reversed(days) if found.day.replace(day=1) == days[0].day.replace(day=1)]


def saving(site: Site, days: list[Any]) -> Answer:
    compared, currency = [day for day in days if day.idle_cost is not None], site.site.currency
    if not compared:
        return Answer("Not known yet", "A day is settled once it is over and its readings are in.")
    saved, estimated = sum(day.idle_cost - day.realised_cost for day in compared), _estimated(compared)
    return Answer(
        f"{money(saved)} {currency}",
        f"in {len(compared)} settled day{'s' * (len(compared) > 1)} of {days[0].day:%B}, against no control{estimated}",
        "warning" if saved < -0.005 else "plain",
    )


def _estimated(days: list[Any]) -> str:
    count = sum(day.cost_basis != "metered" for day in days)
    return "" if not count else "; estimated" if count == len(days) else f"; {count} estimated"


def month_figures(site: Site, history: StoredHistory, days: list[Any]) -> list[tuple[str, str, str]]:
    """Each figure's name, its value, and what it means."""
    currency, today, figures = site.site.currency, site.calendar.day_of(history.now), []
    if days:
        bill = sum(day.realised_cost for day in days)
        figures.append(
            (f"Bill for {days[0].day:%B}", f"{money(bill)} {currency}", f"to {days[-1].day}{_estimated(days)}")
        )
    if days and all(day.idle_cost is not None for day in days):
        idle = sum(day.idle_cost for day in days)
        figures.append(("Without control", f"{money(idle)} {currency}", "the same days with stores idle"))
    charges = site.demand_charges()
    for name, charge in (charges or {GRID: site.grid.monthly_charge}).items():
        ledger = ledger_at(site, history, name, charge, int(history.now.timestamp()))
        peak_kw = ledger.get(peak_key(name, charge.period_start(today)), 0.0)
        source = "metered" if site.grid.measured else "estimated"
        price = f"; {charge.price:g} {currency} per kW" * (name in charges)
        title = f"Peak this {charge.period}".replace("this day", "today") + f", {name}" * (name != GRID)
        figures.append((title, f"{figure(peak_kw)} kW", source + price))
    return figures


def followed(today: ShownDay, history: StoredHistory) -> Answer:
    """By the test that settlement applies, on today's steps so far and on the last few."""
    site = today.site
    if not (site.grid.measured or any(key[1] not in ("used", "demand") for key in today.meters)):
        return Answer("Not known", "Name a meter with measured = in [grid], a store or a converter.")
    try:
        all_day, lately, has_begun = _strayed(today, history)
    except InputError as error:
        return Answer("Not known", str(error), "warning")
    if strays := _strays(lately):
        return Answer("No", f"Off in the last {_LATELY_S // 3600} hours: {strays}. Check the controller.", "fault")
    if strays := _strays(all_day):
        return Answer("Not all day", f"Off earlier today: {strays}.", "warning")
    if lately:
        return Answer("Yes", f"Today's meters match: {', '.join(own.asset for own in lately)}.", "good")
    settled = followed_when_settled(site, history.connection)
    if not has_begun:
        return settled
    before = f" {settled.reason}" * (settled.tone != "plain")
    return Answer("Not known", f"No readings to compare in the last {_LATELY_S // 3600} hours.{before}")


def _strays(found: list[Deviation]) -> str:
    return ", ".join(f"{own.asset} by {figure(own.deviation_kwh)} kWh" for own in found if not own.followed)


def followed_when_settled(site: Site, connection: Transaction) -> Answer:
    for day in recent_settlements(connection, site.name, 1):
        strays = [own.asset for own in deviations_of(connection, site.name, day.day) if not own.followed]
        if strays:
            return Answer("No", f"On {day.day}, these strayed: {', '.join(strays)}.", "warning")
        if day.plan_followed:
            return Answer("Yes", f"The meters matched on {day.day}.", "good")
    return Answer("Not known", "No step has been compared with a meter yet.")


def _strayed(today: ShownDay, history: StoredHistory) -> tuple[list[Deviation], list[Deviation], bool]:
    """All day and lately, and whether any step under a plan is over."""
    site, connection = today.site, history.connection
    edges = today.edges[today.edges <= history.now.timestamp()]
    if len(edges) < 2 or not today.told:
        return [], [], False
    replay = obeyed(site, history, edges, "modes", state_planned_from(site, history, int(edges[0])), {})
    is_instructed = edges[:-1] >= first_published_at(connection, site.name, today.day).timestamp()
    for mean_kw in amended_means(connection, site.name, edges).values():
        is_instructed &= np.isnan(mean_kw)
    meters, hours = read_meters(site, history, edges), replay.context.horizon.step_hours
    all_day, lately = (
        deviations(site, replay.done, meters, replay.levels_kwh, steps, replay.is_estimated, hours)
        for steps in (is_instructed, is_instructed & (edges[:-1] >= edges[-1] - _LATELY_S))
    )
    return all_day, lately, bool(is_instructed.any())
