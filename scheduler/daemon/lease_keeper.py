"""The leases that one daemon holds, kept alive while it works."""

import os
import secrets
import socket
from contextlib import suppress
from datetime import timedelta

from parkgrid.scheduler.database.connection import Database, DatabaseUnavailableError
from parkgrid.scheduler.database.leases import Lease
from parkgrid.scheduler.database.sites import register_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import Clock

LEASE_SECONDS = 60


class LeaseKeeper:
    def __init__(self, clock: Clock, seconds: int = LEASE_SECONDS) -> None:
        self._clock, self.duration = clock, timedelta(seconds=seconds)
        self._holder = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(4)}"
        self._held: dict[Lease, Database] = {}

    def acquire(self, site: Site, database: Database, name: str) -> Lease | None:
        lease = Lease(site.name, name, self._holder)
        with database.write() as connection:
            register_site(connection, site)
            now = self._clock()
            is_ours = lease.acquire(connection, now, now + self.duration)
        if is_ours:
            self._held[lease] = database
        return lease if is_ours else None

    def release(self, lease: Lease) -> None:
        database = self._held.pop(lease, None)
        # If the database is away, the lease simply runs out.
        with suppress(DatabaseUnavailableError):
            if database is not None:
                with database.write() as connection:
                    lease.release(connection)

    def renew_all(self) -> None:
        for lease, database in self._held.copy().items():
            with suppress(DatabaseUnavailableError), database.write() as connection:
                lease.renew(connection, self._clock() + self.duration)
