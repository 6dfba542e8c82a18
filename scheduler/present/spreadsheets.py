"""CSV that a spreadsheet opens without running anything."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any


def _inert(cell: Any) -> Any:
    if isinstance(cell, datetime):
        return cell.isoformat()
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in itertools.chain([header], rows))
    return text.getvalue()
