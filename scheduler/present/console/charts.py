"""The console's charts, as the data that its script hands to Plotly."""

import html
import itertools
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta, timezone
from typing import Any, Literal

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.flows import flows_by_carrier
from parkgrid.models.park.toolkit.schedule import GRID
from parkgrid.scheduler.database.series import StoredHistory
from parkgrid.scheduler.inputs.values import horizon_with
from parkgrid.scheduler.present.colours import COLOURS, FIXED_COLOURS
from parkgrid.scheduler.present.console.day import EXCHANGE, ShownDay

_PLAN, _METER, _LIMIT = COLOURS[0], "#1c2430", COLOURS[3]


@dataclass(frozen=True)
class Trace:
    name: str
    # One for each step; for a `line`, one for each edge.
    values: Floats
    colour: str
    shape: Literal["steps", "line", "bars"] = "steps"
    dash: str = "solid"


@dataclass(frozen=True)
class LiveChart:
    title: str
    unit: str
    traces: list[Trace] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        """Plotly reads tags in a name, so it is escaped. JSON has no NaN."""
        traces = [
            asdict(trace)
            | {
                "label": trace.name,
                "name": html.escape(trace.name, quote=False),
                "values": [None if np.isnan(value) else round(value, 4) + 0.0 for value in trace.values.tolist()],
            }
            for trace in self.traces
        ]
        return {"title": self.title, "unit": self.unit, "traces": traces}


def day_document(day: ShownDay, history: StoredHistory) -> dict[str, Any]:
    """All times have the offset that the day starts with, so that a repeated hour is not drawn twice in one place."""
    calendar = day.site.calendar
    start, end = calendar.local(day.edges[0]), calendar.local(day.edges[-1] - 1)
    zone = timezone(start.utcoffset() or timedelta())

    def wall(moment_s: float) -> str:
        return f"{calendar.local(moment_s).astimezone(zone):%Y-%m-%d %H:%M}"

    charts = [_exchange(day, history), *_levels(day, history), *_other_meters(day, history), _prices(day, history)]
    charts = [
        chart for chart in (*charts, *_balances(day)) if any(np.isfinite(own.values).any() for own in chart.traces)
    ]
    return {
        "day": day.day.isoformat(),
        "zone": calendar.zone.key if start.utcoffset() == end.utcoffset() else f"{zone} all day, as the clocks change",
        "edges": [wall(edge) for edge in day.edges],
        "now": wall(history.now.timestamp()),
        "charts": [chart.document() for chart in charts],
    }


def _plan_and_meter(day: ShownDay, history: StoredHistory, key: tuple[str, str]) -> list[Trace]:
    traces = [Trace("plan", day.told[key], _PLAN)] if key in day.told else []
    if key in day.meters and np.isfinite(measured := day.measured(history, key)).any():
        traces.append(Trace("meter", measured, _METER, dash="dot"))
    return traces


def _exchange(day: ShownDay, history: StoredHistory) -> LiveChart:
    site, traces = day.site, _plan_and_meter(day, history, EXCHANGE)
    if site.grid.prices_imbalance and (GRID, "nomination") in day.told:
        traces.insert(0, Trace("nomination", day.told[GRID, "nomination"], COLOURS[1]))
    if site.demand_charges() and (GRID, "import_cap") in day.told:
        cap_kw = day.told[GRID, "import_cap"]
        # Where it is only the connection's limit, it would flatten the rest.
        traces.append(
            Trace("peak cap", np.where(cap_kw < site.grid.most_import_kw, cap_kw, np.nan), _LIMIT, dash="dash")
        )
    return LiveChart("Grid, with import positive", "kW", traces)


def _levels(day: ShownDay, history: StoredHistory) -> list[LiveChart]:
    """A chart for each store, since their sizes differ."""
    charts = []
    for key in (key for key in dict.fromkeys([*day.meters, *day.told]) if key[1] == "level"):
        traces = [replace(trace, shape="line") for trace in _plan_and_meter(day, history, key)]
        if key in day.told:
            before = history.in_force(key, day.edges[0] - np.array([day.site.calendar.step_seconds, 0]))
            traces[0] = replace(traces[0], values=np.append(before, day.told[key]))
        charts.append(LiveChart(f"{key[0]}: state of charge", "kWh", traces))
    return charts


def _other_meters(day: ShownDay, history: StoredHistory) -> list[LiveChart]:
    keys = [key for key in day.meters if key != EXCHANGE and key[1] != "level"]
    return [LiveChart(" ".join(key).removesuffix(" used"), "kW", _plan_and_meter(day, history, key)) for key in keys]


def _prices(day: ShownDay, history: StoredHistory) -> LiveChart:
    grid = day.site.grid
    prices = {"buy": grid.buy_price} | ({"sell": grid.sell_price} if grid.most_export_kw else {})
    horizon = horizon_with(day.site, history, day.edges, prices.values())
    traces = [
        Trace(name, horizon.values(price), colour)
        for (name, price), colour in zip(prices.items(), COLOURS[3:], strict=False)
    ]
    return LiveChart("Prices", f"{day.site.site.currency}/kWh", traces)


def _balances(day: ShownDay) -> list[LiveChart]:
    """Only for carriers with a demand, and the grid's; the others just feed them."""
    by_carrier = flows_by_carrier(day.site, day.told)
    labels = dict.fromkeys(label for flows in by_carrier.values() for label in flows if label not in FIXED_COLOURS)
    colours = dict(zip(labels, itertools.cycle(COLOURS))) | FIXED_COLOURS
    return [
        LiveChart(
            f"Planned {carrier}: who gives, who takes",
            "kW",
            [Trace(label, kw, colours[label], "bars") for label, kw in flows.items() if (np.abs(kw) > 1e-3).any()],
        )
        for carrier, flows in by_carrier.items()
        if carrier in (day.site.grid.carrier, *day.site.demand)
    ]
