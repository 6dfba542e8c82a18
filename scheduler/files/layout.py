"""Where a table's header ends, what its columns are called, and which of them hold the time."""

import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import SAMPLE_ROWS, Cell, CellTable, cell_text
from parkgrid.scheduler.files.head import after_dated_preamble, extent, split_head
from parkgrid.scheduler.files.names import END_WORDS, HOUR_WORDS, PERIOD_WORDS, START_WORDS, TIME_WORDS, plain_name
from parkgrid.scheduler.files.numbers import is_no_value, looks_like_number
from parkgrid.scheduler.files.times.numbers import looks_like_time_number, time_number_as_text
from parkgrid.scheduler.files.times.shapes import looks_like_clock, looks_like_time
from parkgrid.scheduler.files.unit_labels import split_label

_BEST_TIME_NAMES = ("time", "timestamp", "datetime", "date time")
_CLOCK_NAMES = re.compile(r"(local |start |end )?(time|zeit|uhrzeit|时间|時間|время)( of day)?( ?[(\[].*)?")
_SIDES = re.compile(r"\b(end|start|beginning) of (the |each )?(interval|period)|\b(interval|hour) ending\b")


@dataclass(frozen=True)
class Layout:
    first_row: int
    # For each column, its cells in the header rows, the lowest first; and these with all others above them.
    headers: list[list[str]]
    labels: list[list[str]]
    preamble: list[list[str]]
    time_column: int
    is_time_number: bool
    # A separate column with the time of day, and one with each interval's end.
    clock_column: int | None
    end_column: int | None
    number_columns: list[int]
    text_columns: list[int]

    def title(self, column: int) -> str:
        own = self.headers[column]
        names = [label for label in own if split_label(label)[0]] or own
        unique = [name for name in names if sum(name in other for other in self.headers) == 1] or names
        return f'"{unique[0][:80]}"' if unique else f"column {column + 1}"

    def matches(self, name: str) -> list[int]:
        """The columns with this header; failing that, with this header before its unit."""
        return _matches(self.headers, name) or _matches(self.labels, name)

    def find(self, wanted: str | int, flag: str, by_start: bool = True) -> int:
        return _find(self.headers, self.labels, wanted, flag, by_start)

    def listing(self, columns: Sequence[int]) -> str:
        named = [
            f"{column + 1} {self.title(column)}" if self.headers[column] else str(column + 1) for column in columns[:15]
        ]
        return ", ".join(named + ["..."] * (len(columns) > 15)) or "none"

    @property
    def time_label(self) -> str:
        columns = [self.time_column] + [self.clock_column] * (self.clock_column is not None)
        return " ".join(label for column in columns if column is not None for label in self.headers[column])

    @property
    def stamps(self) -> str | None:
        """Which end of the intervals the header or the preamble names."""
        name = plain_name(self.time_label)
        if START_WORDS.search(name) or END_WORDS.search(name):
            return "start" if START_WORDS.search(name) else "end"
        # With a date, it is the end of the whole report.
        texts = [plain_name(" ".join(row)) for row in self.preamble if not any(map(looks_like_time, row))]
        sides = (_SIDES.search(text) for text in texts if not re.search(r"\d{4}", text))
        return next(("end" if "end" in side[0] else "start" for side in sides if side), None)

    @property
    def counts_hours(self) -> bool:
        return self.clock_column is not None and _is_named(self.headers[self.clock_column], HOUR_WORDS)

    @property
    def counts_periods(self) -> bool:
        return self.clock_column is not None and _is_named(self.headers[self.clock_column], PERIOD_WORDS)


def _matches(labels: Sequence[Sequence[str]], name: str) -> list[int]:
    readings: list[Callable[[str], str]] = [str.strip, plain_name, lambda label: plain_name(split_label(label)[0])]
    for read, wanted in zip(readings, (name.strip(), plain_name(name), plain_name(name)), strict=True):
        if wanted and (found := [column for column, own in enumerate(labels) if wanted in map(read, own)]):
            return found
    return []


