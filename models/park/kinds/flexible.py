"""Loads that must get their energy within some hours, but do not mind when: pumps, batches and vehicle fleets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from parkgrid.models.arrays import Floats
from parkgrid.models.clock_times import MINUTES_PER_DAY, clock_minutes, minutes_within
from parkgrid.models.park.kinds.flexible_need import (
    HOLIDAY_BEFORE,
    OPEN_END,
    WAITS_UNTIL_S,
    Need,
    local_minutes,
    minutes_of,
)
from parkgrid.models.park.kinds.flexible_placing import placed_kw
from parkgrid.models.park.kinds.flexible_window import NOTHING_KW, LoadWindow, clock_label
from parkgrid.models.park.toolkit.audit import Audit
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.equipment import Equipment
from parkgrid.models.park.toolkit.schedule import Key, Schedule
from parkgrid.models.settings import (
    Amount,
    ClockRange,
    ClockTime,
    Days,
    MeasuredSeries,
    Name,
    PositiveAmount,
    Rate,
    Settings,
)

if TYPE_CHECKING:
    from parkgrid.models.park.toolkit.assembly import Assembly

# As a share of the dearest price. It only settles which side of midnight gets what costs the same on both.
_UNEVEN_PRICE_SHARE = 1e-4


def _apart(hours: list[str]) -> list[str]:
    lengths = [closes - opens for opens, closes in map(minutes_of, hours)]
    if not all(lengths):
        raise ValueError('has a range of no length; write the whole day as "00:00-24:00"')
    if minutes_within(hours).sum() < sum(lengths):
        raise ValueError("has ranges that overlap, but each is a window of its own; join them, or make two loads")
    return hours


class Vehicles(Settings):
    """Vehicles of a fleet that come and go together. A plan calls them `FLEET.NAME`."""

    arrival: ClockTime
    """When they are plugged in."""
    departure: ClockTime
    """When they must have their energy. A time up to `arrival` lies in the next day."""
    energy_kwh: Rate
    """What each must draw in a stay, losses included."""
    max_kw: PositiveAmount
    """The highest power of each."""
    count: Annotated[int, Field(ge=0, le=100_000)] = 1
    """How many they are."""
    days: Days | None = None
    """The days on which they arrive, like `"mon-fri"`. Default: those of the fleet."""

    @model_validator(mode="after")
    def _stays_a_while(self) -> Self:
        if clock_minutes(self.arrival) == clock_minutes(self.departure):
            raise ValueError("has its departure at its arrival; correct one of them")
        return self


class Flexible(Equipment):
    """A load that must get its energy in each of its windows. Give either `energy_kwh` or `vehicles`."""

    max_kw: Amount
    """The highest power; of a fleet, that of all its chargers together."""
    energy_kwh: Rate | None = None
    """What it must draw in each window. Rules by days and season go by the day on which the window opens."""
    hours: Annotated[list[ClockRange], Field(min_length=1), AfterValidator(_apart)] | None = None
    """Its windows, like `["18:00-06:00"]`. Default: the whole day."""
    days: Days | None = None
    """The days on which they open, like `"mon-fri"`, which leaves out holidays. Default: every day."""
    carrier: Name | None = None
    """What it draws. Default: the grid's carrier."""
    min_on_kw: Amount | None = None
    """The lowest power while it runs; in a fleet, of each group. Default: none, or full power if `uninterrupted`."""
    uninterrupted: bool = False
    """Once started, it runs until it has its energy."""
    measured: MeasuredSeries | None = None
    """The series of its measured power. What that shows within a window counts towards its energy."""
    in_demand: bool | None = None
    """Whether its carrier's measured demand includes it, so that it must be taken out before that is forecast.
    Default: yes if it is `measured`, or if the demand is read at the grid meter."""
    vehicles: dict[Name, Vehicles] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("energy_kwh", "hours") if self.vehicles else ():
            if getattr(self, key) is not None:
                raise ValueError(f"has {key} beside vehicles, which have their own; remove one of them")
        if not self.vehicles and self.energy_kwh is None:
            raise ValueError("energy_kwh is missing; add it, or the vehicles of a fleet")
        limits = {"max_kw": self.max_kw}
        limits |= {
            f"what vehicles.{name} can draw": each.count * each.max_kw
            for name, each in self.vehicles.items()
            if each.count
        }
        for what, most_kw in limits.items():
            if (self.min_on_kw or 0) > most_kw:
                raise ValueError(f"min_on_kw is above {what}, {most_kw:g} kW; correct one of them")
        if self.uninterrupted and self.min_on_kw == 0:
            raise ValueError("min_on_kw = 0 would let it pause; raise it, or remove it to run at max_kw")
        return self

    @property
    def is_switched(self) -> bool:
        return self.uninterrupted or bool(self.min_on_kw)

    @property
    def minutes_past_midnight(self) -> int:
        return max(0, *(minutes_of(hours)[1] - MINUTES_PER_DAY for need in self.needs("") for hours in need.hours))

    def needs(self, name: str) -> list[Need]:
        def need(asset: str, hours: list[str], days: str | None, energy_kwh: Any, count: int, max_kw: float) -> Need:
            min_kw = self.min_on_kw or max_kw * self.uninterrupted
            return Need(asset, hours, days or self.days, energy_kwh, count, min_kw, max_kw, self.uninterrupted)

        if not self.vehicles:
            return [need(name, self.hours or ["00:00-24:00"], None, self.energy_kwh, 1, self.max_kw)]
        return [
            need(
                f"{name}.{group}",
                [f"{each.arrival}-{each.departure}"],
                each.days,
                each.energy_kwh,
                each.count,
                min(each.count * each.max_kw, self.max_kw),
            )
            for group, each in self.vehicles.items()
        ]

    def assets(self, name: str) -> list[str]:
        return [need.asset for need in self.needs(name)]

    def _by_need(self, name: str, context: ModelContext) -> Iterator[tuple[Need, list[LoadWindow]]]:
        most_kw = self.max_kw * self.share(context.horizon, f"flexible.{name}")
        return ((need, need.windows(context.horizon, context.conditions, most_kw)) for need in self.needs(name))

    def windows(self, name: str, context: ModelContext) -> list[LoadWindow]:
        """Those that close first come first."""
        found = [window for _, windows in self._by_need(name, context) for window in windows]
        return sorted(found, key=lambda window: window.closes_minute)

    def most_kw(self, name: str, context: ModelContext, windows: list[LoadWindow]) -> Floats:
        """For all of its windows together, in each step."""
        open_share = np.zeros(len(context.horizon))
        for window in windows:
            open_share[window.steps] = np.maximum(open_share[window.steps], window.open_share)
        return self.max_kw * self.share(context.horizon, f"flexible.{name}") * open_share

    def takes(self, name: str, grid_carrier: str) -> Iterable[str]:
        return [self.carrier or grid_carrier]

    def build(self, name: str, park: Assembly) -> None:
        powers = [self._build_need(park, need, windows) for need, windows in self._by_need(name, park.context)]
        total = powers[0]
        if self.vehicles:
            most_kw = self.most_kw(name, park.context, self.windows(name, park.context))
            total = park.variable((name, "power"), upper=most_kw)
            park.require(lambda step: total[step] == sum(power[step] for power in powers))
        if not self.is_switched:
            park.watch(f"flexible.{name}.max_kw", self.max_kw, total)
        park.feed(self.carrier or park.context.grid_carrier, lambda step: -total[step])

    def _build_need(self, park: Assembly, need: Need, windows: list[LoadWindow]) -> Any:
        high_kw = np.zeros(len(park.steps))
        for window in windows:
            high_kw[window.steps] = window.high_kw * (window.due_kwh > NOTHING_KW)
        power, may_run = park.variable((need.asset, "power"), upper=high_kw), (high_kw > 0).astype(float)
        if self.is_switched:
            park.helper((need.asset, "running"), upper=may_run, binary=True)
        if self.uninterrupted:
            park.helper((need.asset, "batch_start"), upper=may_run, day_before=True)
        for window in windows:
            window.build(park, power)
            if self._evens_out(park.context, window):
                _prefer_even_nights(park, need, window, power)
        return power

    def _evens_out(self, context: ModelContext, window: LoadWindow) -> bool:
        """Whether the horizon is there to choose what is left for after a midnight, as it is for this window."""
        days = context.horizon.day[window.steps]
        return OPEN_END in context.conditions.end_prices and not self.is_switched and len(set(days.tolist())) > 1

    def complete(self, name: str, context: ModelContext, schedule: Schedule) -> None:
        for need, windows in self._by_need(name, context):
            power_kw, (drawn_kwh, shortfall_kw) = schedule[need.asset, "power"], np.zeros((2, len(context.horizon)))
            for window in windows:
                drawn_kwh[window.steps] = window.drawn_kwh + window.hours * np.cumsum(power_kw[window.steps])
                shortfall_kw[window.last_step] += 0 if window.is_cut else window.missing_kwh(power_kw) / window.hours
            schedule[need.asset, "drawn"], schedule[need.asset, "shortfall"] = drawn_kwh, shortfall_kw

    def progress(self, name: str, context: ModelContext, schedule: Schedule, count: int) -> dict[Key, float]:
        horizon = context.horizon
        found = {HOLIDAY_BEFORE: float(horizon.is_holiday[count - 1])}
        reached_minute = local_minutes(horizon)[:count].max() + horizon.step_minutes
        for window in self.windows(name, context):
            if window.opens_minute < reached_minute and (window.last_step >= count or window.is_cut):
                power_kw = schedule[window.asset, "power"]
                passed_kw = power_kw[window.steps[window.steps < count]]
                found[window.key("drawn")] = window.drawn_kwh + window.hours * float(passed_kw.sum())
                found[window.key("running")] = float((passed_kw[-1:] > NOTHING_KW).any())
                found[window.key("short")] = 0.0 if window.is_cut else window.missing_kwh(power_kw)
        return found

    def assumed_start(self, name: str, context: ModelContext, schedule: Schedule) -> dict[Key, float]:
        """Last evening is taken to have gone like the first one of the schedule, so that a day gets a day's energy."""
        start, found = context.conditions.start, dict[Key, float]()
        by_midnight = self.progress(name, context, schedule, len(context.horizon.steps_by_day()[0]))
        windows = {(window.asset, window.opens_minute): window for window in self.windows(name, context)}
        for (asset, opens_minute), window in windows.items():
            like = windows.get((asset, opens_minute + MINUTES_PER_DAY))
            is_unknown = window.is_guessed and not start.keys() & {window.key("drawn"), WAITS_UNTIL_S}
            if is_unknown and like and like.key("drawn") in by_midnight:
                found[window.key("drawn")] = by_midnight[like.key("drawn")] * window.energy_kwh / like.energy_kwh
                found[window.key("running")], found[window.key("guessed")] = by_midnight[like.key("running")], 1.0
        return found

    def remarks(self, name: str, context: ModelContext, schedule: Schedule) -> Iterable[str]:
        for window in self.windows(name, context):
            if window.is_guessed:
                yield (
                    f"Neither a meter nor a plan shows what {window.asset} has drawn since "
                    f"{clock_label(window.opens_minute)}, so it is taken to have {window.drawn_kwh:,.6g} of its "
                    f"{window.energy_kwh:,.6g} kWh."
                )

    def shortfalls(self, name: str, context: ModelContext, forecast: Schedule, worst_case: Schedule) -> Iterator[str]:
        """In words. Also those after the horizon, as far as a longer plan has shown them."""
        for window in self.windows(name, context):
            missing_kwh, feared_kwh = (
                window.missing_kwh(schedule[window.asset, "power"]) for schedule in (forecast, worst_case)
            )
            if window.is_cut:
                later_kwh = context.conditions.end.get(window.key("short"), 0.0)
                missing_kwh, feared_kwh = missing_kwh + later_kwh, feared_kwh + later_kwh
            cases = [("under the forecast", missing_kwh)] * bool(missing_kwh)
            cases += [("in the worst case", feared_kwh)] * (feared_kwh > missing_kwh + NOTHING_KW)
            for when, short_kwh in cases:
                yield (
                    f"Shortfall of flexible load {window.asset} {when}: {'up to ' * window.is_cut}{short_kwh:,.6g} "
                    f"of its {window.energy_kwh:,.6g} kWh are unserved at {clock_label(window.closes_minute)}."
                )

    def follow(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule) -> None:
        self.place(name, context, pattern, schedule, np.full(len(context.horizon), np.inf))

    def place(self, name: str, context: ModelContext, pattern: Schedule, schedule: Schedule, room_kw: Floats) -> None:
        """As `follow`, with no more than that room. The window that closes first has the first choice."""
        windows, assets = self.windows(name, context), self.assets(name)
        room_kw = np.minimum(room_kw, self.most_kw(name, context, windows))
        powers_kw = {asset: np.zeros(len(room_kw)) for asset in assets}
        for window in windows:
            steps = window.steps
            left_kw = room_kw[steps] - sum(power_kw[steps] for power_kw in powers_kw.values())
            powers_kw[window.asset][steps] = placed_kw(window, pattern[window.asset, "power"][steps], left_kw)
        schedule |= {(asset, "power"): power_kw for asset, power_kw in powers_kw.items()}
        schedule[name, "power"] = np.sum(list(powers_kw.values()), axis=0)

    def audit(self, name: str, audit: Audit) -> None:
        for need, windows in self._by_need(name, audit.context):
            _audit_need(audit, need.asset, windows)
        total_kw = np.sum([audit[asset, "power"] for asset in self.assets(name)], axis=0)
        audit.limited((name, "power"), total_kw, total_kw)
        windows = self.windows(name, audit.context)
        total_kw = audit.limited((name, "power"), 0, self.most_kw(name, audit.context, windows))
        audit.feed(self.carrier or audit.context.grid_carrier, -total_kw)
        uneven_kwh = sum(window.due_kwh for window in windows if self._evens_out(audit.context, window))
        audit.allow(_UNEVEN_PRICE_SHARE * audit.context.dearest_price * uneven_kwh)


