"""Commands that make and show one plan."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from parkgrid.models.errors import InputError
from parkgrid.models.park.schedule import Key
from parkgrid.models.tasks import robust_plan
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    Database,
    DayText,
    Now,
    Overrides,
    SiteFile,
    history_from_file,
    opened_store,
    parse_day,
    print_json,
    site_and_time,
)
from parkgrid.scheduler.cli.terminal import print_plan
from parkgrid.scheduler.jobs.inputs import MOST_DAYS, gather_day
from parkgrid.scheduler.jobs.values import MissingDataError
from parkgrid.scheduler.publish.document import plan_document
from parkgrid.scheduler.records import PlanRecord
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site


def plan(
    site_file: SiteFile,
    day: DayText = "tomorrow",
    days: Annotated[int, typer.Option(min=1, max=MOST_DAYS, help="How many days to plan at once.")] = 1,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plan from this file, touching no database.")
    ] = None,
    database: Database = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Plan a day from the store, and publish it."""
    site, moment = site_and_time(site_file, overrides, now)
    first = parse_day(day or "tomorrow", site, moment)
    if data is None:
        from parkgrid.scheduler.jobs.plan import plan_as_asked
        from parkgrid.scheduler.jobs.shift import Shift

        with opened_store(database, site_file) as store:
            record = plan_as_asked(Shift(site, store, moment), first, days)
    else:
        history = MemoryHistory(history_from_file(site, data), moment if now else None)
        try:
            inputs = gather_day(site, history, first, days)
        except MissingDataError as error:
            raise InputError(
                f"{data}: {str(error).rpartition('. Import')[0]}. Add them, or choose another --day."
            ) from None
        record = inputs.record(robust_plan(inputs.request), "day_ahead", moment)
    print_json(plan_document(record)) if as_json else print_plan(record)


def stored_plan(site: Site, store: "Store", day: str | None, now: datetime) -> tuple[PlanRecord, dict[Key, Readings]]:
    """The day's plan, by default the latest day's, and the setpoints in force if revisions have changed them."""
    from parkgrid.scheduler.store.in_force import schedule_in_force, steps_in_force
    from parkgrid.scheduler.store.plan_reading import furthest_plan, latest_plan, load_plan

    with store.read() as connection:
        furthest = furthest_plan(connection, site.name)
        row = latest_plan(connection, site.name, parse_day(day, site, now)) if day else furthest
        if row is None:
            latest = (
                f"The latest is for {furthest.day}."
                if furthest
                else "Make one with `parkgrid plan` or `parkgrid run --once`."
            )
            raise InputError(f"Site {site.name} has no plan{f' for {day}' if day else ''} in {store}. {latest}")
        record = load_plan(connection, row.id)
        span = (site.name, int(record.edges[0]), int(record.edges[-1]))
        is_revised = (steps_in_force(connection, *span).value != row.id).any()
        return record, schedule_in_force(connection, *span) if is_revised else {}


def show(
    site_file: SiteFile,
    day: DayText = None,
    database: Database = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Show a published plan; by default that of the latest day."""
    site, moment = site_and_time(site_file, overrides, now)
    with opened_store(database, site_file) as store:
        record, in_force = stored_plan(site, store, day, moment)
    print_json(plan_document(record)) if as_json else print_plan(record, in_force)


if TYPE_CHECKING:
    from parkgrid.scheduler.store.database import Store
