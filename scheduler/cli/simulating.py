"""The command that runs a site's jobs against a simulated plant."""

import itertools
import logging
import re
import tomllib
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from parkgrid.models.errors import InputError
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    DaskAddress,
    DatabaseAddress,
    Overrides,
    SiteFile,
    Workers,
    history_from_file,
    opened_database,
    parse_days,
    print_json,
    say,
    site_and_time,
)
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.durations import duration_seconds

if TYPE_CHECKING:
    from parkgrid.scheduler.studies.simulation import Outcome, Simulation

Firsts = Annotated[list[str], typer.Option("--from", metavar="DAY", help="The first day; repeat it for more spans.")]
Lasts = Annotated[list[str], typer.Option("--to", metavar="DAY", help="The last day, once for each --from.")]
Data = Annotated[Path | None, typer.Option("--data", metavar="FILE", help="The site's series. Default: the database.")]
_RANGE = re.compile(r"(-?\d+(?:\.\d+)?)\.\.(-?\d+(?:\.\d+)?):(\d+(?:\.\d+)?)")
_MOST_IN_RANGE = 500


def simulate(
    site_file: SiteFile,
    firsts: Firsts,
    lasts: Lasts,
    data: Data = None,
    controllers: Annotated[
        list[str] | None,
        typer.Option("--controller", metavar="rule|setpoints", help="Repeatable. Default: the site's control.kind."),
    ] = None,
    variations: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="KEY=A,B", help="Run with each of these values of a site key; repeatable."),
    ] = None,
    meter_delay: Annotated[
        str | None, typer.Option(metavar="DURATION", help="How late measurements arrive, like 15min. Default: at once.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the page and the tables.")] = Path(
        "parkgrid-simulation"
    ),
    keep_database: Annotated[
        bool, typer.Option("--keep-db", help="Also keep the jobs' database, as simulation.db.")
    ] = False,
    workers: Workers = None,
    dask: DaskAddress = None,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Run the real jobs against a simulated plant that obeys them, and bill it from its meters."""
    from parkgrid.scheduler.present.simulation_report import runs_table, simulation_page, simulation_title
    from parkgrid.scheduler.studies.simulation import Simulation

    site, now = site_and_time(site_file, overrides, None)
    spans = parse_spans(firsts, lasts, site, now)
    require_controllers(controllers or ())
    try:
        delay_s = duration_seconds(meter_delay) if meter_delay else 0
    except ValueError as error:
        raise InputError(f"--meter-delay: {error}.") from None
    simulations, variants = [], []
    settings = [[f"{key}={value}" for value in values] for key, values in map(varied_values, variations or ())]
    for variant in itertools.product(*settings):
        varied = load_site(site_file, [*(overrides or ()), *variant])
        varied, series = simulated_past(varied, spans, data, address, site_file)
        for (first, last), kind in itertools.product(spans, controllers or [varied.control.kind]):
            controlled = varied.model_copy(update={"control": varied.control.model_copy(update={"kind": kind})})
            simulations.append(Simulation(controlled, series, first, last, delay_s, keep_database))
            variants.append(list(variant))
    page = out / "simulation.html"
    outcomes = run_quietly(simulations, workers, dask, page)
    runs = []
    for number, (outcome, chosen) in enumerate(zip(outcomes, variants, strict=True), start=1):
        folder = out if len(outcomes) == 1 else out / f"run-{number}"
        outcome.write(folder)
        runs.append(outcome.figures | {"variant": chosen, "instructions": str(folder / "instructions.csv")})
    write_text(page, simulation_page(runs).html())
    if as_json:
        print_json((runs[0] if len(runs) == 1 else {"runs": runs}) | {"report": str(page)})
        return
    say(simulation_title(runs))
    print_table("", *runs_table(runs))
    say(*(f"Warning: {warning}" for run in runs for warning in run["warnings"]), f"The page is {page}.")


def parse_spans(firsts: Sequence[str], lasts: Sequence[str], site: Site, now: datetime) -> list[tuple[date, date]]:
    if len(firsts) != len(lasts):
        raise InputError(f"--from is given {len(firsts)} time(s) and --to {len(lasts)}. Give one --to for each --from.")
    return [parse_days(first, last, site, now) for first, last in zip(firsts, lasts, strict=True)]


def require_controllers(kinds: Sequence[str]) -> None:
    for kind in set(kinds) - {"rule", "setpoints"}:
        raise InputError(f"--controller {kind}: is not known. Choose rule or setpoints.")


def simulated_past(
    site: Site, spans: Sequence[tuple[date, date]], data: Path | None, address: str | None, site_file: Path
) -> tuple[Site, dict[str, Readings]]:
    """From a database, the site comes back with the outages and shutdowns that were declared there."""
    from parkgrid.scheduler.studies.stored import stored_past

    if data:
        return site, history_from_file(site, data)
    with opened_database(address, site_file) as database:
        return stored_past(site, database, min(spans)[0], max(last for _, last in spans))


def run_quietly(
    simulations: Sequence["Simulation"], workers: int | None, dask: str | None, page: Path
) -> list["Outcome"]:
    from parkgrid.scheduler.studies.simulation import run_all

    # A folder that cannot be written should be found out before the work, not after it.
    write_text(page, "The simulation has not finished.\n")
    logging.getLogger("parkgrid").setLevel(logging.CRITICAL)
    try:
        return run_all(simulations, workers, dask)
    finally:
        logging.getLogger("parkgrid").setLevel(logging.ERROR)


def varied_values(variation: str) -> tuple[str, list[str]]:
    """From KEY=A,B or KEY=FIRST..LAST:STEP. A comma inside a table or a list does not split it."""
    key, _, text = variation.partition("=")
    values, pending = [], list[str]()
    for part in text.split(","):
        pending.append(part)
        value = ",".join(pending).strip()
        try:
            if value.startswith(("{", "[", '"', "'")):
                tomllib.loads(f"value = {value}")
        except ValueError:
            continue
        values += _in_range(value)
        pending.clear()
    if pending or not all(values):
        raise InputError(f"--vary {variation}: write it like --vary store.battery.capacity_kwh=100,200")
    return key.strip(), values


def _in_range(text: str) -> list[str]:
    if not re.match(r"-?[\d.]+\.\.\d", text):
        return [text]
    found = _RANGE.fullmatch(text)
    first, last, step = map(Decimal, found.groups() if found else "000")
    if not step or not 0 <= (last - first) / step < _MOST_IN_RANGE:
        raise InputError(f"--vary {text}: write a range like 100..500:50, with at most {_MOST_IN_RANGE} values.")
    return [f"{first + count * step:f}" for count in range(int((last - first) / step) + 1)]
