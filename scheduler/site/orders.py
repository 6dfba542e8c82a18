"""An action as someone asks for it, and its checks against the site."""

import difflib
from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from parkgrid.models.errors import InputError
from parkgrid.models.park.kinds.hold import TABLES, HeldQuantity
from parkgrid.scheduler.site.actions import Action, equipment
from parkgrid.scheduler.site.following import rated_kw
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import duration_seconds
from parkgrid.scheduler.times.typed import typed_day, typed_moment

# Further off or longer than this, a typing slip is likelier than a plan.
_FURTHEST = timedelta(days=2 * 366)
_LONGEST_HOLD = timedelta(days=31)

Text = Annotated[str, Field(max_length=220)]
Who = Annotated[str, Field(max_length=100)]


class Order(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, use_attribute_docstrings=True)

    note: Annotated[str, Field(max_length=1000)] = ""
    by: Who | None = None
    """Who asks. Default: the name that was signed in with."""

    @abstractmethod
    def action(self, site: Site, now: datetime, who: str) -> Action:
        """Raises `InputError` if it does not fit the site."""


class _SpanOrder(Order):
    asset: Text
    """Its name, like `battery`; or its table, like `store.battery`, where two share a name."""
    start: Text | None = None
    """Like `2024-06-12T08:00`; without an offset, on the site's clock. Default: now."""
    end: Text | None = None
    duration: Text | None = None
    """In place of `end`, like `90min`, `2h` or `3d`."""

    def _span(self, site: Site, now: datetime) -> tuple[datetime, datetime]:
        start = typed_moment(self.start, site.calendar, "start") if self.start else now
        if bool(self.end) == bool(self.duration):
            raise InputError("Say for how long: give either an end, or a duration like 2h.")
        try:
            end = start + timedelta(seconds=duration_seconds(self.duration)) if self.duration else None
        except ValueError as error:
            raise InputError(f"duration: {error}.") from None
        end = end or typed_moment(str(self.end), site.calendar, "end")
        start, end = start.replace(microsecond=0), end.replace(microsecond=0)
        if end <= start:
            raise InputError(f"end {self.end}: is not after the start, {site.calendar.label(start.timestamp())}.")
        _check_near(start, end, now)
        return start, end

    def _table(self, tables: Collection[str], purpose: str) -> str:
        names = {table: table.split(".", 1)[-1] for table in tables}
        found = [self.asset] if self.asset in tables else [table for table in tables if names[table] == self.asset]
        if len(found) > 1:
            raise InputError(f"asset {self.asset}: could be {' or '.join(found)}. Write one of those.")
        if not found:
            near = difflib.get_close_matches(self.asset, names.values(), 1)
            cure = f'Did you mean "{near[0]}"?' if near else f"Choose from: {', '.join(names.values()) or 'none'}."
            raise InputError(f"asset {self.asset}: is not among {purpose}. {cure}")
        return found[0]


