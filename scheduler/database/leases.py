"""Leases: rows that say which daemon may do a site's work for now.

An advisory lock can be lost unnoticed. A row can be checked inside the very transaction that publishes.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import upsert

_LEASES = tables.leases
# A lease that ends later than this was written under another clock, and would otherwise block for ever.
LONGEST_LEASE = timedelta(hours=1)
_STATED_LENGTH = re.compile(r" for (\d+) s$")
_CLOCKS_APART = timedelta(seconds=5)
_LEASES_PER_STATEMENT = 1000
# The session that has the site's lock, if it is waiting for its client. No timeout of the server's ends one in a COPY.
_END_STALLED_WRITE = sa.text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE backend_xid = (SELECT xmax FROM sites WHERE name = :site) AND usename = current_user "
    "AND wait_event_type = 'Client' AND state_change < clock_timestamp() - :silence"
)


class LeaseLostError(OperationError):
    """Another daemon took over, so this one's result is dropped."""

    code = "lease_lost"


@dataclass(frozen=True)
class Lease:
    site: str
    name: str
    holder: str

    def make_way(self, connection: Connection, now: datetime, own_length: timedelta) -> bool:
        """Clears away what a dead or frozen holder left, and waits for no lock. False while another still has it."""
        own = (_LEASES.c.site == self.site) & (_LEASES.c.name == self.name)
        row = connection.execute(sa.select(_LEASES).where(own, _LEASES.c.holder != self.holder)).first()
        if row is None:
            return True
        stated = _STATED_LENGTH.search(row.holder)
        length = timedelta(seconds=int(stated[1])) if stated else own_length
        if row.expires_at > now + length + _CLOCKS_APART:
            # The clock was set back. A holder that is alive renews it in time; a dead one gets no longer than usual.
            _set_expiry(connection, own & (_LEASES.c.holder == row.holder), now + length)
        if row.expires_at <= now and connection.dialect.name == "postgresql":
            # It renews four times in a lease, so it has been silent for more than half of one.
            connection.execute(_END_STALLED_WRITE, {"site": self.site, "silence": length / 2})
        return bool(row.expires_at <= now)

    def acquire(self, connection: Connection, now: datetime, expires_at: datetime) -> bool:
        is_free = (
            (_LEASES.c.holder == self.holder)
            | (_LEASES.c.expires_at <= now)
            | (_LEASES.c.expires_at > expires_at + LONGEST_LEASE)
        )
        statement = upsert(connection, _LEASES, **vars(self), expires_at=expires_at).on_conflict_do_update(
            index_elements=list(_LEASES.primary_key),
            set_={"holder": self.holder, "expires_at": expires_at},
            where=is_free,
        )
        return connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount > 0

    def confirm(self, connection: Connection) -> None:
        """Locks the row, so that nobody can take over before this transaction ends."""
        if not connection.execute(_LEASES.update().filter_by(**vars(self)).values(holder=self.holder)).rowcount:
            raise LeaseLostError(f"Another daemon has taken over site {self.site}, so this result is dropped.")

    def renew(self, connection: Connection, expires_at: datetime) -> None:
        renew_leases(connection, [self], expires_at)

    def release(self, connection: Connection) -> None:
        connection.execute(_LEASES.delete().filter_by(**vars(self)))


def holder_name(daemon: str, length: timedelta) -> str:
    """It says how long its leases last, since daemons may differ in that."""
    return f"{daemon} for {length.total_seconds():.0f} s"


def renew_leases(connection: Connection, leases: Sequence[Lease], expires_at: datetime) -> None:
    keys = [(lease.site, lease.name, lease.holder) for lease in leases]
    for first in range(0, len(keys), _LEASES_PER_STATEMENT):
        listed = sa.tuple_(*_LEASES.c["site", "name", "holder"]).in_(keys[first : first + _LEASES_PER_STATEMENT])
        _set_expiry(connection, listed, expires_at)


def _set_expiry(connection: Connection, condition: sa.ColumnElement[bool], expires_at: datetime) -> None:
    """Passes over a row that is locked: nobody can take that one now, and waiting would let the others run out."""
    unlocked = sa.select(*_LEASES.primary_key).where(condition).with_for_update(skip_locked=True).correlate(None)
    connection.execute(
        _LEASES.update().where(sa.tuple_(*_LEASES.primary_key).in_(unlocked)).values(expires_at=expires_at)
    )
