"""The way in: a file or a table to the site's series, and what was understood of it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.cells import CellTable
from parkgrid.scheduler.files.channels import read_channels
from parkgrid.scheduler.files.conversion import ConvertedSeries, convert
from parkgrid.scheduler.files.cures import without_flags
from parkgrid.scheduler.files.formats.detection import read_bytes
from parkgrid.scheduler.files.formats.documents import Document
from parkgrid.scheduler.files.intervals import merged
from parkgrid.scheduler.files.members import joined_tables, naming_member, open_parts, several_members
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.files.raw import RawTable, on_its_own
from parkgrid.scheduler.files.table import read_table
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings

# A long series of short intervals is stored as quarter-hour means; its last days stay as they are,
# because the next file may overlap them.
_MERGE_FROM_ROWS = 100_000
_FINE_S = 300
_UNMERGED_S = 2 * 86400


@dataclass(frozen=True)
class Understanding:
    catalogue: Catalogue
    description: str
    zone: str
    converted: list[ConvertedSeries]
    unused_columns: str = ""
    # Only of a stream: why each series that could not be read was refused, and the series without any row.
    refused: Mapping[str, str] = field(default_factory=dict)
    silent: Sequence[str] = ()

    @property
    def set_aside(self) -> int:
        return sum(len(series.raw.set_aside) for series in self.converted)

    def series(self) -> dict[str, Readings]:
        return {series.raw.name: self._for_storing(series) for series in self.converted}

    def implausible(self) -> dict[str, Readings]:
        return {series.raw.name: series.implausible for series in self.converted if len(series.implausible)}

    def as_history(self, now: datetime | None = None) -> MemoryHistory:
        """Each value is known as it would have been."""
        dated = {name: self.catalogue.as_history(name, readings, None) for name, readings in self.series().items()}
        return MemoryHistory(dated, now, self.implausible())

    def _for_storing(self, series: ConvertedSeries) -> Readings:
        readings, calendar = series.readings, self.catalogue.calendar
        is_level = self.catalogue.use(series.raw.name).role is Role.LEVEL
        if len(readings) < _MERGE_FROM_ROWS or is_level or np.median(readings.end_s - readings.start_s) >= _FINE_S:
            return readings
        block_s = 900 if calendar.step_seconds % 900 == 0 else calendar.step_seconds
        split = int(np.searchsorted(readings.start_s, (readings.start_s[-1] - _UNMERGED_S) // block_s * block_s))
        return Readings.joined([merged(readings[:split], block_s), readings[split:]]) if split else readings

    def as_json(self) -> dict[str, Any]:
        label = self.catalogue.calendar.label
        return {
            "format": self.description,
            "zone": self.zone,
            "unused_columns": self.unused_columns,
            "series": {
                series.raw.name: {
                    "column": series.raw.origin,
                    "unit": series.unit,
                    "step_seconds": series.step_s,
                    "from": label(series.readings.start_s[0]) if len(series.readings) else None,
                    "to": label(series.readings.end_s[-1]) if len(series.readings) else None,
                    "rows_kept": len(series.readings),
                    "rows_set_aside": [
                        {"reason": reason, "rows": count, "first": place}
                        for reason, (count, place) in series.raw.set_aside.reasons.items()
                    ],
                    "notes": series.notes,
                }
                for series in self.converted
            },
        }

    def lines(self) -> list[str]:
        lines = [f"Read as {self.description}.", f"Time zone: {self.zone}."]
        for name, series in self.as_json()["series"].items():
            seconds = series["step_seconds"]
            step = (
                "irregular"
                if not seconds
                else f"{seconds / 3600:g} h"
                if seconds >= 3600
                else f"{seconds / 60:.4g} min"
            )
            span = f", {series['from']} to {series['to']}" if series["rows_kept"] else ""
            set_aside = sum(entry["rows"] for entry in series["rows_set_aside"])
            lines.append(
                f"{name}: from {series['column']}, unit {series['unit']}, step {step}{span}; "
                f"{series['rows_kept']:,} rows kept, {set_aside:,} set aside."
            )
            lines += [
                f"  {entry['rows']:,} set aside, first at {entry['first']}: {entry['reason']}."
                for entry in series["rows_set_aside"]
            ]
            lines += [f"  {note}" for note in series["notes"]]
        lines += [f"{name}: refused: {reason}" for name, reason in self.refused.items()]
        lines += [f"{name}: no rows." for name in self.silent]
        return lines + [f"Columns not used: {self.unused_columns}."] * bool(self.unused_columns)


@contextmanager
def blaming(origin: object) -> Iterator[None]:
    """The readers' messages continue a sentence that starts with the file's name."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{origin}: {error}") from None


def understand(table: RawTable, catalogue: Catalogue) -> Understanding:
    converted, refused = [], dict(table.refused)
    for series in table.series:
        with on_its_own(series.name, refused, table.is_stream):
            converted.append(convert(series, catalogue, table.is_stream))
    return Understanding(
        catalogue, table.description, table.zone, converted, table.unused_columns, refused, table.silent
    )


def parse_content(
    content: bytes,
    catalogue: Catalogue,
    options: TableOptions,
    common: ColumnChoice | None = None,
    *,
    is_stream: bool = False,
) -> RawTable:
    """`common` applies to the series that are found by their names. See `RawTable` for streams."""
    common = common or ColumnChoice()
    words = list(catalogue.series)
    for choice in [*options.series.values(), common]:
        words += [str(choice.column), *choice.where, *chain.from_iterable(choice.conditions.values())]
    parts = open_parts(content, words, options)
    if documents := [part for part in parts.values() if isinstance(part, Document)]:
        if len(documents) < len(parts):
            raise several_members(parts, "are of different formats")
        return read_channels(Document.joined(documents), options, catalogue, common, is_stream=is_stream)
    tables = {}
    for member, part in parts.items():
        assert isinstance(part, CellTable)
        with naming_member(member, parts):
            tables[member] = read_table(part, options, catalogue, common, is_stream=is_stream)
    return joined_tables(tables, options)


def read_file(
    path: Path, catalogue: Catalogue, options: TableOptions | None = None, common: ColumnChoice | None = None
) -> Understanding:
    """Raises `InputError` unless the file gives at least one value."""
    if options is None:
        return _without_flags(path, catalogue)
    for name in options.series:
        catalogue.use(name)
    with blaming(path):
        understanding = understand(parse_content(read_bytes(path), catalogue, options, common), catalogue)
        if not any(len(series.readings) for series in understanding.converted):
            raise InputError("holds no usable value. " + " ".join(line.strip() for line in understanding.lines()[2:]))
    return understanding


def _without_flags(path: Path, catalogue: Catalogue) -> Understanding:
    """For a command that has none of the flags that the messages name."""
    try:
        understanding = read_file(path, catalogue, TableOptions())
    except InputError as error:
        raise InputError(without_flags(str(error))) from None
    converted = [replace(each, notes=list(map(without_flags, each.notes))) for each in understanding.converted]
    return replace(understanding, converted=converted)
