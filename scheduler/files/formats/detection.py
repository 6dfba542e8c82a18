"""Tell a file's format from its content, since names lie."""

import itertools
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import SAMPLE_ROWS, CellTable, MemoryCells, as_cell
from parkgrid.scheduler.files.formats.delimited import DelimitedCells
from parkgrid.scheduler.files.formats.documents import Document
from parkgrid.scheduler.files.formats.edifact import is_edifact
from parkgrid.scheduler.files.formats.entsoe import is_market_document, market_document
from parkgrid.scheduler.files.formats.green_button import green_button_document, is_green_button
from parkgrid.scheduler.files.formats.json_tables import json_cells
from parkgrid.scheduler.files.formats.mscons import mscons_document
from parkgrid.scheduler.files.formats.nem12 import is_nem12, nem12_document
from parkgrid.scheduler.files.formats.parquet import PARQUET_SIGNATURE, ParquetCells
from parkgrid.scheduler.files.formats.workbook import SIGNATURES, read_sheets
from parkgrid.scheduler.files.formats.xml_trees import parse_xml
from parkgrid.scheduler.files.limits import MOST_BYTES, require_at_most
from parkgrid.scheduler.files.options import TableOptions, parse_zone
from parkgrid.scheduler.files.text import decode_text
from parkgrid.scheduler.files.times.numbers import looks_like_time_number
from parkgrid.scheduler.files.times.shapes import looks_like_time

_OTHER_ARCHIVES = (b"\x28\xb5\x2f\xfd", b"BZh", b"7z\xbc\xaf", b"Rar!", b"\xfd7zXZ")


def read_bytes(path: Path) -> bytes:
    try:
        require_at_most(path.stat().st_size, MOST_BYTES, "bytes")
        with path.open("rb") as file:
            # A pipe has no size to go by.
            chunks = list(itertools.islice(iter(partial(file.read, 64 << 20), b""), (MOST_BYTES >> 26) + 1))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Check the path and its permissions.") from None
    require_at_most(sum(map(len, chunks)), MOST_BYTES, "bytes")
    return b"".join(chunks)


def open_content(content: bytes, expected_words: Iterable[str], options: TableOptions) -> CellTable | Document:
    """For anything but a zip or gzip archive."""
    if content.startswith(SIGNATURES):
        return _sheet_cells(read_sheets(content), options.sheet)
    if content.startswith(PARQUET_SIGNATURE):
        return ParquetCells(content)
    if content.startswith(_OTHER_ARCHIVES) or content[257:262] == b"ustar":
        raise InputError("is an archive of another kind than zip or gzip. Unpack it first.")
    text, encoding = decode_text(content, expected_words)
    start = text[:200].lstrip()
    if not text or text.isspace():
        raise InputError("is empty. Export it again.")
    if re.match(r'\{|\[\s*([\[{"\d\]]|$)', start):
        return json_cells(text, encoding)
    if re.match(r"<(!doctype html|html|table)", start, re.IGNORECASE):
        raise InputError("is a web page, not a table. Save it as CSV or xlsx.")
    if re.match(r"<([?!]|[\w:.]+(\s+[\w:]+\s*=|>\s*<))", start):
        return _xml_document(text)
    zone = parse_zone(options.timezone) if options.timezone else None
    if is_edifact(text):
        return mscons_document(text, zone)
    if is_nem12(text):
        return nem12_document(text, zone)
    return DelimitedCells(text, encoding)


def _xml_document(text: str) -> Document:
    root = parse_xml(text)
    if is_market_document(root):
        return market_document(root)
    if is_green_button(root):
        return green_button_document(root)
    raise InputError(f"is XML of an unknown kind, <{root.tag[:40]}>. Save it as CSV or xlsx.")


def _sheet_cells(sheets: Mapping[str, list[list[Any]]], wanted: str | None) -> CellTable:
    def with_times(rows: list[list[Any]]) -> int:
        cells = ([as_cell(cell) for cell in row] for row in rows[:SAMPLE_ROWS])
        return sum(any(map(looks_like_time, row)) or any(map(looks_like_time_number, row[:1])) for row in cells)

    if not sheets or (wanted is not None and wanted not in sheets):
        raise InputError(f'has no sheet "{wanted or ""}". Give --sheet one of: {", ".join(sheets)}.')
    counts = {name: with_times(rows) for name, rows in sheets.items()}
    tables_found = [name for name, count in counts.items() if 2 * count > max(counts.values())] or list(sheets)
    if wanted is None and len(tables_found) > 1 and any(counts.values()):
        raise InputError(f"has tables in several sheets: {', '.join(tables_found)}. Import each with --sheet.")
    name = wanted or tables_found[0]
    cells = MemoryCells([[as_cell(cell) for cell in row] for row in sheets[name]], f'workbook, sheet "{name}"')
    cells.title = name
    return cells
