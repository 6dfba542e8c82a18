"""Arguments and helpers that several commands share."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from parkgrid.models.errors import InputError
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import real_clock
from parkgrid.scheduler.times.typed import typed_day, typed_moment

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
DatabaseAddress = Annotated[
    str | None,
    typer.Option(
        "--db", envvar="PARKGRID_DB", metavar="URL", help="The database. Default: parkgrid.db beside the site file."
    ),
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the site file; repeatable.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Now = Annotated[
    str | None,
    typer.Option(
        "--now", metavar="ISO", help="Pretend that it is this time. Without an offset, the site's local time."
    ),
]
DayText = Annotated[str | None, typer.Option("--day", metavar="DAY", help="Like 2024-06-12, today or tomorrow.")]

Workers = Annotated[int | None, typer.Option(min=1, help="How many processes. Default: the cores.")]
DaskAddress = Annotated[
    str | None, typer.Option("--dask", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
]


def parse_moment(text: str | None, site: Site, flag: str = "--now") -> datetime | None:
    return None if text is None else typed_moment(text, site.calendar, flag)


def parse_day(text: str, site: Site, now: datetime, flag: str = "--day") -> date:
    return typed_day(text, site.calendar, now, flag)


def parse_days(first: str, last: str, site: Site, now: datetime) -> tuple[date, date]:
    start, end = parse_day(first, site, now, "--from"), parse_day(last, site, now, "--to")
    if end < start:
        raise InputError(f"--to {last}: is before --from {first}. Swap them.")
    return start, end


def site_and_time(path: Path, overrides: list[str] | None, now: str | None) -> tuple[Site, datetime]:
    site = load_site(path, overrides or ())
    return site, parse_moment(now, site) or real_clock()


@contextmanager
def opened_database(address: str | None, site_path: Path) -> Iterator["Database"]:
    from parkgrid.scheduler.database.connection import Database, database_url

    with closing(Database(database_url(address, site_path))) as database:
        yield database


def history_from_file(site: Site, path: Path) -> dict[str, Readings]:
    return dict(file_as_history(site, path).series)


def file_as_history(site: Site, path: Path, now: datetime | None = None) -> MemoryHistory:
    """For `--data`: the file's series, each value known as it would have been."""
    from parkgrid.scheduler.files.reading import read_file

    understanding = read_file(path, site.catalogue)
    if understanding.set_aside or any(series.notes for series in understanding.converted):
        say(*understanding.lines(), error=True)
    return understanding.as_history(now)


def print_json(document: Mapping[str, Any]) -> None:
    typer.echo(json.dumps(document, allow_nan=False, default=str))


def say(*lines: str, error: bool = False) -> None:
    for line in lines:
        typer.echo(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line), err=error)


if TYPE_CHECKING:
    from parkgrid.scheduler.database.connection import Database
