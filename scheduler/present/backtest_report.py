"""A backtest as a page."""

from functools import partial
from typing import Any

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.scheduler.present.backtest_tables import Summary, backtest_sections, backtest_title, backtest_warnings
from parkgrid.scheduler.present.colours import COLOURS
from parkgrid.scheduler.present.drawing import chart, date_axis, draw_against_ceiling
from parkgrid.scheduler.present.pages import Page, Section
from parkgrid.scheduler.present.wording import money


def backtest_page(summary: Summary) -> Page:
    own, currency = summary["methods"]["configured"], summary["currency"]
    saving = summary["methods"]["forecast"]["mean_cost"] - own["mean_cost"]
    standing = (
        f"The configured method cost {money(abs(saving))} {currency} a day "
        f"{'less' if saving >= 0 else 'more'} than planning for the forecast alone."
    )
    figures = [
        (f"Mean cost, {name}", f"{money(found['mean_cost'])} {currency}", "on the measured day")
        for name, found in summary["methods"].items()
    ]
    if own["ceiling_held"] is not None:
        figures.append(
            ("Ceiling held", f"{own['ceiling_held']:.0%}", f"of days; {summary['confidence']:.0%} was wanted")
        )
    charts = [
        chart("Cost above perfect foresight, summed", currency, partial(_excess, summary)),
        chart("Cost against the ceiling", currency, partial(_ceiling, summary)),
    ]
    sections = [
        *backtest_sections(summary),
        Section("Day by day", "Each plan saw only what was known when it was due.", charts),
    ]
    return Page(backtest_title(summary), standing, saving >= 0, backtest_warnings(summary), figures, sections)


def _daily(summary: Summary, method: str, name: str) -> Floats:
    return np.array([day[name] for day in summary["daily"][method]], dtype=float)


def _excess(summary: Summary, axes: Any) -> None:
    days, perfect = date_axis(axes, summary["dates"]), _daily(summary, "perfect", "cost")
    for colour, name in zip(COLOURS, (name for name in summary["methods"] if name != "perfect"), strict=False):
        axes.plot(days, np.cumsum(_daily(summary, name, "cost") - perfect), ".-", color=colour, ms=3, label=name)


def _ceiling(summary: Summary, axes: Any) -> None:
    days = date_axis(axes, summary["dates"])
    cost, ceiling, worst = (_daily(summary, "configured", name) for name in ("cost", "ceiling", "worst_case_cost"))
    axes.plot(days, worst, color="grey", linewidth=0.8, label="worst case")
    draw_against_ceiling(axes, days, cost, ceiling)
