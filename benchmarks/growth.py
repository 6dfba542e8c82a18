"""How the default plan's time to a proven gap and its memory grow with steps, scenarios and devices.

One of the three grows at a time, and the others stay as the site has them. It exits with 1 if a run gives no plan.
"""

import argparse
import sys
from collections.abc import Iterator
from datetime import date
from functools import partial

import numpy as np

from benchmarks.common import verdict
from benchmarks.contestants import parkgrid
from benchmarks.devices import with_split_devices
from benchmarks.fresh import run_fresh
from benchmarks.runs import Run, gap_text, over, print_row, shown
from benchmarks.site_days import day_requests, site_parser
from parkgrid.models.clock_times import MINUTES_PER_DAY, STEP_MINUTES
from parkgrid.models.plan import Request
from parkgrid.scheduler.cli.terminal import print_table

# 1 GB, in the units of 2**20 bytes that memory is measured in.
_MOST_MEGABYTES = 1e9 / 2**20


def cases(arguments: argparse.Namespace) -> Iterator[tuple[str, str, dict[date, Request]]]:
    """What grows, its size, and each day's request."""
    for steps in arguments.steps:
        yield "steps", str(steps), day_requests(arguments, f"site.step={MINUTES_PER_DAY // steps}min")
    for count in arguments.scenarios:
        yield "scenarios", str(count), day_requests(arguments, f"plan.scenarios={count}")
    for count in arguments.devices:
        # The largest is twice the smallest, so that no solver can treat them as one.
        sizes = np.linspace(1, 2, count)
        split = partial(with_split_devices, shares=(sizes / sizes.sum()).tolist())
        yield "devices", f"x{count}", day_requests(arguments, change=split) if count > 1 else day_requests(arguments)


def print_summary(results: dict[tuple[str, str], list[Run]]) -> None:
    rows, firsts = [], dict[str, list[Run]]()
    for (axis, size), runs in results.items():
        first = firsts.setdefault(axis, runs)
        ratio = over(run.time_to_gap / base.time_to_gap for run, base in zip(runs, first, strict=True))
        times = [str(over(run.time_to_gap for run in runs)), "1" if runs is first else str(ratio)]
        memory = ["", "", "MISSED: not shown"]
        if all(run.megabytes for run in runs + first):
            megabytes, base_megabytes = (max(run.megabytes for run in found) for found in (runs, first))
            memory = [f"{megabytes:.0f}", f"{megabytes / base_megabytes:.2f}", verdict(megabytes, _MOST_MEGABYTES)[-1]]
        rows.append([f"{axis} {size}", *times, gap_text(max(run.gap for run in runs)), *memory])
    header = ["", "To the gap, s", "Ratio", "Gap left", "Peak MB", "Ratio", "Under 1 GB"]
    print_table("Median times, and the worst gap and memory. Ratios are to the first of each kind", header, rows)


def main() -> int:
    parser, possible = site_parser(__doc__), [MINUTES_PER_DAY // minutes for minutes in STEP_MINUTES]
    parser.add_argument("--steps", type=int, nargs="*", choices=possible, default=[24, 48, 96], help="in a day")
    parser.add_argument("--scenarios", type=int, nargs="*", default=[5, 10, 20, 40], help="plan.scenarios")
    parser.add_argument("--devices", type=int, nargs="*", default=[1, 2, 4], help="pieces of each converter and store")
    arguments = parser.parse_args()
    if min(arguments.scenarios + arguments.devices, default=1) < 1:
        parser.error("--scenarios and --devices must be 1 or more")
    sys.stdout.write(f"{arguments.data.name}: to a gap of {100 * arguments.gap:g}%, within {arguments.limit:g} s.\n\n")
    print_row("Day", "", "To gap, s", "Gap", "CPU, s", "Peak MB", "Objective")
    # The site as it is lies on all three lines, and is run once.
    known: dict[tuple[date, str], Run] = {}
    results: dict[tuple[str, str], list[Run]] = {}
    try:
        for axis, size, requests in cases(arguments):
            runs = []
            for day, request in requests.items():
                if (key := (day, repr(request.park))) not in known:
                    known[key] = run_fresh(parkgrid, request, limit_seconds=arguments.limit)
                runs.append(run := known[key])
                figures = shown(run.cpu_seconds), shown(run.megabytes, ".0f"), shown(run.objective, ".1f")
                print_row(str(day), f"{axis} {size}", str(run.time_to_gap), run.gap_text, *figures)
            results[axis, size] = runs
    finally:
        if results:
            print_summary(results)
    return int(any(run.objective is None for run in known.values()))


if __name__ == "__main__":
    sys.exit(main())
