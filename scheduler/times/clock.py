"""The one place that reads the wall clock. Everything else is handed the time."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import cache

Clock = Callable[[], datetime]


def real_clock() -> datetime:
    return datetime.now(UTC)


def clock_from(start: datetime | None) -> Clock:
    """A clock that shows `start` when first read and runs on from there; the real one for None."""
    if start is None:
        return real_clock
    first_read = cache(time.monotonic)

    def read() -> datetime:
        origin = first_read()
        # Whole seconds, so that the first reading is exactly `start`.
        return start.astimezone(UTC) + timedelta(seconds=int(time.monotonic() - origin))

    return read


def from_epoch(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)
