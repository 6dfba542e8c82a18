"""Outages and derating, which any device and the grid can have."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.toolkit.part import Part
from parkgrid.models.settings import Settings, Share


def _moment(value: object) -> str:
    """Text, or one of TOML's own dates and times."""
    with suppress(ValueError):
        datetime.fromisoformat(str(value))
        return str(value)
    raise ValueError(f'"{value}" is not a time; write it like "2024-06-12T08:00", or a day like "2024-06-12"')


Moment = Annotated[str, PlainValidator(_moment), WithJsonSchema({"type": "string"})]


class Span(Settings):
    start: Moment
    """Like `"2024-06-12T08:00"`; without an offset, on the site's clock."""
    end: Moment
    """When it is over. A day alone means its midnight."""

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        start, end = map(datetime.fromisoformat, (self.start, self.end))
        if (start.tzinfo is None) != (end.tzinfo is None) or end <= start:
            raise ValueError("needs an end after its start, both with an offset or both without")
        return self

    def seconds_in(self, horizon: Horizon) -> Floats:
        start_s, end_s = (horizon.seconds_until(datetime.fromisoformat(moment)) for moment in (self.start, self.end))
        return np.maximum(np.minimum(end_s, 60 * horizon.step_minutes) - np.maximum(start_s, 0), 0)

    def is_on(self, horizon: Horizon, elapsed_s: int) -> bool:
        """At that moment of the horizon's first step."""
        start_s, end_s = (horizon.seconds_until(datetime.fromisoformat(moment)) for moment in (self.start, self.end))
        return bool(start_s[0] <= elapsed_s < end_s[0])


class Outage(Span):
    """A span of time in which a device is out or derated. It takes in every step that it touches."""

    available: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of its power that is left."""

    def touches(self, horizon: Horizon) -> Flags:
        return self.seconds_in(horizon) > 0


class Equipment(Part):
    available: Share = 1.0
    """The share of its power that can be used, from 0 to 1."""
    outages: list[Outage] = Field(default_factory=list)

    def share(self, horizon: Horizon, table: str) -> Floats:
        share = horizon.checked(self.available, f"{table}.available", 0, 1)
        for outage in self.outages:
            share = np.where(outage.touches(horizon), np.minimum(share, outage.available), share)
        return share
