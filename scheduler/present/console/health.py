"""What is wrong with a site's sources, data, jobs and plans, each with its cure."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from parkgrid.models.park.kinds.hold import NOT_KEPT
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.findings import count_findings
from parkgrid.scheduler.database.job_runs import last_run, latest_runs
from parkgrid.scheduler.database.plan_reading import latest_plan
from parkgrid.scheduler.database.series import last_known_end_s
from parkgrid.scheduler.inputs.estimates import is_imbalance_price
from parkgrid.scheduler.jobs.agenda import overdue_days
from parkgrid.scheduler.present.action_wording import local_time
from parkgrid.scheduler.present.console.answers import Answer, Tone
from parkgrid.scheduler.present.console.day import figure
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.site.series import terms_of
from parkgrid.scheduler.times.clock import from_epoch
from parkgrid.scheduler.times.days import DAY
from parkgrid.scheduler.times.durations import duration_seconds

# As the alert on stale data has it, but for a series that comes once a day, or sleeps at night.
_STALE_S, _SLOW_S, _STALE_IF_SLOW_S = 6 * 3600, 4 * 3600, 30 * 3600
_LONGEST_RETRY = timedelta(minutes=15)
_RETRIED = "It is tried again by itself."
_JOB_CURES = {
    "plan": f"Run `parkgrid check` on the site file to see what is missing. {_RETRIED}",
    "redispatch": f"The last schedule stays in force. {_RETRIED}",
    "settle": "Import the day's readings, and it is settled by itself.",
    "announce": f"Controllers on MQTT keep old setpoints. Check the broker and [mqtt]. {_RETRIED}",
    "file": "Correct the file and drop it in again, or try it with `parkgrid import`.",
}


@dataclass(frozen=True)
class Trouble:
    tone: Tone
    what: str
    # The message that it ended with, if any.
    why: str
    cure: str


def verdict(troubles: list[Trouble]) -> Answer:
    if not troubles:
        return Answer("Nothing", "Sources, data, jobs and plans are in order.", "good")
    more = f", and {len(troubles) - 1} more" * (len(troubles) > 1)
    word = "fault" if troubles[0].tone == "fault" else "warning"
    count = sum(trouble.tone == word for trouble in troubles)
    return Answer(f"{count} {word}{'s' * (count > 1)}", f"{troubles[0].what}{more}.", troubles[0].tone)


def troubles_of(site: Site, file_problem: str | None, connection: Transaction, now: datetime) -> list[Trouble]:
    """The faults first."""
    found = [trouble for look in (_sources, _plans, _jobs, _data) for trouble in look(site, connection, now)]
    if file_problem:
        cure = "Correct it. The last good one stays in use, but only until a restart."
        found.insert(0, Trouble("fault", "The edited site file was refused", _message(file_problem), cure))
    return sorted(found, key=lambda trouble: trouble.tone != "fault")


def _message(cause: str) -> str:
    """Without its code."""
    code, _, message = cause.partition(": ")
    return message if code.isidentifier() and message else cause


def _sources(site: Site, connection: Transaction, now: datetime) -> Iterator[Trouble]:
    for name, source in site.source.items():
        last, patience = (
            last_run(connection, site.name, "ingest", name),
            timedelta(seconds=duration_seconds(source.every)),
        )
        if last and last.status != "done":
            what = f"Source {name} {'fails' if last.status == 'failed' else 'is read only in part'}"
            cure = f"Check the system behind [source.{name}]; `parkgrid check` tries it. {_RETRIED}"
            since = f"Since {local_time(site, last.first_at, now)}: {_message(last.message)}"
            yield Trouble("fault" if last.status == "failed" else "warning", what, since, cure)
        elif last and now - last.last_at > 2 * patience + _LONGEST_RETRY:
            what = f"Source {name} has not been read since {local_time(site, last.last_at, now)}"
            yield Trouble("warning", what, "", "See the daemon's log for a job that hangs.")


def _plans(site: Site, connection: Transaction, now: datetime) -> Iterator[Trouble]:
    today, overdue = site.calendar.day_of(now), overdue_days(site, connection, now)
    for word, day in (("today", today), ("tomorrow", today + DAY)):
        plan = latest_plan(connection, site.name, day, kind=None)
        if day in overdue:
            last = last_run(connection, site.name, "plan", day.isoformat())
            yield Trouble(
                "fault", f"There is no plan yet for {word}", _message(last.message) if last else "", _JOB_CURES["plan"]
            )
        if plan is None:
            continue
        if plan.status == "fallback":
            cure = "Mend the cause. Until the gate closes it is replaced by itself; after that, run `parkgrid plan`."
            yield Trouble("warning", f"The plan for {word} is a fallback", _message(plan.cause or ""), cure)
        warnings = plan.warnings.splitlines()
        if plan.unserved_kwh > 0.01:
            what = f"The plan for {word} leaves {figure(plan.unserved_kwh)} kWh unserved"
            why = " ".join(warning for warning in warnings if warning.startswith("Unserved"))
            yield Trouble(
                "fault", what, why, "Lower the load, end an outage or a hold, or correct the site file's limits."
            )
        for warning in (warning for warning in warnings if warning.startswith(NOT_KEPT)):
            yield Trouble(
                "warning", f"A hold cannot be kept {word}", warning, "Undo it, and ask for less or for a shorter time."
            )


def _jobs(site: Site, connection: Transaction, now: datetime) -> Iterator[Trouble]:
    today = site.calendar.day_of(now)
    overdue = {day.isoformat() for day in overdue_days(site, connection, now)}
    for run in latest_runs(connection, site.name, now - DAY):
        if run.job in ("plan", "redispatch"):
            # A fallback and a missing plan have been named already, and a past day needs neither job any more.
            is_news = run.status != "degraded" and run.subject >= today.isoformat() and run.subject not in overdue
        elif run.job == "settle":
            # Yesterday's readings may well still be on their way.
            is_news = run.status == "failed" or run.subject < (today - DAY).isoformat()
        else:
            is_news = run.job not in ("ingest", "reload") and (run.job != "announce" or site.mqtt is not None)
        if is_news and run.status != "done":
            what = f"Job {run.job} {run.subject} {'waits for data' if run.status == 'waiting' else 'failed'}"
            tone: Tone = "fault" if run.status == "failed" and run.job != "file" else "warning"
            yield Trouble(tone, what, _message(run.message), _JOB_CURES.get(run.job, _RETRIED))


def latest_end_s(site: Site, connection: Transaction, name: str, now: datetime) -> float:
    return oldest_end_s(site, name, lambda term: last_known_end_s(connection, site.name, term, now))


def oldest_end_s(site: Site, name: str, end_s_of: Callable[[str], int | None]) -> float:
    """Minus infinity without any value. A sum is as old as its oldest term."""
    stored = {name, *(term for _, term in terms_of(site.series, name))} - set(site.sums)
    return min(end_s_of(term) or -math.inf for term in stored)


def _data(site: Site, connection: Transaction, now: datetime) -> Iterator[Trouble]:
    asleep = {plant.measured for plant in site.renewable.values()}
    for name, use in site.catalogue.series.items():
        end_s, allowed_s = latest_end_s(site, connection, name, now), 0
        if not use.is_known_ahead or is_imbalance_price(site, name):
            was_slow = _SLOW_S < (now - DAY).timestamp() - latest_end_s(site, connection, name, now - DAY) < math.inf
            allowed_s = _STALE_IF_SLOW_S if was_slow or name in asleep else _STALE_S
        if name not in site.sums and now.timestamp() - end_s > allowed_s:
            since = f"after {local_time(site, from_epoch(end_s), now)}" if math.isfinite(end_s) else "at all"
            cure = "Check the source that brings it, and import the gap."
            yield Trouble("warning", f"Series {name} has no value {since}", "", cure)
    for (name, reason), count in count_findings(connection, site.name, int((now - DAY).timestamp())).items():
        if reason.sets_aside:
            cure = "Check the meter. The view reading_findings lists them."
            yield Trouble("warning", f"Series {name} has {count} faulty reading(s)", f"They were {reason.value}.", cure)


def work_rows(site: Site, connection: Transaction, now: datetime) -> list[tuple[str, str, str, str]]:
    """Each source's and each job's latest run: what, its status, when, and its message."""
    runs: dict[str, Any] = {f"source {name}": last_run(connection, site.name, "ingest", name) for name in site.source}
    runs |= {run.job: run for run in latest_runs(connection, site.name, now - 2 * DAY) if run.job != "ingest"}
    return [
        (name, "not yet run", "", "")
        if run is None
        else (
            name if run.job == "ingest" else f"{name} {run.subject}",
            run.status,
            local_time(site, run.last_at, now),
            run.message,
        )
        for name, run in runs.items()
    ]
