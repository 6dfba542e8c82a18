"""One series from a table: its rows, numbers and instants, and the rows that it cannot use."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.cells import Cell, CellTable, cell_text
from parkgrid.scheduler.files.column_units import ColumnUnits, describing_columns, unit_column
from parkgrid.scheduler.files.cures import Cures
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.names import plain_name
from parkgrid.scheduler.files.numbers import Numbers, decimal_evidence, parse_numbers
from parkgrid.scheduler.files.options import TableOptions
from parkgrid.scheduler.files.raw import RawSeries, SetAside
from parkgrid.scheduler.files.repeats import without_repeats
from parkgrid.scheduler.files.selection import Selection
from parkgrid.scheduler.files.times.column import TimeColumn
from parkgrid.scheduler.files.times.instants import Instants
from parkgrid.scheduler.series.catalogue import Catalogue

# Sets rows aside, with the reason.
_Drop = Callable[[Integers, str], None]


class ColumnReader:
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
        self._series_units = {selection.series: catalogue.use(selection.series).unit for selection in selections}
        wanted: dict[int, str | None] = {
            selection.column: self._likely_mark([row[selection.column] for row in body]) for selection in selections
        }
        as_text = [layout.time_column, layout.clock_column, layout.end_column, *describing_columns(layout, body)]
        for selection in selections:
            as_text += [*selection.filters, unit_column(layout, selection.column)]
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

        selection = replace(selection, choice=selection.choice.of(selection.series, self._series_units))
        use, cures = self._catalogue.use(selection.series), Cures.among(selection.series, self._series_units)
        footnotes = [text for text in times.texts[~times.times.is_time][-10:] if not re.search(r"\d", text)]
        units = ColumnUnits(
            self._layout, selection, use, cures, self._columns, self._place, [*footnotes, self._sheet.title]
        )
        rows = self._timed(rows, selection.column, drop)
        numbers = self._numbers(rows, selection.column, drop)
        values, unit, unit_notes = units.in_one_unit(rows, numbers)
        stamped = times.stamped(rows, is_interval=not selection.choice.counter and use.role is not Role.LEVEL)
        found = stamped.instants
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
            stamped.verdict.marks_ends,
            times.interval_s,
            times.times.has_clock,
            notes=tuple(filter(None, [*notes, *unit_notes, stamped.verdict.note])),
            wording=" ".join([*self._layout.headers[selection.column], *chain(*selection.filters.values())]),
            cures=replace(cures, has_units_in_cells=numbers.units is not None),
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
        labels = self._layout.headers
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
