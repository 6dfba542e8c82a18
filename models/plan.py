"""What the planner is asked, and what it answers. Light to import, and safe to pickle."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from parkgrid.models.arrays import Floats
from parkgrid.models.ceiling import Ceiling
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import BoundaryConditions, Commit
from parkgrid.models.park.toolkit.schedule import UNSERVED_QUANTITIES, Dispatch, Key, Schedule
from parkgrid.models.robust.iteration import Iteration
from parkgrid.models.settings import Settings
from parkgrid.models.uncertainty.settings import UncertaintySettings

Status = Literal["optimal", "feasible", "fallback"]

_DEFAULT_WORST_CASE_WEIGHT = 0.02
# Less than this is the solver's tolerance, not a shortage.
_NOTICEABLE_KW = 1e-3


class Method(Settings):
    """What is minimised, and how."""

    commit: Commit | None = None
    """What is fixed the day before. Default: `"exchange"` with an imbalance price, else `"modes"`."""
    worst_case_weight: Annotated[float, Field(ge=0, le=1)] | None = None
    """The worst case's share of the objective; the scenarios' mean has the rest. Default: 0.02, or 1 with `set =
    "forecast"`."""
    scenarios: Annotated[int, Field(ge=1, le=1000)] = 20
    """The window's days are reduced to this many scenarios."""
    gap: Annotated[float, Field(ge=0, le=0.5)] = 0.001
    """Stop when the bounds differ by this share of the objective."""
    worst_case: Literal["exact", "outer-approximation"] = "exact"
    """How the worst case is found. The paper's outer approximation certifies nothing."""
    confidence: Annotated[float, Field(gt=0.5, lt=1)] = 0.95
    """The share of days on which the ceiling should hold."""
    look_ahead_h: Annotated[int, Field(ge=0, le=48)] = 0
    """Choose the stores' levels at midnight by looking this many hours past it."""
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 300.0
    """After this, the best plan so far is taken."""

    def weight(self, uncertainty: UncertaintySettings) -> float:
        if self.worst_case_weight is not None:
            return self.worst_case_weight
        return 1.0 if uncertainty.set == "forecast" else _DEFAULT_WORST_CASE_WEIGHT


@dataclass(frozen=True)
class Window:
    """Complete past days, oldest first, as arrays (days, times of day, plants) in kW."""

    measured_kw: Floats
    forecast_kw: Floats


@dataclass(frozen=True)
class Request:
    park: Park
    horizon: Horizon
    window: Window
    method: Method
    uncertainty: UncertaintySettings
    conditions: BoundaryConditions = field(default_factory=BoundaryConditions)
    # The same steps and some hours more, over which the stores' end levels are chosen.
    look_ahead: Horizon | None = None
    # Whether revisions will follow, which carry energy over midnight as they see fit.
    is_revised: bool = False
    # Whether a gap may be left open where closing it would only choose modes that a revision replaces anyway.
    is_provisional: bool = False
    # How the switched units ran on a recent day. A search that is cut short returns nothing dearer.
    earlier_run_states: Schedule = field(default_factory=dict)

    def first_steps(self, count: int) -> "Request":
        signed, expected = (
            {key: values[:count] for key, values in schedule.items()}
            for schedule in (self.conditions.signed, self.conditions.expected)
        )
        return replace(
            self, horizon=self.horizon[:count], conditions=replace(self.conditions, signed=signed, expected=expected)
        )

    def for_expected(self) -> "Request":
        """The same request, as if its expectations were certain."""
        window = Window(self.window.measured_kw[:0], self.window.forecast_kw[:0])
        method = self.method.model_copy(update={"worst_case_weight": 1.0, "worst_case": "exact"})
        certain = UncertaintySettings(set="forecast")
        return replace(self, window=window, method=method, uncertainty=certain, earlier_run_states={})


@dataclass(frozen=True)
class FittedSet:
    kind: str
    block: str
    window_days: int
    # The largest over the blocks, for the sets that have them.
    k_min: float | None
    k: float | None
    # Each block's centre, semi-axes, k_min and k, as shares of capacity.
    shapes: list[dict[str, Any]]
    # The range that the set spans, by uncertain quantity.
    low: Schedule
    high: Schedule


@dataclass(frozen=True)
class LimitCost:
    """What easing one limit of the site file would save at the margin: for one kW or kWh, and for 1% of it."""

    site_key: str
    limit_value: float
    saving_per_unit: float
    saving_per_percent: float
    binding_steps: int


@dataclass(frozen=True)
class Shortage:
    case: str
    # Or the flexible load, whose whole shortfall is put down to the step in which its window closes.
    carrier: str
    step: int
    unserved_kw: float
    is_flexible: bool = False


@dataclass(frozen=True)
class Plan:
    status: Status
    # Whether it is proven that no outcome in the set costs more than `worst_case_cost`.
    certified: bool
    commit: Commit
    objective: float
    # None where the plan makes no such claim: a fallback, or a re-dispatch's worst case.
    lower_bound: float | None
    worst_case_cost: float | None
    # Everything that is fixed the day before, in the form that `BoundaryConditions.signed` takes.
    decision: Schedule
    forecast: Dispatch
    worst_case: Dispatch | None
    fitted_set: FittedSet | None
    iterations: list[Iteration]
    solve_seconds: float
    warnings: list[str] = field(default_factory=list)
    # How the plan was made, and, if that is less than was asked for, why.
    method: Literal["robust", "nowcast", "forecast-only", "repeat"] = "robust"
    cause: str | None = None
    ceiling: Ceiling | None = None
    # The same for the cost with hindsight, which the backtest compares methods on.
    hindsight_ceiling: Ceiling | None = None
    marginal_prices: Schedule = field(default_factory=dict)
    costly_limits: list[LimitCost] = field(default_factory=list)
    # The levels that the stores were to end at, where those are not their own.
    end_levels: Mapping[Key, float] = field(default_factory=dict)
    # What it took for granted about its start, where the request did not say.
    assumed_start: Mapping[Key, float] = field(default_factory=dict)

    @property
    def gap(self) -> float | None:
        if self.lower_bound is None:
            return None
        return (self.objective - self.lower_bound) / max(abs(self.objective), 1e-9)

    @property
    def cases(self) -> dict[str, Dispatch]:
        return {"forecast": self.forecast} | ({"worst_case": self.worst_case} if self.worst_case else {})

    def shortages(self) -> list[Shortage]:
        return [
            Shortage(case, carrier, int(step), float(values[step]), quantity != "unserved")
            for case, dispatch in self.cases.items()
            for (carrier, quantity), values in dispatch.schedule.items()
            if quantity in UNSERVED_QUANTITIES
            for step in np.flatnonzero(values > _NOTICEABLE_KW)
        ]
