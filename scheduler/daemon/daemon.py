"""The daemon. Its timer only wakes sites to ask the database what is owed."""

import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from parkgrid.models.errors import InputError
from parkgrid.scheduler.daemon.dispatcher import Dispatcher
from parkgrid.scheduler.daemon.lease_keeper import LEASE_SECONDS, LeaseKeeper
from parkgrid.scheduler.daemon.runner import Round, SharedResources, SiteRunner
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.daemon.slots import Slots
from parkgrid.scheduler.daemon.solver import GRACE_SECONDS, SolverPool, Stopping
from parkgrid.scheduler.daemon.timer import Timer
from parkgrid.scheduler.database.connection import Database, database_url
from parkgrid.scheduler.jobs.context import log
from parkgrid.scheduler.times.clock import Clock

TICK_SECONDS = 5.0

_LOOK_UP_SECONDS = 5.0
# One for each thing that repeats, so that nothing holds up the leases. They start only as they are needed.
_TIMER_THREADS = 8


class Daemon:
    def __init__(
        self,
        sites: Sequence[WatchedSite],
        address: str | None,
        clock: Clock,
        lease_seconds: int = LEASE_SECONDS,
        workers: int | None = None,
    ) -> None:
        for name, count in Counter(watched.site.name for watched in sites).items():
            if count > 1:
                paths = " and ".join(str(watched.path) for watched in sites if watched.site.name == name)
                raise InputError(f'{paths}: site.name is "{name}" in each. Give every site its own name.')
        self._solvers = SolverPool()
        self.resources = SharedResources(
            clock,
            self._solvers,
            LeaseKeeper(clock, lease_seconds),
            Slots(workers or usable_cores()),
            look_up_seconds=_LOOK_UP_SECONDS,
        )
        urls = [database_url(address, watched.path) for watched in sites]
        self._databases = {url: Database(url) for url in set(urls)}
        self.runners = [
            SiteRunner(watched, self._databases[url], self.resources) for watched, url in zip(sites, urls, strict=True)
        ]
        self._timer = Timer(_TIMER_THREADS)
        self._dispatcher = Dispatcher(self.runners, self.resources)
        self.repeat(self.resources.leases.renew_all, lease_seconds / 4)
        self.repeat(self._solvers.end_idle, 30)

    def repeat(self, work: Callable[[], object], seconds: float) -> None:
        self._timer.repeat(work, seconds)

    def expect_solve(self) -> None:
        self._solvers.start_ahead()

    def start(self, tick_seconds: float = TICK_SECONDS) -> None:
        self._dispatcher.start()
        self.repeat(self._dispatcher.tick, tick_seconds)

    def run_once(self) -> dict[str, Round]:
        """Does all that is due. A site that another daemon has is waited for."""
        with ThreadPoolExecutor(self.resources.slots.most_holders) as threads:
            rounds = threads.map(self._finish, self.runners)
            return {runner.watched.site.name: result for runner, result in zip(self.runners, rounds, strict=True)}

    def _finish(self, runner: SiteRunner) -> Round:
        # Long enough for the other daemon to step down twice, or for a dead one's lease to run out.
        seconds = (
            2 * (runner.watched.site.plan.time_limit_s + GRACE_SECONDS) + self.resources.leases.duration.total_seconds()
        )
        deadline, is_announced = time.monotonic() + seconds, False
        with suppress(Stopping):
            while time.monotonic() < deadline and not self.resources.stopping.is_set():
                result = runner.cycle(at_once=True)
                if self.resources.stopping.is_set():
                    break
                if not result.was_taken:
                    return result
                if not is_announced:
                    log.info("%s: another daemon holds the lease; waiting for it", runner.watched.site.name)
                    is_announced = True
                self.resources.stopping.wait(0.5)
        return Round(
            failed=[
                "stopped before all was done" if self.resources.stopping.is_set() else "another daemon kept the site"
            ]
        )

    def stop(self) -> None:
        """Safe from a signal handler's thread. Solves are abandoned; a write under way is finished."""
        self.resources.stopping.set()
        self._solvers.close()

    def close(self) -> None:
        self.stop()
        # First, so that leases are renewed until the last write is done.
        self._dispatcher.close()
        self._timer.close()
        for runner in self.runners:
            runner.close()
        for database in self._databases.values():
            database.close()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
