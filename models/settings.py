"""The base of every table in a site file, and the kinds of value that its keys can take."""

import datetime
from collections.abc import Iterator
from enum import Enum
from typing import Annotated, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from parkgrid.models.clock_times import MINUTES_PER_DAY, clock_minutes, clock_range
from parkgrid.models.profiles import LARGEST, Profile, check_name, check_profile, day_kinds, leaves, series_in


class Role(Enum):
    """What a series is used as. It sets the unit, and when a value can have been known."""

    MEASURED = "measured power"
    EXPECTED = "expected power"
    PRICE = "price"
    LEVEL = "store level"
    STATUS = "run state"
    RATIO = "ratio"
    DRIVER = "driver of a forecast"


class Settings(BaseModel):
    """A table of the site file. The docstring under each field is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def profiles(self, path: str = "") -> Iterator[tuple[str, Profile, Role]]:
        """The key, value and role of all that may name a series, in this table and those inside it."""
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            marks = [*field.metadata]
            for option in get_args(field.annotation):
                marks += getattr(option, "__metadata__", ())
            role = next((mark for mark in marks if isinstance(mark, Role)), None)
            if role is not None and get_origin(field.annotation) is dict:
                yield from ((f"{path}{key}.{name}", entry, role) for name, entry in value.items())
            elif role is Role.DRIVER:
                yield from ((f"{path}{key}", name, role) for name in value)
            elif role is not None and value is not None:
                yield f"{path}{key}", value, role
            elif isinstance(value, Settings):
                yield from value.profiles(f"{path}{key}.")
            elif isinstance(value, dict):
                for name, entry in value.items():
                    if isinstance(entry, Settings):
                        yield from entry.profiles(f"{path}{key}.{name}.")


def _between(least: float, most: float, rule: str) -> AfterValidator:
    """Numbers are checked as the file is read; a series' values when a plan uses them."""

    def check(profile: Profile) -> Profile:
        if any(not isinstance(leaf, str) and not least <= leaf <= most for leaf in leaves(profile)):
            raise ValueError(rule)
        return profile

    return AfterValidator(check)


def _no_series(profile: Profile) -> Profile:
    if series_in(profile):
        raise ValueError("cannot be a series; use a number or a table of clock times")
    return profile


def _clock_time(value: object) -> str:
    text = value.strftime("%H:%M") if isinstance(value, datetime.time) else str(value)
    if clock_minutes(text) == MINUTES_PER_DAY:
        raise ValueError('must be before "24:00"')
    return text


def _clock_range(text: str) -> str:
    clock_range(text)
    return text


def _days(text: str) -> str:
    day_kinds(text)
    return text


def _each_once(names: list[str]) -> list[str]:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f'names "{name}" twice; remove one')
    return names


_AnyProfile = Annotated[
    Profile, PlainValidator(check_profile), WithJsonSchema({"type": ["number", "string", "object", "array"]})
]
_NOT_NEGATIVE = _between(0, LARGEST, "cannot be negative; use 0 or more")

Name = Annotated[str, AfterValidator(check_name)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
PositiveAmount = Annotated[float, Field(gt=0, le=LARGEST)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
ClockTime = Annotated[str, PlainValidator(_clock_time), WithJsonSchema({"type": "string"})]
ClockRange = Annotated[str, AfterValidator(_clock_range)]
Days = Annotated[str, AfterValidator(_days)]
Price = Annotated[_AnyProfile, Role.PRICE]
Fee = Annotated[_AnyProfile, _NOT_NEGATIVE, Role.PRICE]
Rate = Annotated[_AnyProfile, AfterValidator(_no_series), _NOT_NEGATIVE]
Ratio = Annotated[_AnyProfile, _NOT_NEGATIVE, Role.RATIO]
Share = Annotated[_AnyProfile, _between(0, 1, "must be from 0 to 1"), Role.RATIO]
Efficiency = Annotated[_AnyProfile, _between(0.01, 1, "must be from 0.01 to 1, like 0.9 for 90%"), Role.RATIO]
ExpectedPower = Annotated[_AnyProfile, Role.EXPECTED]
PowerLimit = Annotated[_AnyProfile, _NOT_NEGATIVE, Role.EXPECTED]
MeasuredSeries = Annotated[Name, Role.MEASURED]
LevelSeries = Annotated[Name, Role.LEVEL]
StatusSeries = Annotated[Name, Role.STATUS]
Drivers = Annotated[list[Name], AfterValidator(_each_once), Role.DRIVER]
