"""The built-in forecasts' error beside persistence, on files with the park's series."""

from pathlib import Path

import numpy as np
import typer

from benchmarks.common import park_site
from parkgrid.scheduler.cli.arguments import history_from_file
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.forecast.baseline import forecast_days

_PLANTS, _DEMANDS = ("pv", "wind"), ("electric_load", "heat_load", "cold_load")
_WARM_UP_DAYS = 28


def main(files: list[Path]) -> None:
    site, rows = park_site(), []
    calendar, issue_slot = site.calendar, site.plan.at_minutes // 60
    for path in files:
        series = history_from_file(site, path)
        first, last = (calendar.local(series["pv"].start_s[index]).date() for index in (0, -1))
        edges = calendar.edges(first, (last - first).days + 1)
        steps = calendar.horizon(edges, {})
        by_day = {name: np.full(((last - first).days + 1, 24), np.nan) for name in series}
        for name, readings in series.items():
            by_day[name][steps.day - first.toordinal(), steps.slot] = readings.step_means(edges)
        for name in (*_PLANTS, *_DEMANDS):
            measured = by_day[name]
            forecasts = [
                np.clip(forecast_days(measured, issue_slot), 0, 6000 if name in _PLANTS else np.inf),
                # The latest value of the same hour that is known when the plan is due.
                np.where(np.arange(24) < issue_slot, np.roll(measured, 1, axis=0), np.roll(measured, 2, axis=0)),
                np.roll(measured, 7, axis=0),
                *([by_day[f"{name}_forecast"]] if name in _PLANTS else []),
            ]
            errors = (np.array(forecasts) - measured)[:, _WARM_UP_DAYS:]
            root_mean_squares = np.sqrt((errors[:, ~np.isnan(errors).any(axis=0)] ** 2).mean(axis=1))
            cells = [f"{error:,.0f}" for error in root_mean_squares] + ["-"] * (name not in _PLANTS)
            rows.append([path.name, name, *cells, f"{root_mean_squares[0] / root_mean_squares[1]:.2f}"])
    header = [
        "file",
        "series",
        "built-in",
        "persistence",
        "a week before",
        "the file's forecast",
        "built-in / persistence",
    ]
    print_table("Root mean square error of hourly day-ahead forecasts, kW", header, rows)


if __name__ == "__main__":
    typer.run(main)
