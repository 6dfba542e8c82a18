"""A timed run, and what can be said of times when some runs were cut off."""

import math
import statistics
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from parkgrid.models.arrays import Floats
from parkgrid.models.park.toolkit.schedule import Schedule


@dataclass(frozen=True)
class Span:
    """A figure that is only known to lie between two values."""

    low: float
    high: float

    def __truediv__(self, other: "Span") -> "Span":
        # Rounded, so that a limit of ten times some seconds is ten times those seconds.
        return Span(round(self.low / other.high, 9), round(self.high / other.low, 9) if other.low else math.inf)

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:.2f}"
        if math.isinf(self.high):
            return f"> {self.low:.2f}" if self.low else "unknown"
        return f"{self.low:.2f} to {self.high:.2f}" if self.low else f"< {self.high:.2f}"

    def verdict(self, least: float) -> str:
        if self.low >= least:
            return "met"
        return "MISSED" if self.high < least else "MISSED: not shown"


def over(spans: Iterable[Span], statistic: Callable[[list[float]], float] = statistics.median) -> Span:
    """For a statistic that never falls when one of its values rises."""
    spans = list(spans)
    return Span(statistic([span.low for span in spans]), statistic([span.high for span in spans]))


@dataclass(frozen=True)
class Run:
    # "reached" means that the gap that was asked for is proven.
    ending: Literal["reached", "cut off", "killed", "failed"]
    # Of a run that did not reach the gap: how long it is known not to have.
    seconds: float = 0.0
    # A peer's is not in its seconds, and parkgrid's is.
    build_seconds: float | None = None
    cpu_seconds: float | None = None
    megabytes: float | None = None
    objective: float | None = None
    lower_bound: float | None = None
    decision: Schedule | None = None
    worst_outcome: Floats | None = None

    @property
    def time_to_gap(self) -> Span:
        return Span(self.seconds, self.seconds if self.ending == "reached" else math.inf)

    @property
    def gap(self) -> float:
        if self.objective is None or self.lower_bound is None:
            return math.inf
        return max(self.objective - self.lower_bound, 0) / max(abs(self.objective), 1e-9)

    @property
    def gap_text(self) -> str:
        if self.ending in ("killed", "failed"):
            return self.ending
        return "no plan" if self.objective is None else gap_text(self.gap)


def gap_text(gap: float) -> str:
    return f"{gap:.2%}" if math.isfinite(gap) else "none"


def shown(value: float | None, style: str = ".2f") -> str:
    return "" if value is None else format(value, style)


def print_row(*cells: str) -> None:
    """At once, so that a run that is interrupted keeps its figures."""
    print(f"{cells[0]:<11}{cells[1]:<14}" + "".join(f"{cell:>12}" for cell in cells[2:]), flush=True)  # noqa: T201
