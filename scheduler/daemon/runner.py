"""One site's cycle: reload its file, ask what is owed, and do it under a lease."""

import itertools
import threading
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from parkgrid.models.errors import ParkgridError, cause_of
from parkgrid.models.plan import Request
from parkgrid.scheduler.daemon.broker_watch import BrokerWatch
from parkgrid.scheduler.daemon.feeds import Feeds
from parkgrid.scheduler.daemon.lease_keeper import LeaseKeeper
from parkgrid.scheduler.daemon.rest import Rest
from parkgrid.scheduler.daemon.site_file import WatchedSite
from parkgrid.scheduler.daemon.slots import Slots
from parkgrid.scheduler.database.actions import site_as_it_stands
from parkgrid.scheduler.database.connection import Database, DatabaseUnavailableError
from parkgrid.scheduler.database.job_runs import JobStatus
from parkgrid.scheduler.database.leases import Lease, LeaseLostError
from parkgrid.scheduler.database.stamps import Stamp, read_stamp
from parkgrid.scheduler.inputs.values import MissingDataError
from parkgrid.scheduler.jobs.agenda import JOBS, Task, may_run_at, next_change, owed_tasks
from parkgrid.scheduler.jobs.context import JobContext, Result, Solve, log
from parkgrid.scheduler.jobs.ingest import PartlyReadError
from parkgrid.scheduler.jobs.publishing import OvertakenError
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import Clock

# Jobs that follow each other closely see one and the same "now".
_SAME_MOMENT = timedelta(seconds=30)
_SLOWEST_RECONNECT = timedelta(minutes=1)
# What the plant is waiting for goes on while a day-ahead plan is being solved, which may take minutes.
_URGENT_JOBS = ("reload", "ingest", "file", "amend", "redispatch", "announce")


@dataclass(frozen=True)
class SharedResources:
    """What all of a daemon's sites share."""

    clock: Clock
    solve: Solve
    leases: LeaseKeeper
    slots: Slots
    stopping: threading.Event = field(default_factory=threading.Event)
    # How often to look for urgent jobs during a plan's solve. None where two solves cannot run at once.
    look_up_seconds: float | None = None


@dataclass
class Round:
    """What one cycle came to."""

    done: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    # Another daemon had the site.
    was_taken: bool = False
    # A job that can wait was left, since other sites have more urgent ones.
    was_put_off: bool = False


@dataclass(frozen=True)
class _Turn:
    at_once: bool = False
    # Whether other sites are waiting with something more urgent. None where no dispatcher gave the turn.
    must_give_way: Callable[[], bool] | None = None
    jobs: Collection[str] = JOBS
    result: Round = field(default_factory=Round)


