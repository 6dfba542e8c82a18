"""Check a schedule against the park's parameters with plain arithmetic.

Nothing here touches Pyomo, the matrices or the solver, so a fault in any of them shows.
"""

from collections import defaultdict

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.errors import OperationError
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import COST_KINDS, Dispatch, Key, Schedule

# One watt, or a millionth of the largest number compared: well above the solver's tolerance.
_ABSOLUTE = 1e-3
_RELATIVE = 1e-6


class AuditError(OperationError):
    """The solver's answer breaks a rule of the park, so it must not be published."""

    code = "audit_failed"


class Audit:
    def __init__(self, context: ModelContext, schedule: Schedule) -> None:
        self.context = context
        self.horizon = context.horizon
        self.schedule = schedule
        self._faults: list[str] = []
        self._costs = {kind: np.zeros(len(self.horizon)) for kind in COST_KINDS}
        self._turnover = self._leeway = 0.0
        self._emissions_kg: float | None = None
        self._flows: dict[str, list[Floats]] = defaultdict(list)

    def __getitem__(self, key: Key) -> Floats:
        return self.schedule[key]

    def optional(self, key: Key) -> Floats:
        return self.schedule.get(key, np.zeros(len(self.horizon)))

    def within(self, what: str, values: Floats, lower: float | Floats, upper: float | Floats) -> None:
        slack = _ABSOLUTE + _RELATIVE * np.abs(values)
        # Written so that NaN fails.
        for step in np.flatnonzero(~((values >= lower - slack) & (values <= upper + slack)))[:1]:
            low, high = (np.broadcast_to(limit, values.shape)[step] for limit in (lower, upper))
            self._faults.append(
                f"{what} is {values[step]:g} at {self.horizon.labels[step]}, outside [{low:g}, {high:g}]"
            )

    def limited(self, key: Key, lower: float | Floats, upper: float | Floats) -> Floats:
        """The quantity's values, after checking them. What is signed stands, even if a limit has changed since."""
        if key in self.context.signed:
            signed = self.context.signed[key]
            lower, upper = (np.where(np.isnan(signed), limit, signed) for limit in (lower, upper))
        self.within(" ".join(key), self[key], lower, upper)
        return self[key]

    def flag(self, key: Key) -> Floats:
        whole = np.clip(np.round(self[key]), 0, 1)
        return self.limited(key, whole, whole)

    def feed(self, carrier: str, power_kw: Floats) -> None:
        self._flows[carrier].append(power_kw)

    def pay(self, kind: str, price: Floats, power_kw: Floats) -> None:
        self.book(kind, price * power_kw * self.horizon.step_hours)

    def book(self, kind: str, amounts: Floats) -> None:
        """Sums of money, one for each step."""
        self._costs[kind] += amounts
        self._turnover += float(np.abs(amounts).sum())

    def allow(self, amount: float) -> None:
        """The solver may count up to this much more than the meter would bill."""
        self._leeway += amount

    def emit(self, kg_per_kwh: Floats | None, power_kw: Floats) -> None:
        if kg_per_kwh is not None:
            self._emissions_kg = (self._emissions_kg or 0.0) + float(kg_per_kwh @ power_kw) * self.horizon.step_hours
            self.pay("carbon", self.context.carbon_price_per_kg * kg_per_kwh, power_kw)

    def surpluses_kw(self) -> dict[str, Floats]:
        return {carrier: np.sum(flows, axis=0) for carrier, flows in self._flows.items()}

    def priced(self) -> Dispatch:
        """The costs, whether or not the schedule keeps the rules."""
        for carrier, flows in self._flows.items():
            spill = self.limited((carrier, "spill"), 0, np.inf)
            self.pay("spill", self.context.spill_price, spill)
            given, taken = np.maximum(flows, 0).sum(axis=0), spill - np.minimum(flows, 0).sum(axis=0)
            self.within(f"the supply of {carrier}", given, taken, taken)
        return Dispatch(self.schedule, self._costs, self._emissions_kg)

    def finish(self, claimed_cost: float | None) -> Dispatch:
        dispatch, slack = self.priced(), _ABSOLUTE + _RELATIVE * (self._turnover + self._leeway)
        if claimed_cost is not None and not -slack <= claimed_cost - dispatch.cost <= self._leeway + slack:
            self._faults.append(f"the schedule costs {dispatch.cost:.4f}, not the solver's {claimed_cost:.4f}")
        if self._faults:
            raise AuditError("The plan failed its audit and was discarded: " + "; ".join(self._faults))
        return dispatch
