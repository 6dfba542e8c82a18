"""A new user's first commands."""

import json
import os
import shlex
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from parkgrid.models.errors import InputError, OperationError
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    DatabaseAddress,
    DayText,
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
from parkgrid.scheduler.cli.logs import set_up_logging
from parkgrid.scheduler.cli.planning import stored_plan
from parkgrid.scheduler.cli.running import DEFAULT_ADDRESS, Listen, serve_until_stopped, stopping_on_signals
from parkgrid.scheduler.cli.terminal import print_plan
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.examples.exports import EXPORT_FILES, sample_exports
from parkgrid.scheduler.examples.sample_data import as_csv, demo_site_text, write_simulated_files
from parkgrid.scheduler.examples.samples import sample_series, sample_site_text
from parkgrid.scheduler.inputs.gathering import MOST_DAYS
from parkgrid.scheduler.present.document import plan_document
from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.site.reference import site_reference, site_schema
from parkgrid.scheduler.times.clock import clock_from

Example = Literal["pv-battery", "meters", "factory", "depot", "park"]
_SAMPLE_FILE = "sample.csv"


def example_text(name: str) -> str:
    return files("parkgrid.scheduler").joinpath("examples", f"{name}.toml").read_text(encoding="utf-8")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the site file.")],
    example: Annotated[Example, typer.Option(help="What to start from.")] = "pv-battery",
    sample_data: Annotated[
        bool, typer.Option("--sample-data", "--sample", help="Also write and import simulated data, to plan at once.")
    ] = False,
    exports: Annotated[
        bool, typer.Option("--sample-exports", help="With --example meters: also write simulated exports to import.")
    ] = False,
    address: DatabaseAddress = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented site file, and a folder to drop data in."""
    path = folder / "site.toml"
    if exports and example != "meters":
        raise InputError("--sample-exports: they are a grid meter's and an inverter's. Add --example meters.")
    export_paths = [folder / name for name in EXPORT_FILES if exports]
    for taken in (own for own in (path, *[folder / _SAMPLE_FILE] * sample_data, *export_paths) if own.exists()):
        raise InputError(f"{taken}: exists already, and is left as it is. Name another folder.")
    write_text(path, sample_site_text(example_text(example)) if sample_data or exports else example_text(example))
    (folder / "incoming").mkdir(exist_ok=True)
    site, moment = site_and_time(path, None, now)
    # A sum is made from its terms, so nobody need bring it.
    columns = ",".join(["time", *(name for name in site.catalogue.series if name not in site.sums)])
    if exports:
        for export_path, text in zip(export_paths, sample_exports(site.calendar, moment), strict=True):
            write_text(export_path, text)
    sample = {"sample_file": str(_import_sample(path, example, address, now))} if sample_data else {}
    if as_json:
        print_json({"site_file": str(path), "columns": columns.split(","), **sample})
        return
    typed = shlex.quote(str(path))
    if exports:
        say(f"Wrote SIMULATED exports: {' and '.join(map(str, export_paths))}.")
    if sample:
        say(
            f"Wrote {path} from the {example} example, and imported SIMULATED data from {sample['sample_file']}.",
            f"Try: parkgrid plan {typed}",
            "For your own data, give the site another name and remove `simulated = true`; the sample then stays apart.",
        )
        return
    say(
        f"Wrote {path} from the {example} example (there are also: "
        f"{', '.join(sorted(set(get_args(Example)) - {example}))}).",
        "1. Edit it to match your site.",
        f"2. parkgrid import {typed} FILE   (with the columns {columns}, or use --column and --as)",
        f"3. parkgrid check {typed}",
        f"4. parkgrid plan {typed}",
    )


def _import_sample(site_file: Path, example: str, address: str | None, now: str | None) -> Path:
    from parkgrid.scheduler.jobs.context import JobContext
    from parkgrid.scheduler.jobs.ingest import import_history

    site, moment = site_and_time(site_file, None, now)
    path, series = site_file.with_name(_SAMPLE_FILE), sample_series(site, example, moment)
    write_text(path, as_csv(site.calendar, series))
    with opened_database(address, site_file) as database:
        import_history(JobContext(site, database, moment), path.name, series, 0)
    return path


def check(
    site_file: SiteFile,
    day: DayText = "tomorrow",
    days: Annotated[int, typer.Option(min=1, max=MOST_DAYS, help="How many days would be planned at once.")] = 1,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 unless the day can be planned now.")] = False,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Validate a site file, try its sources, name likely wrong units, and rehearse the day's plan."""
    from parkgrid.scheduler.database.actions import site_as_it_stands
    from parkgrid.scheduler.jobs.check import SiteCheck, Typed
    from parkgrid.scheduler.jobs.context import JobContext

    site, moment = site_and_time(site_file, overrides, now)
    typed = Typed(_run_once(site_file, address, overrides, now), f" --now {shlex.quote(now)}" if now else "")
    with opened_database(address, site_file) as database:
        first = parse_day(day or "tomorrow", site, moment)
        with database.read() as connection:
            site = site_as_it_stands(connection, site, moment)
        result = SiteCheck(JobContext(site, database, moment), first, days, typed).run()
    findings, refusal = result.findings, result.refusal
    if as_json:
        broken = [*findings.broken, str(refusal)] if refusal else findings.broken
        print_json({"site": site.name, "valid": refusal is None, **asdict(findings), "broken": broken})
    else:
        say(
            f"{site_file} {'is refused by the planner' if refusal else 'is valid'}: site {site.name}"
            + " (simulated)" * site.site.simulated
            + f", in steps of {site.site.step}."
        )
        say(*(f"Warning: {warning}" for warning in findings.warnings), *findings.working)
        say(*(f"Missing: {line}" for line in findings.missing), *(f"Broken: {line}" for line in findings.broken))
    if refusal:
        # With the message and the exit code that `plan` would end on.
        raise refusal
    if findings.broken or (strict and not result.can_plan):
        raise typer.Exit(1)


