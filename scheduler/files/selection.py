"""Which column, and which of its rows, each series comes from."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from parkgrid.models.errors import InputError
from parkgrid.models.settings import Role
from parkgrid.scheduler.files.layout import Layout, plain_name
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.series.catalogue import SeriesUse

_VALUE_NAMES = ("value", "state", "wert", "valeur", "val", "值", "数值")
_UNIT_NAMES = ("unit", "units", "unit of measurement", "einheit", "uom", "单位")


@dataclass(frozen=True)
class Selection:
    series: str
    column: int
    choice: ColumnChoice
    # The plain text that each of these columns must hold.
    filters: Mapping[int, str]
    # Whether the table may simply not have the series.
    is_optional: bool = False


def unit_column(layout: Layout) -> int | None:
    return next(
        (column for name in _UNIT_NAMES for column in layout.matches(name) if column in layout.text_columns), None
    )


def select(
    layout: Layout, options: TableOptions, known_series: Mapping[str, SeriesUse], common: ColumnChoice
) -> list[Selection]:
    """`common` applies to the series that are found by their names."""
    if options.series:
        return [_chosen(layout, name, choice) for name, choice in options.series.items()]
    wide = [_chosen(layout, name, common) for name in known_series if layout.matches(name)]
    for name, use in known_series.items():
        if use.role is Role.DRIVER and not layout.matches(name):
            headers = _headers_with_any_unit(layout, name)
            wide += [_chosen(layout, name, common.model_copy(update={"column": header})) for header in headers]
    if wide:
        return wide
    value_column = _value_column(layout)
    if value_column is None:
        raise nothing_found(layout, known_series)
    return [
        Selection(name, value_column, common, {**_filters(layout, common), column: plain_name(name)}, is_optional=True)
        for column in layout.text_columns
        for name in known_series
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


def _filters(layout: Layout, choice: ColumnChoice) -> dict[int, str]:
    return {layout.find(column, "--where"): plain_name(text) for column, text in choice.where.items()}


def _chosen(layout: Layout, name: str, choice: ColumnChoice) -> Selection:
    wanted = name if choice.column is None and layout.matches(name) else choice.column
    column = _value_column(layout) if wanted is None else layout.find(wanted, "--column")
    if column is None or column in (layout.time_column, layout.clock_column):
        raise InputError(
            f'does not show which column holds "{name}". Give --column one of: {layout.listing(layout.number_columns)}.'
        )
    return Selection(name, column, choice, _filters(layout, choice))


def _value_column(layout: Layout) -> int | None:
    named = [column for name in _VALUE_NAMES for column in layout.matches(name)]
    return named[0] if named else layout.number_columns[0] if len(layout.number_columns) == 1 else None
