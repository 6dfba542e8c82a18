"""The time to a proven gap on a hard site over several days: the default plan beside the forecast-only plan, the
one-piece MILP in HiGHS, and PyPSA's stochastic optimisation. It exits with 1 if a run fails or two bounds cross."""

import argparse
import math
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec

from benchmarks.contestants import PEERS, PRICING_SECONDS, Task, parkgrid, priced
from benchmarks.fresh import run_fresh
from benchmarks.runs import Run, gap_text, over, print_row, shown
from benchmarks.site_days import day_requests, site_parser
from parkgrid.models.plan import Request
from parkgrid.scheduler.cli.terminal import print_table

_TIMES_FASTER = 10
_DEFAULT, _FORECAST = "default", "forecast-only"


@dataclass(frozen=True)
class Entry:
    run: Run
    # Its decision on parkgrid's objective, and the share by which that is above the default plan's.
    price: float | None = None
    dearer: float | None = None
    fault: str = ""


def entry_of(name: str, run: Run, request: Request, own: Run) -> Entry:
    price, fault = own.objective if name == _DEFAULT else None, "FAILED" * (run.ending == "failed")
    if name != _DEFAULT and run.decision is not None:
        price = run_fresh(priced, request, run.decision, limit_seconds=PRICING_SECONDS).objective
        fault = "NOT PRICED" * (price is None)
    if own.objective is None:
        return Entry(run, price, None, fault)
    # A peer's problem is a relaxation of ours, and nobody's decision can cost less than our bound.
    pairs = [(own.lower_bound, price), (run.lower_bound if name in PEERS else None, own.objective)]
    if any(None not in pair and pair[0] > pair[1] + 1e-5 * abs(own.objective) for pair in pairs):
        fault = "BOUNDS CROSS"
    return Entry(run, price, None if price is None else (price - own.objective) / abs(own.objective), fault)


def race(request: Request, arguments: argparse.Namespace) -> Iterator[tuple[str, Entry]]:
    """Decisions are priced between the timed runs, never during one."""
    own = run_fresh(parkgrid, request, limit_seconds=arguments.limit)
    yield _DEFAULT, entry_of(_DEFAULT, own, request, own)
    if _FORECAST in arguments.beside:
        simple = run_fresh(parkgrid, request.for_expected(), limit_seconds=arguments.limit)
        yield _FORECAST, entry_of(_FORECAST, simple, request, own)
    names = [name for name in PEERS if name in arguments.beside]
    if own.objective is None:
        yield from ((name, Entry(Run("failed"), fault="NOT RUN")) for name in names)
    elif names:
        limit_seconds = min(arguments.peer_limit or _TIMES_FASTER * own.seconds, arguments.peer_cap)
        task = Task.after(request, own, limit_seconds)

        def run_peer(name: str) -> Run:
            return run_fresh(PEERS[name], task, limit_seconds=limit_seconds)

        runs = map(run_peer, names)
        if arguments.side_by_side:
            with ThreadPoolExecutor(len(names)) as threads:
                runs = threads.map(run_peer, names)
        yield from ((name, entry_of(name, run, request, own)) for name, run in zip(names, runs, strict=True))


def print_summary(entries: dict[str, list[Entry]]) -> None:
    rows, verdicts = [], []
    for name, days in entries.items():
        runs = [entry.run for entry in days]
        for label, statistic in (("median", statistics.median), ("worst", max)):
            build, megabytes, dearer = (
                statistic(known) if (known := [value for value in values if value is not None]) else None
                for values in zip(
                    *((day.run.build_seconds, day.run.megabytes, day.dearer) for day in days), strict=True
                )
            )
            rows.append(
                [
                    f"{name}, {label}",
                    str(over((run.time_to_gap for run in runs), statistic)),
                    gap_text(statistic([run.gap for run in runs])),
                    shown(build),
                    shown(megabytes, ".0f"),
                    shown(dearer, "+.2%"),
                    f"{sum(run.ending == 'reached' for run in runs)} of {len(runs)}",
                    f"{sum(run.objective is not None for run in runs)} of {len(runs)}",
                ]
            )
        pairs = [(run.time_to_gap, own.run.time_to_gap) for run, own in zip(runs, entries[_DEFAULT], strict=False)]
        if name in PEERS:
            for label, statistic in (("median", statistics.median), ("worst", min)):
                ratio = over((theirs / ours for theirs, ours in pairs), statistic)
                verdicts.append([f"{name} / default, {label}", str(ratio), ratio.verdict(_TIMES_FASTER)])
        elif name == _FORECAST:
            for label, statistic in (("median", statistics.median), ("worst", max)):
                ratio = over((ours / theirs for theirs, ours in pairs), statistic)
                verdicts.append([f"default / {name}, {label}", str(ratio), ""])
    header = ["", "To the gap, s", "Gap", "Building, s", "Peak MB", "Dearer", "Reached the gap", "Had a plan"]
    print_table("Over the days. Building, memory and price are of the days that have one", header, rows)
    if verdicts:
        print_table("Each day's ratio of times to the gap", ["", "Ratio", f"{_TIMES_FASTER} times faster"], verdicts)


def parse_arguments() -> argparse.Namespace:
    parser, names = site_parser(__doc__), [_FORECAST, *PEERS]
    installed = [name for name in names if name != "pypsa" or find_spec("pypsa")]
    parser.add_argument(
        "--beside", nargs="*", choices=names, default=installed, help="who runs beside the default plan"
    )
    parser.add_argument("--peer-limit", type=float, help="a peer's seconds, in place of ten times the default plan's")
    parser.add_argument("--peer-cap", type=float, default=math.inf, help="the most seconds that a peer gets")
    parser.add_argument("--side-by-side", action="store_true", help="run both peers at once, which slows them a little")
    arguments = parser.parse_args()
    if set(arguments.beside) - set(installed):
        parser.error("PyPSA is not installed; start this with `uv run --group peers`")
    if not all(seconds is None or seconds > 0 for seconds in (arguments.peer_limit, arguments.peer_cap)):
        parser.error("--peer-limit and --peer-cap must be above 0")
    return arguments


def main() -> int:
    arguments, entries = parse_arguments(), dict[str, list[Entry]]()
    requests = day_requests(arguments)
    pypsa = f"PyPSA {version('pypsa')}" if "pypsa" in arguments.beside else "Without PyPSA"
    sys.stdout.write(
        f"{arguments.data.name}: to a gap of {100 * arguments.gap:g}%, with a limit of {arguments.limit:g} s. "
        f"HiGHS {version('highspy')}. {pypsa}.{' The peers run side by side.' * arguments.side_by_side}\n\n"
    )
    print_row("Day", "", "To gap, s", "Gap", "Building, s", "CPU, s", "Peak MB", "Objective", "Priced", "Dearer")
    try:
        for day, request in requests.items():
            for name, entry in race(request, arguments):
                entries.setdefault(name, []).append(entry)
                run = entry.run
                costs = shown(run.objective, ".1f"), shown(entry.price, ".1f"), shown(entry.dearer, "+.2%")
                effort = shown(run.build_seconds), shown(run.cpu_seconds), shown(run.megabytes, ".0f")
                print_row(str(day), name, str(run.time_to_gap), run.gap_text, *effort, *costs, f" {entry.fault}")
    finally:
        if entries:
            print_summary(entries)
    return int(any(entry.fault for days in entries.values() for entry in days))


if __name__ == "__main__":
    sys.exit(main())