def _run_once(site_file: Path, address: str | None, overrides: list[str] | None, now: str | None) -> str:
    """The command that stores what the sources offer, for the same site, database and time."""
    words = ["parkgrid", "run", str(site_file), "--once"]
    if address and address != os.environ.get("PARKGRID_DB"):
        # An address with a user or with options may hold a password.
        words += ["--db", "URL" if "://" in address and {"@", "?"} & set(address) else address]
    words += [word for override in overrides or () for word in ("--set", override)]
    return shlex.join([*words, "--now", now] if now else words)


def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the manual's reference instead.")] = False,
) -> None:
    """Print the site file's JSON Schema, for editors."""
    typer.echo(site_reference() if markdown else json.dumps(site_schema(), indent=1) + "\n", nl=False)


def demo(
    folder: Annotated[Path, typer.Option("--dir", help="Where the demo keeps its files.")] = Path("parkgrid-demo"),
    serve: Annotated[bool, typer.Option("--serve", help="Keep running, with new simulated data every hour.")] = False,
    listen: Listen = DEFAULT_ADDRESS,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    now: Now = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the paper's park, run the real service on it for a few days, and show tomorrow's plan."""
    from parkgrid.scheduler.daemon.daemon import Daemon
    from parkgrid.scheduler.jobs.context import JobContext
    from parkgrid.scheduler.studies.demo_plant import DAYS_LIVED, live_through, read_meters

    path = folder / "site.toml"
    if not path.exists():
        write_text(path, demo_site_text(example_text("park")))
    watched = WatchedSite(path, overrides or ())
    if not watched.site.site.simulated:
        raise InputError(f"{path}: is a real site, and the demo would feed it simulated data. Name another --dir.")
    clock = clock_from(parse_moment(now, watched.site))
    moment = clock()
    say(f"Simulating a park in {folder} and planning it ...", error=True)
    daemon = Daemon([watched], address, clock)
    with stopping_on_signals(daemon):
        daemon.expect_solve()
        write_simulated_files(folder / "incoming", watched.site.calendar, moment)
        database = daemon.runners[0].database
        live_through(JobContext(watched.site, database, moment, daemon.resources.solve))
        failed = daemon.run_once()[watched.site.name].failed
        if failed:
            raise OperationError(f"The demo could not finish: {'; '.join(failed)}.")
        record, _ = stored_plan(watched.site, database, "tomorrow", moment)
        print_json(plan_document(record)) if as_json else print_plan(record)
        # Only now, so that the plan shows without waiting for the charts' library.
        from parkgrid.scheduler.present.plan_report import plan_page

        page = folder / "plan.html"
        write_text(page, plan_page(record).html())
        hint = "" if serve else f" With --serve, the console shows the park at work, and its last {DAYS_LIVED} days."
        say("", f"Open {page} for the charts. The database is {database}.{hint}", error=as_json)
        if serve:
            set_up_logging("text")
            daemon.repeat(lambda: write_simulated_files(folder / "incoming", watched.site.calendar, clock()), 60)
            daemon.repeat(lambda: read_meters(JobContext(watched.site, database, clock())), 20)
            serve_until_stopped(daemon, listen)
