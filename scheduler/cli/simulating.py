"""The command that runs a site's jobs against a simulated plant."""

import itertools
import logging
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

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
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.times.durations import duration_seconds


def simulate(
    site_file: SiteFile,
    firsts: Annotated[
        list[str], typer.Option("--from", metavar="DAY", help="The first day; repeat it for more spans.")
    ],
    lasts: Annotated[list[str], typer.Option("--to", metavar="DAY", help="The last day, once for each --from.")],
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="The site's series. Default: the database.")] = None,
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
    from parkgrid.scheduler.database.series import read_readings
    from parkgrid.scheduler.present.simulation_report import runs_table, simulation_page, simulation_title
    from parkgrid.scheduler.studies.simulation import Simulation, run_all
    from parkgrid.scheduler.studies.world import span_s

    site, now = site_and_time(site_file, overrides, None)
    if len(firsts) != len(lasts):
        raise InputError(f"--from is given {len(firsts)} time(s) and --to {len(lasts)}. Give one --to for each --from.")
    spans = [parse_days(first, last, site, now) for first, last in zip(firsts, lasts, strict=True)]
    for kind in set(controllers or ()) - {"rule", "setpoints"}:
        raise InputError(f"--controller {kind}: is not known. Choose rule or setpoints.")
    try:
        delay_s = duration_seconds(meter_delay) if meter_delay else 0
    except ValueError as error:
        raise InputError(f"--meter-delay: {error}.") from None
    simulations, variants = [], []
    for variant in itertools.product(*map(_values, variations or ())):
        varied = load_site(site_file, [*(overrides or ()), *variant])
        if data:
            series = history_from_file(varied, data)
        else:
            span = span_s(varied, min(spans)[0], max(last for _, last in spans))
            with opened_database(address, site_file) as database, database.read() as connection:
                series = {name: read_readings(connection, varied.name, name, *span) for name in varied.catalogue.series}
        for (first, last), kind in itertools.product(spans, controllers or [varied.control.kind]):
            controlled = varied.model_copy(update={"control": varied.control.model_copy(update={"kind": kind})})
            simulations.append(Simulation(controlled, series, first, last, delay_s, keep_database))
            variants.append(list(variant))
    page = out / "simulation.html"
    # A folder that cannot be written should be found out before the work, not after it.
    write_text(page, "The simulation has not finished.\n")
    logging.getLogger("parkgrid").setLevel(logging.CRITICAL)
    try:
        outcomes = run_all(simulations, workers, dask)
    finally:
        logging.getLogger("parkgrid").setLevel(logging.ERROR)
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


def _values(variation: str) -> Sequence[str]:
    """From KEY=A,B to KEY=A and KEY=B. A comma inside a table or a list does not split it."""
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
        values.append(value)
        pending.clear()
    if pending or not all(values):
        raise InputError(f"--vary {variation}: write it like --vary store.battery.capacity_kwh=100,200")
    return [f"{key}={value}" for value in values]
