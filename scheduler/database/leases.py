"""Leases: rows that say which daemon may do a site's work for now.

An advisory lock can be lost unnoticed. A row can be checked inside the very transaction that publishes.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import upsert

_LEASES = tables.leases
# A lease that ends later than this was written under another clock, and would otherwise block for ever.
LONGEST_LEASE = timedelta(hours=1)


class LeaseLostError(OperationError):
    """Another daemon took over, so this one's result is dropped."""

    code = "lease_lost"


@dataclass(frozen=True)
class Lease:
    site: str
    name: str
    holder: str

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
        connection.execute(_LEASES.update().filter_by(**vars(self)).values(expires_at=expires_at))

    def release(self, connection: Connection) -> None:
        connection.execute(_LEASES.delete().filter_by(**vars(self)))
