"""Commands that move data in and out of the database."""

import math
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import zip_longest
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from pydantic import ValidationError

from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    DatabaseAddress,
    Now,
    Overrides,
    SiteFile,
    opened_database,
    parse_day,
    parse_moment,
    print_json,
    say,
    site_and_time,
)
from parkgrid.scheduler.files.options import ColumnFlags, TableOptions
from parkgrid.scheduler.present.spreadsheets import csv_text
from parkgrid.scheduler.series.readings import Readings, fill_gaps
from parkgrid.scheduler.times.days import DAY

_LAST_MOMENT = datetime(9999, 1, 1, tzinfo=UTC)
_FAR_S = 1 << 40


def _choices(
    columns: list[str], names: list[str], units: list[str], counter: bool | None, counters: list[str], where: list[str]
) -> tuple[dict[str, ColumnFlags], ColumnFlags]:
    """Each named series' options, and those for series that are found by their names."""
    if len(columns) > len(names) or (columns and len(columns) != len(names)) or len(set(names)) < len(names):
        raise InputError("--column and --as: give one --as SERIES for each --column, and each series once.")
    plain_units = [unit for unit in units if "=" not in unit]
    own_units = dict(unit.split("=", 1) for unit in units if "=" in unit)
    if len(plain_units) > 1:
        if len(plain_units) != len(names):
            raise InputError("--unit: give it once for all columns, once for each --as, or as SERIES=UNIT.")
        plain_units, own_units = [], dict(zip(names, plain_units, strict=True)) | own_units
    conditions: dict[str, list[str]] = {}
    for condition in where:
        column, is_pair, text = condition.partition("=")
        if not is_pair:
            raise InputError(f"--where {condition}: write it as COLUMN=VALUE.")
        conditions.setdefault(column, []).append(text)
    unit = plain_units[0] if plain_units else None
    common = ColumnFlags.model_validate(
        {"unit": unit, "units": own_units, "counter": counter, "counters": counters, "where": conditions}
    )
    pairs = zip_longest(names, columns)
    return {name: common.model_copy(update={"column": column}) for name, column in pairs}, common


