"""Spreadsheets. They are unpacked in a child process, because a damaged one can make the library abort."""

import io
import pickle
import subprocess
import sys
import zipfile
from contextlib import suppress
from typing import Any, cast

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.limits import MOST_CELLS, MOST_UNPACKED_BYTES, require_at_most

_SECONDS = 300
_MEMORY_BYTES = 6 << 30
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    if content.startswith(b"PK"):
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError, EOFError, OSError):
            raise InputError("is a damaged or half-written workbook. Copy it again.") from None
        require_at_most(unpacked, MOST_UNPACKED_BYTES, "bytes when unpacked")
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__], input=content, capture_output=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"took more than {_SECONDS} s to unpack. Save it as CSV.") from None
    result = pickle.loads(child.stdout) if child.returncode == 0 else "it is damaged, or has far too many cells"
    if isinstance(result, str):
        raise InputError(f"cannot be read as a workbook: {result}. Save it again as xlsx or CSV.")
    return cast(dict[str, list[list[Any]]], result)


def _unpack(content: bytes) -> dict[str, list[list[Any]]] | str:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = {name: workbook.get_sheet_by_name(name) for name in names}
        if sum((sheet.total_height + 1) * (sheet.total_width + 1) for sheet in sheets.values()) > MOST_CELLS:
            return f"it has more than {MOST_CELLS:,} cells, which is the limit"
        return {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}
    except CalamineError as error:
        return str(error)


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    pickle.dump(_unpack(sys.stdin.buffer.read()), sys.stdout.buffer)
