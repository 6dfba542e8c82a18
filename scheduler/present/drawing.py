"""What the report's and the study's charts have in common. No pyplot, whose global state is not for threads."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from parkgrid.models.arrays import Floats
from parkgrid.models.park.flows import flows_by_carrier
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.present.colours import COLOURS, FIXED_COLOURS

BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.005, 1), "frameon": False, "fontsize": 9}
# Matplotlib's settings are global, and the daemon serves pages from several threads.
_DRAWING = threading.Lock()


def as_label(text: str) -> str:
    """Matplotlib reads dollars as mathematics, and hides a label that starts with an underscore."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def time_axis(axes: Any, record: PlanRecord) -> Floats:
    """Sets the axis up in local clock times, and returns each step's edges on it."""
    hours, horizon = (record.edges - record.edges[0]) / 3600, record.request.horizon
    ticks = np.flatnonzero(
        horizon.minute_of_day % (180 if record.days == 1 else 720 if record.days < 5 else 1440) == 0
    ).tolist()
    labels = [
        horizon.labels[step][5:10]
        if record.days > 1 and not horizon.minute_of_day[step]
        else horizon.labels[step][11:16]
        for step in ticks
    ]
    axes.set_xticks(hours[ticks], labels)
    axes.set_xlim(0, hours[-1])
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    return hours


def date_axis(axes: Any, days: Sequence[str]) -> Any:
    """Sets the axis up for these days, and returns their places on it."""
    locator: Any = AutoDateLocator(minticks=2)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.grid(alpha=0.25)
    return np.array(days, dtype="datetime64[D]")


def draw_against_ceiling(axes: Any, days: Any, cost: Floats, ceiling: Floats) -> None:
    axes.plot(days, ceiling, color=COLOURS[1], label="ceiling")
    axes.plot(days, cost, ".", color=COLOURS[0], label="cost")
    axes.plot(days[cost > ceiling], cost[cost > ceiling], "x", color="red", label="ceiling broken")


def draw_balance(axes: Any, record: PlanRecord, schedule: Schedule, carrier: str) -> None:
    """What gives stands above the axis, and what takes below."""
    hours, site = time_axis(axes, record), record.site
    names = ["grid", *site.renewable, *site.store, *site.converter, *site.flexible]
    above, below = np.zeros((2, len(hours) - 1))
    for name, power_kw in flows_by_carrier(site, schedule).get(carrier, {}).items():
        if np.abs(power_kw).max() > 1e-3:
            colour = FIXED_COLOURS.get(name) or COLOURS[names.index(name) % len(COLOURS)]
            base = np.where(power_kw >= 0, above, below)
            axes.stairs(
                base + power_kw, hours, baseline=base, fill=True, color=colour, linewidth=0, label=as_label(name)
            )
            above, below = above + np.maximum(power_kw, 0), below + np.minimum(power_kw, 0)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.use_sticky_edges = False


@dataclass(frozen=True)
class Chart:
    title: str
    svg: Markup


def chart(title: str, unit: str, draw: Callable[[Any], object], height: float = 2.9) -> Chart:
    """Text stays text in the SVG, so the browser's fonts show any script."""
    with (
        _DRAWING,
        rc_context({"svg.fonttype": "none", "svg.hashsalt": title, "font.size": 10}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((10, height))
        axes = figure.add_axes((0.1, 0.42 / height, 0.7, 1 - 0.52 / height))
        draw(axes)
        axes.set_ylabel(as_label(unit))
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(**BESIDE)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    svg = text.getvalue()
    # Matplotlib has escaped all text. Group ids would repeat from chart to chart, and a page needs no namespaces.
    return Chart(title, Markup(re.sub(r'(?<=<g) id="[^"]*"| xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :])))
