"""Dates and times as text, taken apart into their fields.

A column has few shapes, which are its cells with every digit made 0. Each shape is matched once, and
the digits of all its cells are then read by position, so any spelling is as fast as ISO 8601.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Integers
from parkgrid.scheduler.files.cells import Cell, Cells, cell_text

_LONGEST = 72
_ROWS_AT_ONCE = 100_000

# The starts of month names in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic",
)  # fmt: skip
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    r"(?P<year>0000) ?[-/. 年년] ?(?P<month>00?) ?[-/. 月월] ?(?P<day>00?)[日号일.]?",
    r"(?P<first>00?)(?P<mark>[-/. ]) ?(?P<second>00?)(?P=mark) ?(?P<third>0000|00(?![0:]))",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_NAME},?[-/ ]?(?:de )?(?P<year>0000|00(?![0:]))",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?,?[-/ ](?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t _]0)",
)
_CLOCK = (
    r"(?P<half_before>上午|下午)? ?(?P<hour>00?)(?P<run>[ab](?=:))?"
    r"(?:[:.h时点時]?(?P<minute>00)分?(?:[:.]?(?P<seconds>00)秒?(?:[.,](?P<fraction>0{1,9}))?)?"
    r"|[时点時h]|(?= ?[ap]\.?m)|(?<=t00))"
    r" ?(?P<half>[ap]\.? ?m\b\.?)?(?: ?uhr)?"
    r" ?(?:\(?(?P<zone>[a-z]{1,5}|\*)\)?)?"
    r"(?: ?(?P<sign>[+-])(?P<offset_hours>00?)(?::?(?P<offset_minutes>00))?(?![0:./]))?"
    r"(?: ?\[[a-z/_]+\]| utc)?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_MOMENTS = [re.compile(rf"{_WEEKDAY}{pattern}(?:(?:t|_|,? +(?:at |um |- )?|(?<=日)){_CLOCK})?") for pattern in _DATES]
_CLOCK_ALONE = re.compile(_CLOCK)
_RANGE_MARK = re.compile(r" ?(?:[-\u2013~/至]| to | bis ) ?")

# The columns of a parsed table. A field that a cell does not have is -1.
FIELDS = (
    "year",
    "month",
    "day",
    "first",
    "second",
    "third",
    "hour",
    "minute",
    "seconds",
    "offset_hours",
    "offset_minutes",
)


@dataclass(frozen=True)
class Shape:
    """One side of a cell: where its digits are, and what its letters say."""

    spans: Mapping[str, tuple[int, int]]
    words: Mapping[str, str]
    month: int | None


def _shape(found: re.Match[str]) -> Shape | None:
    groups = {name: text for name, text in found.groupdict().items() if text}
    month = next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, groups.get("name", ""))), None)
    if "name" in groups and month is None:
        return None
    return Shape({name: found.span(name) for name in groups if name in (*FIELDS, "fraction")}, groups, month)


def _moment(text: str, start: int, end: int, dateless: bool = False) -> Shape | None:
    matches = (pattern.fullmatch(text, start, end) for pattern in [*_MOMENTS, *[_CLOCK_ALONE] * dateless])
    return next(filter(None, (_shape(found) for found in matches if found)), None)


@lru_cache(maxsize=4096)
def match_shape(text: str) -> tuple[Shape, Shape | None] | None:
    """The start and, for an interval, the end."""
    start, end = len(text) - len(text.lstrip(" '")), len(text.rstrip())
    if text.count("0") < 4:
        return None
    if whole := _moment(text, start, end):
        return whole, None
    for mark in _RANGE_MARK.finditer(text, start):
        if (first := _moment(text, start, mark.start())) and (last := _moment(text, mark.end(), end, dateless=True)):
            return first, last
    return None


def tidy_time_text(cell: Cell) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell_text(cell)).replace("\u2212", "-").split())


def as_range_if_it_is_one(text: str, digits: Any) -> str:
    """A cell like 12:00-05:00 can be a time with an offset, or an interval. Intervals are all of one length."""
    found = re.search(r"(?<![0:])(00?):(00)(-)(00?):(00) *$", text)
    if not found:
        return text
    start_hour, start_minute, end_hour, end_minute = (read_field(digits, found.span(group)) for group in (1, 2, 4, 5))
    lengths, counts = np.unique((60 * (end_hour - start_hour) + end_minute - start_minute) % 1440, return_counts=True)
    is_range = 2 * counts.max() > len(digits) and (counts.max() > 2 or 0 < lengths[counts.argmax()] <= 60)
    is_offset = len(digits) > 1 and len(np.unique(60 * end_hour + end_minute)) == 1 and len(lengths) > 1
    return f"{text[: found.start(3)]}~{text[found.end(3) :]}" if is_range and not is_offset else text


def _shape_text(text: str) -> str:
    lowered = text.lower()
    return re.sub(r"[0-9]", "0", lowered) if len(lowered) == len(text) <= _LONGEST else ""


def looks_like_time(cell: Cell) -> bool:
    return (
        isinstance(cell, str)
        and 6 <= len(cell) <= _LONGEST
        and match_shape(_shape_text(tidy_time_text(cell))) is not None
    )


def looks_like_clock(cell: Cell) -> bool:
    """A time of day, or a range of them."""
    text = _shape_text(tidy_time_text(cell))
    return bool(re.search("[:时点時m]", text)) and match_shape(f"0000-00-00 {text}") is not None


def shape_groups(texts: Cells) -> Iterator[tuple[Integers, Any, str]]:
    """For each shape: its rows, their characters as numbers from "0", and the shape itself."""
    for first in range(0, len(texts), _ROWS_AT_ONCE):
        chunk = texts[first : first + _ROWS_AT_ONCE]
        width = max(1, min(max(map(len, chunk)), _LONGEST + 1))
        codes = chunk.astype(f"U{width}").view(np.uint32).reshape(len(chunk), width)
        digits = codes - np.uint32(ord("0"))
        shapes = np.where(digits < 10, np.uint32(ord("0")), codes)
        if (shapes == shapes[0]).all():
            groups = [np.arange(len(chunk))]
        else:
            labels = pd.factorize(shapes.view(f"U{width}").ravel().astype(object))[0]
            order = np.argsort(labels, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        for rows in groups:
            yield first + rows, digits if len(groups) == 1 else digits[rows], _shape_text(chunk[rows[0]])


def read_field(digits: Any, span: tuple[int, int]) -> Integers:
    return np.asarray(digits[:, span[0] : span[1]].astype(np.int64) @ 10 ** np.arange(span[1] - span[0])[::-1])
