"""The rows above a table's values: a preamble of titles, keys and dates, and then the header."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import takewhile
from typing import Any

from parkgrid.scheduler.files.cells import Cell, cell_text
from parkgrid.scheduler.files.names import END_WORDS, START_WORDS, TIME_WORDS, UNIT_WORDS, plain_name
from parkgrid.scheduler.files.numbers import is_no_value, looks_like_number
from parkgrid.scheduler.files.times.shapes import looks_like_time

_MOST_DATED_PREAMBLE_ROWS = 30
# What a second header row has under the name of the time column.
_UNDER_TIME = re.compile(r".*(yy|jj|hh:?mm).*|[(\[].*[)\]]|ts|(utc|gmt|cet|mez).*|local|-+")


def extent(row: Sequence[Cell]) -> int:
    return max((column + 1 for column, cell in enumerate(row) if cell_text(cell)), default=0)


def after_dated_preamble(sample: list[list[Cell]], is_time: Any) -> int:
    """The first row that can hold values. Dates above a header, like a report's span, are not the table."""
    filled = [index for index, row in enumerate(sample) if any(map(cell_text, row))]
    dated = [index for index in filled if is_time[index].any()]

    @cache
    def numbers(index: int) -> int:
        return sum(
            looks_like_number(cell) for cell, flag in zip(sample[index], is_time[index], strict=True) if not flag
        )

    start = 0
    for position, first in enumerate(dated[: _MOST_DATED_PREAMBLE_ROWS + 1]):
        if not position:
            continue
        between = [index for index in filled if dated[position - 1] < index < first]
        column = int(is_time[first].argmax())
        headers = [index for index in between if _can_head(sample[index], sample[first])]
        above, below = [index for index in dated[:position] if index >= start], dated[position:]
        if not headers or sum(map(numbers, below)) <= sum(map(numbers, above)):
            continue
        name = plain_name(cell_text(sample[headers[0]][column]))
        is_repeated = any(plain_name(cell_text(row[column])) == name for row in sample[: headers[0]])
        alike = [
            index
            for index in above
            if is_time[index, column] and numbers(index) and extent(sample[index]) == extent(sample[first])
        ]
        # Rows that look like the table's own are given up only for a new header that names the time.
        if not alike or (TIME_WORDS.search(name) and not is_repeated and len(above) <= 3):
            start = dated[position - 1] + 1
    return start


def _can_head(row: Sequence[Cell], below: Sequence[Cell]) -> bool:
    """Unlike a total or a note, it has names over the numbers."""
    names = [cell for cell, under in zip(row, below, strict=True) if looks_like_number(under) and not is_no_value(cell)]
    texts = list(map(cell_text, names))
    is_numbering = len(texts) >= 12 and sum(text.isdigit() for text in texts) >= 12 and len(set(texts)) == len(texts)
    return is_numbering or (bool(names) and not any(map(looks_like_number, names)))


def split_head(above: list[list[str]], time_column: int) -> tuple[list[list[str]], list[list[str]]]:
    """The header rows, the lowest first, and the preamble in its order."""
    header: list[int] = []
    has_names = False
    for index, row in reversed(list(enumerate(above))):
        key = plain_name(row[time_column] or row[0])
        # A title fills only the first cell of its row.
        if not any(row[1:]) or row[0].lower().startswith("sep="):
            if has_names:
                break
            continue
        if has_names and key and not _continues_the_times_name(row, time_column):
            break
        header.append(index)
        # Rows like "Max" or "Description" can stand between the names and the values.
        block = takewhile(lambda earlier: any(earlier[1:]), above[:index][::-1])
        if not TIME_WORDS.search(key) and any(_continues_the_times_name(earlier, time_column) for earlier in block):
            continue
        has_names |= bool(row[time_column]) and not _UNDER_TIME.fullmatch(key) and not UNIT_WORDS.fullmatch(key)
    return [above[index] for index in header], [row for index, row in enumerate(above) if index not in header]


def _continues_the_times_name(row: list[str], time_column: int) -> bool:
    name = plain_name(row[time_column])
    is_about_time = any(words.search(name) for words in (TIME_WORDS, START_WORDS, END_WORDS))
    return is_about_time and "zone" not in name and not any(looks_like_time(cell) or cell[:1].isdigit() for cell in row)
