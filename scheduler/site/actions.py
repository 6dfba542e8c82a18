"""What operators have declared, and the site as it stands with that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, Literal

from parkgrid.models.park.kinds.hold import Hold
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.equipment import Equipment, Outage
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import Calendar

ActionKind = Literal["outage", "hold", "shutdown", "replan"]
_SECOND = timedelta(seconds=1)


@dataclass(frozen=True)
class Action:
    kind: ActionKind
    # A shutdown and a request to plan again span whole local days.
    start: datetime
    end: datetime
    made_by: str
    made_at: datetime
    note: str = ""
    # The site file's table, like "store.battery" or "grid".
    asset: str | None = None
    # "available" with its share, a held quantity with its kW, or "replaces_plan" with that plan's id.
    quantity: str | None = None
    value: float | None = None
    undone_by: str | None = None
    undone_at: datetime | None = None
    id: int = 0

    @property
    def name(self) -> str:
        """The asset's name in a schedule."""
        return (self.asset or "").split(".", 1)[-1]

    @property
    def counts_until(self) -> datetime:
        """Undone while it runs, it ends then. Undone before or after, it never was."""
        if self.undone_at is None:
            return self.end
        return self.undone_at if self.start < self.undone_at < self.end else self.start

    def is_running(self, now: datetime) -> bool:
        return self.undone_at is None and self.start <= now < self.end

    def days(self, calendar: Calendar) -> tuple[date, date]:
        """The first and the last."""
        return calendar.day_of(self.start), calendar.day_of(self.end - _SECOND)

    def as_setting(self, calendar: Calendar, end: datetime) -> Any:
        """As the site file would have it, or None if it would end before it starts."""
        if self.kind == "shutdown":
            first, last = calendar.day_of(self.start), calendar.day_of(end) - timedelta(days=1)
            return f"{first}/{last}" if first <= last else None
        if end <= self.start or self.kind == "replan":
            return None
        span = {
            key: moment.astimezone(calendar.zone).isoformat() for key, moment in (("start", self.start), ("end", end))
        }
        if self.kind == "outage":
            return Outage.model_validate(span | {"available": self.value})
        return Hold.model_validate(span | {"asset": self.name, "quantity": self.quantity, "kw": self.value})


def equipment(site: Site) -> Iterator[tuple[str, Equipment]]:
    """All that can have an outage, by its table."""
    for table in Park.model_fields:
        value = getattr(site, table)
        named = {f"{table}.{name}": part for name, part in value.items()} if isinstance(value, dict) else {table: value}
        yield from ((key, part) for key, part in named.items() if isinstance(part, Equipment))


def with_actions(site: Site, actions: Sequence[Action]) -> Site:
    """Also for the settings of a stored plan, which may have an action that was undone since.

    An action on an asset that the site no longer has is left out.
    """
    if not actions:
        return site
    calendar = site.calendar

    def amended(settings: list[Any], kind: ActionKind, assets: Sequence[str | None]) -> list[Any]:
        own = [action for action in actions if action.kind == kind and action.asset in assets]
        wanted = [found for action in own if (found := action.as_setting(calendar, action.counts_until))]
        # A shutdown may be in the site file as well, where undoing the action must leave it.
        declared = [action.as_setting(calendar, action.end) for action in own if kind != "shutdown"]
        return [*(setting for setting in settings if setting not in wanted and setting not in declared), *wanted]

    parts = dict(equipment(site))
    changes: dict[str, Any] = {
        "holds": amended(site.holds, "hold", list(parts)),
        "site": site.site.model_copy(update={"shutdowns": amended(site.site.shutdowns, "shutdown", [None])}),
    }
    for key in {action.asset for action in actions if action.kind == "outage"} & parts.keys():
        table, _, name = str(key).partition(".")
        part = parts[str(key)].model_copy(update={"outages": amended(parts[str(key)].outages, "outage", [key])})
        changes[table] = changes.get(table, getattr(site, table)) | {name: part} if name else part
    return site.model_copy(update=changes)
