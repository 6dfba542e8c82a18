"""Plans and tables in the terminal. Everything goes through `Text`, so that no name is taken for markup."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from parkgrid.models.arrays import Floats
from parkgrid.models.park.toolkit.schedule import GRID, INTERRUPTIBLE, Key, Schedule
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.present.wording import cost_table, figures_of, schedule_shown, standing_of, title_of
from parkgrid.scheduler.series.readings import Readings

_CELL_WIDTH = 11


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(
        title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True
    )
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    # In a pipe there is no width to respect, and a folded number is worse than a long line.
    (console if console.is_terminal else Console(width=200)).print(table)


def _columns(record: PlanRecord, schedule: Schedule) -> dict[str, Floats]:
    site = record.site
    columns = {"grid\nnomination": schedule[GRID, "nomination"]}
    for label, key in (
        ("reserve\nup", (GRID, "reserve_up")),
        ("reserve\ndown", (GRID, "reserve_down")),
        ("load\nheld", (INTERRUPTIBLE, "held")),
    ):
        columns |= {label: schedule[key]} if key in schedule else {}
    for names, quantity in (
        (site.demand, "demand"),
        (site.renewable, "used"),
        (site.supply, "purchase"),
        (site.converter, "input"),
        (site.flexible, "power"),
        (site.dump, "dump"),
        (site.inverter, "ac_output"),
        (site.inverter, "ac_input"),
    ):
        columns |= {f"{name}\n{quantity}": schedule[name, quantity] for name in names}
    for name in site.store:
        columns[f"{name}\ncharge"] = schedule[name, "charge"] - schedule[name, "discharge"]
        columns[f"{name}\nlevel kWh"] = schedule[name, "level"]
    rare = ("imbalance", "cut", "curtailed", "unserved", "shortfall", "spill", "tariff")
    return columns | {
        f"{asset}\n{quantity}": values for (asset, quantity), values in schedule.items() if quantity in rare
    }


def print_plan(record: PlanRecord, in_force: Mapping[Key, Readings] | None = None) -> None:
    plan, console = record.plan, Console(soft_wrap=True)
    schedule = schedule_shown(record, in_force)
    columns = _columns(record, schedule)
    busy = {
        label: values
        for index, (label, values) in enumerate(columns.items())
        if not index or np.abs(values).max() > 1e-3
    }
    times = [
        label[11:16] if record.days == 1 else label[5:16].replace("T", " ") for label in record.request.horizon.labels
    ]
    per_table = max(3, (console.width - len(times[0])) // _CELL_WIDTH)
    title = "Setpoints in force after re-dispatch, kW" if in_force else "Schedule under the forecast, kW"
    console.print(Text(title_of(record), "bold"), end="\n\n")
    per_table = math.ceil(len(busy) / math.ceil(len(busy) / per_table))
    for first in range(0, len(busy), per_table):
        shown = dict(list(busy.items())[first : first + per_table])
        cells = [_cells(values) for values in shown.values()]
        header = ["time", *(label.replace("_", "\n") for label in shown)]
        print_table(title + ", continued" * bool(first), header, zip(times, *cells, strict=True))

    print_table(f"Cost, {record.site.site.currency}", *cost_table(plan))
    console.print(Text(title_of(record), "bold"))
    console.print(Text(f"{'Status':<14} {standing_of(plan)}", "green" if plan.status == "optimal" else "bold yellow"))
    for name, value, meaning in figures_of(record):
        console.print(Text.assemble(f"{name:<14} ", (value, "bold"), f" ({meaning})"))
    for warning in plan.warnings:
        console.print(Text(f"Warning: {warning}", "yellow"))


def _cells(values: Floats) -> list[str]:
    largest = np.nanmax(np.abs(values))
    digits = 0 if largest >= 100 else 1 if largest >= 10 else 3
    return [f"{round(value, digits) + 0.0:,.{digits}f}" for value in values]
