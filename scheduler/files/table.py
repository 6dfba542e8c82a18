"""From a table of cells to its series."""

from parkgrid.scheduler.files.cells import CellTable
from parkgrid.scheduler.files.column_reader import ColumnReader
from parkgrid.scheduler.files.day_rows import unfolded
from parkgrid.scheduler.files.layout import find_layout
from parkgrid.scheduler.files.options import ColumnChoice, TableOptions
from parkgrid.scheduler.files.raw import RawSeries, RawTable, SetAside, on_its_own
from parkgrid.scheduler.files.selection import chosen, found_by_name, nothing_found
from parkgrid.scheduler.series.catalogue import Catalogue
from parkgrid.scheduler.times.durations import duration_seconds

__all__ = ["RawSeries", "RawTable", "SetAside", "read_table"]


def read_table(
    sheet: CellTable, options: TableOptions, catalogue: Catalogue, common: ColumnChoice, *, is_stream: bool = False
) -> RawTable:
    layout = find_layout(sheet, options.time_column)
    if by_time := unfolded(sheet, layout, duration_seconds(options.step) if options.step else None):
        sheet, step_s = by_time
        layout = find_layout(sheet, 1)
        options = options.model_copy(update={"step": f"{step_s}s"}) if step_s else options
    refused: dict[str, str] = {}
    selections = [] if options.series else found_by_name(layout, catalogue.series, common)
    for name, choice in options.series.items():
        with on_its_own(name, refused, is_stream):
            selections.append(chosen(layout, name, choice, catalogue.series, is_stream))
    reader = ColumnReader(sheet, layout, options, selections, catalogue, is_stream)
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
        f"{sheet.description}; {'ends' if any(series.marks_ends for series in found) else 'starts'} of intervals in "
        f"{layout.title(layout.time_column)}{order}"
    )
    unused_columns = layout.listing(unused) if unused else ""
    return RawTable(description, times.zone_description, found, unused_columns, is_stream, refused, silent)
