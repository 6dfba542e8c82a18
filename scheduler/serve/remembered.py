"""What was read of each site's plans and jobs, kept until one of its jobs runs or someone acts on it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Generic, TypeVar

from parkgrid.scheduler.database.connection import Database, Transaction
from parkgrid.scheduler.database.stamps import Stamp, read_stamps
from parkgrid.scheduler.jobs.agenda import expected_days
from parkgrid.scheduler.serve.served import Served

Found = TypeVar("Found")
# For what no stamp shows, like a row deleted by hand: so many are read anew each time, and none is kept for longer.
READ_ANYWAY = 25
_LONGEST = timedelta(minutes=30)


@dataclass(frozen=True)
class _Entry(Generic[Found]):
    key: object
    read_at: datetime
    found: Found


class Remembered(Generic[Found]):
    def __init__(self, read: Callable[[Served, Transaction, datetime], Found]) -> None:
        self._read = read
        # The longest unread comes first.
        self._entries: dict[Database, dict[str, _Entry[Found]]] = {}
        self._locks: dict[Database, threading.Lock] = {}

    @contextmanager
    def reading(
        self, database: Database, group: Sequence[Served], now: datetime
    ) -> Iterator[tuple[dict[str, Found], Transaction]]:
        """By the site's name, with the view of the database for which it holds."""
        # Requests that pile up wait here, without a connection, and then find the work done.
        with self._locks.setdefault(database, threading.Lock()), database.read() as connection:
            entries, stamps = self._entries.setdefault(database, {}), read_stamps(connection)
            for name in list(entries)[:READ_ANYWAY]:
                del entries[name]
            for served in group:
                site = served.site
                stamp, entry = stamps.get(site.name, Stamp()), entries.get(site.name)
                key = (stamp.runs, stamp.actions, site, served.file_problem, expected_days(site, now))
                if entry is None or entry.key != key or abs(now - entry.read_at) > _LONGEST:
                    entries.pop(site.name, None)
                    entries[site.name] = _Entry(key, now, self._read(served, connection, now))
            yield {name: entry.found for name, entry in entries.items()}, connection
