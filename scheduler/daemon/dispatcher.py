"""Which sites to wake at a tick, and the few threads that work through them, however many sites there are."""

import math
import random
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from parkgrid.models.errors import ParkgridError
from parkgrid.scheduler.daemon.runner import SharedResources, SiteRunner
from parkgrid.scheduler.daemon.solver import Stopping
from parkgrid.scheduler.daemon.turns import Turns
from parkgrid.scheduler.database.connection import Database
from parkgrid.scheduler.database.stamps import Stamp, read_stamps
from parkgrid.scheduler.jobs.agenda import PATIENCE
from parkgrid.scheduler.jobs.context import log

# So many sites are asked in turn at each tick although they rest, for what no stamp shows, like a row deleted by hand.
ASKED_ANYWAY = 10


class Dispatcher:
    def __init__(
        self, runners: Sequence[SiteRunner], resources: SharedResources, asked_anyway: int = ASKED_ANYWAY
    ) -> None:
        # In an order of its own, so that two daemons seldom reach for the same site.
        self._runners, self._resources = random.sample(runners, len(runners)), resources
        self._rota, self._asked_anyway = deque(self._runners), min(asked_anyway, len(runners))
        self._turns: Turns[SiteRunner] = Turns()
        self._threads: list[threading.Thread] = []
        self._action_counts: dict[SiteRunner, int] = {}
        # The sites at which someone is waiting to see an action or an edit in force.
        self._awaited: set[SiteRunner] = set()
        # For the sites whose less urgent jobs are waiting: by when they get their turn, whatever else is due.
        self._put_off_until: dict[SiteRunner, float] = {}

    def start(self) -> None:
        count = min(len(self._runners), self._resources.slots.most_holders)
        self._threads = [threading.Thread(target=self._serve, name=f"worker {number}") for number in range(count)]
        for thread in self._threads:
            thread.start()

    def tick(self) -> None:
        stamps = {database: _stamps(database) for database in {runner.database for runner in self._runners}}
        now, deadline = self._resources.clock(), self._turns.deadline(0)
        for runner in self._runners:
            is_edited, found = runner.refresh(), stamps[runner.database]
            # While a database is away, only the rota's sites find that out, and say so.
            if found is None:
                continue
            stamp = found.get(runner.site.name, Stamp())
            was_acted_on = stamp.actions != self._action_counts.get(runner, stamp.actions)
            self._action_counts[runner] = stamp.actions
            if is_edited or was_acted_on:
                self._awaited.add(runner)
            if runner in self._awaited:
                self._turns.add(runner, -math.inf)
            elif not runner.rests(stamp, now):
                self._turns.add(runner, deadline)
        for _ in range(self._asked_anyway):
            self._rota.rotate()
            self._turns.add(self._rota[0], deadline)

    def _serve(self) -> None:
        with suppress(Stopping):
            while self._turns.wait():
                with self._resources.slots.take():
                    self.work_on_next()

    def work_on_next(self) -> bool:
        """Returns whether any site was in line."""
        runner = self._turns.take()
        if runner is None:
            return False
        deadline = self._put_off_until.pop(runner, None) or self._turns.deadline(PATIENCE.total_seconds())
        again_by, was_awaited = None, runner in self._awaited
        self._awaited.discard(runner)
        try:
            result = runner.take_turn(lambda: self._turns.has_any_before(deadline))
            if was_awaited and result.was_taken:
                # Its holder may be dead.
                self._awaited.add(runner)
            if result.was_put_off:
                again_by = self._put_off_until[runner] = deadline
        finally:
            self._turns.finish(runner, again_by)
        return True

    def close(self) -> None:
        """Waits for the work that is under way."""
        self._turns.close()
        for thread in self._threads:
            thread.join()


def _stamps(database: Database) -> dict[str, Stamp] | None:
    try:
        with database.read() as connection:
            return read_stamps(connection)
    except Exception as error:
        log.debug("%s", error, exc_info=not isinstance(error, ParkgridError))
        return None
