"""The base of every table in a site file, and the kinds of value that its keys can take."""

import datetime
import math
import re
from collections.abc import Iterator
from enum import Enum
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

MINUTES_PER_DAY = 24 * 60
# Beyond this HiGHS treats a number as infinite or loses all precision beside ordinary ones.
LARGEST = 1e9

# A number, the name of a series, or a table from local clock times to numbers.
Profile = float | str | dict[str, float]


class Role(Enum):
    """What a series is used as. It sets the unit, and when a value can have been known."""

    MEASURED = "measured power"
    EXPECTED = "expected power"
    PRICE = "price"
    LEVEL = "store level"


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
            if role is not None and value is not None:
                yield f"{path}{key}", value, role
            elif isinstance(value, Settings):
                yield from value.profiles(f"{path}{key}.")
            elif isinstance(value, dict):
                for name, entry in value.items():
                    if isinstance(entry, Settings):
                        yield from entry.profiles(f"{path}{key}.{name}.")


def clock_minutes(text: str) -> int:
    """Minutes after midnight of "HH:MM"; "24:00" is the day's end."""
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", text.strip())
    minutes = int(match[1]) * 60 + int(match[2]) if match else -1
    if not 0 <= minutes <= MINUTES_PER_DAY:
        raise ValueError(f'"{text}" is not a clock time; write it like "08:00"')
    return minutes


def clock_range(text: str) -> tuple[int, int]:
    """The start and end minutes of "HH:MM-HH:MM". An end before the start lies in the next day."""
    start, dash, end = text.partition("-")
    if not dash or clock_minutes(start) == clock_minutes(end):
        raise ValueError(f'"{text}" is not a range of clock times; write it like "17:00-21:00"')
    return clock_minutes(start), clock_minutes(end)


def _name(text: str) -> str:
    if not text or text != text.strip() or not text.isprintable() or len(text) > 100:
        raise ValueError(f"{text!r} cannot be a name; use 1 to 100 visible characters with no space at either end")
    return text


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{value!r} is not a number; write it without quotes, with a decimal point")
    if abs(value) > LARGEST or not math.isfinite(value):
        raise ValueError(f"{value} is out of range; use a finite number within ±{LARGEST:g}")
    return float(value)


def _profile(value: Any) -> Profile:
    if isinstance(value, str):
        if re.fullmatch(r"[-+]?\d+([.,]\d+)?", value.strip()):
            raise ValueError(f'"{value}" would name a series; write a number without quotes, with a decimal point')
        return _name(value)
    if not isinstance(value, dict):
        return _number(value)
    starts = [clock_minutes(time) for time in value]
    if not starts or len(set(starts)) < len(starts) or MINUTES_PER_DAY in starts:
        raise ValueError('needs different start times before "24:00", like { "00:00" = 0.1, "08:00" = 0.2 }')
    return {time: _number(number) for time, number in value.items()}


def _not_negative(value: Profile) -> Profile:
    numbers = value.values() if isinstance(value, dict) else [] if isinstance(value, str) else [value]
    if any(number < 0 for number in numbers):
        raise ValueError("cannot be negative; use 0 or more")
    return value


def _no_series(value: Profile) -> Profile:
    if isinstance(value, str):
        raise ValueError("cannot be a series; use a number or a table of clock times")
    return value


def _clock_time(value: object) -> str:
    text = value.strftime("%H:%M") if isinstance(value, datetime.time) else str(value)
    if clock_minutes(text) == MINUTES_PER_DAY:
        raise ValueError('must be before "24:00"')
    return text


def _clock_range(text: str) -> str:
    clock_range(text)
    return text


_PROFILE_SCHEMA = WithJsonSchema(
    {
        "anyOf": [
            {"type": "number"},
            {"type": "string"},
            {"type": "object", "additionalProperties": {"type": "number"}},
        ]
    }
)
_AnyProfile = Annotated[Profile, PlainValidator(_profile), _PROFILE_SCHEMA]

Name = Annotated[str, AfterValidator(_name)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
PositiveAmount = Annotated[float, Field(gt=0, le=LARGEST)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
ClockTime = Annotated[str, PlainValidator(_clock_time), WithJsonSchema({"type": "string"})]
ClockRange = Annotated[str, AfterValidator(_clock_range)]
Price = Annotated[_AnyProfile, Role.PRICE]
Fee = Annotated[_AnyProfile, AfterValidator(_not_negative), Role.PRICE]
Rate = Annotated[_AnyProfile, AfterValidator(_no_series), AfterValidator(_not_negative)]
ExpectedPower = Annotated[_AnyProfile, Role.EXPECTED]
MeasuredSeries = Annotated[Name, Role.MEASURED]
LevelSeries = Annotated[Name, Role.LEVEL]