class OutageOrder(_SpanOrder):
    """Equipment is out or derated. It may be declared afterwards, and its days are then settled again."""

    kind: Literal["outage"]
    available: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of its power that is left."""

    def action(self, site: Site, now: datetime, who: str) -> Action:
        table = self._table(dict(equipment(site)), "the site's equipment")
        return Action("outage", *self._span(site, now), who, now, self.note, table, "available", self.available)


class HoldOrder(_SpanOrder):
    """A store, a converter or a flexible load stays at one power, or a plant gives no more than that."""

    kind: Literal["hold"]
    quantity: HeldQuantity | None = None
    """A store's `charge` or `discharge`. Not needed for other assets (`input`, `power`, `used`), or for 0 kW."""
    kw: Annotated[float, Field(ge=0)]

    def action(self, site: Site, now: datetime, who: str) -> Action:
        table = self._table(
            holdable(site), "the stores, converters, flexible loads and plants, which alone can be held"
        )
        start, end = self._span(site, now)
        if end <= now or end - start > _LONGEST_HOLD:
            raise InputError(f"A hold must end in the future, and last {_LONGEST_HOLD.days} days at most.")
        action = Action("hold", max(start, now), end, who, now, self.note, table, value=self.kw)
        checks = {
            "store": self._of_store,
            "converter": self._of_converter,
            "flexible": self._of_load,
            "renewable": self._of_plant,
        }
        return replace(action, quantity=checks[table.partition(".")[0]](site, action.name))

    def _of_store(self, site: Site, name: str) -> str:
        if self.quantity in ("input", "power", "used") or (self.kw and self.quantity is None):
            raise InputError(f"quantity: {name} is a store. Say whether it is to charge or to discharge.")
        store, side = site.store[name], self.quantity or "charge"
        most_kw = dict(zip(("charge", "discharge"), rated_kw(store), strict=True))[side]
        if self.kw > most_kw:
            raise InputError(f"{name} can {side} {most_kw:g} kW at most, not {self.kw:g}. Ask for less.")
        return side

    def _of_converter(self, site: Site, name: str) -> str:
        if self.quantity not in (None, "input"):
            raise InputError(f"quantity {self.quantity}: {name} is a converter. Hold its input.")
        unit = site.converter[name]
        least_kw = unit.min_on_kw or unit.min_kw
        if not (least_kw <= self.kw <= unit.max_kw or (unit.is_switched and not self.kw)):
            off = ", or 0 for off" * unit.is_switched
            raise InputError(f"{name} takes {least_kw:g} to {unit.max_kw:g} kW of {unit.input}{off}, not {self.kw:g}.")
        return "input"

    def _of_load(self, site: Site, name: str) -> str:
        if self.quantity not in (None, "power"):
            raise InputError(f"quantity {self.quantity}: {name} is a flexible load. Hold its power.")
        load = site.flexible[name]
        least_kw = min(need.min_kw for need in load.needs(name))
        if self.kw and not least_kw <= self.kw <= load.max_kw:
            raise InputError(f"{name} draws {least_kw:g} to {load.max_kw:g} kW, or nothing, but not {self.kw:g}.")
        return "power"

    def _of_plant(self, site: Site, name: str) -> str:
        if self.quantity not in (None, "used"):
            raise InputError(f"quantity {self.quantity}: {name} is a plant. Cap it, with --cap or the quantity used.")
        if self.kw > (most_kw := site.renewable[name].capacity_kw):
            raise InputError(f"{name} gives {most_kw:g} kW at most, so {self.kw:g} would cap nothing. Ask for less.")
        return "used"


class ShutdownOrder(Order):
    """The site stands still on these days, which built-in forecasts of demand follow."""

    kind: Literal["shutdown"]
    day: Text
    """Like `2024-06-12`, `today` or `tomorrow`."""
    last_day: Text | None = None
    """Default: the same day."""

    def action(self, site: Site, now: datetime, who: str) -> Action:
        calendar = site.calendar
        first = typed_day(self.day, calendar, now, "day")
        last = typed_day(self.last_day, calendar, now, "last day") if self.last_day else first
        if last < first:
            raise InputError(f"last day {last}: is before the first, {first}. Swap them.")
        _check_near(calendar.at(first), calendar.at(last), now)
        return Action("shutdown", calendar.at(first), calendar.at(last + DAY), who, now, self.note)


class ReplanOrder(Order):
    """Plan the rest of today, or tomorrow, again from all that is known now. A signed nomination stays."""

    kind: Literal["replan"]
    day: Text = "today"

    def action(self, site: Site, now: datetime, who: str) -> Action:
        calendar = site.calendar
        day = typed_day(self.day, calendar, now, "day")
        if day - calendar.day_of(now) not in (0 * DAY, DAY):
            raise InputError(f"day {self.day}: only today and tomorrow are planned again. For others: parkgrid plan.")
        return Action("replan", calendar.at(day), calendar.at(day + DAY), who, now, self.note)


AnyOrder = Annotated[OutageOrder | HoldOrder | ShutdownOrder | ReplanOrder, Field(discriminator="kind")]


def holdable(site: Site) -> list[str]:
    return [f"{table}.{name}" for table in dict.fromkeys(TABLES.values()) for name in getattr(site, table)]


def _check_near(start: datetime, end: datetime, now: datetime) -> None:
    if start < now - _FURTHEST or end > now + _FURTHEST:
        raise InputError("That is more than two years from now. Check the year, or write it in the site file.")
