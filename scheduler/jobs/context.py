"""What a job works with: a site, its database, the time, and the right to write."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Protocol, TypeVar

from parkgrid.models.plan import Request
from parkgrid.scheduler.database.connection import Database, Transaction
from parkgrid.scheduler.database.findings import save_findings
from parkgrid.scheduler.database.job_runs import JobStatus, record_run
from parkgrid.scheduler.database.leases import Lease
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.database.sites import register_site
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory, CleanStoredHistory
from parkgrid.scheduler.series.findings import Finding
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.clock import Clock

log = logging.getLogger("parkgrid")
Result = TypeVar("Result")


class Solve(Protocol):
    def __call__(self, task: Callable[..., Result], request: Request, /, *more: Any) -> Result: ...


def solve_here(task: Callable[..., Result], request: Request, /, *more: Any) -> Result:
    return task(request, *more)


@dataclass(frozen=True)
class JobContext:
    site: Site
    database: Database
    now: datetime
    solve: Solve = solve_here
    lease: Lease | None = None
    # The running clock, for checking that a result is still in time when it is published.
    clock: Clock | None = None
    # What each history has found in the readings. The job's next write records it.
    _findings: list[list[Finding]] = field(default_factory=list, init=False, repr=False, compare=False)

    @property
    def today(self) -> date:
        return self.site.calendar.day_of(self.now)

    @property
    def latest_now(self) -> datetime:
        return self.clock() if self.clock else self.now

    def history(self, connection: Transaction) -> CleanStoredHistory:
        clean = CleanHistory(self.site, StoredHistory(connection, self.site.name, self.now))
        self._findings.append(clean.findings)
        return CleanStoredHistory(connection, self.site.name, self.now, clean=clean)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """A transaction that holds the site's lock, and commits only if the lease is still ours."""
        with self.database.write() as connection:
            register_site(connection, self.site)
            yield connection
            findings = [finding for found in self._findings for finding in found]
            self._findings.clear()
            if findings:
                save_findings(connection, self.site.name, findings, self.now)
            if self.lease:
                self.lease.confirm(connection)

    @contextmanager
    def finishing(self, job: str, subject: str) -> Iterator[tuple[Transaction, "Verdict"]]:
        """A write that records the job's run with its results, and logs it once they are committed."""
        verdict = Verdict()
        with self.write() as connection:
            yield connection, verdict
            is_news = record_run(connection, self.site.name, job, subject, verdict.status, verdict.message, self.now)
        level = {"done": logging.INFO, "failed": logging.ERROR}.get(verdict.status, logging.WARNING)
        log.log(
            level if is_news else logging.DEBUG,
            "%s: %s %s: %s: %s",
            self.site.name + " (simulated)" * self.site.site.simulated,
            job,
            subject,
            verdict.status,
            verdict.message,
            extra={"site": self.site.name, "job": job, "subject": subject, "status": verdict.status},
        )

    def report(self, job: str, subject: str, status: JobStatus, message: str) -> None:
        with self.finishing(job, subject) as (_, verdict):
            verdict.status, verdict.message = status, message


@dataclass
class Verdict:
    status: JobStatus = "done"
    message: str = ""
