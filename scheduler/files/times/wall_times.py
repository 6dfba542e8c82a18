"""A column of time cells as readings of a wall clock, with any offsets that they state."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from parkgrid.models.arrays import Flags, Integers
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import Cells
from parkgrid.scheduler.files.times.shapes import (
    Shape,
    as_range_if_it_is_one,
    match_shape,
    read_field,
    shape_groups,
    tidy_time_text,
)

NO_OFFSET = np.iinfo(np.int32).min
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3,
    "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pdt": -7, "jst": 9, "aest": 10, "aedt": 11,
}  # fmt: skip
# Markers of the first and second run through a repeated hour. "DST" is a flag on the extra row, the second.
_RUNS = {"a": 1, "b": 2, "dst": 2, "*": 2}
_ORDERS = {
    "dmy": ("third", "second", "first"),
    "mdy": ("third", "first", "second"),
    "ymd": ("first", "second", "third"),
}


@dataclass(frozen=True)
class WallTimes:
    is_time: Flags
    # Seconds since 1970 as if the clock showed UTC.
    wall_s: Integers
    offset_s: Integers
    # 1 or 2 where a cell says which run through a repeated hour it means, else 0.
    run: Integers
    is_midnight_as_24: Flags
    # The usual length of the intervals that the cells spell out, if they do.
    interval_s: int | None
    has_clock: bool
    date_order: str | None

    def __getitem__(self, rows: Any) -> "WallTimes":
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)


class _Fields:
    """One side of every cell, field by field."""

    def __init__(self, count: int) -> None:
        self.numbers = {
            name: np.full(count, -1, dtype=np.int32) for name in ("year", "month", "day", "first", "second", "third")
        }
        self.clock_s = np.full(count, -1, dtype=np.int32)
        self.offset_s = np.full(count, NO_OFFSET, dtype=np.int64)
        self.run = np.zeros(count, dtype=np.int64)
        self.is_read = np.zeros(count, dtype=bool)
        self.has_clock = False
        self.orders = set(_ORDERS)

    def fill(
        self, rows: Integers, digits: Any, shape: Shape, zone_hours: Mapping[str, float], is_zone_given: bool
    ) -> None:
        found: dict[str, Any] = defaultdict(int, {name: read_field(digits, span) for name, span in shape.spans.items()})
        for name, numbers in self.numbers.items():
            if name in shape.spans:
                numbers[rows] = found[name]
        if shape.month:
            self.numbers["month"][rows] = shape.month
        words = shape.words
        if "third" in words and (len(words["third"]) == 4 or len(words["first"]) == 1):
            self.orders -= {"ymd"}
        if words.get("mark") == ".":
            self.orders &= {"dmy"}
        hour, half = found["hour"], words.get("half") or words.get("half_before")
        is_valid = (
            (found["minute"] < 60)
            & (found["seconds"] <= 60)
            & (found["offset_hours"] <= 14)
            & (found["offset_minutes"] < 60)
        )
        if half:
            is_valid &= hour <= 12
            hour = hour % 12 + 12 * (half[0] in "p下")
        # Spreadsheets store 01:00 as 00:59:59.999.
        is_nearly_next = 2 * found["fraction"] >= 10 ** len(words.get("fraction", ""))
        self.clock_s[rows] = 3600 * hour + 60 * found["minute"] + found["seconds"] + is_nearly_next
        self.has_clock |= "hour" in words
        self.run[rows] = _RUNS.get(words.get("run") or words.get("zone", ""), 0)
        zone = words.get("zone", "")
        if "sign" in words:
            self.offset_s[rows] = int(words["sign"] + "1") * (
                3600 * found["offset_hours"] + 60 * found["offset_minutes"]
            )
        elif zone in zone_hours:
            self.offset_s[rows] = round(3600 * zone_hours[zone])
        elif zone not in ("", "dst", "*", "h") and not is_zone_given:
            raise InputError(
                f'has times in "{zone.upper()}", which can mean several zones. Name the zone with --timezone.'
            )
        self.is_read[rows] = is_valid & (self.clock_s[rows] <= 86400)

    def wall_s(self, order: str) -> tuple[Integers, Flags]:
        numbers = self.numbers
        is_open = numbers["first"] >= 0
        year, month, day = (
            np.where(is_open, numbers[source], numbers[name]).astype(np.int64)
            for name, source in zip(("year", "month", "day"), _ORDERS[order], strict=True)
        )
        year = np.where((year >= 0) & (year < 100), 2000 + year, year)
        is_valid = self.is_read & (year >= 1971) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
        months = np.where(is_valid, (year - 1970) * 12 + month - 1, 0)
        month_starts = np.arange(232 * 12).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        days = month_starts[months] + day - 1
        return days * 86400 + self.clock_s, is_valid & (days < month_starts[months + 1])


def parse_wall_times(texts: Cells, zone: tzinfo, date_order: str | None, is_zone_given: bool) -> WallTimes:
    starts, ends = _Fields(len(texts)), None
    zone_hours = _ZONE_HOURS | _own_abbreviations(zone)
    pending = np.arange(len(texts))
    # Tidying a cell is slow, so only those that fail as they are get a second try.
    for is_tidied in (False, True):
        cells = np.array([tidy_time_text(text) for text in texts[pending]], dtype=object) if is_tidied else texts
        failed = []
        for rows, digits, text in shape_groups(cells):
            shapes = match_shape(as_range_if_it_is_one(text, digits))
            if shapes is None:
                failed.append(pending[rows])
                continue
            starts.fill(pending[rows], digits, shapes[0], zone_hours, is_zone_given)
            if shapes[1]:
                ends = ends or _Fields(len(texts))
                ends.fill(pending[rows], digits, shapes[1], zone_hours, is_zone_given)
        pending = np.concatenate([pending[:0], *failed])

    is_open = bool((starts.numbers["first"] >= 0).any())
    order = (date_order or _date_order(starts, texts)) if is_open else None
    wall_s, is_time = starts.wall_s(order or "dmy")
    interval_s = None
    if ends is not None:
        end_s, has_date = ends.wall_s(order or "dmy")
        lengths = np.where(has_date, end_s - wall_s, (ends.clock_s - starts.clock_s) % 86400)
        lengths -= np.where(
            (ends.offset_s == NO_OFFSET) | (starts.offset_s == NO_OFFSET), 0, ends.offset_s - starts.offset_s
        )
        interval_s = usual_length_s(lengths[is_time & ends.is_read])
    return WallTimes(
        is_time, wall_s, starts.offset_s, starts.run, starts.clock_s == 86400, interval_s, starts.has_clock, order
    )


def usual_length_s(lengths: Integers) -> int | None:
    lengths = lengths[lengths > 0]
    if not len(lengths):
        return None
    usual_s = int(np.sort(lengths)[len(lengths) // 2])
    # "00:00-00:59" and "00:00:00-00:14:59" name their last minute or second.
    return next((usual_s + extra for extra in (1, 60) if (usual_s + extra) % 300 == 0 and usual_s > 300), usual_s)


def _own_abbreviations(zone: tzinfo) -> dict[str, float]:
    seasons = (datetime(2024, month, 15, tzinfo=zone) for month in (1, 7))
    return {
        str(moment.tzname()).lower(): (moment.utcoffset() or timedelta()) / timedelta(hours=1) for moment in seasons
    }


def _date_order(fields_read: _Fields, texts: Cells) -> str:
    """The one order in which every date exists or, failing that, in which the days follow each other."""
    readings = {order: fields_read.wall_s(order) for order in sorted(fields_read.orders)}
    most_valid = max(is_valid.sum() for _, is_valid in readings.values())
    moments = {
        order: np.unique(wall_s[is_valid])
        for order, (wall_s, is_valid) in readings.items()
        if is_valid.sum() == most_valid
    }
    first, *others = moments
    if all(np.array_equal(readings[first][0], readings[other][0]) for other in others) or not most_valid:
        return first
    overnight = {
        order: int(((np.diff(found // 86400) == 1) & (np.diff(found) < 86400)).sum())
        for order, found in moments.items()
    }
    best, second = sorted(overnight, key=overnight.__getitem__, reverse=True)[:2]
    if overnight[best] > 2 * overnight[second]:
        return best
    example_text = texts[np.flatnonzero(readings[first][0] != readings[others[0]][0])[0]]
    raise InputError(
        f'has dates like "{example_text}" that can be read in more than one order. Say which with '
        f"--date-order {' or '.join(moments)}."
    )
