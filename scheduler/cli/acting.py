"""Commands that act on a running site without editing its file."""

import getpass
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import TypeAdapter, ValidationError

from parkgrid.models.errors import InputError
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    DatabaseAddress,
    DayText,
    Now,
    SiteFile,
    opened_database,
    parse_day,
    print_json,
    say,
    site_and_time,
)
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.present.action_wording import action_doubts, action_state, action_text, local_time
from parkgrid.scheduler.site.actions import Action
from parkgrid.scheduler.site.schema import Site

if TYPE_CHECKING:
    from parkgrid.scheduler.jobs.context import JobContext

Asset = Annotated[str, typer.Argument(metavar="ASSET", help="Its name in the site file, like battery.")]
Start = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Like 2024-06-12T08:00. Default: now.")]
End = Annotated[str | None, typer.Option("--to", "--until", metavar="TIME", help="When it is over.")]
Length = Annotated[str | None, typer.Option("--for", metavar="DURATION", help="In place of --to, like 2h.")]
Note = Annotated[str, typer.Option(help="Why, for the record.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who. Default: your user name.")]
StorePower = Annotated[float | None, typer.Option(metavar="KW", min=0, help="Of a store.")]


def outage(
    site_file: SiteFile,
    asset: Asset,
    start: Start = None,
    end: End = None,
    duration: Length = None,
    available: Annotated[float, typer.Option(min=0, max=1, help="The share of its power that is left.")] = 0.0,
    note: Note = "",
    by: By = None,
    address: DatabaseAddress = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Declare that equipment is, will be or was out or derated."""
    order = {"kind": "outage", "asset": asset, "start": start, "end": end, "duration": duration, "available": available}
    _declare(site_file, order | {"note": note, "by": by}, address, now, as_json)


def hold(
    site_file: SiteFile,
    asset: Asset,
    charge: StorePower = None,
    discharge: StorePower = None,
    input_kw: Annotated[float | None, typer.Option("--input", metavar="KW", min=0, help="Of a converter.")] = None,
    power: Annotated[float | None, typer.Option(metavar="KW", min=0, help="Of a flexible load.")] = None,
    cap: Annotated[float | None, typer.Option(metavar="KW", min=0, help="The most that PV or wind gives.")] = None,
    idle: Annotated[bool, typer.Option("--idle", help="At 0 kW.")] = False,
    start: Start = None,
    end: End = None,
    duration: Length = None,
    note: Note = "",
    by: By = None,
    address: DatabaseAddress = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Hold a store, a converter or a flexible load at one power for a while, or cap a plant."""
    powers = {
        "charge": charge,
        "discharge": discharge,
        "input": input_kw,
        "power": power,
        "used": cap,
        None: 0.0 if idle else None,
    }
    given = [{"quantity": quantity, "kw": kw} for quantity, kw in powers.items() if kw is not None]
    if len(given) != 1:
        raise InputError("Give one of --charge KW, --discharge KW, --input KW, --power KW, --cap KW and --idle.")
    order = {"kind": "hold", "asset": asset, "start": start, "end": end, "duration": duration, **given[0]}
    _declare(site_file, order | {"note": note, "by": by}, address, now, as_json)


def shutdown(
    site_file: SiteFile,
    day: Annotated[str, typer.Option("--day", "--from", metavar="DAY", help="Like 2024-06-12, today or tomorrow.")],
    last_day: Annotated[str | None, typer.Option("--to", metavar="DAY", help="The last of several days.")] = None,
    note: Note = "",
    by: By = None,
    address: DatabaseAddress = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Mark days on which the site stands still."""
    order = {"kind": "shutdown", "day": day, "last_day": last_day, "note": note, "by": by}
    _declare(site_file, order, address, now, as_json)


def replan(
    site_file: SiteFile,
    day: DayText = "today",
    note: Note = "",
    by: By = None,
    address: DatabaseAddress = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Ask the daemon to plan the rest of today, or tomorrow, again."""
    _declare(site_file, {"kind": "replan", "day": day, "note": note, "by": by}, address, now, as_json)


def undo(
    site_file: SiteFile,
    action_id: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**62, help="As `parkgrid actions` lists it.")],
    by: By = None,
    address: DatabaseAddress = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Undo an outage, a hold, a shutdown or a request to plan again. One that has begun ends now."""
    from parkgrid.scheduler.jobs import acting

    _act(site_file, lambda context: acting.undo(context, action_id, by or _user()), address, now, as_json)


def actions(
    site_file: SiteFile,
    days: Annotated[int, typer.Option(min=0, max=3660, help="How many days to look back.")] = 7,
    address: DatabaseAddress = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """List recent and coming actions, with who made them and when."""
    from parkgrid.scheduler.database.actions import actions_within

    site, moment = site_and_time(site_file, None, now)
    with opened_database(address, site_file) as database, database.read() as connection:
        found = actions_within(connection, site.name, moment - timedelta(days=days))
    if as_json:
        print_json({"site": site.name, "actions": [_document(site, action, moment) for action in found]})
    elif not found:
        say(f"Site {site.name} has no action in the last {days} days, and none is coming.")
    else:
        rows = (
            [
                str(action.id),
                action_text(site, action, moment),
                action_state(action, moment) + f" by {action.undone_by}" * bool(action.undone_at),
                f"{action.made_by}, {local_time(site, action.made_at, moment)}",
                action.note,
            ]
            for action in found
        )
        print_table("", ["id", "action", "state", "made by", "note"], ([_plain(cell) for cell in row] for row in rows))


def nomination(
    site_file: SiteFile, day: DayText = "tomorrow", address: DatabaseAddress = None, now: Now = None
) -> None:
    """Print a day's nomination as CSV start,end,kw, in local time. Import is positive."""
    from parkgrid.scheduler.present.nomination import read_nomination

    site, moment = site_and_time(site_file, None, now)
    with opened_database(address, site_file) as database, database.read() as connection:
        found = read_nomination(site, connection, parse_day(day or "tomorrow", site, moment))
    say(*(f"Warning: {warning}" for warning in found.warnings), error=True)
    typer.echo(found.csv(), nl=False)


def _declare(site_file: Path, fields: dict[str, Any], address: str | None, now: str | None, as_json: bool) -> None:
    from parkgrid.scheduler.jobs.acting import declare
    from parkgrid.scheduler.site.orders import AnyOrder, Order

    try:
        order: Order = TypeAdapter(AnyOrder).validate_python(fields)
    except ValidationError as error:
        raise InputError(" ".join(f"{fault['loc'][-1]}: {fault['msg']}." for fault in error.errors())) from None
    _act(site_file, lambda context: declare(context, order, _user()), address, now, as_json)


def _act(
    site_file: Path, act: Callable[["JobContext"], Action], address: str | None, now: str | None, as_json: bool
) -> None:
    from parkgrid.scheduler.jobs.context import JobContext
    from parkgrid.scheduler.present.action_delays import action_delays

    site, moment = site_and_time(site_file, None, now)
    with opened_database(address, site_file) as database:
        context = JobContext(site, database, moment)
        action = act(context)
        warnings = [*action_doubts(site, action), *action_delays(context, action)]
    if as_json:
        print_json(_document(site, action, moment) | {"warnings": warnings})
        return
    say(
        f"Action {action.id}{' is undone' * bool(action.undone_at)}: {action_text(site, action, moment)}.",
        *warnings,
        "A running daemon revises its plans within a minute; without one, use `parkgrid run SITE --once`.",
    )


def _document(site: Site, action: Action, now: datetime) -> dict[str, Any]:
    fields = {key: value.isoformat() if isinstance(value, datetime) else value for key, value in asdict(action).items()}
    return {"site": site.name, **fields, "state": action_state(action, now), "text": action_text(site, action, now)}


def _plain(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _user() -> str:
    # A container's user may have no name.
    with suppress(OSError, KeyError):
        return getpass.getuser()
    return "command line"