class SiteRunner:
    def __init__(self, watched: WatchedSite, database: Database, resources: SharedResources) -> None:
        self.watched, self.database, self._resources = watched, database, resources
        self._feeds = Feeds(database, resources.leases)
        self._broker_watch = BrokerWatch()
        self._reload_is_unreported = False
        self._outages, self._reconnect_at = 0, datetime.min.replace(tzinfo=UTC)
        self._rest: Rest | None = None

    @property
    def site(self) -> Site:
        return self.watched.site

    @property
    def file_problem(self) -> str | None:
        return self.watched.problem

    def refresh(self) -> bool:
        """Returns whether the site file was edited."""
        if is_edited := self.watched.refresh():
            self._reload_is_unreported = True
        return is_edited

    def rests(self, stamp: Stamp, now: datetime) -> bool:
        """Whether the last turn's finding, that nothing is owed, still stands."""
        rest = self._rest
        return rest is not None and rest.holds(stamp, now) and not self._reload_is_unreported

    def cycle(self, at_once: bool = False) -> Round:
        """`at_once` ignores intervals and back-offs. Raises nothing but `Stopping`."""
        return self._cycle(_Turn(at_once), self._resources.slots.take)

    def take_turn(self, must_give_way: Callable[[], bool]) -> Round:
        """A cycle for a caller that holds a slot, and that goes by `rests`."""
        return self._cycle(_Turn(must_give_way=must_give_way), nullcontext)

    def _cycle(self, turn: _Turn, slot: Callable[[], AbstractContextManager[None]]) -> Round:
        result, at_once, now = turn.result, turn.at_once, self._resources.clock()
        self._rest = None
        self.refresh()
        # A longer wait than any that is ever set means that the clock was set back.
        if timedelta() < self._reconnect_at - now <= _SLOWEST_RECONNECT and not at_once:
            return result
        site = self.watched.site
        try:
            if self._broker_watch.is_due(site, now, at_once) or self._next_task(site, now, turn, set()):
                with slot():
                    self._work(site, now, turn)
            self._outages = 0
        except LeaseLostError as error:
            log.warning("%s: %s", site.name, error, extra={"site": site.name})
            result.was_taken = True
        except Exception as error:
            # With the database away there is nowhere to record this, so its back-off lives here.
            self._outages += 1
            self._reconnect_at = now + min(timedelta(seconds=2 ** min(self._outages, 10)), _SLOWEST_RECONNECT)
            log.error(
                "%s: %s",
                site.name,
                cause_of(error),
                exc_info=not isinstance(error, ParkgridError),
                extra={"site": site.name},
            )
            result.failed.append(cause_of(error))
        return result

    def _work(self, site: Site, now: datetime, turn: _Turn) -> None:
        resources = self._resources
        if resources.stopping.is_set():
            return
        lease = resources.leases.acquire(site, self.database, "jobs")
        if lease is None:
            turn.result.was_taken = True
            return
        try:
            if self._broker_watch.is_due(site, now, turn.at_once):
                self._broker_watch.look(JobContext(site, self.database, now, lease=lease))
            self._run_owed(site, now, turn, lease)
            # What was put off has yet to hear of it.
            self._feeds.has_news &= turn.result.was_put_off
        finally:
            resources.leases.release(lease)

    def _run_owed(self, site: Site, now: datetime, turn: _Turn, lease: Lease) -> None:
        resources, result, tried = self._resources, turn.result, set[tuple[str, str]]()
        while not resources.stopping.is_set():
            if abs(resources.clock() - now) > _SAME_MOMENT:
                now = resources.clock()
            owed = self._next_task(site, now, turn, tried)
            if owed is None:
                break
            (task, acted_on), solve = owed, resources.solve
            tried.add((task.job, task.subject))
            if task.job == "plan" and resources.look_up_seconds:
                solve = partial(self._solve_looking_up, lease, result)
            context = JobContext(acted_on, self.database, now, solve, lease, resources.clock)
            # A slow server must not keep the cores from other sites. During a solve the slot is the solver's.
            with resources.slots.aside() if task.job == "ingest" and turn.must_give_way else nullcontext():
                is_done = self._run(task, context, result)
            if is_done:
                # The job may have left messages in the outbox.
                tried -= {("announce", "mqtt")} if task.job != "announce" else set()
            # The file may have been read anew during a solve.
            site = self.watched.site

    def _solve_looking_up(
        self, lease: Lease, result: Round, task: Callable[..., Result], request: Request, /, *more: Any
    ) -> Result:
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(self._resources.solve, task, request, *more)
            while not wait([answer], self._resources.look_up_seconds).done:
                try:
                    self.refresh()
                    self._run_owed(self.site, self._resources.clock(), _Turn(result=result, jobs=_URGENT_JOBS), lease)
                except Exception as error:
                    # It must not pass for the solver's failure. If it lasts, publishing the plan meets it too.
                    log.warning("%s: %s", self.site.name, cause_of(error), extra={"site": self.site.name})
            return answer.result()

    def _next_task(
        self, site: Site, now: datetime, turn: _Turn, tried: set[tuple[str, str]]
    ) -> tuple[Task, Site] | None:
        """With the site as operators' actions had left it when the task was found to be owed."""
        if self._reload_is_unreported:
            return Task("reload", self.watched.path.name, self._report_reload), site
        with self.database.read() as connection:
            acted_on, moments = site_as_it_stands(connection, site, now), []
            pulls = self._feeds.owed_tasks(acted_on, connection, now, turn.at_once)
            for task in itertools.chain(pulls, owed_tasks(acted_on, connection, now)):
                moment = now if turn.at_once else may_run_at(site, connection, now, task, self._feeds.has_news)
                if moment > now or task.job not in turn.jobs or (task.job, task.subject) in tried:
                    moments.append(moment)
                elif task.can_wait and turn.must_give_way and turn.must_give_way():
                    turn.result.was_put_off = True
                else:
                    return task, acted_on
            if turn.must_give_way:
                moments += [*self._feeds.next_pulls(site), *self._broker_watch.next_looks(site)]
                until = min([next_change(site, connection, now), *moments])
                self._rest = Rest(read_stamp(connection, site.name), now, until)
        return None

    def _report_reload(self, context: JobContext) -> None:
        problem = self.watched.problem
        message = f"{problem}; the last good file stays in use" if problem else "the edited file is in use"
        context.report("reload", self.watched.path.name, "failed" if problem else "done", message)
        self._reload_is_unreported = False

    def _run(self, task: Task, context: JobContext, result: Round) -> bool:
        name = f"{task.job} {task.subject}"
        try:
            task.run(context)
        except (DatabaseUnavailableError, LeaseLostError):
            raise
        except OvertakenError as error:
            log.info("%s: %s: %s", context.site.name, name, error, extra={"site": context.site.name})
        except MissingDataError as error:
            context.report(task.job, task.subject, "waiting", cause_of(error))
            # Late measurements are normal; a missing plan is not.
            result.failed += [name] if task.job == "plan" else []
        except Exception as error:
            if not isinstance(error, ParkgridError):
                log.exception("%s: %s broke", context.site.name, name, extra={"site": context.site.name})
            status: JobStatus = "degraded" if isinstance(error, PartlyReadError) else "failed"
            context.report(task.job, task.subject, status, cause_of(error))
            result.failed.append(name)
        else:
            result.done.append(name)
            return True
        return False

    def close(self) -> None:
        self._feeds.close()
