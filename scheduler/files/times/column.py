"""A table's times: which rows have one, in which zone, and whether it starts or ends an interval."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import SAMPLE_ROWS, Cell, Cells, CellTable, as_cell, cell_text
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.options import TableOptions, parse_zone
from parkgrid.scheduler.files.times.instants import Instants, localise
from parkgrid.scheduler.files.times.numbers import time_number_as_text, time_numbers_as_text
from parkgrid.scheduler.files.times.wall_times import NO_OFFSET, parse_wall_times, usual_length_s
from parkgrid.scheduler.times.durations import duration_seconds

_ZONES_IN_HEADERS = (
    (r"\b(cet|cest|mez|mesz)\b", "Europe/Berlin"),
    (r"\b(eet|eest)\b", "Europe/Athens"),
    (r"\b(wet|west)\b", "Europe/Lisbon"),
)


class TimeColumn:
    def __init__(
        self,
        sheet: CellTable,
        layout: Layout,
        columns: Mapping[int, Cells],
        options: TableOptions,
        site_zone: tzinfo,
        is_stream: bool,
    ) -> None:
        self._place: Callable[[Any], str] = lambda row: sheet.place(layout.first_row + int(row))
        self._options = options
        self._latest: tuple[Integers, bool, Instants] | None = None
        self._zone, zone_reason = _zone(layout, options, site_zone)
        self.texts = _texts(layout, columns)
        self.times = parse_wall_times(self.texts, self._zone, options.date_order)
        for row in np.flatnonzero(~self.times.is_time):
            # Totals, footers and repeated headers start with a word or with nothing.
            if not is_stream and re.match(r"\s*\d+\s*[-/.年: ]\s*\d|\s*\d{6}", self.texts[row]):
                cure = "Mend or remove the row" + (", or give --date-order." if self.times.date_order else ".")
                raise InputError(f'{self._place(row)}: "{self.texts[row][:60]}" is not a date and time. {cure}')
        if not self.times.is_time.any():
            raise InputError(
                f'has no date that exists, and "{self.texts[0][:60]}" comes nearest. Check the column of times.'
            )

        self.interval_s = duration_seconds(options.step) if options.step else self.times.interval_s
        if layout.end_column is not None and not self.interval_s:
            ends = parse_wall_times(
                _as_text(columns[layout.end_column][:SAMPLE_ROWS]), self._zone, self.times.date_order
            )
            self.interval_s = usual_length_s(
                (ends.wall_s - self.times.wall_s[:SAMPLE_ROWS])[ends.is_time & self.times.is_time[:SAMPLE_ROWS]]
            )
        self.marks_ends = self._marks_ends(layout)
        has_offset = self.times.offset_s[self.times.is_time] != NO_OFFSET
        self.zone_description = "as the times state" if has_offset.all() else f"{self._zone} ({zone_reason})"

    def _marks_ends(self, layout: Layout) -> bool:
        if self._options.stamps or self.times.interval_s:
            return self._options.stamps == "end" and not self.times.interval_s
        times = self.times[self.times.is_time]
        if layout.names_ends or not times.is_midnight_as_24.any():
            return layout.names_ends
        first_s, step_s = times.wall_s.min() % 86400, usual_length_s(np.abs(np.diff(times.wall_s)))
        if first_s not in (0, step_s):
            raise InputError('has times of "24:00", which often end an interval. Say --stamps end or --stamps start.')
        return bool(first_s)

    def instants(self, rows: Integers, is_interval: bool) -> Instants:
        # The series of a wide table all have the same rows.
        if self._latest is None or self._latest[1] != is_interval or not np.array_equal(self._latest[0], rows):
            self._latest = rows, is_interval, self._localised(rows, is_interval)
        return self._latest[2]

    def _localised(self, rows: Integers, is_interval: bool) -> Instants:
        times, repeated_hour = self.times[rows], self._options.repeated_hour
        found = localise(times, self._zone, repeated_hour)
        if self.marks_ends and is_interval and (times.offset_s == NO_OFFSET).any():
            # "Hour ending 02:00" can also be a mere label for the hour from 01:00, whatever the clock then shows.
            step_s = self.interval_s or usual_length_s(np.abs(np.diff(times.wall_s))) or 3600
            strict, labelled = (
                localise(times, self._zone, None),
                localise(replace(times, wall_s=times.wall_s - step_s), self._zone, None),
            )
            if _flaws(labelled) < _flaws(strict):
                found = localise(replace(times, wall_s=times.wall_s - step_s), self._zone, repeated_hour)
                found = replace(found, moment_s=found.moment_s + step_s)
        return found

    def refuse_ambiguous(self, row: int) -> None:
        raise InputError(
            f'{self._place(row)}: "{self.texts[row]}" happens twice in {self._zone}, and is ambiguous because the '
            "file does not have it twice. If the file's clock does not change, give its zone with --timezone; "
            "else say --repeated-hour first or second."
        )

    def refuse_skipped(self, row: int) -> None:
        raise InputError(
            f'{self._place(row)}: "{self.texts[row]}" has a value, but the clocks of {self._zone} skip that time. '
            "Give the file's real zone with --timezone, like UTC or UTC+1. If the zone is right, set the row aside "
            "with --skipped-hour drop."
        )


def _flaws(found: Instants) -> int:
    repeats = len(found.moment_s) - len(np.unique(found.moment_s))
    return int(found.is_skipped.sum() + found.is_ambiguous.sum() + repeats)


def _zone(layout: Layout, options: TableOptions, site_zone: tzinfo) -> tuple[tzinfo, str]:
    if options.timezone:
        return parse_zone(options.timezone), "as given"
    label = layout.time_label.replace("_", " ")
    for text in re.findall(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_]+", layout.time_label) + re.findall(
        r"(?i)\b(?:utc|gmt)(?: ?[+-][\d:]+)?", label
    ):
        with suppress(ValueError):
            return parse_zone(text), "from the header"
    named = (ZoneInfo(name) for pattern, name in _ZONES_IN_HEADERS if re.search(pattern, label.lower()))
    return next(((zone, "from the header") for zone in named), (site_zone, "the site's"))


def _as_text(cells: Cells) -> Cells:
    return (
        cells
        if pd.api.types.infer_dtype(cells, skipna=False) == "string"
        else np.array(list(map(cell_text, cells)), dtype=object)
    )


def _by_distinct(cells: Cells, change: Callable[[Cell], str]) -> Cells:
    codes, distinct_cells = pd.factorize(cells, use_na_sentinel=False)
    return np.array([change(cell) for cell in distinct_cells], dtype=object)[codes]


def _texts(layout: Layout, columns: Mapping[int, Cells]) -> Cells:
    dates = columns[layout.time_column]
    if layout.clock_column is None:
        return time_numbers_as_text(dates) if layout.is_time_number else _as_text(dates)

    def clock_text(cell: Cell) -> str:
        text = cell_text(cell)
        if not re.fullmatch(r"[0-9]{1,2}|0[.,][0-9]+", text):
            return re.sub(r"^(\d\d?:\d\d)-(?=\d)", r"\1 - ", text)
        # A whole hour, or a spreadsheet's fraction of a day.
        number = float(text.replace(",", "."))
        return str(as_cell(timedelta(hours=number) if layout.counts_hours or number > 1 else timedelta(days=number)))

    days = _by_distinct(dates, lambda cell: time_number_as_text(cell).removesuffix(" 00:00:00"))
    clocks = _by_distinct(columns[layout.clock_column], clock_text)
    # A row without a time of day, like a day's total, is no reading at midnight.
    return np.where([bool(re.search(r"\d", clock)) for clock in clocks], days + " " + clocks, clocks)
