"""Dates and times that are plain numbers: seconds since 1970, spreadsheet days, and 202405201300."""

import math
import re
from contextlib import suppress

import numpy as np

from parkgrid.scheduler.files.cells import Cell, Cells, cell_text
from parkgrid.scheduler.times.clock import from_epoch

# From 1995 to 2100, so that few other numbers pass for one.
_EPOCH_S = (789e6, 4103e6)
_SPREADSHEET_DAYS = (34700, 73051)
_SPREADSHEET_DAYS_AT_1970 = 25569


def _number(cell: Cell) -> float:
    text = cell_text(cell).replace(",", ".")
    return float(text) if re.fullmatch(r"\d{5,19}(\.\d*)?|\d\.\d+[eE]\+?\d\d?", text, re.ASCII) else math.nan


def _is_compact(text: str) -> bool:
    return bool(re.fullmatch(r"(199|20\d)\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?", text))


def time_number_as_text(cell: Cell) -> str:
    """As ISO 8601, or unchanged if it is none."""
    text, number = cell_text(cell), _number(cell)
    if _is_compact(text):
        return f"{text[:4]}-{text[4:6]}-{text[6:8]} {text[8:]}".strip()
    if _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]:
        seconds = (number - _SPREADSHEET_DAYS_AT_1970) * 86400
        # Four decimals of a day are only good to five seconds.
        seconds = 60 * round(seconds / 60) if abs(seconds - 60 * round(seconds / 60)) < 5 else round(seconds)
        return from_epoch(seconds).strftime("%Y-%m-%d" if seconds % 86400 == 0 else "%Y-%m-%d %H:%M:%S")
    for per_second in (1, 1e3, 1e6, 1e9):
        if _EPOCH_S[0] <= number / per_second < _EPOCH_S[1]:
            return from_epoch(round(number / per_second)).isoformat()
    return text


def looks_like_time_number(cell: Cell) -> bool:
    return time_number_as_text(cell) != cell_text(cell)


def time_numbers_as_text(cells: Cells) -> Cells:
    # Whole columns of epoch seconds are common and long, so they get a way round the loop.
    with suppress(ValueError):
        numbers = cells.astype(float)
        for per_second in (1, 1e3):
            if ((numbers >= _EPOCH_S[0] * per_second) & (numbers < _EPOCH_S[1] * per_second)).all():
                moments = np.round(numbers / per_second).astype("datetime64[s]")
                return np.datetime_as_string(moments, timezone="UTC").astype(object)
    return np.array([time_number_as_text(cell) for cell in cells], dtype=object)
