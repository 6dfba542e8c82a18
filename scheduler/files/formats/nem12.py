"""NEM12, the interval meter data of Australia's electricity market."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.formats.documents import (
    Channel,
    Document,
    damaged,
    number_in,
    require_span,
    whole_number_in,
)
from parkgrid.scheduler.files.limits import MOST_INTERVALS, require_at_most

# Some customer portals leave the 100 record out, and a spreadsheet may put a title above it.
_START = re.compile(r"^(?:100([,;\t])NEM1[23]|200([,;\t])(?:[^,;\t\n]*\2){7}\d+.*\n+300\2)", re.I | re.M)
# The market keeps Eastern Standard Time all year, in every state.
_MARKET_ZONE = timezone(timedelta(hours=10))
# The first letter of a quality. N means that there is no value, whatever number stands there.
_QUALITY, _NULL, _ESTIMATES = r"[AEFNSV]\d*", "N", ("E", "F", "S")


@dataclass
class _Day:
    start_s: int
    values: Floats
    qualities: list[str]

    def has(self, *qualities: str) -> Flags:
        return np.isin(self.qualities, qualities)


@dataclass
class _Stream:
    """A 200 record, and the days after it."""

    labels: dict[str, str]
    unit: str
    step_s: int
    days: list[_Day] = field(default_factory=list)

    def channel(self) -> Channel:
        start_s = np.concatenate([day.start_s + np.arange(0, 86400, self.step_s) for day in self.days])
        values = np.concatenate([np.where(day.has(_NULL), np.nan, day.values) for day in self.days])
        estimated = sum(int(day.has(*_ESTIMATES).sum()) for day in self.days)
        return Channel(self.labels, self.unit, start_s, start_s + self.step_s, values, estimated=estimated)


def _separator(text: str) -> str | None:
    found = _START.search(re.sub('[ "]', "", text[:1000]).replace("\r", "\n"))
    return (found[1] or found[2]) if found else None


def is_nem12(text: str) -> bool:
    return _separator(text) is not None


def nem12_document(text: str, given_zone: tzinfo | None) -> Document:
    """Only a fixed offset replaces the market's zone, since every day has the same number of values."""
    zone = given_zone if isinstance(given_zone, timezone) else _MARKET_ZONE
    separator = _separator(text)
    streams: list[_Stream] = []
    is_open, count = False, 0
    for number, line in enumerate(text.rstrip("\0\x1a").splitlines(), start=1):
        cells, place = [cell.strip(' "') for cell in line.split(separator)] + [""] * 9, f"line {number}"
        if cells[0] == "100" and cells[1].upper() != "NEM12":
            raise InputError(f"{place}: is {cells[1][:10]}, which has no interval data. Ask the sender for NEM12.")
        if cells[0] in ("100", "900"):
            is_open = cells[0] == "100"
        elif cells[0] == "200":
            streams.append(_stream(cells, place))
        elif cells[0] == "300" and streams:
            streams[-1].days.append(_day(cells, streams[-1].step_s, zone, place))
            count += 86400 // streams[-1].step_s
            require_at_most(count, MOST_INTERVALS, "values")
        elif cells[0] == "400" and streams and streams[-1].days:
            _mark(streams[-1].days[-1], cells, place)
        elif cells[0] != "500" and any(cells) and (is_open or streams):
            raise damaged(place, f'"{cells[0][:20]}" is no record that NEM12 allows here')
    if is_open:
        raise damaged("its end", "has no 900 record, so the file is cut short")
    channels = [stream.channel() for stream in streams if stream.days]
    if not channels:
        raise InputError("is NEM12 without any day of values. Ask the sender for other days.")
    reason = "as given" if zone is given_zone else "the market's, which only a fixed offset replaces"
    return Document("NEM12", channels, zone=f"{zone} ({reason})")


def _stream(cells: list[str], place: str) -> _Stream:
    minutes = whole_number_in(cells[8], f"{place}, the interval length")
    if minutes <= 0 or 1440 % minutes:
        raise damaged(place, f"a day cannot be divided into intervals of {minutes} minutes")
    unit = re.sub(r"(?i)^([kmg]?)w(h?)$", lambda found: f"{found[1].upper()}W{found[2].lower()}", cells[7])
    labels = {"nmi": cells[1], "suffix": cells[4], "resolution": f"PT{minutes}M"}
    return _Stream(labels, unit.replace("KW", "kW"), 60 * minutes)


def _day(cells: list[str], step_s: int, zone: tzinfo, place: str) -> _Day:
    try:
        start_s = int(datetime.strptime(cells[1].zfill(8), "%Y%m%d").replace(tzinfo=zone).timestamp())
    except ValueError:
        raise damaged(place, f'"{cells[1][:20]}" is not a date like 20240520') from None
    require_span(start_s, start_s + 86400, place)
    count = 86400 // step_s
    quality = "".join(cells[2 + count : 3 + count]).upper()
    if not re.fullmatch(_QUALITY, quality):
        raise damaged(place, f"does not have {count} values and then their quality, as its 200 record promises")
    values = [number_in(cell.replace(",", "."), place) if cell else np.nan for cell in cells[2 : 2 + count]]
    return _Day(start_s, np.array(values), [quality[0]] * count)


def _mark(day: _Day, cells: list[str], place: str) -> None:
    """A 400 record gives the quality of a part of the day before it."""
    first, last = (whole_number_in(cell, place) for cell in cells[1:3])
    if not 1 <= first <= last <= len(day.values) or not re.fullmatch(_QUALITY, cells[3].upper()):
        raise damaged(place, "does not name intervals of the day and their quality")
    day.qualities[first - 1 : last] = [cells[3][0].upper()] * (last - first + 1)
