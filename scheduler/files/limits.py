"""How much a file may hold. All are well above what sites bring, and refuse quickly what would exhaust memory."""

from parkgrid.models.errors import InputError

MOST_BYTES = 1 << 30
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000
MOST_JSON_BYTES = 200 << 20
MOST_JSON_DEPTH = 32
MOST_UNPACKED_BYTES = 1 << 30
MOST_MEMBERS = 1_000
MOST_ARCHIVE_DEPTH = 3
MOST_XML_BYTES = 200 << 20
MOST_XML_DEPTH = 32
MOST_XML_ELEMENTS = 5_000_000
# Of formats that state each interval, where a few bytes can stand for many.
MOST_INTERVALS = 5_000_000
# JSON and workbooks are held cell by cell.
MOST_CELLS = 20_000_000
MOST_LINE_BYTES = 1 << 20


def require_at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"has more than {most:,} {what}, which is the limit. Split it into smaller files.")
