"""Zip and gzip archives, unpacked in memory and within limits. Nothing is written to disk."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.limits import MOST_ARCHIVE_DEPTH, MOST_MEMBERS, MOST_UNPACKED_BYTES, require_at_most

_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_CHUNK_BYTES = 16 << 20
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, NotImplementedError, EOFError, OSError, OverflowError)
# Folders, and what macOS and Windows add to them.
_CLUTTER = re.compile(r"/$|(^|/)(__MACOSX/|\.[^./]|Thumbs\.db$|desktop\.ini$)")
_WORKBOOK_PARTS = re.compile(r"xl/|\[Content_Types\]\.xml$|mimetype$")


def unpacked(content: bytes) -> dict[str, bytes]:
    """The files inside, by name. What is no archive, or is only compressed, is one file with an empty name."""
    return dict(_Unpacker().files("", content, 0))


class _Unpacker:
    """The limits hold for all levels together."""

    def __init__(self) -> None:
        self._bytes = self._members = 0

    def files(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        try:
            members = self._members_of(content)
        except _DAMAGE:
            kind = "gzip archive" if content.startswith(_GZIP) else "workbook or zip archive"
            raise InputError(f"{name} is a damaged or half-written {kind}. Copy it again.".lstrip()) from None
        if members is None:
            yield name, content
            return
        if depth == MOST_ARCHIVE_DEPTH:
            raise InputError(f"has more than {MOST_ARCHIVE_DEPTH} levels of archives, which is the limit. Unpack it.")
        for inner_name, inner in members.items():
            yield from self.files(f"{name}/{inner_name}".strip("/"), inner, depth + 1)

    def _members_of(self, content: bytes) -> dict[str, bytes] | None:
        if content.startswith(_GZIP):
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
                return {"": self._read(stream)}
        if not content.startswith(_ZIP):
            return None
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if any(map(_WORKBOOK_PARTS.match, archive.namelist())):
                return None
            entries = [entry for entry in archive.infolist() if not _CLUTTER.search(entry.filename)]
            self._members += len(entries)
            require_at_most(self._members, MOST_MEMBERS, "files in an archive")
            stated_bytes = self._bytes + sum(entry.file_size for entry in entries)
            require_at_most(stated_bytes, MOST_UNPACKED_BYTES, "bytes when unpacked")
            members = {}
            for entry in entries:
                _require_plain(entry)
                if entry.filename in members:
                    raise InputError(f'holds "{entry.filename}" twice. Unpack it, and import the right one.')
                with archive.open(entry) as member:
                    members[entry.filename] = self._read(member)
        if not members:
            raise InputError("is an empty archive. Export it again.")
        return members

    def _read(self, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        chunks = []
        while chunk := stream.read(_CHUNK_BYTES):
            self._bytes += len(chunk)
            require_at_most(self._bytes, MOST_UNPACKED_BYTES, "bytes when unpacked")
            chunks.append(chunk)
        return b"".join(chunks)


def _require_plain(entry: zipfile.ZipInfo) -> None:
    if entry.flag_bits & 1:
        raise InputError(f'holds "{entry.filename}" under a password. Unpack it first.')
    # Python unpacks the other methods without a bound on their size.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f'holds "{entry.filename}" in an unusual compression. Unpack it first.')
