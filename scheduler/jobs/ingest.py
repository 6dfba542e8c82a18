"""Store what sources and imports bring."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from parkgrid.models.errors import InputError
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.job_runs import add_to_tally, record_run, set_tally
from parkgrid.scheduler.database.marks import read_marks, write_marks
from parkgrid.scheduler.database.series import Written, write_readings
from parkgrid.scheduler.jobs.context import JobContext, Verdict, log
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.sources.source import Feed


def store_series(
    context: JobContext, connection: Transaction, source: str, series: Mapping[str, Readings], set_aside: int
) -> Written:
    site, catalogue, written = context.site.name, context.site.catalogue, Written()
    for name, readings in series.items():
        written += write_readings(connection, site, name, catalogue.use(name).unit, readings, context.now)
    add_to_tally(connection, site, "rows_ingested", source, written.new + written.corrected)
    add_to_tally(connection, site, "rows_set_aside", source, set_aside)
    return written


def import_history(context: JobContext, subject: str, series: Mapping[str, Readings], set_aside: int) -> Written:
    """All of the series are stored, or none."""
    catalogue = context.site.catalogue
    dated = {name: catalogue.as_history(name, readings, context.now) for name, readings in series.items()}
    with context.write() as connection:
        written = store_series(context, connection, "import", dated, set_aside)
        record_run(connection, context.site.name, "import", subject, "done", str(written), context.now)
    return written


def ingest(context: JobContext, source: str, feed: Feed) -> bool:
    """Returns whether anything new was stored."""
    site, catalogue = context.site.name, context.site.catalogue
    with context.database.read() as connection:
        marks = read_marks(connection, site, source)
    started, has_news = time.monotonic(), False
    for batch in feed.pull(marks, context.now):
        # Only files are worth a record each; a stream would add one every minute.
        with (
            context.finishing("file", batch.subject) if batch.subject else _unrecorded(context) as (connection, verdict)
        ):
            series = {
                name: catalogue.as_arriving(name, readings, context.now) for name, readings in batch.series.items()
            }
            written = store_series(context, connection, source, series, batch.set_aside)
            write_marks(connection, site, source, batch.marks)
            verdict.message = f"{written}. {batch.summary}"
            if batch.refusal:
                verdict.status, verdict.message = "failed", f"{InputError.code}: {batch.refusal}"
        if batch.set_aside and not batch.subject:
            log.warning("%s: source %s: %s", site, source, batch.summary, extra={"site": site})
        has_news |= written.new + written.corrected > 0
    with context.finishing("ingest", source) as (connection, verdict):
        set_tally(connection, site, "source_pulled_at", source, context.now.timestamp())
        set_tally(connection, site, "source_seconds", source, time.monotonic() - started)
        verdict.message = "the source answers"
    return has_news


@contextmanager
def _unrecorded(context: JobContext) -> Iterator[tuple[Transaction, Verdict]]:
    with context.write() as connection:
        yield connection, Verdict()