def import_file(
    site_file: SiteFile,
    file: Annotated[
        Path,
        typer.Argument(help="CSV, xlsx, JSON, Parquet, XML, NEM12 or MSCONS; also zipped."),
    ],
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME_OR_NUMBER", help="A column to read; repeatable, each with --as.")
    ] = None,
    names: Annotated[
        list[str] | None, typer.Option("--as", metavar="SERIES", help="The series that the column holds.")
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(help="Like W, MWh or EUR/MWh; pv=W for one series. Default: from the file.")
    ] = None,
    zone: Annotated[
        str | None, typer.Option("--timezone", help="The zone of times without an offset. Default: the site's.")
    ] = None,
    stamps: Annotated[
        str | None, typer.Option(metavar="start|end", help="Which end of its interval a time marks.")
    ] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates like 03/04/2024.")] = None,
    counter: Annotated[
        bool | None, typer.Option("--counter/--no-counter", help="The values are readings of an energy counter.")
    ] = None,
    counter_for: Annotated[
        list[str] | None, typer.Option(metavar="SERIES", help="Only this series is a counter; repeatable.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows; twice for one column means either."),
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="For numbers like 1,234.")] = None,
    repeated_hour: Annotated[
        str | None, typer.Option(metavar="first|second", help="For a lone time in the hour that autumn repeats.")
    ] = None,
    skipped_hour: Annotated[
        str | None, typer.Option(metavar="drop", help="Set aside values in the hour that spring skips.")
    ] = None,
    duplicates: Annotated[
        str | None, typer.Option(metavar="first|last|mean", help="Which value to keep where rows at one time differ.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(help="The length of each interval, like 15min. Default: from the times.")
    ] = None,
    time_column: Annotated[
        str | None, typer.Option(metavar="NAME_OR_NUMBER", help="Where several columns hold times.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet.")] = None,
    member: Annotated[
        str | None, typer.Option(metavar="NAME_OR_PATTERN", help="The files to read in a zip archive.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what was understood, and store nothing.")] = False,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Store a file's series, whole or not at all, and say what was understood."""
    from parkgrid.scheduler.files.reading import read_file

    site, moment = site_and_time(site_file, overrides, now)
    flags = {
        "timezone": zone,
        "stamps": stamps,
        "date_order": date_order,
        "decimal": decimal,
        "repeated_hour": repeated_hour,
        "step": step,
        "time_column": time_column,
        "sheet": sheet,
        "member": member,
        "skipped_hour": skipped_hour,
        "duplicates": duplicates,
    }
    try:
        series, choice = _choices(column or [], names or [], unit or [], counter, counter_for or [], where or [])
        options = TableOptions.model_validate({"series": series, **flags})
    except ValidationError as error:
        problem = error.errors()[0]
        flag = "as" if problem["loc"][-1] == "[key]" else str(problem["loc"][-1]).replace("_", "-")
        flag = "unit" if problem["loc"][0] == "units" else flag
        raise InputError(
            f"--{flag}: {problem['msg'].removeprefix('Value error, ').replace('Input should', 'must')}"
        ) from None
    understanding = read_file(file, site.catalogue, options, choice)
    for name in {*choice.units, *choice.counters} - {each.raw.name for each in understanding.converted}:
        raise InputError(f'--unit or --counter-for: "{name}" is not among the series that are read. Correct the name.')
    written = None
    if not dry_run:
        from parkgrid.scheduler.jobs.context import JobContext
        from parkgrid.scheduler.jobs.ingest import import_history

        with opened_database(address, site_file) as database:
            written = import_history(
                JobContext(site, database, moment),
                file.name,
                understanding.series(),
                understanding.set_aside,
                understanding.implausible(),
            )
    if as_json:
        print_json({"file": str(file), **understanding.as_json(), "stored": written and asdict(written)})
    else:
        say(*understanding.lines(), f"Stored: {written}." if written else "Dry run: nothing was stored.")


def series(
    site_file: SiteFile,
    name: Annotated[str, typer.Argument(help="The series.")],
    first: Annotated[str | None, typer.Option("--from", metavar="DAY", help="The first day.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DAY", help="The last day.")] = None,
    as_of: Annotated[
        str | None, typer.Option("--as-of", "--now", metavar="ISO", help="Only what was known at this time.")
    ] = None,
    fill: Annotated[bool, typer.Option("--fill", help="Fill short gaps as plans do, and say so on stderr.")] = False,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Print a stored series at the site's step, as CSV. Steps without a value are left out."""
    from parkgrid.scheduler.database.series import StoredHistory
    from parkgrid.scheduler.inputs.cleaning.prices import held_prices
    from parkgrid.scheduler.inputs.cleaning.sums import raw_readings

    site, moment = site_and_time(site_file, overrides, None)
    calendar = site.calendar
    unit = "kW" if name in site.baselines else site.catalogue.use(name).unit
    span = {"start_s": calendar.start_s(parse_day(first, site, moment, "--from"))} if first else {}
    span |= {"end_s": calendar.start_s(parse_day(last, site, moment, "--to") + DAY)} if last else {}
    with opened_database(address, site_file) as database, database.read() as connection:
        history = StoredHistory(connection, site.name, parse_moment(as_of, site, "--as-of") or _LAST_MOMENT)
        readings = raw_readings(site, history, name, span.get("start_s", -_FAR_S), span.get("end_s", _FAR_S))
    is_price = name in site.catalogue.series and site.catalogue.use(name).role is Role.PRICE
    rows, filled_at = [], []
    if len(readings):
        start = calendar.local(max(readings.start_s.min(), span.get("start_s", 0))).date()
        end = calendar.local(min(readings.end_s.max(), span.get("end_s", math.inf)) - 1).date()
        edges = calendar.edges(start, (end - start).days + 1)
        values, filled = fill_gaps(readings.step_means(edges), site.max_gap_steps * (fill and not is_price))
        if fill and is_price:
            held = Readings.joined([readings, held_prices(site, readings.visible())]).step_means(edges)
            values, filled = held, np.isnan(values) & ~np.isnan(held)
        rows = [
            (calendar.label(edges[step]), float(f"{values[step]:.12g}") + 0.0)
            for step in np.flatnonzero(~np.isnan(values))
        ]
        filled_at = [calendar.label(start_s) for start_s in edges[:-1][filled]]
    if as_json:
        times, numbers = [row[0] for row in rows], [row[1] for row in rows]
        print_json(
            {
                "series": name,
                "unit": unit,
                "simulated": site.site.simulated,
                "times": times,
                "values": numbers,
                "filled": filled_at,
            }
        )
        return
    typer.echo(csv_text(["time", "value"], rows), nl=False)
    if filled_at:
        how = "holding the last price" if is_price else "interpolation"
        say(f"{len(filled_at)} step(s) in short gaps were filled by {how}, first {filled_at[0]}.", error=True)
    if site.site.simulated:
        say("This site's data is simulated.", error=True)


def backup(
    site_file: SiteFile,
    target: Annotated[Path, typer.Argument(help="The new file.")],
    address: DatabaseAddress = None,
    as_json: AsJson = False,
) -> None:
    """Copy an SQLite database safely, while daemons keep running."""
    from parkgrid.scheduler.database.backup import back_up

    with opened_database(address, site_file) as database:
        back_up(database, target)
    print_json({"backup": str(target)}) if as_json else say(f"Wrote {target}.")
