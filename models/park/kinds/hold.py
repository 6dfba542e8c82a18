"""An operator's order that a store, a converter or a flexible load stay at one power for a while.

A hold is a priced preference, never a limit, so no hold can make a plan impossible. What the device itself cannot
do is not asked of the plan, and so costs it nothing. Whatever is not kept is reported.

A hold on a plant is a cap. That can always be kept, so it is a limit, which the plant reads from its context.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.converter import Converter
from parkgrid.models.park.kinds.flexible import Flexible
from parkgrid.models.park.kinds.store import EnergyStore
from parkgrid.models.park.kinds.store_limits import StoreLimits
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import BoundaryConditions, ModelContext
from parkgrid.models.park.toolkit.equipment import Span
from parkgrid.models.park.toolkit.part import Part
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.profiles import Profile
from parkgrid.models.settings import Amount, Name, Role

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly

HeldQuantity = Literal["charge", "discharge", "input", "power", "used"]
SIDES = ("charge", "discharge")
# How a remark on a hold starts.
NOT_KEPT = "The hold of"
TABLES = {"charge": "store", "discharge": "store", "input": "converter", "power": "flexible", "used": "renewable"}
_NOTHING_KW = 1e-2


class Hold(Span):
    """Keeps an asset at one power, or caps a plant. Plans count it in every step of which it covers half or more.
    Usually made with [`parkgrid hold`](console.md#acting) and not written here. Where two overlap, the later counts."""

    asset: Name
    """The name of a store, a converter, a flexible load or a plant."""
    quantity: HeldQuantity
    """A store's `charge` or `discharge`, a converter's `input`, a flexible load's `power`, or a plant's `used`."""
    kw: Amount
    """The power. With 0, a store idles."""

    @property
    def table(self) -> str:
        return TABLES[self.quantity]

    @property
    def powers_kw(self) -> dict[Key, float]:
        """A store that is held at charging is also held at no discharging."""
        quantities = SIDES if self.table == "store" else (self.quantity,)
        return {(self.asset, quantity): self.kw * (quantity == self.quantity) for quantity in quantities}

    def covers(self, horizon: Horizon) -> Flags:
        return self.seconds_in(horizon) >= 30 * horizon.step_minutes


def asked_kw(holds: Iterable[Hold], horizon: Horizon) -> Schedule:
    """For the quantities that are held in any step, with NaN in the others."""
    asked: Schedule = {}
    for hold in holds:
        if (is_held := hold.covers(horizon)).any():
            for key, power_kw in hold.powers_kw.items():
                asked[key] = np.where(is_held, power_kw, asked.get(key, np.nan))
    return asked


def plant_caps_kw(holds: Iterable[Hold], horizon: Horizon) -> dict[str, Floats]:
    """For the plants that are held in any step, with no limit in the others."""
    asked = asked_kw((hold for hold in holds if hold.quantity == "used"), horizon)
    return {name: np.where(np.isnan(cap_kw), np.inf, cap_kw) for (name, _), cap_kw in asked.items()}


class Holding(Part):
    """All of a park's holds. It is built last, on the variables of the devices that it holds."""

    holds: list[Hold]
    store: dict[str, EnergyStore]
    converter: dict[str, Converter]
    flexible: dict[str, Flexible]

    def profiles(self, path: str = "") -> Iterator[tuple[str, Profile, Role]]:
        return iter(())

    def _asked_kw(self, horizon: Horizon, conditions: BoundaryConditions) -> Schedule:
        """Where a power is signed, its step has passed."""
        return {
            key: np.where(np.isnan(conditions.signed.get(key, np.nan)), power_kw, np.nan)
            for key, power_kw in asked_kw(self.holds, horizon).items()
            if key[1] != "used"
        }

    def _held_stores(
        self, horizon: Horizon, conditions: BoundaryConditions
    ) -> Iterator[tuple[str, tuple[Floats, float, float]]]:
        asked = self._asked_kw(horizon, conditions)
        for name, store in self.store.items():
            if (name, "charge") in asked:
                net_kw = asked[name, "charge"] - asked[name, "discharge"]
                has_passed = ~np.isnan(conditions.signed.get((name, "charge"), np.full(len(horizon), np.nan)))
                limits = store.limits(name, horizon, conditions)
                yield name, _keepable(limits, store.capacity_kwh, np.where(has_passed, 0, net_kw))

    def with_reachable_ends(self, horizon: Horizon, conditions: BoundaryConditions) -> BoundaryConditions:
        """A hold outranks the level at which a store was to end."""
        end = dict(conditions.end)
        for name, (_, lowest_kwh, highest_kwh) in self._held_stores(horizon, conditions):
            wanted_kwh = float(self.store[name].limits(name, horizon, conditions).lower_kwh[-1])
            if (name, "level") not in conditions.end_prices and not lowest_kwh <= wanted_kwh <= highest_kwh:
                end[name, "level"] = min(max(wanted_kwh, lowest_kwh), highest_kwh)
        return replace(conditions, end=end)

    def targets_kw(self, context: ModelContext) -> Schedule:
        """As much of what is asked as each device could do if nothing else mattered. NaN where it is free."""
        if context.is_bill:
            # Nobody is billed for a hold that was not kept, and no bound on a bill may count on one.
            return {}
        asked, targets = self._asked_kw(context.horizon, context.conditions), Schedule()
        for name, (net_kw, _, _) in self._held_stores(context.horizon, context.conditions):
            targets |= {(name, "charge"): np.maximum(net_kw, 0), (name, "discharge"): np.maximum(-net_kw, 0)}
        for name, unit in self.converter.items():
            if (name, "input") in asked:
                # It ramps towards each hold from the start, and so gets as near as it can.
                reached: Schedule = {}
                unit.follow(name, context, {(name, "input"): _next_known(asked[name, "input"])}, reached)
                targets[name, "input"] = reached[name, "input"]
        for name, load in self.flexible.items():
            if (name, "power") in asked:
                targets[name, "power"] = _drawable_kw(name, load, context, asked[name, "power"])
        return {key: np.where(np.isnan(asked[key]), np.nan, power_kw) for key, power_kw in targets.items()}

    def in_pattern(self, context: ModelContext, pattern: Schedule) -> Schedule:
        """For a schedule that is made without a solver."""
        asked = self._asked_kw(context.horizon, context.conditions)
        return pattern | {key: np.where(np.isnan(kw), pattern.get(key, 0.0), kw) for key, kw in asked.items()}

    def build(self, name: str, park: Assembly) -> None:
        for key, target_kw in self.targets_kw(park.context).items():
            _price_misses(park, key, target_kw)

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        """The devices have followed the pattern, which `in_pattern` put the holds in."""

    def audit(self, name: str, audit: Audit) -> None:
        for key, target_kw in self.targets_kw(audit.context).items():
            under_price, over_price = _miss_prices(key, audit.context)
            miss_kw = np.nan_to_num(audit[key] - target_kw)
            audit.pay("hold_breach", np.where(miss_kw < 0, under_price, over_price), np.abs(miss_kw))

    def remarks(self, name: str, context: ModelContext, schedule: Schedule) -> Iterable[str]:
        labels = context.horizon.labels
        for (asset, quantity), power_kw in self._asked_kw(context.horizon, context.conditions).items():
            planned_kw = schedule[asset, quantity]
            missed = np.flatnonzero(np.abs(planned_kw - power_kw) > _NOTHING_KW)
            if len(missed):
                step = missed[0]
                yield (
                    f"{NOT_KEPT} {asset} cannot be kept in {len(missed)} step(s). At {labels[step]} its {quantity} "
                    f"is {planned_kw[step]:,.6g} kW, not {power_kw[step]:,.6g} kW."
                )
            if quantity == "discharge":
                spilt_kw = np.minimum(planned_kw, schedule.get((self.store[asset].outlet, "spill"), 0))
                for step in np.flatnonzero(spilt_kw > _NOTHING_KW)[:1]:
                    yield f"{NOT_KEPT} {asset} counts on spilling {spilt_kw[step]:,.6g} kW at {labels[step]}."


def _miss_prices(key: Key, context: ModelContext) -> tuple[Floats, Floats]:
    """Per kWh too little and too much: above any energy and a new peak, but not worth shedding load.

    Nor is a store emptied into a carrier that has no use for it.
    """
    price = np.maximum(context.unserved_price / 2, 2 * context.dearest_price)
    if key[1] == "discharge":
        return np.minimum(price, np.maximum(0.9 * context.spill_price, 2 * context.dearest_price)), price
    return price, price


def _price_misses(park: Assembly, key: Key, target_kw: Floats) -> None:
    if steps := np.flatnonzero(~np.isnan(target_kw)).tolist():
        power, wanted_kw = park.variables[key], target_kw.tolist()
        under, over = (park.helper((key[0], f"{key[1]}_{side}_hold"), steps=steps) for side in ("under", "over"))
        park.require(lambda step: power[step] + under[step] - over[step] == wanted_kw[step], steps)
        for price, miss in zip(_miss_prices(key, park.context), (under, over), strict=True):
            park.pay(price, miss)


def _keepable(limits: StoreLimits, capacity_kwh: float, net_kw: Floats) -> tuple[Floats, float, float]:
    """The net charging that can be kept, earlier steps first, and the lowest and highest level that it can end at."""
    lowest = highest = limits.start_kwh
    kept_kw = net_kw.copy()
    for step, wanted_kw in enumerate(net_kw.tolist()):
        lowest, highest = limits.kept * lowest, limits.kept * highest
        gain_kwh, loss_kwh = float(limits.gain_kwh[step]), float(limits.loss_kwh[step])
        most_in_kwh = min(limits.charge_kw[step] * gain_kwh, max(capacity_kwh - lowest, 0))
        most_out_kwh = min(limits.discharge_kw[step] * loss_kwh, max(highest - limits.min_kwh, 0))
        least_kwh, most_kwh = -most_out_kwh, most_in_kwh
        if not np.isnan(wanted_kw):
            kwh_per_kw = gain_kwh if wanted_kw > 0 else loss_kwh
            least_kwh = most_kwh = min(max(wanted_kw * kwh_per_kw, least_kwh), most_kwh)
            kept_kw[step] = most_kwh / kwh_per_kw
        # A store that was found outside its limits may stay there, but go no further.
        lowest = max(lowest + least_kwh, min(limits.min_kwh, lowest))
        highest = min(highest + most_kwh, max(capacity_kwh, highest))
    return kept_kw, float(lowest), float(highest)


def _drawable_kw(name: str, load: Flexible, context: ModelContext, asked_kw: Floats) -> Floats:
    """A load draws only while a window is open, and no more than it is owed."""
    windows, hours = load.windows(name, context), context.horizon.step_hours
    wanted_kw = np.minimum(np.nan_to_num(asked_kw), load.most_kw(name, context, windows))
    drawn_kw = np.zeros(len(wanted_kw))
    for window in windows:
        open_kw = np.minimum((wanted_kw - drawn_kw)[window.steps], window.high_kw)
        drawn_kw[window.steps] += np.diff(np.minimum(np.cumsum(open_kw), window.due_kwh / hours), prepend=0)
    return drawn_kw


def _next_known(values: Floats) -> Floats:
    """Each NaN takes the next value that is none, or 0 at the end."""
    known = np.flatnonzero(~np.isnan(values))
    return np.append(values[known], 0.0)[np.searchsorted(known, np.arange(len(values)))]
