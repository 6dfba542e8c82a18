"""The zone of times without an offset."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.options import parse_zone

_ABBREVIATIONS = (
    (r"\b(cet|cest|mez|mesz)\b", "Europe/Berlin"),
    (r"\b(eet|eest)\b", "Europe/Athens"),
    (r"\b(wet|west)\b", "Europe/Lisbon"),
)
_ZONE_KEY = re.compile(r"(?i)\b(time[ _]?zone|zeitzone|tijdzone|fuseau( horaire)?|zona horaria|tz)\b|时区")
_ABOUT_TIMES = re.compile(r"(?i)\b(times|time ?stamps?|dates|zeiten|zeitangaben|zeitstempel|time in)\b")
_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d")


def find_zone(layout: Layout, given: str | None, site_zone: tzinfo) -> tuple[tzinfo, str]:
    """The zone, and why."""
    if given:
        return parse_zone(given), "as given"
    if zone := _named_in(layout.time_label):
        return zone, "from the header"
    for text in _statements(layout):
        # Windows names a zone with summer time by its winter offset and some cities.
        if windows := re.search(r"\(((?:UTC|GMT)[^)]*)\) *(?!Coord)[A-Z]", text):
            winter = min(datetime(2024, month, 15, tzinfo=site_zone).utcoffset() or timedelta() for month in (1, 7))
            if (named := _named_in(windows[1])) and named.utcoffset(None) == winter:
                return site_zone, "the site's, which fits the preamble"
            raise InputError(f'names its zone as "{text[:80]}", which is not the site\'s. Give it with --timezone.')
        if zone := _named_in(re.sub(r"(?i)\b(wet|west)\b(?!\W*$)", "", text)):
            return zone, "from the preamble"
        if _ZONE_KEY.search(text):
            return site_zone, f'the site\'s; if "{text[:60]}" means another, give it with --timezone'
    return site_zone, "the site's"


def _statements(layout: Layout) -> Iterator[str]:
    """The zone of the moment at which a report was made is not that of its rows, so dated texts do not count."""
    for row, below in zip(layout.preamble, [*layout.preamble[1:], []], strict=False):
        for index, cell in enumerate(row):
            if key := _ZONE_KEY.search(cell):
                beside = " ".join([cell[key.start() :], *row[index + 1 : index + 2]])
                under = " ".join([key[0], *below[index : index + 1]])
                yield under if not _named_in(beside) and _named_in(under) and not _DATE.search(under) else beside
            elif _ABOUT_TIMES.search(cell) and not _DATE.search(" ".join(row)):
                yield " ".join(row[index : index + 2])


def _named_in(label: str) -> tzinfo | None:
    spaced = label.replace("_", " ")
    names = re.findall(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+", label)
    for text in names + re.findall(r"(?i)\b(?:utc|gmt)(?: ?[+-][\d:]+)?", spaced):
        with suppress(ValueError):
            return parse_zone(text)
    return next((ZoneInfo(name) for pattern, name in _ABBREVIATIONS if re.search(pattern, spaced.lower())), None)
