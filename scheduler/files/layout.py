"""Where a table's header ends, what its columns are called, and which of them hold the time."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parkgrid.models.arrays import Flags
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import SAMPLE_ROWS, Cell, CellTable, cell_text
from parkgrid.scheduler.files.numbers import is_no_value, looks_like_number
from parkgrid.scheduler.files.times.numbers import looks_like_time_number, time_number_as_text
from parkgrid.scheduler.files.times.shapes import looks_like_clock, looks_like_time
from parkgrid.scheduler.files.units import split_label

_TIME_WORDS = re.compile(
    r"time|date|stamp|epoch|datum|zeit|fecha|heure|unix|^(ts|t|index)$|时间|日期|時間|日時|время|дата"
)
_BEST_TIME_NAMES = ("time", "timestamp", "datetime", "date time")
_HOUR_WORDS = re.compile(r"(hour|hr|he|stunde|heure|hora|uur|小时|时)( ?(ending|beginning|of day))?")
_START_WORDS = re.compile(r"\b(start|starting|begin|beginning|beginn|from|von|début|van)\b|开始")
_END_WORDS = re.compile(r"\b(end|ending|ended|ende|to|bis|fin|tot|he)\b|(hour|interval|period)end|结束")


def plain_name(text: str) -> str:
    """Names match whatever their case, width, spacing and invisible characters."""
    text = "".join(letter for letter in unicodedata.normalize("NFKC", text) if unicodedata.category(letter) != "Cf")
    return " ".join(re.sub(r"[_-]", " ", text.casefold()).strip(" #\"'").split())


@dataclass(frozen=True)
class Layout:
    first_row: int
    # For each column, its cells in the header rows, the lowest first.
    labels: list[list[str]]
    time_column: int
    is_time_number: bool
    # A separate column with the time of day, and one with each interval's end.
    clock_column: int | None
    end_column: int | None
    number_columns: list[int]
    text_columns: list[int]

    def title(self, column: int) -> str:
        names = [label for label in self.labels[column] if split_label(label)[0]] or self.labels[column]
        unique = [name for name in names if sum(name in other for other in self.labels) == 1] or names
        return f'"{unique[0][:80]}"' if unique else f"column {column + 1}"

    def matches(self, name: str) -> list[int]:
        """The columns with this header; failing that, with this header before its unit."""
        return _matches(self.labels, name)

    def find(self, wanted: str | int, flag: str) -> int:
        return _find(self.labels, wanted, flag)

    def listing(self, columns: Sequence[int]) -> str:
        named = [
            f"{column + 1} {self.title(column)}" if self.labels[column] else str(column + 1) for column in columns[:15]
        ]
        return ", ".join(named + ["..."] * (len(columns) > 15)) or "none"

    @property
    def time_label(self) -> str:
        columns = [self.time_column] + [self.clock_column] * (self.clock_column is not None)
        return " ".join(label for column in columns if column is not None for label in self.labels[column])

    @property
    def names_ends(self) -> bool:
        name = plain_name(self.time_label)
        return bool(_END_WORDS.search(name)) and not _START_WORDS.search(name)

    @property
    def counts_hours(self) -> bool:
        return self.clock_column is not None and _is_hour_column(self.labels[self.clock_column])


def _matches(labels: Sequence[Sequence[str]], name: str) -> list[int]:
    readings: list[Callable[[str], str]] = [str.strip, plain_name, lambda label: plain_name(split_label(label)[0])]
    for read, wanted in zip(readings, (name.strip(), plain_name(name), plain_name(name)), strict=True):
        if wanted and (found := [column for column, own in enumerate(labels) if wanted in map(read, own)]):
            return found
    return []


def _find(labels: Sequence[Sequence[str]], wanted: str | int, flag: str) -> int:
    found = [] if isinstance(wanted, int) else _matches(labels, wanted)
    if len(found) > 1:
        numbers = " and ".join(str(column + 1) for column in found[:5])
        raise InputError(f'has "{wanted}" over columns {numbers}. Give {flag} the number of the right one.')
    if found:
        return found[0]
    if re.fullmatch(r"[0-9]{1,6}", str(wanted)) and 1 <= int(wanted) <= len(labels):
        return int(wanted) - 1
    near = difflib.get_close_matches(str(wanted), [label for own in labels for label in own], 1)
    cure = f'Did you mean "{near[0]}"?' if near else f"Give {flag} a header, or a number from 1 to {len(labels)}."
    raise InputError(f'has no column "{wanted}". {cure}')


def _is_hour_column(labels: Sequence[str]) -> bool:
    return any(_HOUR_WORDS.fullmatch(plain_name(label)) for label in labels)


def find_layout(sheet: CellTable, time_column: str | int | None) -> Layout:
    sample = sheet.sample
    is_time, is_time_number = _time_cells(sample)
    counts = is_time.sum(axis=0)
    candidates = np.flatnonzero(2 * counts > counts.max()).tolist()
    first_row = _first_data_row(sample, is_time[:, counts.argmax()], int(counts.argmax()))
    body = [row for row, flags in zip(sample[first_row:], is_time[first_row:], strict=True) if flags[candidates].any()]
    labels = _labels(sheet, first_row, body, candidates[0])

    candidates = [column for column in candidates if column < len(labels)]
    by_column = [[row[column] for row in body if not is_no_value(row[column])] for column in range(len(labels))]
    chosen = (
        _choose_time(labels, by_column, candidates)
        if time_column is None
        else _find(labels, time_column, "--time-column")
    )
    if chosen not in candidates:
        raise InputError(f'has no dates in column "{time_column}". Give --time-column another.')
    clock_column = _clock_column(labels, by_column, chosen, candidates)
    ends = [
        column for column in candidates if column != chosen and _END_WORDS.search(plain_name(" ".join(labels[column])))
    ]
    ends += [chosen + 1] if chosen + 1 in candidates and not labels[chosen] else []
    others = [column for column in range(len(labels)) if column not in (*candidates, clock_column)]
    numbers = [
        column for column in others if 2 * sum(map(looks_like_number, by_column[column])) > len(by_column[column])
    ]
    numbers += [column for column in others if labels[column] and not by_column[column] and len(sample) == SAMPLE_ROWS]
    texts = [column for column in others if by_column[column] and column not in numbers]
    end_column = ends[0] if ends and clock_column is None and not is_time_number else None
    return Layout(first_row, labels, chosen, is_time_number, clock_column, end_column, sorted(numbers), texts)


def _time_cells(sample: list[list[Cell]]) -> tuple[Any, bool]:
    """Numbers count as times only where text does not, and only in the first column or under a fitting name."""
    shape = (len(sample), len(sample[0]) if sample else 0)
    as_text = np.array([[looks_like_time(cell) for cell in row] for row in sample], dtype=bool).reshape(shape)
    as_number = np.zeros(shape, dtype=bool)
    named = [
        column
        for column in range(shape[1])
        if any(_TIME_WORDS.search(plain_name(cell_text(row[column]))) for row in sample[:20])
    ]
    used = [column for column in range(shape[1]) if any(cell_text(row[column]) for row in sample)]
    for column in [column for column in named if not as_text[:, column].any()] or used[:1] * (not named):
        as_number[:, column] = [looks_like_time_number(row[column]) for row in sample]
    if not (as_text | as_number).any():
        raise InputError(
            f"has no rows with a date among its first {SAMPLE_ROWS}. It needs a column like 2024-05-20 13:00."
        )
    is_number = as_number.sum(axis=0).max() > 2 * as_text.sum(axis=0).max()
    return (as_number, True) if is_number else (as_text, False)


def _first_data_row(sample: list[list[Cell]], is_time: Flags, column: int) -> int:
    """A title may hold a date too, but then it has no numbers, and a header follows it."""
    filled = [index for index, row in enumerate(sample) if any(map(cell_text, row))]
    for index, following in zip(filled, [*filled[1:], None], strict=True):
        others = sample[index][:column] + sample[index][column + 1 :]
        if is_time[index] and (following is None or is_time[following] or any(map(looks_like_number, others))):
            return index
    return int(is_time.argmax())


def _labels(sheet: CellTable, first_row: int, body: list[list[Cell]], time_column: int) -> list[list[str]]:
    def extent(row: Sequence[Cell]) -> int:
        return max((column + 1 for column, cell in enumerate(row) if cell_text(cell)), default=0)

    above = [[cell_text(cell) for cell in row] for row in sheet.sample[:first_row]]
    for index, row in enumerate(above):
        # Else a mistyped first row would pass for a header and vanish.
        if re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d", row[time_column]) and any(
            map(looks_like_number, row[time_column + 1 :])
        ):
            raise InputError(
                f'{sheet.place(index)}: "{row[time_column][:40]}" is not a date and time. Mend or remove the row.'
            )
    width = max(map(extent, body))
    # A title fills only the first cell of its row.
    header = [row for row in above if any(row[1:]) and not row[0].lower().startswith("sep=")][::-1]
    if sheet.separator == " " and header and extent(header[0]) == width - 1:
        header = [[*row[: time_column + 1], "", *row[time_column + 1 : -1]] for row in header]
    width = max(map(extent, header), default=width)
    if sheet.separator is None:
        width = len(sheet.sample[0])
    return [[row[column] for row in header if row[column]] for column in range(max(width, time_column + 1))]


def _choose_time(labels: list[list[str]], by_column: list[list[Cell]], candidates: list[int]) -> int:
    def merit(column: int) -> tuple[bool, ...]:
        name = plain_name(" ".join(labels[column][:1]))
        states_offset = bool(
            re.search(r":\d\d(\.\d+)? ?(z|[+-]\d\d:?\d\d)$", "".join(map(cell_text, by_column[column][:1])).lower())
        )
        return (
            len(set(by_column[column])) > 1,
            not _END_WORDS.search(name),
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
    for column in sorted(range(len(labels)), key=lambda column: (column < chosen, column)):
        cells = by_column[column]
        if column not in candidates and cells:
            is_named = _is_hour_column(labels[column]) or any(
                _TIME_WORDS.search(plain_name(label)) for label in labels[column]
            )
            if 2 * sum(looks_like_clock(cell) or (is_named and looks_like_number(cell)) for cell in cells) > len(cells):
                return column
    return None
