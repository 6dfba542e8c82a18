"""The files of an archive, read as one."""

import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatch

import numpy as np

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.cells import CellTable, cell_text
from parkgrid.scheduler.files.formats.archives import unpacked
from parkgrid.scheduler.files.formats.detection import open_content
from parkgrid.scheduler.files.formats.documents import Document
from parkgrid.scheduler.files.numbers import looks_like_number
from parkgrid.scheduler.files.options import TableOptions
from parkgrid.scheduler.files.raw import RawSeries, RawTable, SetAside
from parkgrid.scheduler.files.repeats import without_repeats
from parkgrid.scheduler.files.times.shapes import looks_like_time

_NO_DATA = re.compile(
    r"\.(pdf|md|html?|docx?|rtf|png|jpe?g|gif|svg|xsd|xslt?|css)$"
    r"|(^|/)(read[ _-]?me|lies[ _-]?mich|licen[cs]e|notice|terms|disclaimer|manifest|metadata)[^/]*$",
    re.IGNORECASE,
)


def open_parts(
    content: bytes, expected_words: Collection[str], options: TableOptions
) -> dict[str, CellTable | Document]:
    """By their names in the archive. A plain file is one part without a name."""
    members = unpacked(content)
    names = sorted(name for name in members if not _NO_DATA.search(name)) or sorted(members)
    if options.member and "" not in members:
        names = [name for name in sorted(members) if _is_named(name, options.member)]
        if not names:
            raise InputError(f'holds no file "{options.member}". Say {_choices(members)}.')
    parts = {}
    for name in names:
        with naming_member(name, names):
            parts[name] = open_content(members[name], expected_words, options)
    return {name: part for name, part in parts.items() if not _is_prose(name, part)} or parts


def _is_prose(name: str, part: CellTable | Document) -> bool:
    """A text file of notes. A broken table must not pass for one, so no line may start with a digit."""
    if not isinstance(part, CellTable) or not name.lower().endswith(".txt"):
        return False
    has_values = (any(map(looks_like_number, row)) and any(map(looks_like_time, row)) for row in part.sample)
    return not any(has_values) and not any(cell_text(row[0])[:1].isdigit() for row in part.sample if row)


def _is_named(name: str, pattern: str) -> bool:
    return name == pattern or any(fnmatch(part.lower(), pattern.lower()) for part in (name, name.rpartition("/")[2]))


def _choices(names: Iterable[str]) -> str:
    return " or ".join(f"--member {shlex.quote(name)}" for name in list(names)[:10])


def several_members(names: Iterable[str], fault: str) -> InputError:
    return InputError(f"holds files that {fault}. Pick one with {_choices(names)}.")


@contextmanager
def naming_member(name: str, names: Collection[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        others = [other for other in names if other != name]
        cure = f" To leave this file out, pick another with {_choices(others[:3])}." if others else ""
        raise type(error)(f"{name}: {error}{cure}" if name else str(error)) from None


def joined_tables(tables: Mapping[str, RawTable], options: TableOptions) -> RawTable:
    """Such as a file for each month. Series are joined only if each file has them alike."""
    (first_name, first), *_ = tables.items()
    if len(tables) == 1:
        return replace(first, description=f'"{first_name}" in an archive, {first.description}') if first_name else first
    pieces: dict[str, dict[str, RawSeries]] = {}
    for member, table in tables.items():
        for series in table.series:
            pieces.setdefault(series.name, {})[member] = series
    refused = {name: reason for table in tables.values() for name, reason in table.refused.items()}
    return replace(
        first,
        description=f"{len(tables)} files in an archive, the first {first.description}",
        zone=" and ".join(dict.fromkeys(table.zone for table in tables.values())),
        series=[_joined(own, options, first.is_stream) for name, own in pieces.items() if name not in refused],
        refused=refused,
        silent=[name for name in first.silent if name not in {*pieces, *refused}],
    )


def _joined(pieces: Mapping[str, RawSeries], options: TableOptions, is_stream: bool) -> RawSeries:
    first, *_ = parts = list(pieces.values())
    if len({(part.origin, part.unit, part.interval_s, part.has_clock) for part in parts}) > 1:
        raise several_members(pieces, f'differ in the column, unit or step of "{first.name}"')
    if len({part.marks_ends for part in parts}) > 1:
        raise InputError("holds files of which only some show that times end intervals. Say --stamps end or start.")
    moment_s = np.concatenate([part.moment_s for part in parts])
    owners = np.repeat(list(pieces), [len(part.moment_s) for part in parts])
    settled = without_repeats(moment_s, np.concatenate([part.values for part in parts]), options.duplicates, is_stream)
    if settled.conflict:
        error = several_members(map(str, owners[list(settled.conflict)]), "have different values at the same time")
        raise InputError(f"{error} If one corrects the other, say --duplicates last.")
    set_aside = SetAside()
    for member, part in pieces.items():
        for reason, (count, place) in part.set_aside.reasons.items():
            set_aside.add(reason, count, f"{member}, {place}")
    for reason, rows in settled.dropped.items():
        set_aside.add(reason, len(rows), str(owners[rows[0]]))
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return replace(first, moment_s=moment_s[settled.kept], values=settled.values, set_aside=set_aside, notes=notes)
