"""The leases that one daemon holds, kept alive while it works."""

import os
import secrets
import socket
from collections import defaultdict
from contextlib import suppress
from datetime import timedelta

from parkgrid.scheduler.database.connection import Database, DatabaseUnavailableError
from parkgrid.scheduler.database.leases import Lease, holder_name, renew_leases
from parkgrid.scheduler.database.sites import register_site
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import Clock

LEASE_SECONDS = 60


class LeaseKeeper:
    def __init__(self, clock: Clock, seconds: int = LEASE_SECONDS) -> None:
        self._clock, self.duration = clock, timedelta(seconds=seconds)
        self._holder = holder_name(f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(4)}", self.duration)
        self._held: dict[Lease, Database] = {}

    def acquire(self, site: Site, database: Database, name: str) -> Lease | None:
        lease = Lease(site.name, name, self._holder)
        with database.write() as connection:
            # Before the site's lock, which the holder has for as long as it writes, or stalls in a write.
            if not lease.make_way(connection, self._clock(), self.duration):
                return None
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
        held = defaultdict(list)
        for lease, database in self._held.copy().items():
            held[database].append(lease)
        for database, leases in held.items():
            with suppress(DatabaseUnavailableError), database.write(without_queueing=True) as connection:
                renew_leases(connection, leases, self._clock() + self.duration)
