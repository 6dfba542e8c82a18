"""A table's columns as times and numbers, still in the table's own unit and step."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.cells import Cell, CellTable, cell_text
from parkgrid.scheduler.files.day_rows import unfolded
from parkgrid.scheduler.files.layout import Layout, find_layout, plain_name
from parkgrid.scheduler.files.numbers import Numbers, decimal_evidence, parse_numbers
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.files.repeats import without_repeats
from parkgrid.scheduler.files.selection import Selection, chosen, found_by_name, nothing_found, unit_column
from parkgrid.scheduler.files.times.column import TimeColumn
from parkgrid.scheduler.files.times.instants import Instants
from parkgrid.scheduler.files.units import Unit, foreign_unit, parse_unit, split_label
from parkgrid.scheduler.series.catalogue import Catalogue

# Sets rows aside, with the reason.
_Drop = Callable[[Integers, str], None]


@dataclass
class SetAside:
    """Rows that were not used, by reason: how many, and where the first is."""

    reasons: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, reason: str, count: int, first_place: str) -> None:
        earlier, place = self.reasons.get(reason, (0, first_place))
        self.reasons[reason] = (earlier + count, place)

    def __len__(self) -> int:
        return sum(count for count, _ in self.reasons.values())


@dataclass(frozen=True)
class RawSeries:
    """In order of time, without repeats. A row without a value is kept as NaN, since it shows the step."""

    name: str
    origin: str
    moment_s: Integers
    values: Floats
    unit: Unit | None
    counter: bool | None
    set_aside: SetAside = field(default_factory=SetAside)
    marks_ends: bool = False
    interval_s: int | None = None
    has_clock: bool = True
    # Where the format states the end of every interval.
    end_s: Integers | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class RawTable:
    description: str
    zone: str
    series: list[RawSeries]
    unused_columns: str
    # A file is taken whole or not at all. A stream cannot be mended and sent again, so its bad rows are set aside,
    # and a series that is refused or silent is only reported.
    is_stream: bool = False
    refused: Mapping[str, str] = field(default_factory=dict)
    silent: Sequence[str] = ()


@contextmanager
def on_its_own(name: str, refused: dict[str, str], is_stream: bool) -> Iterator[None]:
    """In a stream, what is wrong with one series is noted in `refused` and stops no other."""
    try:
        yield
    except InputError as error:
        if not is_stream:
            raise
        refused[name] = str(error)


def read_table(
    sheet: CellTable, options: TableOptions, catalogue: Catalogue, common: ColumnChoice, *, is_stream: bool = False
) -> RawTable:
    layout = find_layout(sheet, options.time_column)
    if by_time := unfolded(sheet, layout):
        sheet, layout = by_time, find_layout(by_time, None)
    refused: dict[str, str] = {}
    selections = [] if options.series else found_by_name(layout, catalogue.series, common)
    for name, choice in options.series.items():
        with on_its_own(name, refused, is_stream):
            selections.append(chosen(layout, name, choice, may_be_silent=is_stream))
    reader = _Reader(sheet, layout, options, selections, catalogue, is_stream)
    found: list[RawSeries] = []
    for selection in selections:
        with on_its_own(selection.series, refused, is_stream):
            found += filter(None, [reader.read(selection)])
    if not found and not is_stream:
        raise nothing_found(layout, catalogue.series)
    silent = [name for name in options.series if name not in {*refused, *(series.name for series in found)}]
    unused = [
        column for column in layout.number_columns if column not in {selection.column for selection in selections}
    ]
    times = reader.times
    order = f", dates as {times.times.date_order}" if times.times.date_order else ""
    description = (
        f"{sheet.description}; {'ends' if times.marks_ends else 'starts'} of intervals in "
        f"{layout.title(layout.time_column)}{order}"
    )
    unused_columns = layout.listing(unused) if unused else ""
    return RawTable(description, times.zone_description, found, unused_columns, is_stream, refused, silent)


class _Reader:
    def __init__(
        self,
        sheet: CellTable,
        layout: Layout,
        options: TableOptions,
        selections: Sequence[Selection],
        catalogue: Catalogue,
        is_stream: bool,
    ) -> None:
        self._is_stream = is_stream
        self._sheet, self._layout, self._options, self._catalogue = sheet, layout, options, catalogue
        body = sheet.sample[layout.first_row :]
        self._file_marks = set(decimal_evidence(row[column] for row in body for column in layout.number_columns)[0])
        self._unit_column = unit_column(layout)
        wanted: dict[int, str | None] = {
            selection.column: self._likely_mark([row[selection.column] for row in body]) for selection in selections
        }
        as_text = [layout.time_column, layout.clock_column, layout.end_column, self._unit_column]
        as_text += [column for selection in selections for column in selection.filters]
        wanted |= {column: None for column in as_text if column is not None}
        self._columns = sheet.columns(layout.first_row, wanted, len(layout.labels))
        self.times = TimeColumn(sheet, layout, self._columns, options, catalogue.calendar.zone, is_stream)
        self._names: dict[int, tuple[Integers, list[str]]] = {}

    def _place(self, row: int) -> str:
        return self._sheet.place(self._layout.first_row + int(row))

    def _likely_mark(self, cells: Sequence[Cell]) -> str | None:
        marks = (
            set(decimal_evidence(cells)[0]) or self._file_marks or ({"."} if self._sheet.separator == "," else set())
        )
        return self._options.decimal or (next(iter(marks)) if len(marks) == 1 else None)

    def _decimal_mark(self, cells: Sequence[Cell], title: str) -> str:
        proofs, doubtful = decimal_evidence(cells)
        if len(proofs) == 2 and not self._options.decimal:
            raise InputError(
                f'mixes decimal marks in {title}: "{proofs["."]}" and "{proofs[","]}". Write them all alike.'
            )
        marks = [self._options.decimal] if self._options.decimal else list(proofs) or list(self._file_marks)
        if len(marks) == 1 or doubtful is None:
            return marks[0] if marks else "."
        # Thousands are marked with points only where the comma is the decimal mark, and such files use semicolons.
        if (
            "." in doubtful
            and not marks
            and self._sheet.separator != ";"
            and not re.match(r"\d\d?\.", self.times.texts[0])
        ):
            return "."
        raise InputError(
            f'has "{doubtful}" in {title}, where the mark can be decimal or for thousands. Say --decimal '
            ". or --decimal ,"
        )

    def _rows(self, selection: Selection) -> tuple[Integers, list[str]]:
        """The selected rows, and a note on each wanted value that no row has."""
        is_kept, notes = np.ones(len(self.times.texts), dtype=bool), []
        for column, texts in selection.filters.items():
            if column not in self._names:
                codes, cells = pd.factorize(self._columns[column], use_na_sentinel=False)
                self._names[column] = codes, [plain_name(cell_text(cell)) for cell in cells]
            codes, names = self._names[column]
            title, absent = self._layout.title(column), [text for text in texts if text not in names]
            if len(absent) == len(texts) and not selection.is_optional:
                found = ", ".join(filter(None, names[:10]))
                raise InputError(f'has no row with "{absent[0]}" in {title}, which holds: {found}. Correct --where.')
            notes += [f'No row has "{text}" in {title}.' for text in absent]
            is_kept &= np.array([name in texts for name in names])[codes]
        return np.flatnonzero(is_kept), notes

    def read(self, selection: Selection) -> RawSeries | None:
        rows, notes = self._rows(selection)
        if not len(rows) and selection.is_optional:
            return None
        title, times, set_aside = self._layout.title(selection.column), self.times, SetAside()

        def drop(found: Integers, reason: str) -> None:
            if len(found):
                set_aside.add(reason, len(found), self._place(found[0]))

        rows = self._timed(rows, selection.column, drop)
        values, unit = self._in_one_unit(selection, rows, self._numbers(rows, selection.column, drop))
        is_interval = not selection.choice.counter and self._catalogue.use(selection.series).role is not Role.LEVEL
        found = times.instants(rows, is_interval)
        exists = self._existing(rows, found, values, drop)
        rows, moment_s = rows[exists], found.moment_s[exists]
        settled = without_repeats(moment_s, values[exists], self._options.duplicates, self._is_stream)
        if settled.conflict:
            self._refuse_conflict(rows[settled.conflict[0]], rows[settled.conflict[1]], title)
        for reason, dropped in settled.dropped.items():
            drop(rows[dropped], reason)
        return RawSeries(
            selection.series,
            title,
            moment_s[settled.kept],
            settled.values,
            unit,
            selection.choice.counter,
            set_aside,
            times.marks_ends,
            times.interval_s,
            times.times.has_clock,
            notes=tuple(notes),
        )

    def _timed(self, rows: Integers, column: int, drop: _Drop) -> Integers:
        is_time, texts, cells = self.times.times.is_time[rows], self.times.texts, self._columns[column]
        timeless = rows[~is_time]
        self._refuse_changed_header(timeless, column)
        is_filled = [bool(texts[row] or cell_text(cells[row])) for row in timeless]
        drop(timeless[is_filled], "no time (a total, note or header)")
        return rows[is_time]

    def _numbers(self, rows: Integers, column: int, drop: _Drop) -> Numbers:
        cells, title = self._columns[column], self._layout.title(column)
        numbers = parse_numbers(cells[rows], partial(self._decimal_mark, title=title))
        if numbers.is_garbled.any() and not self._is_stream:
            row = rows[numbers.is_garbled][0]
            raise InputError(
                f'{self._place(row)}: "{cell_text(cells[row])[:40]}" in {title} is not a number. Mend it, '
                "or empty the cell."
            )
        is_text = numbers.is_word | numbers.is_garbled
        for row in rows[is_text][:1]:
            drop(rows[is_text], f'not a number, like "{cell_text(cells[row])[:20]}"')
        drop(rows[np.isnan(numbers.values) & ~is_text], "no value")
        return numbers

    def _existing(self, rows: Integers, found: Instants, values: Floats, drop: _Drop) -> Flags:
        """Which rows have one instant, whatever a clock change does. Only a row with a value can refuse a file."""
        has_value = ~np.isnan(values)
        ambiguous, skipped = rows[found.is_ambiguous & has_value], rows[found.is_skipped & has_value]
        if not self._is_stream:
            for row in ambiguous[:1]:
                self.times.refuse_ambiguous(row)
            for row in rows[found.is_skipped & has_value & (values != 0) & (not self._options.skipped_hour)][:1]:
                self.times.refuse_skipped(row)
        drop(ambiguous, "the clocks repeat this time, and nothing says which is meant")
        drop(skipped, "the clocks skip this time")
        return ~found.is_skipped & ~found.is_ambiguous

    def _refuse_changed_header(self, timeless: Integers, column: int) -> None:
        """Files joined end to end repeat their header, and the columns may have moved in between."""
        labels = self._layout.labels
        for row in timeless:
            if (
                self.times.texts[row].strip() in labels[self._layout.time_column][:1]
                and cell_text(self._columns[column][row]) not in labels[column]
            ):
                raise InputError(
                    f"{self._place(row)}: starts a second table with other columns. Put each table in its own file."
                )

    def _refuse_conflict(self, first: int, second: int, title: str) -> None:
        columns = self._layout.text_columns
        cure = "Remove one of them, or keep one with --duplicates first, last or mean."
        if columns:
            cure = (
                "If it holds several series, pick one with --where COLUMN=VALUE; its columns of text are "
                f"{self._layout.listing(columns)}. Else keep one row with --duplicates first, last or mean."
            )
        raise InputError(
            f'{self._place(first)} and {self._place(second)}: both are at "{self.times.texts[first]}" but '
            f"differ in {title}, "
            f"so this is not one time series. {cure}"
        )

    def _in_one_unit(self, selection: Selection, rows: Integers, numbers: Numbers) -> tuple[Floats, Unit | None]:
        labels = self._layout.labels[selection.column]
        given = parse_unit(selection.choice.unit) if selection.choice.unit else None
        unit = given or next(filter(None, (split_label(label)[1] for label in labels)), None)
        own_units = numbers.units
        if own_units is None and self._catalogue.use(selection.series).role is Role.DRIVER:
            return numbers.values, unit
        if own_units is None and unit is None and self._unit_column is not None:
            own_units = self._columns[self._unit_column][rows]
        if own_units is None:
            for foreign in filter(None, map(foreign_unit, labels if unit is None else [])):
                raise InputError(
                    f'has {self._layout.title(selection.column)} in "{foreign}", which is no power, '
                    "energy or price. Choose another --column, or say --unit."
                )
            return numbers.values, unit
        values = numbers.values.copy()
        codes, texts = pd.factorize(np.where(np.isnan(values), "", own_units), use_na_sentinel=False)
        for code, text in enumerate(map(cell_text, texts)):
            own = parse_unit(text)
            unit = unit or own
            if text and (own is None or unit is None or own.dimension != unit.dimension):
                raise InputError(
                    f'{self._place(rows[codes == code][0])}: the unit "{text}" does not fit the series. '
                    "Correct it, or say --unit."
                )
            values[codes == code] *= own.factor / unit.factor if own and unit else 1
        return values, unit
