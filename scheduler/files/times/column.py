"""A table's times: which rows have one, in which zone, and whether it starts or ends an interval."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import SAMPLE_ROWS, Cell, Cells, CellTable, as_cell, cell_text
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.options import TableOptions
from parkgrid.scheduler.files.times.instants import Instants, localise
from parkgrid.scheduler.files.times.numbers import time_number_as_text, time_numbers_as_text
from parkgrid.scheduler.files.times.periods import period_step_s, period_times
from parkgrid.scheduler.files.times.stamps import Verdict, by_clock_change, by_span, flaws, step_of, with_midnight_as_24
from parkgrid.scheduler.files.times.wall_times import NO_OFFSET, WallTimes, parse_wall_times, usual_length_s
from parkgrid.scheduler.files.times.zones import find_zone
from parkgrid.scheduler.times.durations import duration_seconds


@dataclass(frozen=True)
class Stamped:
    instants: Instants
    verdict: Verdict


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
        self._latest: tuple[Integers, bool, Stamped] | None = None
        self._zone, zone_reason = find_zone(layout, options.timezone, site_zone)
        if periods := self._periods(layout, columns):
            self.texts, self.times = periods
        else:
            self.texts = _texts(layout, columns)
            self.times = self._parsed(self.texts, options.date_order)
        for row in np.flatnonzero(~self.times.is_time):
            # Totals, footers and repeated headers start with a word or with nothing.
            if not is_stream and re.match(r"\s*\d+\s*[-/.年: ]\s*\d|\s*\d{6}|\s*[\d/.-]+\ufffd", self.texts[row]):
                cure = "Mend or remove the row" + (", or give --date-order." if self.times.date_order else ".")
                raise InputError(f'{self._place(row)}: "{self.texts[row][:60]}" is not a date and time. {cure}')
        if not self.times.is_time.any():
            raise InputError(
                f'has no date that exists, and "{self.texts[0][:60]}" comes nearest. Check the column of times.'
            )

        self.interval_s = duration_seconds(options.step) if options.step else self.times.interval_s
        if layout.end_column is not None and not self.interval_s:
            ends = self._parsed(_as_text(columns[layout.end_column][:SAMPLE_ROWS]), self.times.date_order)
            self.interval_s = usual_length_s(
                (ends.wall_s - self.times.wall_s[:SAMPLE_ROWS])[ends.is_time & self.times.is_time[:SAMPLE_ROWS]]
            )
        if (options.stamps or layout.stamps) != "start":
            self.times = with_midnight_as_24(self.times)
        self._stated = self._stated_stamps(layout)
        # A stream's span is that of the request, and says nothing of its stamps.
        has_span = self._stated is None and not is_stream
        self._by_span = by_span(self.times[self.times.is_time], self._zone, site_zone) if has_span else Verdict()
        has_offset = (self.times.offset_s[self.times.is_time] != NO_OFFSET).all() and not periods
        self.zone_description = "as the times state" if has_offset else f"{self._zone} ({zone_reason})"

    def _parsed(self, texts: Cells, date_order: str | None) -> WallTimes:
        return parse_wall_times(texts, self._zone, date_order, bool(self._options.timezone))

    def _periods(self, layout: Layout, columns: Mapping[int, Cells]) -> tuple[Cells, WallTimes] | None:
        """The texts and times of a table that numbers the periods of each day."""
        if layout.clock_column is None or not (layout.counts_periods or layout.counts_hours):
            return None
        clocks = _by_distinct(columns[layout.clock_column], cell_text)
        numbers = np.array([int(text) if re.fullmatch("[0-9]{1,3}", text) else -1 for text in clocks])
        if numbers.max() < 0 or (layout.counts_hours and (self._options.stamps or 0 in numbers or numbers.max() < 23)):
            return None
        numbers -= 0 not in numbers
        step_s = duration_seconds(self._options.step) if self._options.step else period_step_s(numbers.max() + 1)
        if step_s is None:
            raise InputError(
                f"numbers the periods of its days in {layout.title(layout.clock_column)}, but has no whole day. Give "
                "their length with --step, like 30min."
            )
        days = _days(layout, columns)
        dates = self._parsed(days, self._options.date_order)
        values = [cells for column, cells in columns.items() if column in layout.number_columns]
        times = period_times(dates, numbers, step_s, self._zone, values, self._place)
        if layout.counts_hours and not _counts_on(times, numbers):
            return None
        # Without its date, a row that pads its day or sums it up is not taken for a broken one.
        return np.where(times.is_time | ~dates.is_time & (numbers >= 0), days + " period " + clocks, ""), times

    def _stated_stamps(self, layout: Layout) -> str | None:
        if self._options.stamps or self.times.interval_s:
            return "start" if self.times.interval_s else self._options.stamps
        times = self.times[self.times.is_time]
        if layout.stamps == "end" or not times.is_midnight_as_24.any():
            return layout.stamps or ("start" if layout.end_column is not None else None)
        first_s, step_s = times.wall_s.min() % 86400, step_of(times)
        if first_s not in (0, step_s):
            raise InputError('has times of "24:00", which often end an interval. Say --stamps end or --stamps start.')
        return "end" if first_s else "start"

    def stamped(self, rows: Integers, is_interval: bool) -> Stamped:
        # The series of a wide table all have the same rows.
        if self._latest is None or self._latest[1] != is_interval or not np.array_equal(self._latest[0], rows):
            self._latest = rows, is_interval, self._stamped(self.times[rows], is_interval)
        return self._latest[2]

    def _stamped(self, times: WallTimes, is_interval: bool) -> Stamped:
        repeated_hour, verdict = self._options.repeated_hour, Verdict(self._stated == "end")
        found = localise(times, self._zone, repeated_hour)
        if not is_interval or not len(times.wall_s):
            return Stamped(found, verdict)
        strict = localise(times, self._zone, None) if repeated_hour else found
        if self._stated is None:
            by_change = by_clock_change(times, strict, self._zone)
            verdict = by_change if by_change.marks_ends else self._by_span
        if verdict.doubt:
            raise InputError(f"{verdict.doubt}. Say --stamps end or --stamps start.")
        if verdict.marks_ends and (times.offset_s == NO_OFFSET).any():
            # "Hour ending 02:00" can also be a mere label for the hour from 01:00, whatever the clock then shows.
            step_s = self.interval_s or usual_length_s(np.abs(np.diff(times.wall_s))) or 3600
            labelled = replace(times, wall_s=times.wall_s - step_s)
            if flaws(localise(labelled, self._zone, None)) < flaws(strict):
                found = localise(labelled, self._zone, repeated_hour)
                found = replace(found, moment_s=found.moment_s + step_s)
        return Stamped(found, verdict)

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


def _counts_on(times: WallTimes, numbers: Integers) -> bool:
    """Whether hours run from 1 to 23 or 25 where the clocks change. Otherwise they are hours of the clock."""
    counted = numbers[times.is_time & (times.offset_s != NO_OFFSET)]
    return np.unique(counted).tolist() in (list(range(23)), list(range(25)))


def _days(layout: Layout, columns: Mapping[int, Cells]) -> Cells:
    return _by_distinct(columns[layout.time_column], lambda cell: time_number_as_text(cell).removesuffix(" 00:00:00"))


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

    days = _days(layout, columns)
    clocks = _by_distinct(columns[layout.clock_column], clock_text)
    # A row without a time of day, like a day's total, is no reading at midnight.
    return np.where([bool(re.search(r"\d", clock)) for clock in clocks], days + " " + clocks, clocks)