def _prefer_even_nights(park: Assembly, need: Need, window: LoadWindow, power: Any) -> None:
    """Left alone, the solver would fill one side of midnight to its limit, and leave that day no margin."""
    horizon, last = park.horizon, window.last_step
    evening = window.steps[horizon.day[window.steps] == window.opens_minute // MINUTES_PER_DAY].tolist()
    even_kwh = min(need.even_share_kwh(window, len(evening), int(local_minutes(horizon)[-1])), window.due_kwh)
    uneven = park.helper(window.key("uneven"), steps=[last])
    excess_kwh = sum(window.hours * power[step] for step in evening) - even_kwh
    park.require(lambda _: uneven[last] >= excess_kwh, [last])
    park.require(lambda _: uneven[last] >= -excess_kwh, [last])
    park.pay(np.full(last + 1, _UNEVEN_PRICE_SHARE * park.context.dearest_price / window.hours), uneven)


def _audit_need(audit: Audit, asset: str, windows: list[LoadWindow]) -> None:
    power_kw = audit[asset, "power"]
    low_kw, high_kw, drawn_kwh, shortfall_kw, price = np.zeros((5, len(power_kw)))
    for window in windows:
        own_kw = power_kw[window.steps]
        low_kw[window.steps], high_kw[window.steps] = window.least_kw(own_kw), window.high_kw
        drawn_kwh[window.steps] = window.drawn_kwh + window.hours * np.cumsum(own_kw)
        window.audit(audit, power_kw)
        if not window.is_cut:
            shortfall_kw[window.last_step] += window.missing_kwh(power_kw) / window.hours
            price[window.last_step] = window.missing_price(audit.context.unserved_price)
    audit.limited((asset, "power"), low_kw, high_kw)
    audit.limited((asset, "drawn"), drawn_kwh, drawn_kwh)
    audit.pay("unserved", price, audit.limited((asset, "shortfall"), shortfall_kw, shortfall_kw))
