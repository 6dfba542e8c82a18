"""Which column, and which of its rows, each series comes from."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.day_rows import hint_at_periods
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.names import plain_name
from parkgrid.scheduler.files.options import ColumnChoice
from parkgrid.scheduler.series.catalogue import SeriesUse

_VALUE_NAMES = ("value", "state", "wert", "valeur", "val", "值", "数值")


@dataclass(frozen=True)
class Selection:
    series: str
    column: int
    choice: ColumnChoice
    # Each of these columns must hold one of its plain texts.
    filters: Mapping[int, Sequence[str]]
    # Whether the table may simply not have the series.
    is_optional: bool = False


def found_by_name(layout: Layout, known_series: Mapping[str, SeriesUse], common: ColumnChoice) -> list[Selection]:
    """The series that name a column or, in a long table, rows."""
    wide = [chosen(layout, name, common) for name in known_series if layout.matches(name)]
    for name, use in known_series.items():
        if use.role is Role.DRIVER and not layout.matches(name):
            headers = _headers_with_any_unit(layout, name)
            wide += [chosen(layout, name, common.model_copy(update={"column": header})) for header in headers]
    if wide:
        return wide
    value_column, filters = _value_column(layout), _filters(layout, common)
    if value_column is None:
        raise nothing_found(layout, known_series)
    return [
        Selection(name, value_column, common, {**filters, column: [plain_name(name)]}, is_optional=True)
        for column in layout.text_columns
        for name in known_series
        if column not in filters or plain_name(name) in filters[column]
    ]


def _headers_with_any_unit(layout: Layout, name: str) -> list[str]:
    """Like "temperature (°C)". Several are in doubt, so that none is taken."""
    headers = [label for labels in layout.labels for label in labels]
    found = [label for label in headers if plain_name(re.sub(r"[(\[].*[)\]]\s*$", "", label)) == plain_name(name)]
    return found if len(found) == 1 else []


def nothing_found(layout: Layout, known_series: Collection[str]) -> InputError:
    return InputError(
        f"has no column named like a series of the site ({', '.join(known_series) or 'it has none'}). Its columns of "
        f"numbers are: {layout.listing(layout.number_columns)}. If one is a series, say --column "
        "NAME_OR_NUMBER --as SERIES."
    )


def _filters(layout: Layout, choice: ColumnChoice) -> dict[int, list[str]]:
    filters: dict[int, list[str]] = {}
    for column, texts in choice.conditions.items():
        filters.setdefault(layout.find(column, "--where"), []).extend(map(plain_name, texts))
    return filters


def chosen(
    layout: Layout, name: str, choice: ColumnChoice, known_series: Collection[str] = (), is_stream: bool = False
) -> Selection:
    wanted = name if choice.column is None and layout.matches(name) else choice.column
    # Where a stream's reply lacks "pv" this time, "pv forecast" must not stand in for it.
    column = _value_column(layout) if wanted is None else layout.find(wanted, "--column", by_start=not is_stream)
    if isinstance(wanted, str) and not wanted.isdigit() and not layout.matches(wanted):
        for other in [other for other in known_series if other != name and column in layout.matches(other)]:
            raise InputError(f'has no column "{wanted}", only one for "{other}". Give --column a whole header.')
    if column is None or column in (layout.time_column, layout.clock_column):
        raise InputError(
            f'does not show which column holds "{name}". Give --column one of: {layout.listing(layout.number_columns)}.'
            + hint_at_periods(layout)
        )
    return Selection(name, column, choice, _filters(layout, choice), is_stream)


def _value_column(layout: Layout) -> int | None:
    named = [column for name in _VALUE_NAMES for column in layout.matches(name)]
    return named[0] if named else layout.number_columns[0] if len(layout.number_columns) == 1 else None
