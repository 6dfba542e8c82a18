"""The arguments that name a site and its days, and the requests that they give."""

import argparse
from collections.abc import Callable
from datetime import date
from pathlib import Path

from parkgrid.models.plan import Request
from parkgrid.scheduler.cli.arguments import history_from_file
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.site.loading import load_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY


def site_parser(description: str | None, gap: float = 0.005, limit_seconds: float = 20.0) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("site", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--days", type=date.fromisoformat, nargs="+", required=True)
    parser.add_argument("--gap", type=float, default=gap, help="plan.gap, which every solver is to prove")
    parser.add_argument("--limit", type=float, default=limit_seconds, help="plan.time_limit_s")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the site")
    return parser


def day_requests(
    arguments: argparse.Namespace, *overrides: str, change: Callable[[Site], Site] = lambda site: site
) -> dict[date, Request]:
    """Each from what was known at the site's planning time on the day before."""
    method = [f"plan.gap={arguments.gap}", f"plan.time_limit_s={arguments.limit}"]
    site = change(load_site(arguments.site, [*arguments.set, *method, *overrides]))
    series = history_from_file(site, arguments.data)
    return {
        day: gather_day(site, MemoryHistory(series, site.calendar.at(day - DAY, site.plan.at_minutes)), day).request
        for day in arguments.days
    }
