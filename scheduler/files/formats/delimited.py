"""Text with a separator between its cells: CSV, TSV and their kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import SAMPLE_ROWS, Cells, CellTable, as_cell, padded
from parkgrid.scheduler.files.limits import MOST_COLUMNS, MOST_LINE_BYTES, MOST_ROWS, require_at_most
from parkgrid.scheduler.files.times.numbers import looks_like_time_number
from parkgrid.scheduler.files.times.shapes import looks_like_time

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", "\uff0c": "wide commas", " ": "spaces"}
_SAMPLE_CHARACTERS = 4 << 20
_CELLS_AT_ONCE = 2_000_000


def _without_zeros(text: str) -> str:
    """The CSV parser would end a cell at a zero byte, and read "12", zero, "34" as 12. Marked, it is no number."""
    start = text[:_SAMPLE_CHARACTERS]
    if 100 * len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > len(start):
        raise InputError("is not text. Save it as CSV, TSV, xls, xlsx or JSON.")
    return re.sub(r"\0+", "\ufffd", re.sub(r"(?<![^\r\n])\0+", "", text))


class DelimitedCells(CellTable):
    def __init__(self, text: str, encoding: str) -> None:
        # A logger that loses power leaves zeros at the end, and DOS a Ctrl-Z.
        text = text.rstrip("\0\x1a")
        if "\0" in text:
            text = _without_zeros(text)
        if "\r" in text:
            text = re.sub(r"\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
        require_at_most(text.count("\n"), MOST_ROWS, "rows")
        self._lines = text[:_SAMPLE_CHARACTERS].split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
        require_at_most(max(map(len, self._lines)), MOST_LINE_BYTES, "characters in a line")
        if len(text) > _SAMPLE_CHARACTERS and len(self._lines) < SAMPLE_ROWS:
            self._lines.pop()
        separator = max(_SEPARATORS, key=self._fitness)
        self.description = f"{encoding} text with {_SEPARATORS[separator]}"
        self.sample = padded([self._split(line, separator) for line in self._lines])
        if separator == "\uff0c":
            text, separator = text.replace(separator, ","), ","
        self.separator = separator
        self._refuse_if_cut_short(text)
        self._content = text.encode(errors="replace")

    @staticmethod
    def _split(line: str, separator: str) -> list[str]:
        try:
            return next(
                csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True), []
            )
        except csv.Error:
            return []

    def _fitness(self, separator: str) -> tuple[bool, bool, int]:
        """The right separator leaves a cell that is a whole time, beside others. Spaces are the last resort."""
        rows = [self._split(line, separator)[:MOST_COLUMNS] for line in self._lines[:60] + self._lines[60:][-10:]]
        rows = [row for row in rows if len(row) > 1]
        with_times = sum(any(looks_like_time(cell) or looks_like_time_number(cell) for cell in row) for row in rows)
        return with_times > 0, separator != " " and with_times > len(rows) / 3, with_times

    def _refuse_if_cut_short(self, text: str) -> None:
        lines = text[-2 * MOST_LINE_BYTES :].rsplit("\n", 3)[1:]
        if len(lines) == 3 and self.separator:
            earlier, before, last = (self._split(line, self.separator) for line in lines)
            if last and last[0][:1].isdigit() and len(last) < len(before) == len(earlier):
                raise InputError(
                    f"line {text.count(chr(10)) + 1}: ends halfway, so the file is cut short. Copy it again."
                )

    def columns(self, first_row: int, wanted: Mapping[int, str | None], width: int) -> dict[int, Cells]:
        start = 0
        for _ in range(first_row):
            start = self._content.index(b"\n", start) + 1
        marks = Counter(mark for mark in wanted.values() if mark and mark != self.separator)
        decimal = marks.most_common(1)[0][0] if marks else "."
        stream = io.BytesIO(self._content)
        stream.seek(start)
        # One column more than the sample has, so that a longer row shows.
        count = len(self.sample[0]) + 1
        parts: dict[int, list[Cells]] = {column: [] for column in wanted}
        try:
            with pd.read_csv(
                stream,
                sep=r"\s+" if self.separator == " " else self.separator,
                header=None,
                names=range(count),
                dtype={column: object for column, mark in wanted.items() if mark != decimal},
                decimal=decimal,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=["", "NaN", "nan", "null"],
                low_memory=False,
                chunksize=max(_CELLS_AT_ONCE // count, 1),
            ) as chunks:
                for chunk in chunks:
                    self._refuse_long_rows(chunk.iloc[:, width:], first_row, width)
                    for column, found in parts.items():
                        cells = chunk[column]
                        if cells.dtype.kind in "iuf":
                            found.append(cells.to_numpy(dtype=float))
                        else:
                            is_plain = wanted[column] != decimal
                            found.append((cells if is_plain else cells.map(as_cell)).to_numpy(dtype=object))
        except (pd.errors.ParserError, OverflowError) as error:
            raise InputError(self._explain(str(error), first_row)) from None
        return {column: np.concatenate(found) for column, found in parts.items()}

    def _refuse_long_rows(self, beyond: Any, first_row: int, width: int) -> None:
        if not isinstance(beyond.index, pd.RangeIndex):
            raise InputError(f"after {self.place(first_row)}: a row has more cells than the header. Mend or remove it.")
        for row in beyond.index[beyond.notna().any(axis=1)]:
            if "".join(map(str, beyond.loc[row].dropna())).strip():
                raise InputError(
                    f"{self.place(first_row + row)}: has more cells than the {width} of the header, so its values may "
                    "be in the wrong columns. Put quotes around numbers and text that hold the separator."
                )

    def _explain(self, message: str, first_row: int) -> str:
        if found := re.search(r"in line (\d+), saw (\d+)", message):
            return (
                f"{self.place(first_row + int(found[1]) - 1)}: has {found[2]} cells, more than the rows "
                "before. Mend or remove it."
            )
        if found := re.search(r"inside string starting at row (\d+)", message):
            return f"{self.place(first_row + int(found[1]))}: opens a quote that is never closed. Close or remove it."
        return f"cannot be split into cells ({message.strip()}). Save it again as CSV."

    def place(self, row: int) -> str:
        return f"line {row + 1}"
