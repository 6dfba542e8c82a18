"""Store what sources and imports bring."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from parkgrid.models.errors import InputError
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.implausible import write_implausible
from parkgrid.scheduler.database.job_runs import add_to_tally, record_run, set_tally
from parkgrid.scheduler.database.marks import read_marks, write_marks
from parkgrid.scheduler.database.series import Written, write_readings
from parkgrid.scheduler.jobs.context import JobContext, Verdict, log
from parkgrid.scheduler.jobs.rescaling import withdraw_misled_forecasts
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.tabular import BusyError, SourceError

_NOT_BEFORE = "not before"
_LONGEST_WAIT_S = 86400
_CHECKED_S = 31 * 86400


def store_series(
    context: JobContext,
    connection: Transaction,
    source: str,
    series: Mapping[str, Readings],
    set_aside: int,
    implausible: Mapping[str, Readings] | None = None,
) -> Written:
    site, catalogue, written = context.site.name, context.site.catalogue, Written()
    for name, readings in series.items():
        own = write_readings(connection, site, name, catalogue.use(name).unit, readings, context.now)
        withdraw_misled_forecasts(connection, context.site, name, readings, own)
        write_implausible(connection, site, name, (implausible or {}).get(name, readings[:0]), readings)
        written += own
    add_to_tally(connection, site, "rows_ingested", source, written.new + written.corrected)
    add_to_tally(connection, site, "rows_set_aside", source, set_aside)
    return written


def import_history(
    context: JobContext,
    subject: str,
    series: Mapping[str, Readings],
    set_aside: int,
    implausible: Mapping[str, Readings] | None = None,
) -> Written:
    """All of the series are stored, or none."""
    catalogue = context.site.catalogue
    dated = {name: catalogue.as_history(name, readings, context.now) for name, readings in series.items()}
    with context.write() as connection:
        written = store_series(context, connection, "import", dated, set_aside, implausible)
        _check_stored(context, connection, dated)
        record_run(connection, context.site.name, "import", subject, "done", str(written), context.now)
    return written


def _check_stored(context: JobContext, connection: Transaction, series: Mapping[str, Readings]) -> None:
    """So that faults show before the first plan. Older ones show once a job reads them."""
    history = context.history(connection)
    for name, readings in series.items():
        if len(readings):
            end_s = int(readings.end_s.max())
            history.readings(name, max(int(readings.start_s.min()), end_s - _CHECKED_S), end_s)


class PartlyReadError(SourceError):
    """A part of a source cannot be read. The rest was stored, and keeps its pace."""


@dataclass
class Pulled:
    has_news: bool = False
    refusals: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def ingest(context: JobContext, source: str, feed: Feed, pulled: Pulled) -> None:
    """`pulled` is filled as batches are stored, so that it holds even if the pull then fails."""
    site, started = context.site.name, time.monotonic()
    with context.database.read() as connection:
        marks = read_marks(connection, site, source)
    # A longer wait than any that is ever stored means that the clock was set back.
    if 0 < int(marks.get(_NOT_BEFORE, 0)) - context.latest_now.timestamp() <= _LONGEST_WAIT_S:
        moment = context.site.calendar.label(int(marks[_NOT_BEFORE]))
        raise SourceError(f"The server wants no request before {moment}. If that is common, raise every.")
    if _NOT_BEFORE in marks:
        _store(context, source, Batch(marks={_NOT_BEFORE: None}), pulled)
    try:
        for batch in feed.pull(marks, context.now):
            _store(context, source, batch, pulled)
    except BusyError as error:
        not_before_s = int(context.latest_now.timestamp() + min(error.wait_s, _LONGEST_WAIT_S))
        _store(context, source, Batch(marks={_NOT_BEFORE: str(not_before_s)}), pulled)
        raise
    if pulled.refusals:
        raise PartlyReadError(" ".join(dict.fromkeys([*pulled.refusals, *pulled.notes])))
    with context.finishing("ingest", source) as (connection, verdict):
        set_tally(connection, site, "source_pulled_at", source, context.now.timestamp())
        set_tally(connection, site, "source_seconds", source, time.monotonic() - started)
        verdict.message = "the source answers" + (". " + " ".join(dict.fromkeys(pulled.notes))) * bool(pulled.notes)


def _store(context: JobContext, source: str, batch: Batch, pulled: Pulled) -> None:
    site, catalogue = context.site.name, context.site.catalogue
    # Only files are worth a record each; a stream would add one every minute.
    with context.finishing("file", batch.subject) if batch.subject else _unrecorded(context) as (connection, verdict):
        series = {name: catalogue.as_arriving(name, readings, context.now) for name, readings in batch.series.items()}
        written = store_series(context, connection, source, series, batch.set_aside, batch.implausible)
        write_marks(connection, site, source, batch.marks)
        verdict.message = f"{written}. {batch.summary}"
        if batch.refusal:
            verdict.status, verdict.message = "failed", f"{InputError.code}: {batch.refusal}"
    pulled.has_news |= written.new + written.corrected > 0
    if not batch.subject:
        pulled.refusals += filter(None, [batch.refusal])
        pulled.notes += batch.notes
        if batch.set_aside:
            log.warning("%s: source %s: %s", site, source, batch.summary, extra={"site": site})


@contextmanager
def _unrecorded(context: JobContext) -> Iterator[tuple[Transaction, Verdict]]:
    with context.write() as connection:
        yield connection, Verdict()
