"""A watched folder. Its files are read in place, and never moved or changed."""

import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from fnmatch import fnmatch
from pathlib import Path
from typing import Literal

from parkgrid.models.errors import InputError
from parkgrid.scheduler.connections.fields import SitePath
from parkgrid.scheduler.files.cures import for_source
from parkgrid.scheduler.files.formats.workbook import SIGNATURES
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.sources.source import Batch, Feed
from parkgrid.scheduler.sources.tabular import SourceError, TableSource, as_batch, resumed
from parkgrid.scheduler.times.durations import Duration, duration_seconds

_SUFFIXES = {".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".ods", ".json", ".jsonl", ".ndjson"}
_SUFFIXES |= {".zip", ".gz", ".parquet", ".xml", ".edi", ".mscons", ".nem12"}
# A half-written file of these kinds is refused by its reader, and read again once it has changed.
_WHOLE_OR_NOTHING = (*SIGNATURES, b"\x1f\x8b", b"PAR1", b"<", b"UNA", b"UNB")
# Text that does not end its last line may have stopped in the middle of a number, so it waits this much longer.
_UNFINISHED_WAIT = 12
_LONGEST_PAUSE_S = 5


class FolderSource(TableSource):
    """Reads every new or changed file in a folder, as `parkgrid import` would."""

    kind: Literal["folder"]
    path: SitePath
    """The folder, relative to the site file."""
    pattern: str = "*"
    """Which file names to read, like `"pv-*.csv"`."""
    quiet: Duration = "5s"
    """A file waits until it has not changed for this long."""
    every: Duration = "10s"
    """How often to look for new values."""

    def open(self, name: str, catalogue: Catalogue) -> Feed:
        return _Folder(self, catalogue)


class _Folder(Feed):
    def __init__(self, source: FolderSource, catalogue: Catalogue) -> None:
        self._source, self._catalogue = source, catalogue
        # A file is read again when the site gains a series or the source's options change.
        uses = [(name, use.capacity) for name, use in catalogue.series.items()]
        self._settings = zlib.crc32(repr((source.model_dump(exclude={"path", "every", "quiet"}), uses)).encode())

    def _files(self) -> list[tuple[Path, os.stat_result]]:
        folder, found = Path(self._source.path), []
        try:
            for path in folder.iterdir():
                is_data = path.suffix.lower() in _SUFFIXES or self._source.pattern != "*"
                if (
                    is_data
                    and fnmatch(path.name.lower(), self._source.pattern.lower())
                    and not path.name.startswith((".", "~"))
                ):
                    with suppress(FileNotFoundError):
                        found += [(path, path.stat())] if path.is_file() else []
        except OSError as error:
            raise SourceError(f"{folder}: {error.strerror}. Create the folder, or correct the source's path.") from None
        # Oldest first, so that a later file corrects an earlier one.
        return sorted(found, key=lambda file: (file[1].st_mtime_ns, file[0].name))

    def _wait_for_fresh_files(self) -> None:
        """So that `run --once` and `check` see a file that was copied in just before."""
        quiet_s = duration_seconds(self._source.quiet)
        waits_s = [seen.st_mtime + quiet_s - time.time() for _, seen in self._files()]
        time.sleep(max([0, *(wait_s for wait_s in waits_s if wait_s <= _LONGEST_PAUSE_S)]))

    def _is_finished(self, path: Path, seen: os.stat_result) -> bool:
        # File times follow the real clock, whatever --now says.
        age_s, quiet_s = time.time() - seen.st_mtime, duration_seconds(self._source.quiet)
        if age_s < -quiet_s:
            # Stamped by a clock that is ahead: only watching it tells.
            time.sleep(min(quiet_s, 1))
            return _fingerprint(path) == (seen.st_size, seen.st_mtime_ns)
        if age_s < quiet_s or age_s >= _UNFINISHED_WAIT * quiet_s:
            return age_s >= quiet_s
        with suppress(OSError), path.open("rb") as file:
            shows_damage = file.read(4).startswith(_WHOLE_OR_NOTHING)
            file.seek(max(seen.st_size - 4, 0))
            return shows_damage or file.read().rstrip(b"\0").endswith((b"\n", b"\r", b"]", b"}"))
        return False

    def pull(self, marks: Mapping[str, str], now: datetime) -> Iterator[Batch]:
        marks, present = dict(marks), set()
        self._wait_for_fresh_files()
        for path, seen in self._files():
            key, mark = f"file {path.name!a}", f"{seen.st_size} {seen.st_mtime_ns} {self._settings}"
            present.add(key)
            if marks.get(key) == mark or not self._is_finished(path, seen):
                continue
            batch = self._read(path, marks)
            if _fingerprint(path) == (seen.st_size, seen.st_mtime_ns):
                yield replace(batch, subject=path.name, marks={**batch.marks, key: mark})
                marks |= {name: value for name, value in batch.marks.items() if value}
        if gone := [key for key in marks if key.startswith("file ") and key not in present]:
            yield Batch(marks=dict.fromkeys(gone))

    def _read(self, path: Path, marks: Mapping[str, str]) -> Batch:
        from parkgrid.scheduler.files.formats.detection import read_bytes
        from parkgrid.scheduler.files.reading import blaming, parse_content

        try:
            with blaming(path):
                table, counters = resumed(parse_content(read_bytes(path), self._catalogue, self._source), marks)
                return replace(as_batch(table, self._catalogue), marks=counters)
        except InputError as error:
            return Batch(refusal=for_source(str(error)))
        except Exception as error:
            # Whatever one file does to the reader, the files after it must still be read.
            return Batch(refusal=f"{path}: the reader failed with {type(error).__name__}: {error}. Please report this.")


def _fingerprint(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        seen = path.stat()
        return seen.st_size, seen.st_mtime_ns
    return None
