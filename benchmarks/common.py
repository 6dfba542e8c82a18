"""What the benchmarks share: data, timing and output."""

import re
import statistics
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path

import numpy as np

from parkgrid.scheduler.cli.starting import example_text
from parkgrid.scheduler.examples.sample_data import simulate
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.loading import parse_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY


def park_site(*overrides: str) -> Site:
    """The paper's park, with the paper's method."""
    paper = ["plan.worst_case_weight=1.0", "uncertainty.errors=raw", "uncertainty.window_days=60", "plan.scenarios=20"]
    return parse_site(example_text("park").encode(), Path("site.toml"), [*paper, *overrides])


def simulated_series(site: Site, first: date, days: int) -> dict[str, Readings]:
    start_s = np.arange(site.calendar.start_s(first), site.calendar.start_s(first + days * DAY), 3600)
    catalogue, columns = site.catalogue, simulate(site.calendar, start_s)
    return {
        name: catalogue.as_history(name, Readings.of(start_s, start_s + 3600, values), None)
        for name, values in columns.items()
        if name in catalogue.series
    }


def median_seconds(run: Callable[[], float], repeats: int) -> float:
    return statistics.median(run() for _ in range(repeats))


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def peak_megabytes() -> float:
    """Of this process. `ru_maxrss` would inherit the peak of the process that started it."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def verdict(ratio: float, target: float, at_least: bool = False) -> list[str]:
    is_met = ratio >= target if at_least else ratio <= target
    return [f"{ratio:.3g}", f"{'>=' if at_least else '<='} {target:g}", "met" if is_met else "MISSED"]
