"""Commands that make and show one plan."""

from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from parkgrid.models.errors import InputError
from parkgrid.models.park.toolkit.schedule import Key
from parkgrid.models.tasks import robust_plan
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    DatabaseAddress,
    DayText,
    Now,
    Overrides,
    SiteFile,
    file_as_history,
    opened_database,
    parse_day,
    print_json,
    say,
    site_and_time,
)
from parkgrid.scheduler.cli.terminal import print_plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.inputs.gathering import MOST_DAYS, gather_day
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.present.document import plan_document
from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.site.schema import Site


def plan(
    site_file: SiteFile,
    day: DayText = "tomorrow",
    days: Annotated[int, typer.Option(min=1, max=MOST_DAYS, help="How many days to plan at once.")] = 1,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plan from this file, touching no database.")
    ] = None,
    renominate: Annotated[
        bool, typer.Option("--renominate", help="Replace the nomination although its gate has closed.")
    ] = False,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Plan a day from the database, and publish it."""
    site, moment = site_and_time(site_file, overrides, now)
    first = parse_day(day or "tomorrow", site, moment)
    if data is None:
        from parkgrid.scheduler.jobs.context import JobContext
        from parkgrid.scheduler.jobs.plan import plan_as_asked

        with opened_database(address, site_file) as database:
            record = plan_as_asked(JobContext(site, database, moment), first, days, renominate, _as_filed(site_file))
    else:
        record = _plan_from_file(site, data, first, days, moment, bool(now))
    print_json(plan_document(record)) if as_json else print_plan(record)


def _as_filed(site_file: Path) -> Site | None:
    """None if it is valid only with the values of --set."""
    with suppress(InputError):
        return load_site(site_file)
    return None


def _plan_from_file(site: Site, data: Path, day: date, days: int, now: datetime, only_known: bool) -> PlanRecord:
    history = file_as_history(site, data, now if only_known else None)
    try:
        inputs = gather_day(site, history, day, days)
    except MissingDataError as error:
        raise InputError(f"{data}: {error.gaps}. Add them, or choose another --day.") from None
    return inputs.record(robust_plan(inputs.request), "day_ahead", now)


def stored_plan(
    site: Site, database: "Database", day: str | None, now: datetime
) -> tuple[PlanRecord, dict[Key, Readings]]:
    """The day's plan, by default the latest day's, and the setpoints in force if revisions have changed them."""
    from parkgrid.scheduler.database.plan_reading import furthest_plan, latest_plan, load_with_revisions

    with database.read() as connection:
        furthest = furthest_plan(connection, site.name)
        row = latest_plan(connection, site.name, parse_day(day, site, now)) if day else furthest
        if row is None:
            latest = (
                f"The latest is for {furthest.day}."
                if furthest
                else "Make one with `parkgrid plan SITE` or `parkgrid run SITE --once`."
            )
            raise InputError(f"Site {site.name} has no plan{f' for {day}' if day else ''} in {database}. {latest}")
        return load_with_revisions(connection, row.id)


def report(
    site_file: SiteFile,
    day: DayText = None,
    out: Annotated[
        Path | None, typer.Option("--out", "--output", "-o", metavar="FILE", help="Default: plan-DAY.html.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plan the day from this file, touching no database.")
    ] = None,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Write a plan as one self-contained HTML page; by default that of the latest day."""
    from parkgrid.scheduler.present.plan_report import plan_page

    site, moment = site_and_time(site_file, overrides, now)
    in_force = None
    if data:
        record = _plan_from_file(site, data, parse_day(day or "tomorrow", site, moment), 1, moment, bool(now))
    else:
        with opened_database(address, site_file) as database:
            record, in_force = stored_plan(site, database, day, moment)
    path = out or Path(f"plan-{record.day}.html")
    write_text(path, plan_page(record, in_force).html())
    print_json({"report": str(path)}) if as_json else say(str(path))


def show(
    site_file: SiteFile,
    day: DayText = None,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Show a published plan; by default that of the latest day."""
    site, moment = site_and_time(site_file, overrides, now)
    with opened_database(address, site_file) as database:
        record, in_force = stored_plan(site, database, day, moment)
    print_json(plan_document(record)) if as_json else print_plan(record, in_force)


if TYPE_CHECKING:
    from parkgrid.scheduler.database.connection import Database
