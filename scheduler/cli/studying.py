"""Commands that look back: the backtest, and the paper's comparisons."""

import warnings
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
    parse_day,
    parse_days,
    print_json,
    say,
    site_and_time,
)
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.present.outputs import write_text
from parkgrid.scheduler.present.spreadsheets import csv_text
from parkgrid.scheduler.present.wording import money, title_of
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.studies.methods import ALWAYS, ON_REQUEST
from parkgrid.scheduler.times.days import DAY

DataFile = Annotated[
    Path, typer.Option("--data", metavar="FILE", help="The site's series, in columns named like them.")
]
OptionalData = Annotated[Path | None, typer.Option(metavar="FILE", help="The site's series. Default: the database.")]


def backtest(
    site_file: SiteFile,
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day.")],
    last: Annotated[str, typer.Option("--to", metavar="DAY", help="The last day.")],
    data: OptionalData = None,
    every: Annotated[int, typer.Option(min=1, help="Replay every Nth day.")] = 1,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--methods", "--method", metavar="NAMES", help=f"Also compare with: {', '.join(ON_REQUEST)}, or all."
        ),
    ] = None,
    rolling: Annotated[
        bool, typer.Option("--rolling/--no-rolling", help="Also re-dispatch each day step by step.")
    ] = True,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the page and the finished days. Default: parkgrid-backtest.")
    ] = None,
    workers: Workers = None,
    dask: DaskAddress = None,
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Replay history with only what was known then. Run again, it resumes."""
    from parkgrid.scheduler.present.backtest_report import backtest_page
    from parkgrid.scheduler.present.backtest_tables import backtest_sections, backtest_title, backtest_warnings
    from parkgrid.scheduler.studies.backtest import Backtest
    from parkgrid.scheduler.studies.stored import stored_past
    from parkgrid.scheduler.studies.summary import summarise

    site, now = site_and_time(site_file, overrides, None)
    start, end = parse_days(first, last, site, now)
    asked = {name.strip() for names in methods or () for name in names.split(",")}
    for name in asked - {*ALWAYS, *ON_REQUEST, "all"}:
        raise InputError(f"--methods {name}: is not known. Choose from {', '.join(ON_REQUEST)}, or all.")
    chosen = [*ALWAYS, *(name for name in ON_REQUEST if {name, "all"} & asked)]
    days = [start + offset * DAY for offset in range(0, (end - start).days + 1, every)]
    folder = out or Path("parkgrid-backtest")
    if data:
        series = history_from_file(site, data)
    else:
        with opened_database(address, site_file) as database:
            site, series = stored_past(site, database, start, end)
    results, resumed = Backtest(site, series, days, chosen, rolling).run(folder / "days", workers, dask)
    summary, page = summarise(site, results), folder / "backtest.html"
    write_text(page, backtest_page(summary).html())
    if as_json:
        print_json(summary | {"resumed_days": resumed, "report": str(page)})
        return
    say(backtest_title(summary), "")
    for section in (section for section in backtest_sections(summary) if section.rows):
        say(f"{section.title}. {section.note}")
        print_table("", section.header, section.rows)
    say(
        *(f"Warning: {warning}" for warning in backtest_warnings(summary)),
        f"The page is {page}." + f" {resumed} day(s) came from an earlier run." * bool(resumed),
    )


_TITLES = {
    "table2_scale": "Table 2: worst-case cost against the hull's k",
    "table3_sets": "Table 3: worst-case cost of the three sets",
    "figure7_beta": "Figure 7: worst-case cost against beta",
    "table4_time": "Table 4: time against stochastic planning",
}


def study(
    site_file: SiteFile,
    day: Annotated[str, typer.Option("--day", metavar="DAY", help="The day to plan.")] = "tomorrow",
    data: OptionalData = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables and figures.")] = Path("parkgrid-study"),
    address: DatabaseAddress = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Redo the paper's comparisons on this site: tables as CSV, figures as PNG."""
    from parkgrid.scheduler.studies.paper import run_study
    from parkgrid.scheduler.studies.paper_figures import FIGURES

    site, now = site_and_time(site_file, overrides, None)
    planned = parse_day(day, site, now)
    if data:
        series = history_from_file(site, data)
    else:
        from parkgrid.scheduler.database.series import read_span

        with opened_database(address, site_file) as database, database.read() as connection:
            series = read_span(connection, site, planned, now)
    found = run_study(site, CleanHistory(site, MemoryHistory(series)), planned, now)
    label = {"data": "simulated"} if site.site.simulated else {}
    for name, rows in found.tables.items():
        write_text(out / f"{name}.csv", csv_text([*rows[0], *label], ((row | label).values() for row in rows)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for name, draw in FIGURES.items():
            draw(found).savefig(out / f"{name}.png", dpi=110)
    written = [f"{name}.csv" for name in found.tables] + [f"{name}.png" for name in FIGURES]
    if as_json:
        print_json(
            {
                "site": site.name,
                "simulated": site.site.simulated,
                "tables": found.tables,
                "notes": found.notes,
                "files": [str(out / name) for name in written],
            }
        )
        return
    say(title_of(found.records["hull"]) + f", costs in {site.site.currency}", "")
    for name, rows in found.tables.items():
        print_table(
            _TITLES[name],
            list(rows[0]),
            ([cell if isinstance(cell, str) else money(cell) for cell in row.values()] for row in rows),
        )
    say(*found.notes, f"Wrote {', '.join(written)} to {out}.")
