"""The times and numbers in a message."""

import json
import math
from datetime import datetime, tzinfo
from typing import Any

from parkgrid.scheduler.files.cells import as_cell
from parkgrid.scheduler.files.times.numbers import time_number_as_text

_MOST_BYTES = 1 << 20


def read_payload(payload: bytes, value_key: str, time_key: str, zone: tzinfo) -> list[tuple[int | None, float] | None]:
    """For each item its time, if it has one, and its value. None stands for an item that cannot be read."""
    try:
        document = json.loads(payload[:_MOST_BYTES])
    except (ValueError, RecursionError):
        return [None]
    return [
        _sample(item, value_key, time_key, zone) for item in (document if isinstance(document, list) else [document])
    ]


def _sample(item: Any, value_key: str, time_key: str, zone: tzinfo) -> tuple[int | None, float] | None:
    value = _look_up(item, value_key) if isinstance(item, dict) else item
    stamp = _look_up(item, time_key) if isinstance(item, dict) else None
    try:
        if isinstance(value, bool) or not math.isfinite(float(value)):
            return None
        return None if stamp is None else moment_s(stamp, zone), float(value)
    except (ValueError, TypeError, OverflowError, RecursionError):
        return None


def moment_s(stamp: Any, zone: tzinfo) -> int:
    moment = datetime.fromisoformat(time_number_as_text(as_cell(stamp)))
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError("a clock change makes this time ambiguous")
    if not 1971 <= moment.year <= 2200:
        raise ValueError("the sender's clock is not set")
    return int(moment.timestamp())


def _look_up(document: Any, path: str) -> Any:
    if path in document:
        return document[path]
    for key in path.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document