def _find(
    headers: Sequence[Sequence[str]], labels: Sequence[Sequence[str]], wanted: str | int, flag: str, by_start: bool
) -> int:
    found = [] if isinstance(wanted, int) else _matches(headers, wanted)
    if not found and re.fullmatch(r"[0-9]{1,6}", str(wanted)) and 1 <= int(wanted) <= len(labels):
        return int(wanted) - 1
    starting = []
    if isinstance(wanted, str) and plain_name(wanted):
        start = re.compile(rf"{re.escape(plain_name(wanted))}(?![^\W_])")
        starting = [column for column, own in enumerate(headers) if any(map(start.match, map(plain_name, own)))]
        found = found or (starting if by_start and len(starting) == 1 else _matches(labels, wanted))
    if len(found) > 1:
        numbers = " and ".join(str(column + 1) for column in found[:5])
        raise InputError(f'has "{wanted}" over columns {numbers}. Give {flag} the number of the right one.')
    if found:
        return found[0]
    near = difflib.get_close_matches(str(wanted), [label for own in headers for label in own], 1)
    shown = starting if len(starting) > 1 else range(len(headers))
    listed = [f'{column + 1} "{headers[column][0][:60]}"' for column in shown if headers[column]]
    cure = f"Give {flag} a header, or a number from 1 to {len(labels)}"
    cure += f": {', '.join(listed[:20] + ['...'] * (len(listed) > 20))}." if listed else "."
    raise InputError(f'has no column "{wanted}". ' + (f'Did you mean "{near[0]}"? ' if near else "") + cure)


def _is_named(labels: Sequence[str], words: re.Pattern[str]) -> bool:
    return any(words.fullmatch(plain_name(label)) for label in labels)


def find_layout(sheet: CellTable, time_column: str | int | None) -> Layout:
    sample = sheet.sample
    is_time, is_time_number = _time_cells(sample)
    is_time[: after_dated_preamble(sample, is_time)] = False
    counts = is_time.sum(axis=0)
    candidates = np.flatnonzero(2 * counts > counts.max()).tolist()
    first_row = _first_data_row(sample, is_time[:, counts.argmax()], int(counts.argmax()))
    body = [row for row, flags in zip(sample[first_row:], is_time[first_row:], strict=True) if flags[candidates].any()]
    headers, labels, preamble = _head(sheet, first_row, body, candidates[0])

    candidates = [column for column in candidates if column < len(labels)]
    by_column = [[row[column] for row in body if not is_no_value(row[column])] for column in range(len(labels))]
    chosen = (
        _choose_time(headers, by_column, candidates)
        if time_column is None
        else _find(headers, labels, time_column, "--time-column", True)
    )
    if chosen not in candidates:
        raise InputError(f'has no dates in column "{time_column}". Give --time-column another.')
    clock_column = _clock_column(headers, by_column, chosen, candidates)
    ends = [
        column for column in candidates if column != chosen and END_WORDS.search(plain_name(" ".join(headers[column])))
    ]
    ends += [chosen + 1] if chosen + 1 in candidates and not headers[chosen] else []
    others = [column for column in range(len(labels)) if column not in (*candidates, clock_column)]
    numbers = [
        column for column in others if 2 * sum(map(looks_like_number, by_column[column])) > len(by_column[column])
    ]
    numbers += [column for column in others if headers[column] and not by_column[column] and len(sample) == SAMPLE_ROWS]
    texts = [column for column in others if by_column[column] and column not in numbers]
    end_column = ends[0] if ends and clock_column is None and not is_time_number else None
    return Layout(
        first_row, headers, labels, preamble, chosen, is_time_number, clock_column, end_column, sorted(numbers), texts
    )


def _time_cells(sample: list[list[Cell]]) -> tuple[Any, bool]:
    """Numbers count as times only where text does not, and only in the first column or under a fitting name."""
    shape = (len(sample), len(sample[0]) if sample else 0)
    as_text = np.array([[looks_like_time(cell) for cell in row] for row in sample], dtype=bool).reshape(shape)
    as_number = np.zeros(shape, dtype=bool)
    named = [
        column
        for column in range(shape[1])
        if any(TIME_WORDS.search(plain_name(cell_text(row[column]))) for row in sample[:20])
    ]
    used = [column for column in range(shape[1]) if any(cell_text(row[column]) for row in sample)]
    # Dates above all such numbers are a preamble's.
    below_text = int(np.flatnonzero(as_text.any(axis=1)).max(initial=-1)) + 1
    for column in named or used[:1]:
        first = below_text if as_text[:, column].any() else 0
        as_number[first:, column] = [looks_like_time_number(row[column]) for row in sample[first:]]
    if not (as_text | as_number).any():
        raise InputError(
            f"has no rows with a date among its first {SAMPLE_ROWS}. It needs a column like 2024-05-20 13:00."
        )
    most_numbers = as_number.sum(axis=0).max()
    is_under_preamble = most_numbers > 1 and not as_number[:below_text].any()
    is_number = is_under_preamble or most_numbers > 2 * as_text.sum(axis=0).max()
    return (as_number, True) if is_number else (as_text, False)


