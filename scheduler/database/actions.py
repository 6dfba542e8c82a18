"""The record of what operators did. A row is never deleted; undoing it is noted on it."""

from dataclasses import asdict, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import inserted_id, storable
from parkgrid.scheduler.site.actions import Action, with_actions
from parkgrid.scheduler.site.schema import Site

_ACTIONS = tables.actions
_RENAMED = {"start": "time", "end": "end_time"}
# Outages and shutdowns shape forecasts for as long as their readings do. A hold matters until its day is settled.
_HOLDS_KEPT = timedelta(days=62)
_SHAPING = (
    sa.select(_ACTIONS)
    .where(
        _ACTIONS.c.site == sa.bindparam("site"),
        _ACTIONS.c.kind != "replan",
        # A plant's cap explains its readings for as long as they are learnt from.
        (_ACTIONS.c.kind != "hold") | (_ACTIONS.c.quantity == "used") | (_ACTIONS.c.end_time > sa.bindparam("since")),
    )
    .order_by(_ACTIONS.c.id)
)


def _action(row: Any) -> Action:
    return Action(**{name: getattr(row, _RENAMED.get(name, name)) for name in Action.__dataclass_fields__})


def save_action(connection: Connection, site: str, action: Action) -> Action:
    action = replace(action, note=storable(action.note), made_by=storable(action.made_by))
    values = {_RENAMED.get(name, name): value for name, value in asdict(action).items() if name != "id"}
    return replace(action, id=inserted_id(connection, _ACTIONS.insert().values(site=site, **values)))


def save_undoing(connection: Connection, action: Action, who: str, now: datetime) -> Action:
    action = replace(action, undone_by=storable(who), undone_at=now)
    connection.execute(_ACTIONS.update().filter_by(id=action.id).values(undone_by=action.undone_by, undone_at=now))
    return action


def find_action(connection: Connection, site: str, action_id: int) -> Action | None:
    row = connection.execute(sa.select(_ACTIONS).filter_by(site=site, id=action_id)).first()
    return _action(row) if row else None


def actions_within(connection: Connection, site: str, start: datetime, end: datetime | None = None) -> list[Action]:
    """Those that overlap the span, or were made or undone in it. The oldest comes first."""

    def touches(first: Any, last: Any) -> Any:
        return (last > start) & (first < end if end else sa.true())

    moments = (_ACTIONS.c.made_at, _ACTIONS.c.undone_at)
    wanted = sa.or_(touches(_ACTIONS.c.time, _ACTIONS.c.end_time), *(touches(moment, moment) for moment in moments))
    query = sa.select(_ACTIONS).where(_ACTIONS.c.site == site, wanted).order_by(_ACTIONS.c.id)
    return list(map(_action, connection.execute(query)))


def shaping_actions(connection: Connection, site: str, now: datetime) -> list[Action]:
    """All that bear on plans and bills, the oldest first."""
    return list(map(_action, connection.execute(_SHAPING, {"site": site, "since": now - _HOLDS_KEPT})))


def site_as_it_stands(connection: Connection, site: Site, now: datetime) -> Site:
    return with_actions(site, shaping_actions(connection, site.name, now))
