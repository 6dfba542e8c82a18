"""Demand that follows a new peak and a new valley price (equations 12 to 15)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.clock_times import minutes_within
from parkgrid.models.errors import InputError
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.settings import ClockRange, Number, Price, Rate, Settings

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly


class PriceResponse(Settings):
    """Each day the park sets one peak and one valley tariff for its tenants. Their daily energy stays the same."""

    elasticity: Rate
    """kW less for each unit of price more; a number or a table of clock times."""
    old_price: Price
    """The tariff under which the demand was forecast."""
    peak_hours: list[ClockRange]
    """Like `["17:00-21:00"]`. A step counts if at least half of it lies inside."""
    valley_hours: list[ClockRange]
    """Like `["22:00-06:00"]`."""
    peak_price_min: Number
    """The lowest new peak tariff."""
    peak_price_max: Number
    """The highest new peak tariff."""
    valley_price_min: Number
    """The lowest new valley tariff."""
    valley_price_max: Number
    """The highest new valley tariff."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (minutes_within(self.peak_hours) * minutes_within(self.valley_hours)).any():
            raise ValueError("peak_hours and valley_hours overlap; give each time to one of them")
        if self.peak_price_min > self.peak_price_max or self.valley_price_min > self.valley_price_max:
            raise ValueError("a lowest price is above its highest; swap them")
        return self

    def _groups(self, horizon: Horizon) -> Iterator[tuple[Integers, Integers, Integers]]:
        """Each day's steps, and the peak and the valley steps among them."""
        is_peak = horizon.share_within(self.peak_hours) >= 0.5
        is_valley = (horizon.share_within(self.valley_hours) >= 0.5) & ~is_peak
        for steps in horizon.steps_by_day():
            yield steps, steps[is_peak[steps]], steps[is_valley[steps]]

    def _limits(self, horizon: Horizon) -> tuple[Floats, Floats]:
        lower, upper = horizon.values(self.old_price).copy(), horizon.values(self.old_price).copy()
        for _, peak, valley in self._groups(horizon):
            lower[peak], upper[peak] = self.peak_price_min, self.peak_price_max
            lower[valley], upper[valley] = self.valley_price_min, self.valley_price_max
        return lower, upper

    def shift_kw(self, horizon: Horizon, tariff: Floats) -> Floats:
        return -horizon.values(self.elasticity) * (tariff - horizon.values(self.old_price))

    def build(self, carrier: str, base_kw: Floats, park: Assembly) -> list[Any]:
        """Returns each step's change in demand."""
        horizon = park.horizon
        lower, upper = self._limits(horizon)
        tariff = park.variable((carrier, "tariff"), lower, upper, day_before=True)
        elasticity, old_price = (
            horizon.values(self.elasticity).tolist(),
            horizon.values(self.old_price).tolist(),
        )
        shift = [-elasticity[step] * (tariff[step] - old_price[step]) for step in park.steps]
        if (carrier, "tariff") in park.context.signed:
            return shift
        leader: dict[int, int] = {}
        for steps, peak, valley in self._groups(horizon):
            if self.shift_kw(horizon, lower)[steps].sum() < -1e-6 or self.shift_kw(horizon, upper)[steps].sum() > 1e-6:
                raise InputError(
                    f"demand.{carrier}.response: no prices within the limits keep the energy of the day from "
                    f"{horizon.labels[steps[0]]} unchanged. Widen the limits so that they include old_price."
                )
            leader.update({int(step): int(group[0]) for group in (peak, valley) for step in group[1:]})
            if any(elasticity[step] for step in steps):
                park.require(lambda _, steps=steps: sum(shift[step] for step in steps) == 0, [0])  # type: ignore[misc]
        park.require(lambda step: tariff[step] == tariff[leader[step]], leader)
        responsive = [step for step in park.steps if elasticity[step]]
        park.require(lambda step: shift[step] >= -max(float(base_kw[step]), 0), responsive)
        return shift

    def audit(self, carrier: str, audit: Audit) -> Floats:
        """Returns each step's change in demand."""
        tariff = audit.limited((carrier, "tariff"), *self._limits(audit.horizon))
        shift_kw = self.shift_kw(audit.horizon, tariff)
        if (carrier, "tariff") not in audit.context.signed:
            common, raised_kw, lowered_kw = tariff.copy(), np.zeros(len(tariff)), np.zeros(len(tariff))
            for steps, peak, valley in self._groups(audit.horizon):
                common[peak], common[valley] = tariff[peak[:1]], tariff[valley[:1]]
                raised_kw[steps] = np.maximum(shift_kw[steps], 0).sum()
                lowered_kw[steps] = np.maximum(-shift_kw[steps], 0).sum()
            audit.within(f"{carrier}'s tariff in thousandths", 1000 * tariff, 1000 * common, 1000 * common)
            audit.within(f"the day's added demand for {carrier}", raised_kw, lowered_kw, lowered_kw)
        return shift_kw