def _first_data_row(sample: list[list[Cell]], is_time: Flags, column: int) -> int:
    """A title may hold a date too, but then it has no numbers, and a header follows it."""
    filled = [index for index, row in enumerate(sample) if any(map(cell_text, row))]
    for index, following in zip(filled, [*filled[1:], None], strict=True):
        others = sample[index][:column] + sample[index][column + 1 :]
        if is_time[index] and (following is None or is_time[following] or any(map(looks_like_number, others))):
            return index
    return int(is_time.argmax())


def _head(
    sheet: CellTable, first_row: int, body: list[list[Cell]], time_column: int
) -> tuple[list[list[str]], list[list[str]], list[list[str]]]:
    """The headers, labels and preamble of `Layout`."""
    above = [[cell_text(cell) for cell in row] for row in sheet.sample[:first_row]]
    for index, row in enumerate(above):
        is_dated = re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", row[time_column])
        is_under_header = all(later[time_column][:1].isdigit() or not any(later[1:]) for later in above[index:])
        # Else a mistyped first row would pass for a header and vanish.
        if is_dated and is_under_header and any(map(looks_like_number, row[time_column + 1 :])):
            raise InputError(
                f'{sheet.place(index)}: "{row[time_column][:40]}" is not a date and time. Mend or remove the row.'
            )
    width = max(map(extent, body))
    header, preamble = split_head(above, time_column)
    if sheet.separator == " " and header and extent(header[0]) == width - 1:
        header = [[*row[: time_column + 1], "", *row[time_column + 1 : -1]] for row in header]
    wide_rows = header + [row for row in preamble[::-1] if any(row[1:]) and not row[0].lower().startswith("sep=")]
    width = len(sheet.sample[0]) if sheet.separator is None else max(map(extent, wide_rows), default=width)
    headers, labels = (
        [[row[column] for row in rows if row[column]] for column in range(max(width, time_column + 1))]
        for rows in (header, wide_rows)
    )
    return headers, labels, preamble


def _choose_time(labels: list[list[str]], by_column: list[list[Cell]], candidates: list[int]) -> int:
    def merit(column: int) -> tuple[bool, ...]:
        name = plain_name(" ".join(labels[column][:1]))
        states_offset = bool(
            re.search(r":\d\d(\.\d+)? ?(z|[+-]\d\d:?\d\d)$", "".join(map(cell_text, by_column[column][:1])).lower())
        )
        return (
            len(set(by_column[column])) > 1,
            not END_WORDS.search(name),
            states_offset or "utc" in name,
            name in _BEST_TIME_NAMES,
        )

    return max(candidates, key=merit)


def _clock_column(
    labels: list[list[str]], by_column: list[list[Cell]], chosen: int, candidates: list[int]
) -> int | None:
    dates = [time_number_as_text(cell).removesuffix(" 00:00:00") for cell in by_column[chosen]]
    if any(re.search(r"\d:\d\d", text) for text in dates):
        return None

    def rank(column: int) -> tuple[bool, bool, int]:
        """A period's number says less than its time of day."""
        is_numbered = _is_named(labels[column], PERIOD_WORDS) and not any(map(looks_like_clock, by_column[column]))
        return is_numbered, column < chosen, column

    for column in sorted(range(len(labels)), key=rank):
        cells = by_column[column]
        if column not in candidates and cells:
            own = labels[column]
            # In a table of days, a column like "Run time" or "Interval" holds values.
            divides_days = len(set(dates)) < len(dates) and len(set(cells)) > 1
            is_about_time = _is_named(own, PERIOD_WORDS) or any(TIME_WORDS.search(plain_name(label)) for label in own)
            is_named = _is_named(own, HOUR_WORDS) or _is_named(own, _CLOCK_NAMES) or (is_about_time and divides_days)
            if 2 * sum(looks_like_clock(cell) or (is_named and looks_like_number(cell)) for cell in cells) > len(cells):
                return column
    return None
