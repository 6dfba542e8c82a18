"""Store readings that another system sends, with the checks that a file's get."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from parkgrid.models.errors import InputError
from parkgrid.scheduler.database.connection import Transaction
from parkgrid.scheduler.database.job_runs import record_run
from parkgrid.scheduler.database.series import read_readings
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.jobs.ingest import store_series
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.sources.payloads import moment_s

MOST_READINGS = 50_000
PUSH = "push"
_SLOWEST_PACE_S = 3600
_LONGEST_S = 32 * 86400

Time = Annotated[str, Field(max_length=64)] | float


class PushedReading(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, use_attribute_docstrings=True)

    series: Annotated[str, Field(max_length=100)]
    """As the site file names it."""
    time: Time
    """When its interval starts: like `2024-06-12T08:00+02:00`, on the site's clock without an offset, or seconds
    since 1970."""
    value: float
    """In the series' own unit: mean kW, kWh for a level, or a price per kWh."""
    end: Time | None = None
    """Default: it lasts until the series' next value."""


@dataclass(frozen=True)
class Pushed:
    new: int
    corrected: int
    unchanged: int
    set_aside: int
    notes: list[str]


@dataclass(frozen=True)
class _Value:
    value: float
    end_s: int | None


def push_readings(context: JobContext, pushed: Sequence[PushedReading]) -> Pushed:
    """Raises `InputError`, and stores nothing, if any of them cannot be understood."""
    site, by_series = context.site, _by_series(context.site, pushed)
    series, implausible, notes = {}, {}, []
    with context.write() as connection:
        for name, values in by_series.items():
            readings, implausible[name], remarks = _converted(site, connection, name, values)
            series[name] = site.catalogue.as_arriving(name, readings, context.now)
            notes += [f"{name}: {remark}" for remark in remarks]
        set_aside = sum(len(values) - len(series[name]) for name, values in by_series.items())
        written = store_series(context, connection, PUSH, series, set_aside, implausible)
        record_run(connection, site.name, "import", PUSH, "done", "readings came over HTTP", context.now)
    return Pushed(written.new, written.corrected, written.unchanged, set_aside, notes)


def _by_series(site: Site, pushed: Sequence[PushedReading]) -> dict[str, dict[int, _Value]]:
    found: dict[str, dict[int, _Value]] = defaultdict(dict)
    zone = site.calendar.zone
    for place, reading in enumerate(pushed, start=1):
        try:
            site.catalogue.use(reading.series)
            if reading.series in site.sums:
                raise InputError(f'"{reading.series}" is a sum of other series. Push those.')
            start_s, end_s = moment_s(reading.time, zone), None if reading.end is None else moment_s(reading.end, zone)
        except (ValueError, OverflowError) as error:
            cure = "Write it with its offset, like 2024-06-12T08:00+02:00."
            raise InputError(f"Reading {place}: its time cannot be used: {error}. {cure}") from None
        except InputError as error:
            raise InputError(f"Reading {place}: {error}") from None
        if end_s is not None and not 0 < end_s - start_s <= _LONGEST_S:
            raise InputError(f"Reading {place}: its end must be after its time, by a month at most.")
        value = _Value(reading.value, end_s)
        if found[reading.series].setdefault(start_s, value) != value:
            raise InputError(f'Reading {place}: "{reading.series}" has another value for that time. Send one.')
    return found


def _converted(
    site: Site, connection: Transaction, name: str, values: dict[int, _Value]
) -> tuple[Readings, Readings, list[str]]:
    """The readings, the implausible ones, and what to tell the sender."""
    from parkgrid.scheduler.files.conversion import convert
    from parkgrid.scheduler.files.intervals import lengths_from_starts
    from parkgrid.scheduler.files.raw import RawSeries

    start_s = np.array(sorted(values))
    numbers = np.array([values[moment].value for moment in start_s])
    usual_s = _pace_s(site, connection, name, int(start_s[0]))
    lengths_s = lengths_from_starts(start_s, numbers, None, usual_s).seconds
    end_s = np.array([values[start].end_s or start + length for start, length in zip(start_s, lengths_s, strict=True)])
    raw = RawSeries(name, "the request", start_s, numbers, None, counter=False, end_s=end_s)
    try:
        converted = convert(raw, site.catalogue, is_stream=True)
    except InputError as error:
        # Its cure names flags of the import.
        reason = str(error).split(". ")[0]
        raise InputError(f'"{name}" {reason}. Send it in {site.catalogue.use(name).unit}.') from None
    notes = [note.split(". ")[0] + "." for note in converted.notes]
    return (
        converted.readings,
        converted.implausible,
        [*notes, *(f"set aside as {reason}." for reason in raw.set_aside.reasons)],
    )


def _pace_s(site: Site, connection: Transaction, name: str, start_s: int) -> int:
    """How long a value lasts that comes alone: as long as the one before it did, or else a step."""
    earlier = read_readings(connection, site.name, name, start_s - _SLOWEST_PACE_S, start_s).visible()
    if not len(earlier):
        return site.calendar.step_seconds
    return int(min(min(earlier.end_s[-1], start_s) - earlier.start_s[-1], _SLOWEST_PACE_S))
