"""Fit the configured set for every day of a plan, and put it in the engine's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.robust.dominance import prune
from parkgrid.models.robust.sets import Budget, Factor, OutcomeSet, ProductSet
from parkgrid.models.uncertainty.box import fit_box, fit_tied_wide_box, fit_wide_box
from parkgrid.models.uncertainty.budget import fit_budget
from parkgrid.models.uncertainty.ellipsoid import fit_ellipsoid
from parkgrid.models.uncertainty.forecast_day import MOST_PLANTS_PER_STEP, DaySet, ForecastDay, TooManyPlantsError
from parkgrid.models.uncertainty.grouping import Fitter, by_carrier, fit_totals, interchangeable
from parkgrid.models.uncertainty.history import fit_forecast, fit_history, fit_history_by_step
from parkgrid.models.uncertainty.hull import fit_hull
from parkgrid.models.uncertainty.scenarios import reduce_scenarios
from parkgrid.models.uncertainty.settings import UncertaintySettings

WIDE_BOX = "wide-box"

_FITTERS: dict[str, Fitter] = {
    "hull": fit_hull,
    "ellipsoid": fit_ellipsoid,
    "box": fit_box,
    "budget": fit_budget,
    "history": fit_history,
    "forecast": fit_forecast,
    WIDE_BOX: fit_wide_box,
}


class Uncertainty:
    """The product of the planned days' sets, in kW.

    The engine's outcome vector lists each plant's steps in turn.
    """

    def __init__(
        self, forecast_days: Sequence[ForecastDay], capacity_kw: Floats, settings: UncertaintySettings
    ) -> None:
        self._forecast_days, self._capacity_kw = forecast_days, capacity_kw
        self.window_days = len(forecast_days[0].errors)
        self.has_enough_history = self.window_days >= min(settings.min_days, settings.window_days)
        self.kind: str = settings.set
        if not len(capacity_kw):
            self.kind = "forecast"
        elif settings.learns_from_window and not self.has_enough_history:
            self.kind = WIDE_BOX
        self.block: str = "day" if self.kind == "history" else settings.block
        # What a plan must say about a set that stands in for the one that was asked for.
        self.remarks: list[str] = []
        try:
            self.days = [_FITTERS[self.kind](forecast_day, settings) for forecast_day in forecast_days]
        except TooManyPlantsError:
            self.days = self._fit_many(settings)

        ends = np.cumsum([len(forecast_day.slot) for forecast_day in forecast_days])
        places = np.arange(ends[-1] * len(capacity_kw)).reshape(len(capacity_kw), ends[-1]).T
        self._steps = np.split(np.arange(ends[-1]), ends[:-1])
        # For each day, and each entry of it flattened: its place in the outcome, and its capacity.
        self._places = [places[steps].ravel() for steps in self._steps]
        self._scales = [np.tile(capacity_kw, len(steps)) for steps in self._steps]
        self._floor_kw = -capacity_kw * forecast_days[0].zero
        # For each place in the outcome.
        self._floors_kw = np.repeat(self._floor_kw, ends[-1])

    def _fit_many(self, settings: UncertaintySettings) -> list[DaySet]:
        forecast_days, opening = self._forecast_days, f"With {len(self._capacity_kw)} uncertain plants and demands"
        if self.kind == WIDE_BOX:
            groups = by_carrier(forecast_days)
            self.remarks.append(
                f"{opening} that differ in their prices or availability, the plants on each carrier are taken to "
                "move through the wide box together. The worst case covers only that."
            )
            return [fit_tied_wide_box(forecast_day, settings, groups) for forecast_day in forecast_days]
        groups = interchangeable(forecast_days)
        count = int(groups.max()) + 1
        if self.kind == "hull" and count > MOST_PLANTS_PER_STEP:
            self.kind = "history"
            self.remarks.append(
                f"{opening}, of which {count} differ in carrier, prices or availability, the set of each step is not "
                "the fitted hull but every mixture of the window's days."
            )
            return [fit_history_by_step(forecast_day, settings) for forecast_day in forecast_days]
        self.remarks.append(
            f"{opening}, the {self.kind} set is fitted to the totals of {count} group(s), each with one carrier and "
            "the same prices and availability. The worst case holds however a total is split among its plants."
        )
        fit, self.kind = _FITTERS[self.kind], f"grouped-{self.kind}"
        return [fit_totals(forecast_day, groups, self._capacity_kw, fit, settings) for forecast_day in forecast_days]

    def in_kw(self, shares: Sequence[Floats]) -> Floats:
        """(plants, steps) from one array (steps, plants) of shares for each day."""
        return (np.vstack(shares) * self._capacity_kw + self._floor_kw).T

    @property
    def expected(self) -> Floats:
        return self.in_kw([forecast_day.expected for forecast_day in self._forecast_days]).ravel()

    def holds(self, outcome_kw: Floats) -> Flags:
        """For each step, whether the outcome (plants, steps) lies in the set."""
        shares = (outcome_kw.T - self._floor_kw) / self._capacity_kw
        return np.concatenate([day.holds(shares[steps]) for day, steps in zip(self.days, self._steps, strict=True)])

    def outcomes(self) -> OutcomeSet:
        if any(day.farthest for day in self.days):
            return _SmoothSet(self.days, self._places, self._scales, self._floors_kw)
        factors: list[Factor] = []
        budgets = []
        for forecast_day, day, places, scales in zip(
            self._forecast_days, self.days, self._places, self._scales, strict=True
        ):
            if day.allowances is not None:
                budgets.append(Budget(range(len(factors), len(factors) + len(day.factors)), day.allowances))
            for step, factor in enumerate(day.factors):
                scale, floor_kw = scales[factor.columns], self._floors_kw[places[factor.columns]]
                members = None if factor.members is None else factor.members * scale + floor_kw
                scaled = replace(
                    factor, columns=places[factor.columns], vertices=factor.vertices * scale + floor_kw, members=members
                )
                # A factor for a whole day has few vertices, and hardly any that another one dominates.
                by_step = len(day.factors) == len(forecast_day.slot)
                factors.append(prune(scaled, forecast_day.slope_cones[step]) if by_step else scaled)
        return ProductSet(factors, budgets)

    def replays(self) -> Floats:
        """An outcome for each day of the window. In a plan of several days, each follows the window's days in order."""
        outcomes = np.empty((self.window_days, len(self.expected)))
        for day, forecast_day in enumerate(self._forecast_days):
            outcomes[:, self._places[day]] = (
                forecast_day.outcomes(np.roll(forecast_day.errors, -day, axis=0)) * self._scales[day]
            )
        return outcomes + self._floors_kw

    def scenarios(self, count: int) -> tuple[Floats, Floats]:
        """Outcomes and their probabilities. Without any history there is only the forecast."""
        return reduce_scenarios(self.replays(), count) if self.window_days else (self.expected[np.newaxis], np.ones(1))


@dataclass(frozen=True)
class _SmoothSet:
    days: list[DaySet]
    places: list[Integers]
    scales: list[Floats]
    floors_kw: Floats

    def farthest(self, slope: Floats) -> Floats:
        outcome = np.empty(len(slope))
        for day, places, scales in zip(self.days, self.places, self.scales, strict=True):
            search = day.farthest or ProductSet(day.factors).farthest
            outcome[places] = search(slope[places] * scales) * scales
        return outcome + self.floors_kw

    def member_near(self, outcome: Floats) -> Floats:
        return outcome
