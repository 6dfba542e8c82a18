"""Default plans of a hard site over several days, beside the forecast-only plan in the same run."""

import argparse
import statistics
from dataclasses import replace
from datetime import date
from pathlib import Path

from benchmarks.common import peak_megabytes
from parkgrid.models.plan import Plan, Request
from parkgrid.models.planner import make_plan
from parkgrid.scheduler.cli.arguments import history_from_file
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.times.days import DAY


def figures(request: Request, limit_s: float) -> list[float]:
    method = request.method.model_copy(update={"time_limit_s": limit_s})
    simple = make_plan(replace(request, method=method).for_expected(), in_full=False)
    plan = make_plan(replace(request, method=method), in_full=False)
    return [simple.solve_seconds, plan.solve_seconds, 100 * (plan.gap or 0), 100 * saving(request, simple, plan)]


def saving(request: Request, simple: Plan, plan: Plan) -> float:
    """Against the forecast-only decisions, priced on the same objective."""
    signed = replace(request, conditions=replace(request.conditions, signed=simple.decision))
    quick = request.method.model_copy(update={"time_limit_s": 2.0})
    return 1 - plan.objective / make_plan(replace(signed, method=quick), in_full=False).objective


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--days", type=date.fromisoformat, nargs="+", required=True)
    parser.add_argument("--limit", type=float, default=20.0, help="plan.time_limit_s")
    arguments = parser.parse_args()
    site = load_site(arguments.site, [])
    series, rows = history_from_file(site, arguments.data), {}
    for day in arguments.days:
        history = MemoryHistory(series, site.calendar.at(day - DAY, site.plan.at_minutes))
        rows[str(day)] = figures(gather_day(site, history, day).request, arguments.limit)
    columns = list(zip(*rows.values(), strict=True))
    rows["median"] = [statistics.median(column) for column in columns]
    rows["worst"] = [*map(max, columns[:-1]), min(columns[-1])]
    print_table(
        f"With a limit of {arguments.limit:g} s. Peak memory {peak_megabytes():.0f} MB",
        ["Day", "Forecast-only, s", "Default, s", "Proven gap, %", "Below forecast-only, %"],
        [[name, *(f"{value:.2f}" for value in row)] for name, row in rows.items()],
    )


if __name__ == "__main__":
    main()
