"""What the sources that bring tables or samples have in common."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from parkgrid.models.errors import OperationError
from parkgrid.scheduler.files.cures import for_source
from parkgrid.scheduler.files.options import TableOptions
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Source
from parkgrid.scheduler.times.durations import Duration

# The file readers import pandas, so they are imported only when a source is pulled.
if TYPE_CHECKING:
    from parkgrid.scheduler.files.table import RawTable


class SourceError(OperationError):
    code = "source"


class BusyError(SourceError):
    """The server said how long it wants to be left alone."""

    def __init__(self, message: str, wait_s: float) -> None:
        super().__init__(message)
        self.wait_s = wait_s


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


def as_batch(table: "RawTable", catalogue: Catalogue) -> Batch:
    from parkgrid.scheduler.files.reading import understand

    understanding = understand(table, catalogue)
    return Batch(
        series=understanding.series(),
        summary=" ".join(understanding.lines()),
        set_aside=understanding.set_aside,
        implausible=understanding.implausible(),
        refusal=" ".join(f'Series "{name}": {reason}' for name, reason in understanding.refused.items()) or None,
        notes=[
            for_source(f'Series "{series.raw.name}": {note}')
            for series in understanding.converted
            for note in series.notes
        ],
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
