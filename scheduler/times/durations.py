"""Lengths of time as the site file writes them."""

import re
from typing import Annotated

from pydantic import AfterValidator

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def duration_seconds(text: str) -> int:
    match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(s|min|m|h|d)", text.strip().lower())
    seconds = round(float(match[1]) * _SECONDS[match[2]]) if match else 0
    if not 0 < seconds <= 366 * 86400:
        raise ValueError(f'"{text}" is not a length of time; write it like "30s", "15min", "1h" or "2d"')
    return seconds


def _duration(text: str) -> str:
    duration_seconds(text)
    return text


Duration = Annotated[str, AfterValidator(_duration)]
