"""A site's open sources, and when each is pulled next."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from parkgrid.scheduler.daemon.lease_keeper import LeaseKeeper
from parkgrid.scheduler.database.connection import Database, Transaction
from parkgrid.scheduler.database.job_runs import last_run
from parkgrid.scheduler.database.leases import Lease
from parkgrid.scheduler.jobs.agenda import Task
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.ingest import PartlyReadError, Pulled, ingest
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.sources.source import Feed, Source
from parkgrid.scheduler.times.durations import duration_seconds


@dataclass
class _Open:
    source: Source
    catalogue: Catalogue
    feed: Feed
    lease: Lease | None


class Feeds:
    def __init__(self, database: Database, leases: LeaseKeeper) -> None:
        self._database, self._leases = database, leases
        self._open: dict[str, _Open] = {}
        self._tried_at: dict[str, datetime] = {}
        self.has_news = False

    def owed_tasks(self, site: Site, connection: Transaction, now: datetime, at_once: bool) -> Iterator[Task]:
        for name, found in list(self._open.items()):
            if (found.source, found.catalogue) != (site.source.get(name), site.catalogue):
                self._close(name)
        for name, source in site.source.items():
            if at_once or (self._is_due(name, source, now) and not self._was_pulled(site, name, connection, now)):
                # A source that was read in part does not back off, or one bad series would delay the others.
                yield Task("ingest", name, partial(self._pull, name=name), fresh_from=self._tried_at.get(name) and now)

    def next_pulls(self, site: Site) -> list[datetime]:
        """Of the sources that are not backing off."""
        return [self._tried_at[name] + _every(source) for name, source in site.source.items() if name in self._tried_at]

    def _is_due(self, name: str, source: Source, now: datetime) -> bool:
        tried_at = self._tried_at.get(name)
        # A pull that lies ahead was made before the clock was set back.
        return tried_at is None or not tried_at <= now < tried_at + _every(source)

    def _was_pulled(self, site: Site, name: str, connection: Transaction, now: datetime) -> bool:
        """By another daemon, whose pull then counts as ours. Else two would ask a server twice as often as agreed."""
        # Ours may be the first with these settings, and a connection that stays open is one daemon's alone.
        if name not in self._tried_at or site.source[name].keeps_connection:
            return False
        last = last_run(connection, site.name, "ingest", name)
        if last and last.status != "failed" and self._tried_at[name] < last.last_at <= now:
            self._tried_at[name] = last.last_at
        return not self._is_due(name, site.source[name], now)

    def _pull(self, context: JobContext, name: str) -> None:
        site, source = context.site, context.site.source[name]
        self._tried_at[name] = context.now
        lease = None
        if source.keeps_connection:
            lease = self._leases.acquire(site, self._database, f"source {name}")
            if lease is None:
                self._close(name)
                return
        pulled = Pulled()
        try:
            if name not in self._open:
                self._open[name] = _Open(source, site.catalogue, source.open(name, site.catalogue), lease)
            ingest(context, name, self._open[name].feed, pulled)
        except PartlyReadError:
            raise
        except BaseException:
            # From now on the back-off decides, and a new connection is sent whatever was not acknowledged.
            del self._tried_at[name]
            self._close(name)
            raise
        finally:
            self.has_news |= pulled.has_news

    def _close(self, name: str) -> None:
        if found := self._open.pop(name, None):
            found.feed.close()
            if found.lease:
                self._leases.release(found.lease)

    def close(self) -> None:
        for name in list(self._open):
            self._close(name)


def _every(source: Source) -> timedelta:
    return timedelta(seconds=duration_seconds(source.every))
