"""Tables with a row for each day and a column for each time of day, as utilities send load profiles."""

from parkgrid.scheduler.files.cells import Cell, CellTable, MemoryCells
from parkgrid.scheduler.files.layout import Layout
from parkgrid.scheduler.files.limits import MOST_CELLS, require_at_most
from parkgrid.scheduler.files.times.shapes import looks_like_clock

_FEWEST_TIMES = 12


def unfolded(sheet: CellTable, layout: Layout) -> CellTable | None:
    """The same values with a row for each time, or None for a table of any other kind."""
    clocks = {
        column: labels[0] for column, labels in enumerate(layout.labels) if labels and looks_like_clock(labels[0])
    }
    if len(clocks) < _FEWEST_TIMES:
        return None
    kept = [layout.time_column, *(column for column in layout.text_columns if column not in clocks)]
    columns = sheet.columns(layout.first_row, dict.fromkeys([*kept, *clocks]), len(layout.labels))
    require_at_most(len(columns[kept[0]]) * len(clocks) * (len(kept) + 2), MOST_CELLS, "cells")
    header: list[Cell] = ["date", "time", "value", *(" ".join(layout.labels[column][:1]) for column in kept[1:])]
    rows = [
        [columns[kept[0]][row], clock, columns[column][row], *(columns[other][row] for other in kept[1:])]
        for row in range(len(columns[kept[0]]))
        for column, clock in clocks.items()
    ]
    return MemoryCells(
        [header, *rows],
        f"{sheet.description}, a row for each day",
        lambda row: sheet.place(layout.first_row + (row - 1) // len(clocks)),
    )
