"""What the sources that bring tables or samples have in common."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.files.options import TableOptions
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Source
from parkgrid.scheduler.times.durations import Duration, duration_seconds

# The file readers import pandas, so they are imported only when a source is pulled.
if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawTable


# A series that falls further behind the others is no longer waited for, or every pull would grow.
_LONGEST_LAG_S = 7 * 86400


class SourceError(OperationError):
    code = "source"


class TableSource(Source, TableOptions):
    def check_against(self, catalogue: Catalogue) -> None:
        for name in self.series:
            catalogue.use(name)


class Resuming(Source):
    """A source that can be asked for a span of time."""

    overlap: Duration = "2h"
    """How far before the stored mark each pull starts, to catch late corrections."""
    backfill: Duration = "90d"
    """How far back the first pull reaches."""
    timeout: Duration = "30s"
    """How long to wait for an answer."""

    def start_s(self, mark: str | None, now: datetime) -> int:
        now_s = int(now.timestamp())
        return (
            now_s - duration_seconds(self.backfill)
            if mark is None
            else min(int(mark), now_s) - duration_seconds(self.overlap)
        )

    def pages(self, mark: str | None, now: datetime, end_s: int, page_s: int) -> Iterator[tuple[int, int]]:
        """Spans that overlap as pulls do, so that no interval between two samples is lost at a seam."""
        overlap_s = duration_seconds(self.overlap)
        first_s = self.start_s(mark, now)
        for start_s in range(first_s, max(end_s - overlap_s, first_s + 1), page_s):
            yield start_s, min(start_s + page_s + overlap_s, end_s)


def as_batch(table: "RawTable", catalogue: Catalogue) -> Batch:
    from parkgrid.scheduler.files.reading import understand

    understanding = understand(table, catalogue)
    return Batch(
        series=understanding.series(), summary=" ".join(understanding.lines()), set_aside=understanding.set_aside
    )


def resumed(table: "RawTable", marks: Mapping[str, str]) -> tuple["RawTable", dict[str, str | None]]:
    """A counter's first interval starts at its last reading of the batch before, which a mark remembers."""
    joined, new_marks = [], {}
    for series in table.series:
        known = np.flatnonzero(~np.isnan(series.values))
        if series.counter and len(known):
            name, factor = f"counter {series.name}", series.unit.factor if series.unit else 1.0
            last_s, last_kwh = json.loads(marks.get(name, "[0, 0]"))
            if series.moment_s[known[-1]] > last_s:
                new_marks[name] = json.dumps([int(series.moment_s[known[-1]]), series.values[known[-1]] * factor])
            if 0 < series.moment_s[0] - last_s <= 86400:
                series = replace(
                    series,
                    moment_s=np.append(last_s, series.moment_s),
                    values=np.append(last_kwh / factor, series.values),
                )
        joined.append(series)
    return replace(table, series=joined), dict(new_marks)


def latest_mark(batch: Batch, mark: str | None, now: datetime) -> str | None:
    """The end of the series that lags most, so that its late rows are still asked for; never the future."""
    ends = [min(int(readings.end_s.max()), int(now.timestamp())) for readings in batch.series.values() if len(readings)]
    return str(max(min(ends), max(ends) - _LONGEST_LAG_S, int(mark or 0))) if ends else mark
