"""A table's columns as times and numbers, still in the table's own unit and step."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.cells import Cell, CellTable, cell_text
from parkgrid.scheduler.files.day_rows import unfolded
from parkgrid.scheduler.files.layout import Layout, find_layout, plain_name
from parkgrid.scheduler.files.numbers import Numbers, decimal_evidence, parse_numbers
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.files.selection import Selection, nothing_found, select, unit_column
from parkgrid.scheduler.files.times.column import TimeColumn
from parkgrid.scheduler.files.units import Unit, foreign_unit, parse_unit, split_label
from parkgrid.scheduler.series.catalogue import Catalogue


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


@dataclass(frozen=True)
class RawTable:
    description: str
    zone: str
    series: list[RawSeries]
    unused_columns: str


def read_table(sheet: CellTable, options: TableOptions, catalogue: Catalogue, common: ColumnChoice) -> RawTable:
    layout = find_layout(sheet, options.time_column)
    if by_time := unfolded(sheet, layout):
        sheet, layout = by_time, find_layout(by_time, None)
    selections = select(layout, options, catalogue.series, common)
    reader = _Reader(sheet, layout, options, selections, catalogue)
    found = [series for selection in selections if (series := reader.read(selection))]
    if not found:
        raise nothing_found(layout, catalogue.series)
    unused = [
        column for column in layout.number_columns if column not in {selection.column for selection in selections}
    ]
    times = reader.times
    order = f", dates as {times.times.date_order}" if times.times.date_order else ""
    description = (
        f"{sheet.description}; {'ends' if times.marks_ends else 'starts'} of intervals in "
        f"{layout.title(layout.time_column)}{order}"
    )
    return RawTable(description, times.zone_description, found, layout.listing(unused) if unused else "")


class _Reader:
    def __init__(
        self,
        sheet: CellTable,
        layout: Layout,
        options: TableOptions,
        selections: Sequence[Selection],
        catalogue: Catalogue,
    ) -> None:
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
        self.times = TimeColumn(sheet, layout, self._columns, options, catalogue.calendar.zone)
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

    def _rows(self, selection: Selection) -> Integers:
        is_kept = np.ones(len(self.times.texts), dtype=bool)
        for column, text in selection.filters.items():
            if column not in self._names:
                codes, cells = pd.factorize(self._columns[column], use_na_sentinel=False)
                self._names[column] = codes, [plain_name(cell_text(cell)) for cell in cells]
            codes, names = self._names[column]
            if text not in names and not selection.is_optional:
                found = ", ".join(filter(None, names[:10]))
                raise InputError(
                    f'has no row with "{text}" in {self._layout.title(column)}, which holds: {found}. Correct --where.'
                )
            is_kept &= np.array([name == text for name in names])[codes]
        return np.flatnonzero(is_kept)

    def read(self, selection: Selection) -> RawSeries | None:
        rows, cells, title = (
            self._rows(selection),
            self._columns[selection.column],
            self._layout.title(selection.column),
        )
        if not len(rows) and selection.is_optional:
            return None
        set_aside = SetAside()

        def drop(found: Integers, reason: str) -> None:
            if len(found):
                set_aside.add(reason, len(found), self._place(found[0]))

        timeless = rows[~self.times.times.is_time[rows]]
        self._refuse_changed_header(timeless, selection.column)
        drop(
            timeless[[bool(self.times.texts[row] or cell_text(cells[row])) for row in timeless]],
            "no time (a total, note or header)",
        )
        rows = rows[self.times.times.is_time[rows]]
        numbers = parse_numbers(cells[rows], partial(self._decimal_mark, title=title))
        for row in rows[numbers.is_garbled][:1]:
            raise InputError(
                f'{self._place(row)}: "{cell_text(cells[row])[:40]}" in {title} is not a number. Mend it, '
                "or empty the cell."
            )
        for row in rows[numbers.is_word][:1]:
            drop(rows[numbers.is_word], f'not a number, like "{cell_text(cells[row])[:20]}"')
        drop(rows[np.isnan(numbers.values) & ~numbers.is_word], "no value")
        values, unit = self._in_one_unit(selection, rows, numbers)

        is_interval = not selection.choice.counter and self._catalogue.use(selection.series).role is not Role.LEVEL
        moment_s, exists = self.times.instants(rows, ~np.isnan(values), is_interval)
        for row in rows[~exists & (np.nan_to_num(values) != 0)][:1]:
            self.times.refuse_skipped(row)
        drop(rows[~exists & (values == 0)], "the clocks skip this time")
        rows, moment_s, values = rows[exists], moment_s[exists], values[exists]
        if (np.diff(moment_s) <= 0).any():
            order = np.lexsort((np.isnan(values), moment_s))
            rows, moment_s, values = rows[order], moment_s[order], values[order]
            repeats = np.flatnonzero(np.diff(moment_s) == 0) + 1
            valued = repeats[~np.isnan(values[repeats])]
            for index in valued[values[valued] != values[valued - 1]][:1]:
                self._refuse_conflict(rows[index - 1], rows[index], title)
            drop(rows[valued], "repeats an earlier row")
            moment_s, values = np.delete(moment_s, repeats), np.delete(values, repeats)
        times = self.times
        return RawSeries(
            selection.series,
            title,
            moment_s,
            values,
            unit,
            selection.choice.counter,
            set_aside,
            times.marks_ends,
            times.interval_s,
            times.times.has_clock,
        )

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
        cure = (
            "If it holds several series, pick one with --where COLUMN=VALUE; its columns of text are "
            f"{self._layout.listing(columns)}."
            if columns
            else "Remove one of them."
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
