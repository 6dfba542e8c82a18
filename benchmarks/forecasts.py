"""The built-in forecasts' error on the reference data, beside persistence and the former model."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.contest import WEEKS, contest_score
from benchmarks.former_forecast import forecast_days
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.scheduler.cli.arguments import history_from_file
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.inputs.daily import DayGrid, read_daily
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.loading import load_site, parse_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY

_COMPOSITE = """
site = { name = "composite", timezone = "Europe/Berlin" }
grid = { import_max_kw = 13000 }
demand.electricity = { measured = "electric_load" }
demand.heat = { measured = "heat_load" }
demand.cold = { measured = "cold_load" }
supply.heat = { price = 0 }
supply.cold = { price = 0 }
renewable.pv = { capacity_kw = 6000, measured = "pv" }
renewable.wind = { capacity_kw = 6000, measured = "wind" }
"""
_RYE_WEATHER = ('renewable.pv.drivers=["irradiance", "temperature"]', 'renewable.wind.drivers=["wind_speed"]')
# The former model looks back this far.
_FORMER_DAYS = 120


@dataclass(frozen=True)
class Case:
    name: str
    file: str
    # No setting was chosen on these days.
    first: str
    last: str
    overrides: tuple[str, ...] = ()

    def site(self, folder: Path) -> Site:
        if self.file.startswith("data/"):
            return parse_site(_COMPOSITE.encode(), Path("site.toml"), self.overrides)
        return load_site(folder / f"{self.file}.toml", self.overrides)


CASES = (
    Case("substation", "sites/substation", "2019-01-01", "2019-12-31"),
    Case("solar-roof", "sites/solar-roof", "2019-09-01", "2019-10-31"),
    Case("works", "sites/works", "2015-10-01", "2015-11-02"),
    Case("warehouse", "sites/warehouse", "2018-03-01", "2018-04-30"),
    Case("rye", "sites/rye", "2021-02-01", "2021-02-28"),
    Case(
        "rye with weather",
        "sites/rye",
        "2021-02-01",
        "2021-02-28",
        (*_RYE_WEATHER, 'demand.electricity.drivers=["temperature"]'),
    ),
    Case("germany", "data/germany", "2024-01-01", "2024-12-31"),
    Case("one-farm", "data/one-farm", "2024-01-29", "2024-12-31"),
    Case("belgium-15min", "data/belgium-15min", "2025-01-29", "2025-04-30", ("site.step=15min",)),
)


def forecasts(site: Site, history: MemoryHistory, plant: Observed, first: date, last: date) -> list[Readings]:
    """The built-in one, the former model's, and the latest value of each time of day when the plan is due."""
    origin = first - _FORMER_DAYS * DAY
    daily = read_daily(site, history, replace(plant, drivers=()), origin, last + DAY)
    measured_kw, grid = daily.measured_kw, DayGrid.of(site.calendar, first, last + DAY)
    former_kw = np.clip(forecast_days(measured_kw, daily.issue_slot), 0, plant.capacity_kw)
    has_passed = np.arange(daily.slots) < daily.issue_slot
    latest_kw = np.where(has_passed, np.roll(measured_kw, 1, axis=0), np.roll(measured_kw, 2, axis=0))
    built_in = WithBaselines(site, CleanHistory(site, history)).as_issued(plant, first, last)
    return [built_in, grid.readings(former_kw[_FORMER_DAYS:]), grid.readings(latest_kw[_FORMER_DAYS:])]


def errors_kw(site: Site, history: MemoryHistory, first: date, last: date) -> dict[str, list[float]]:
    """Root mean squares, in the order of `forecasts`, over the steps that all of them have."""
    edges, found = site.calendar.edges(first, (last - first).days + 1), {}
    for plant in site.baselines.values():
        name = str(plant.measured)
        values_kw = [forecast.step_means(edges) for forecast in forecasts(site, history, plant, first, last)]
        errors = np.array(values_kw) - history.series[name].step_means(edges)
        found[name] = np.sqrt((errors[:, ~np.isnan(errors).any(axis=0)] ** 2).mean(axis=1)).tolist()
    return found


def contest_scores(site: Site, history: MemoryHistory) -> dict[str, float]:
    first, last = date.fromisoformat(WEEKS[0]), date.fromisoformat(WEEKS[-1]) + 7 * DAY
    load, pv = (forecasts(site, history, site.baselines[f"{name}_baseline"], first, last) for name in ("load", "pv"))
    measured = history.series["load"], history.series["pv"]
    pairs = [*zip(load, pv, strict=True), measured]
    names = ("built-in", "former", "persistence", "perfect foresight")
    return {name: contest_score(*measured, *pair) for name, pair in zip(names, pairs, strict=True)}


def main(
    folder: Annotated[Path, typer.Argument(help="The reference data, with its folders sites and data.")],
    only: Annotated[list[str] | None, typer.Option(help="A case's name; repeatable.")] = None,
) -> None:
    rows, scores = [], {}
    for case in (case for case in CASES if not only or case.name in only):
        site = case.site(folder)
        history = MemoryHistory(history_from_file(site, folder / f"{case.file}.csv"))
        span = date.fromisoformat(case.first), date.fromisoformat(case.last)
        for name, errors in errors_kw(site, history, *span).items():
            rows.append([case.name, name, *(f"{error:,.2f}" for error in errors), f"{errors[0] / errors[1]:.3f}"])
        if case.name == "substation":
            scores = contest_scores(site, history)
    header = ["case", "series", "built-in", "former", "persistence", "built-in / former"]
    print_table("Root mean square error of day-ahead forecasts at the site's step, kW", header, rows)
    if scores:
        rows = [[name, f"{score:.2f}"] for name, score in scores.items()]
        print_table("The substation's contest, which was planned a week ahead and so was harder", ["", "score"], rows)


if __name__ == "__main__":
    typer.run(main)
