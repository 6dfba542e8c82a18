"""Simulated runs as a table and as a page."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from parkgrid.scheduler.present.colours import COLOURS
from parkgrid.scheduler.present.drawing import chart, date_axis, draw_against_ceiling
from parkgrid.scheduler.present.pages import Page, Section
from parkgrid.scheduler.present.wording import money

Run = Mapping[str, Any]
_BILLS = {
    "bill": "parkgrid",
    "self_consumption_bill": "Self-consumption",
    "idle_bill": "No control",
    "perfect_bill": "Perfect foresight",
}


def _per_cent(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def run_name(run: Run) -> str:
    return ", ".join([f"{run['from']} to {run['to']}", run["controller"], *run["variant"]])


def runs_table(runs: Sequence[Run]) -> tuple[list[str], list[list[str]]]:
    header = ["run", *_BILLS.values(), "Share of the possible saving", "Ceiling held"]
    return header, [
        [
            run_name(run),
            *(money(run[key]) for key in _BILLS),
            _per_cent(run["share_of_possible_saving"]),
            _per_cent(run["ceiling_held"]),
        ]
        for run in runs
    ]


def simulation_title(runs: Sequence[Run]) -> str:
    return f"{runs[0]['site']}: bills of a SIMULATED plant, in {runs[0]['currency']}"


def simulation_page(runs: Sequence[Run]) -> Page:
    currency, losses = runs[0]["currency"], sum(run["bill"] > run["self_consumption_bill"] + 0.005 for run in runs)
    standing, figures = f"Dearer than self-consumption in {losses} of {len(runs)} runs.", []
    if len(runs) == 1:
        saving = runs[0]["self_consumption_bill"] - runs[0]["bill"]
        side = "more" if losses else "less"
        standing = f"A plant that obeyed paid {money(abs(saving))} {currency} {side} than with self-consumption."
        figures = [
            (name, f"{money(runs[0][key])} {currency}", f"in {runs[0]['days']} day(s)") for key, name in _BILLS.items()
        ]
    note = "The share is 0% without control, and 100% with perfect foresight."
    sections = [Section("Bills", note, [], *runs_table(runs)), *(_run_section(run) for run in runs)]
    return Page(
        simulation_title(runs),
        standing,
        not losses,
        [text for run in runs for text in run["warnings"]],
        figures,
        sections,
    )


def _run_section(run: Run) -> Section:
    charts = [
        chart("Saving against no control, summed", run["currency"], partial(_saving, run)),
        chart("Each day's bill against its ceiling", run["currency"], partial(_ceiling, run)),
    ]
    names = [key for key in _BILLS if key in run["months"][0]]
    rows = [
        [month["month"], *(money(month[key]) for key in names), f"{month['peak_kw']:,.1f}"] for month in run["months"]
    ]
    note = f"{run['revisions']:,} revisions and {run['fallback_plans']:,} fallback plans. "
    return Section(
        run_name(run), note, charts * bool(run["daily"]), ["month", *map(_BILLS.__getitem__, names), "Peak, kW"], rows
    )


def _daily(run: Run, axes: Any, *names: str) -> list[Any]:
    days = date_axis(axes, [str(day["day"]) for day in run["daily"]])
    return [days, *(np.array([day[name] for day in run["daily"]], dtype=float) for name in names)]


def _saving(run: Run, axes: Any) -> None:
    days, cost, idle_cost = _daily(run, axes, "realised_cost", "idle_cost")
    axes.plot(days, np.cumsum(idle_cost - cost), ".-", color=COLOURS[2])


def _ceiling(run: Run, axes: Any) -> None:
    draw_against_ceiling(axes, *_daily(run, axes, "realised_cost", "ceiling"))
