"""A column's unit, from wherever the table states it: flag, cells, header, another column, or preamble."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.cells import Cell, Cells, cell_text
from parkgrid.scheduler.files.cures import Cures
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.names import UNIT_WORDS, plain_name
from parkgrid.scheduler.files.numbers import Numbers, is_no_value
from parkgrid.scheduler.files.preamble import unit_statements
from parkgrid.scheduler.files.selection import Selection
from parkgrid.scheduler.files.unit_labels import foreign_unit, mentions, scaled_unit, speaks_of_power, split_label
from parkgrid.scheduler.files.units import CENTS, Unit, parse_unit
from parkgrid.scheduler.series.catalogue import SeriesUse

_MOST_DESCRIPTIONS = 50


def unit_column(layout: Layout, column: int) -> int | None:
    """The column that is named after this one or, of several with the same name, the one beside it."""
    own = {plain_name(split_label(label)[0]).replace(" ", "") for label in layout.headers[column]}
    others = {
        plain_name(label).replace(" ", "") for other in layout.number_columns for label in layout.headers[other]
    } - own
    general = []
    for candidate in layout.text_columns:
        for name in map(plain_name, layout.headers[candidate]):
            owner = re.sub(r"[\W\d]", "", UNIT_WORDS.sub("", name, count=1))
            if owner and owner in own and UNIT_WORDS.search(name):
                return candidate
            if UNIT_WORDS.search(name) and owner not in others and owner in ("", "value", "reading", "data", "name"):
                general.append(candidate)
    general = sorted(set(general))
    if len(general) < 2:
        return general[0] if general else None
    # Units follow their values, unless one comes before any value and none after the last.
    lead = general[0] + 1 in layout.number_columns and general[-1] + 1 in layout.number_columns
    lead = lead and not all(candidate - 1 in layout.number_columns for candidate in general)
    later, earlier = [each for each in general if each > column], [each for each in general if each < column]
    return next(iter(earlier[::-1] if lead else later), None)


def describing_columns(layout: Layout, body: Sequence[Sequence[Cell]]) -> list[int]:
    """The columns of text that may name a unit, as a register called "Import kWh" does."""
    return [
        column
        for column in layout.text_columns
        if any(mentions(text) for text in {cell_text(row[column]) for row in body})
    ]


@dataclass(frozen=True)
class ColumnUnits:
    layout: Layout
    selection: Selection
    use: SeriesUse
    cures: Cures
    columns: Mapping[int, Cells]
    place: Callable[[int], str]
    # Rows without a time among or under the values, and a sheet's name.
    footnotes: Sequence[str]

    @property
    def _title(self) -> str:
        return self.layout.title(self.selection.column)

    def in_one_unit(self, rows: Integers, numbers: Numbers) -> tuple[Floats, Unit | None, list[str]]:
        """The values, their unit if any is stated, and notes."""
        given, headed = parse_unit(self.selection.choice.unit or ""), self._in_header()
        if numbers.units is not None:
            return *self._converted(rows, numbers.values, numbers.units, given or headed, "Correct it."), []
        if given or self.use.role is Role.DRIVER:
            is_overruled = given and headed and given.meaning != headed.meaning
            notes = [f"The header says {headed.text}, but {given.text} was given."] if given and headed else []
            return numbers.values, given or headed, notes if is_overruled else []
        for scaled in filter(None, map(scaled_unit, self.layout.headers[self.selection.column])):
            raise self._doubt(f'is in "{scaled}", which may be a multiple of that unit')
        column = unit_column(self.layout, self.selection.column)
        stated: Cells = np.where(np.isnan(numbers.values), "", self.columns[column][rows]) if column is not None else []
        if headed:
            self._refuse_disagreement(headed, column, stated)
            return numbers.values, headed, []
        if not all(map(is_no_value, pd.unique(np.asarray(stated, dtype=object)))):
            cure = f"Correct it, keep its rows out with --where, or say {self.cures.any_unit}."
            return *self._converted(rows, numbers.values, stated, None, cure), []
        for foreign in filter(None, map(foreign_unit, self.layout.headers[self.selection.column])):
            raise self._foreign(foreign)
        return self._from_afar(rows, numbers.values)

    def _in_header(self) -> Unit | None:
        labels = self.layout.headers[self.selection.column]
        found = [(bool(name), unit) for name, unit in map(split_label, labels) if unit]
        # A row of units outranks what a name seems to hold.
        unit = min(found, key=lambda pair: pair[0])[1] if found else None
        cents = re.search(rf"(?i)(?<![a-z])(?![cp]\b|ore\b)({CENTS})(?![a-z])", " ".join(labels).replace("_", " "))
        if self.use.role is Role.PRICE and cents and (unit is None or unit.dimension == "energy"):
            return parse_unit(f"{cents[1]}/{unit.text if unit else 'kWh'}") or unit
        return unit

    def _refuse_disagreement(self, headed: Unit, column: int | None, stated: Cells) -> None:
        if column is None or (column != self.selection.column + 1 and len(self.layout.number_columns) > 1):
            return
        for text in map(cell_text, pd.unique(stated)):
            own = parse_unit(text)
            if own and own.meaning != headed.meaning and self._fits(own) and self._fits(headed):
                raise self._doubt(f"is in {headed.text} by its header, but in {text} by {self.layout.title(column)}")

    def _from_afar(self, rows: Integers, values: Floats) -> tuple[Floats, Unit | None, list[str]]:
        labels = self.layout.headers[self.selection.column]
        hints = [mention.unit for label in labels for mention in mentions(label)]
        for column in [column for column in self.layout.text_columns if column in self.columns]:
            codes, cells = pd.factorize(self.columns[column][rows], use_na_sentinel=False)
            texts = list(map(cell_text, cells[:_MOST_DESCRIPTIONS]))
            for foreign in filter(None, map(foreign_unit, texts if column in self.selection.filters else [])):
                if not any(map(self._described, texts)) and len(foreign) > 1:
                    raise self._foreign(foreign)
            units = [self._described(text) for text in texts]
            if texts and len(texts) == len(cells) and all(units):
                own = np.array([unit.text for unit in units if unit], dtype=object)[codes]
                values, unit = self._converted(rows, values, own, None, "Keep its rows out with --where.")
                return values, unit, [f"The unit is taken from {self.layout.title(column)}."]
            hints += filter(None, units)
            # A status column has W for a true value, but a column without a name has no other meaning.
            hints += filter(None, map(parse_unit, [] if self.layout.headers[column] else texts))
        others = set(self.layout.number_columns) - {self.selection.column}
        around = [*self.layout.preamble, *([note] for note in self.footnotes)]
        found = unit_statements(around, self.selection.column, others)
        if (
            self.use.role is Role.PRICE
            and not others
            and not any(map(self._fits, filter(None, map(parse_unit, found.keyed + found.titled))))
        ):
            # With nothing but prices in the table, "Unit: MWh" is what they are for.
            found.keyed.extend([f"/{text}" for text in found.keyed if parse_unit(f"/{text}")])
        for texts in (found.keyed, found.titled):
            stated = {unit.meaning: unit for unit in filter(None, map(parse_unit, texts)) if self._fits(unit)}
            if len(stated) > 1:
                raise self._doubt(f"can be in {' or '.join(unit.text for unit in stated.values())}", *stated.values())
            for unit in stated.values():
                return values, unit, ["The unit is taken from the text around the table."]
            for foreign in [text for text in texts if not parse_unit(text) and self.use.unit == "kW"]:
                raise self._foreign(foreign)
        assumed = parse_unit("kWh" if self.selection.choice.counter else self.use.unit)
        for hint in [*hints, *filter(None, map(parse_unit, found.hinted))]:
            if assumed and self._fits(hint) and hint.meaning != assumed.meaning:
                raise self._doubt(f"has no sure unit, and the file speaks of {hint.text}", hint, assumed)
        return values, None, []

    def _described(self, text: str) -> Unit | None:
        unit = split_label(text)[1]
        if unit is None or any(
            mention.follows_number and mention.unit.dimension == "power" for mention in mentions(text)
        ):
            return None
        is_bare_watt = unit.text in "wW" and not speaks_of_power(text) and not re.search(r"[(\[]", text)
        return unit if self._fits(unit) and not is_bare_watt else None

    def _fits(self, unit: Unit) -> bool:
        """Away from its column, kWh is the unit of some quantity and not what a price is for."""
        if self.selection.choice.counter:
            return unit.dimension == "energy"
        return unit.fits(self.use.unit) and (unit.dimension == "price") == (self.use.role is Role.PRICE)

    def _doubt(self, fault: str, *units: Unit) -> InputError:
        flags = " or ".join(self.cures.unit(unit.text.replace("per ", "")) for unit in units) or self.cures.any_unit
        return InputError(f"has {self._title}, which {fault}. Say {flags}.")

    def _foreign(self, text: str) -> InputError:
        return InputError(
            f'has {self._title} in "{text}", which is no power, energy or price. Choose another --column, or say '
            f"{self.cures.any_unit}."
        )

    def _converted(
        self, rows: Integers, values: Floats, own_units: Cells, unit: Unit | None, cure: str
    ) -> tuple[Floats, Unit | None]:
        values = values.copy()
        codes, texts = pd.factorize(np.where(np.isnan(values), "", own_units), use_na_sentinel=False)
        for code, text in enumerate(map(cell_text, texts)):
            own = parse_unit(text) or split_label(text)[1]
            unit = unit or own
            if not is_no_value(text) and not (own and unit and own.is_multiple_of(unit)):
                place = self.place(rows[codes == code][0])
                raise InputError(f'{place}: the unit "{text[:40]}" does not fit the series. {cure}')
            values[codes == code] *= own.factor / unit.factor if own and unit else 1
        return values, unit
