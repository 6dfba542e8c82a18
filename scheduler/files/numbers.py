"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Flags, Floats
from parkgrid.scheduler.files.cells import Cell, Cells, cell_text
from parkgrid.scheduler.files.units import parse_unit

_NO_VALUE = re.compile(r"[-\u2013\u2014?./\\]*|[-+]?nan|n/?[ae]|n\.a\.|#n/[av]|null|none|nil|unavailable|unknown")
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])?(?:(?:[€$£¥元]|eur|usd|gbp|chf)\s*)*(?P<late_sign>[-+])?\s*"
    r"(?P<digits>\d(?:[\d.,]|['\u2019 ](?=\d{3}(?!\d)))*|[.,]\d+)"
    r"(?P<exponent>e[-+]?\d{1,3})?(?P<minus>-)?\s*(?P<suffix>[^\d()]{0,16}?)(?(open)\))"
)
_MONEY = re.compile(r"[€$£¥元]?|eur|euro|usd|gbp|chf|cny")
_LONGEST = 64


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-").replace("\u200b", "")
    # Spreadsheets keep a number as text with a leading apostrophe, or as ="123".
    found = _NUMBER.fullmatch(text.strip().lstrip("'=").strip('"').lower())
    return found if found and (_MONEY.fullmatch(found["suffix"]) or parse_unit(found["suffix"])) else None


def _value(digits: str, decimal: str) -> str | None:
    """The digits as Python reads them, if they can be written so with this decimal mark."""
    whole, _, fraction = digits.partition(decimal)
    if not (whole.isdigit() or not whole or re.fullmatch(r"[1-9]\d{0,2}([^\d])(\d{2,3}\1)*\d{3}", whole)):
        return None
    return (
        f"{''.join(filter(str.isdigit, whole))}.{fraction}" if fraction.isdigit() or (whole and not fraction) else None
    )


def looks_like_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return not math.isnan(cell)
    found = _parts(cell)
    return found is not None and any(_value(found["digits"], mark) for mark in ".,")


def is_no_value(cell: Cell) -> bool:
    return bool(_NO_VALUE.fullmatch(cell_text(cell).lower()))


def decimal_evidence(cells: Iterable[Cell]) -> tuple[dict[str, str], str | None]:
    """A cell for each decimal mark that it alone allows, and a cell that reads differently with each."""
    proofs: dict[str, str] = {}
    doubtful = None
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and (found := _parts(cell)):
            marks = [mark for mark in ".," if _value(found["digits"], mark)]
            if len(marks) == 2 and found["exponent"]:
                marks = [mark for mark in marks if mark in found["digits"]]
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
            elif marks and doubtful is None:
                doubtful = cell
    return proofs, doubtful


@dataclass(frozen=True)
class Numbers:
    values: Floats
    # Cells with words, like "Error", and cells with digits that are no number, like "12x4".
    is_word: Flags
    is_garbled: Flags
    # Each cell's own unit, where any has one.
    units: Cells | None


def parse_numbers(cells: Cells, choose_decimal: Callable[[Sequence[Cell]], str]) -> Numbers:
    nothing = np.zeros(len(cells), dtype=bool)
    if cells.dtype != object:
        return Numbers(np.where(np.isinf(cells), np.nan, cells), np.isinf(cells), nothing, None)
    codes, distinct_cells = pd.factorize(cells, use_na_sentinel=False)
    decimal = choose_decimal(distinct_cells)
    values, units = np.full(len(distinct_cells), np.nan), np.full(len(distinct_cells), "", dtype=object)
    is_word, is_garbled = np.zeros((2, len(distinct_cells)), dtype=bool)
    for index, cell in enumerate(distinct_cells):
        if not isinstance(cell, str):
            values[index] = cell
        elif (found := _parts(cell)) and (digits := _value(found["digits"], decimal)):
            is_negative = "-" in (found["sign"], found["late_sign"], found["minus"]) or found["open"]
            values[index] = float(digits + (found["exponent"] or "")) * (-1 if is_negative else 1)
            units[index] = "" if _MONEY.fullmatch(found["suffix"]) else found["suffix"]
        elif not is_no_value(cell):
            is_garbled[index] = bool(re.search(r"\d", cell)) and not cell.startswith("#")
            is_word[index] = not is_garbled[index]
    is_word |= np.isinf(values)
    values[is_word] = np.nan
    return Numbers(values[codes], is_word[codes], is_garbled[codes], units[codes] if any(units) else None)
