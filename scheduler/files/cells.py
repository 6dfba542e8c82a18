"""Rows and columns of cells, whatever format they came from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from parkgrid.scheduler.files.limits import MOST_COLUMNS, require_at_most

# How many rows are looked at to find the header and the kinds of the columns.
SAMPLE_ROWS = 300

Cell = str | float
# Floats, or objects that are each a `Cell`. NaN is an empty cell.
Cells = Any


def as_cell(value: object) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value)
    if isinstance(value, int | float | Decimal):
        return math.inf if isinstance(value, int) and abs(value) > 1e300 else float(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def cell_text(cell: Cell) -> str:
    return (
        cell.strip()
        if isinstance(cell, str)
        else ""
        if math.isnan(cell)
        else f"{cell:.0f}"
        if cell.is_integer()
        else repr(cell)
    )


class CellTable(ABC):
    description: str
    # The first rows, each as long as the longest.
    sample: list[list[Cell]]
    # What separates the cells of a text file.
    separator: str | None = None
    # A sheet's name.
    title = ""

    @abstractmethod
    def columns(self, first_row: int, wanted: Mapping[int, str | None], width: int) -> dict[int, Cells]:
        """Whole columns from `first_row` on, of a table that is `width` columns wide.

        Each comes with its decimal mark if that is known, which lets its numbers be read in bulk.
        """

    @abstractmethod
    def place(self, row: int) -> str:
        """How a message names the row."""


class MemoryCells(CellTable):
    def __init__(
        self, rows: list[list[Cell]], description: str, place: Callable[[int], str] = lambda row: f"row {row + 1}"
    ) -> None:
        self.rows, self.description, self._place = rows, description, place
        self.sample = padded(rows[:SAMPLE_ROWS])

    def columns(self, first_row: int, wanted: Mapping[int, str | None], width: int) -> dict[int, Cells]:
        rows = self.rows[first_row:]
        return {
            column: np.array([row[column] if column < len(row) else "" for row in rows], dtype=object)
            for column in wanted
        }

    def place(self, row: int) -> str:
        return self._place(row)


def padded(rows: Sequence[Sequence[Cell]]) -> list[list[Cell]]:
    width = max(map(len, rows), default=0)
    require_at_most(width, MOST_COLUMNS, "columns")
    return [[*row, *[""] * (width - len(row))] for row in rows]
