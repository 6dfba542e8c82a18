"""The command that shows what the built-in forecasts would have said."""

from datetime import date
from typing import Annotated

import numpy as np
import typer

from parkgrid.models.errors import InputError
from parkgrid.scheduler.cli.arguments import (
    AsJson,
    Overrides,
    SiteFile,
    file_as_history,
    parse_days,
    print_json,
    say,
    site_and_time,
)
from parkgrid.scheduler.cli.studying import DataFile
from parkgrid.scheduler.forecast.gappy import mean
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.inputs.cleaning.sums import raw_readings
from parkgrid.scheduler.inputs.cleaning.warnings import set_aside_warnings
from parkgrid.scheduler.present.spreadsheets import csv_text
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import DAY, Calendar


def forecast(
    site_file: SiteFile,
    data: DataFile,
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first day.")],
    last: Annotated[str, typer.Option("--to", metavar="DAY", help="The last day.")],
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Print the built-in day-ahead forecasts as they would have been issued, as CSV in kW."""
    site, now = site_and_time(site_file, overrides, None)
    start, end = parse_days(first, last, site, now)
    if not site.baselines:
        raise InputError(
            f"{site_file}: has nothing for parkgrid to forecast. Give a demand or plant measured = "
            '"SERIES" and no forecast.'
        )
    raw, calendar = file_as_history(site, data), site.calendar
    series = dict(raw.series)
    clean, every = CleanHistory(site, raw), Readings.joined(list(series.values()))
    history, span_s = (
        WithBaselines(site, clean),
        (int(every.start_s.min(initial=1 << 40)), int(every.end_s.max(initial=0))),
    )
    issued: dict[str, Readings] = {}
    for plant in site.baselines.values():
        name = str(plant.measured)
        series[name] = raw_readings(site, clean.raw, name, *span_s)
        if not len(series[name]):
            raise InputError(f'{data}: has no values of "{name}" to forecast from. Add a column of that name.')
        issued[name] = history.as_issued(plant, start, end)
        if not len(issued[name]):
            span = calendar.label(series[name].start_s.min()), calendar.label(series[name].end_s.max())
            raise InputError(
                f'{data}: has "{name}" from {span[0]} to {span[1]}, but a forecast needs some in the four weeks '
                "before its day. Choose another --from and --to."
            )
    warnings = [*history.doubts(start, end), *_gaps(calendar, issued, start, end)]
    warnings += set_aside_warnings(clean, calendar.start_s(start), calendar.start_s(end + DAY))
    errors_kw = {name: _error_kw(found, clean.readings(name, *span_s)) for name, found in issued.items()}
    columns = {
        name: {"times": list(map(calendar.label, found.start_s)), "values": (found.value.round(3) + 0.0).tolist()}
        for name, found in issued.items()
    }
    if as_json:
        described = {name: {**column, "rmse_kw": errors_kw[name]} for name, column in columns.items()}
        print_json({"site": site.name, "simulated": site.site.simulated, "series": described, "warnings": warnings})
        return
    rows = (
        (time, name, value) for name, column in columns.items() for time, value in zip(*column.values(), strict=True)
    )
    typer.echo(csv_text(["time", "series", "value"], rows), nl=False)
    say(
        *(f"Warning: {warning}" for warning in warnings),
        *(f"{name}: root mean square error {kw:,.1f} kW." for name, kw in errors_kw.items() if kw is not None),
        error=True,
    )


def _gaps(calendar: Calendar, issued: dict[str, Readings], first: date, last: date) -> list[str]:
    steps = len(calendar.edges(first, (last + DAY - first).days)) - 1
    return [
        f'"{name}" has no forecast in {steps - len(found):,} of {steps:,} steps, for want of earlier measurements.'
        for name, found in issued.items()
        if len(found) < steps
    ]


def _error_kw(issued: Readings, measured: Readings) -> float | None:
    edges = np.union1d(issued.start_s, issued.end_s)
    error_kw = float(np.sqrt(mean((issued.step_means(edges) - measured.step_means(edges)) ** 2)))
    return None if np.isnan(error_kw) else error_kw
