"""What a user can say about a table when it does not say so itself. Sources take the same keys as `import`
takes flags."""

import re
from collections.abc import Mapping
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from parkgrid.models.settings import Name, Settings
from parkgrid.scheduler.connections.fields import check_zone
from parkgrid.scheduler.files.units import parse_unit
from parkgrid.scheduler.times.durations import Duration


def parse_zone(text: str) -> tzinfo:
    """An IANA name, or a fixed offset like "UTC+1" or "-05:00"."""
    offset = re.fullmatch(r"(?:utc|gmt)?\s*(?:([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?)?", text.strip().lower())
    if not offset or not text.strip():
        return ZoneInfo(check_zone(text))
    return timezone((-1 if offset[1] == "-" else 1) * timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0)))


def _zone(text: str) -> str:
    parse_zone(text)
    return text


def _unit(text: str) -> str:
    if parse_unit(text) is None:
        raise ValueError(f'"{text}" is not a known unit; use W to GW, Wh to GWh, a price like EUR/MWh or ct/kWh, or %')
    return text


class Quantity(Settings):
    unit: Annotated[str, AfterValidator(_unit)] | None = None
    """Like `W`, `MWh` or `EUR/MWh`. Default: what the table says, else the series' own unit."""
    counter: bool | None = None
    """Whether the values are readings of an energy counter."""


class ColumnChoice(Quantity):
    """Where one series is found."""

    column: str | int | None = None
    """A header, or a number from 1. In a file, the start of one header will do.
    Default: the column named like the series, or the only one with numbers."""
    where: dict[str, str | Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)
    """Keep only the rows with these values in these columns. A list means any of its values."""

    @property
    def conditions(self) -> dict[str, list[str]]:
        return {column: [texts] if isinstance(texts, str) else texts for column, texts in self.where.items()}

    def of(self, series: str, series_units: Mapping[str, str]) -> "ColumnChoice":
        """As it applies to one of the series that are read, which come with their own units."""
        return self


class ColumnFlags(ColumnChoice):
    """The flags of `import`, which stand for all the series of a file, or name one."""

    units: dict[str, Annotated[str, AfterValidator(_unit)]] = Field(default_factory=dict)
    counters: list[str] = Field(default_factory=list)

    def of(self, series: str, series_units: Mapping[str, str]) -> ColumnChoice:
        unit = parse_unit(self.unit or "")
        # A unit for the whole file passes over the series that it cannot be meant for.
        meant = [name for name, own in series_units.items() if unit and own != "any unit" and unit.fits(own)]
        return ColumnChoice(
            column=self.column,
            where=self.where,
            unit=self.units.get(series, self.unit if series in meant or not meant else None),
            counter=series in self.counters or self.counter,
        )


class TableOptions(Settings):
    series: dict[Name, ColumnChoice] = Field(default_factory=dict)
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of times without an offset. Default: what the table says, else the site's."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a time marks. Default: the start, unless the table shows otherwise."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """For dates like 03/04/2024."""
    decimal: Literal[".", ","] | None = None
    """For numbers like 1,234."""
    repeated_hour: Literal["first", "second"] | None = None
    """For a time that a clock change repeats, but the table has only once."""
    skipped_hour: Literal["drop"] | None = None
    """Sets aside a value at a time that a clock change skips. Default: it is refused."""
    duplicates: Literal["first", "last", "mean"] | None = None
    """Which value to keep where rows at one time differ, by their order in the table. Default: they are refused."""
    step: Duration | None = None
    """The length of each interval. Default: found from the times."""
    time_column: str | int | None = None
    """Where a table has several columns of times."""
    sheet: str | None = None
    """A workbook's sheet. Default: the first with a table of times."""
    member: str | None = None
    """The files to read in a zip archive, like `"load-*.csv"`. Default: all that hold data."""
