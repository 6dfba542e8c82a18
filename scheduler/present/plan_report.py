"""One plan as a page."""

import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from parkgrid.models.arrays import Floats
from parkgrid.models.park.flows import flows_by_carrier
from parkgrid.models.park.toolkit.schedule import GRID, Key, Schedule
from parkgrid.models.plan import Plan
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.present.colours import COLOURS
from parkgrid.scheduler.present.drawing import as_label, chart, draw_balance, time_axis
from parkgrid.scheduler.present.pages import Page, Section
from parkgrid.scheduler.present.wording import cost_table, figures_of, schedule_shown, standing_of, title_of
from parkgrid.scheduler.series.readings import Readings

_MOST_LIMITS = 10


def plan_page(record: PlanRecord, in_force: Mapping[Key, Readings] | None = None) -> Page:
    plan, site, schedule = record.plan, record.site, schedule_shown(record, in_force)
    currency = site.site.currency
    busy = [
        carrier
        for carrier, flows in flows_by_carrier(site, schedule).items()
        if any(np.abs(power).max() > 1e-3 for power in flows.values())
    ]
    revised = "These are the setpoints in force after re-dispatch; the costs are the day-ahead plan's. " * bool(
        in_force
    )
    limits = [
        [
            limit.site_key,
            f"{limit.limit_value:,.6g}",
            f"{limit.saving_per_percent:,.2f}",
            f"{limit.saving_per_unit:,.4f}",
            str(limit.binding_steps),
        ]
        for limit in plan.costly_limits[:_MOST_LIMITS]
    ]
    sections = [
        Section(
            "Dispatch by carrier",
            f"{revised}Above the line is what gives, below it what takes. Times are in {site.site.timezone}.",
            [
                chart(carrier, "kW", partial(draw_balance, record=record, schedule=schedule, carrier=carrier))
                for carrier in busy
            ],
        ),
        Section(
            "Grid",
            "Import is positive. Inside the band no imbalance is paid.",
            [chart("Nomination", "kW", partial(_exchange, record, schedule))],
        ),
        Section(
            "Store levels",
            "At the end of each step.",
            [chart("Levels", "kWh", partial(_levels, record, schedule))] if site.store else [],
        ),
        Section(
            "Prices",
            "A marginal price is what one more kWh of a carrier would cost, if it were known the day before.",
            [chart("Grid prices and marginal prices", f"{currency}/kWh", partial(_prices, record))],
        ),
        Section(
            "Forecast band and worst case",
            "The band is the range of the uncertainty set. The worst case is the path through it that costs most.",
            [chart(plant.key[0], "kW", partial(_band, record, plant.key), 2.3) for plant in site.observed()],
        ),
        Section("Cost by kind", f"In {currency}.", [], *cost_table(plan)),
        Section(
            "Limits that cost most",
            f"What easing each limit would save under the forecast, in {currency}: at most this much, and "
            "only for a small change.",
            header=["key", "value", "for 1%", "for one unit", "steps in which it binds"],
            rows=limits,
        ),
        Section(
            "Convergence",
            "The best possible objective lies between the bounds."
            if plan.certified
            else "The upper bound is not proven.",
            [chart("Bounds by iteration", currency, partial(_bounds, plan), 2.3)]
            if plan.lower_bound is not None
            else [],
        ),
    ]
    return Page(
        title_of(record), standing_of(plan), plan.status == "optimal", plan.warnings, figures_of(record), sections
    )


def _line(axes: Any, hours: Floats, values: Floats, label: str, colour: str, style: str = "-") -> None:
    axes.stairs(values, hours, baseline=None, color=colour, linestyle=style, linewidth=1.6, label=as_label(label))
    axes.use_sticky_edges = False


def _exchange(record: PlanRecord, schedule: Schedule, axes: Any) -> None:
    hours, nomination = time_axis(axes, record), schedule[GRID, "nomination"]
    if (GRID, "reserve_up") in schedule:
        low, high = nomination - schedule[GRID, "reserve_down"], nomination + schedule[GRID, "reserve_up"]
        axes.stairs(high, hours, baseline=low, fill=True, color=COLOURS[0], alpha=0.2, label="reserves")
    _line(axes, hours, nomination, "nomination", COLOURS[0])
    _line(axes, hours, schedule[GRID, "import"] - schedule[GRID, "export"], "expected exchange", "black", ":")
    if worst := record.plan.worst_case:
        _line(
            axes,
            hours,
            worst.schedule[GRID, "import"] - worst.schedule[GRID, "export"],
            "in the worst case",
            COLOURS[3],
            "--",
        )


def _levels(record: PlanRecord, schedule: Schedule, axes: Any) -> None:
    hours = time_axis(axes, record)
    for colour, (name, store) in zip(itertools.cycle(COLOURS), record.site.store.items()):
        start_kwh = record.request.conditions.start.get((name, "level"), store.usual_kwh)
        axes.plot(hours, np.append(start_kwh, schedule[name, "level"]), color=colour, label=as_label(name))


def _prices(record: PlanRecord, axes: Any) -> None:
    hours, site = time_axis(axes, record), record.site
    _line(axes, hours, record.request.horizon.values(site.grid.buy_price), "buy", "black")
    _line(axes, hours, record.request.horizon.values(site.grid.sell_price), "sell", "grey")
    # A carrier that nobody asks for has no one marginal price, only a range.
    wanted = {
        carrier: prices
        for (carrier, _), prices in record.plan.marginal_prices.items()
        if carrier in (site.grid.carrier, *site.demand)
    }
    for colour, (carrier, prices) in zip(itertools.cycle(COLOURS), wanted.items()):
        _line(axes, hours, prices, f"marginal {carrier}", colour, "--")


def _band(record: PlanRecord, key: Key, axes: Any) -> None:
    hours, plan = time_axis(axes, record), record.plan
    if plan.fitted_set:
        axes.stairs(
            plan.fitted_set.high[key],
            hours,
            baseline=plan.fitted_set.low[key],
            fill=True,
            color=COLOURS[0],
            alpha=0.2,
            label="band",
        )
    for (outcome, dispatch), colour, style in zip(
        plan.cases.items(), (COLOURS[0], COLOURS[3]), ("-", "--"), strict=False
    ):
        _line(axes, hours, dispatch.schedule[key], outcome.replace("_", " "), colour, style)


def _bounds(plan: Plan, axes: Any) -> None:
    numbers = np.arange(1, len(plan.iterations) + 1)
    axes.plot(numbers, [step.upper_bound for step in plan.iterations], "-v", color=COLOURS[3], label="upper bound")
    axes.plot(numbers, [step.lower_bound for step in plan.iterations], "-^", color=COLOURS[0], label="lower bound")
    # At least a percent of the objective, so that a closed gap looks closed.
    low, high = axes.get_ylim()
    margin = 0.005 * abs(plan.objective) + 1e-6
    axes.set(
        xlim=(0.5, len(numbers) + 0.5),
        ylim=(min(low, plan.objective - margin), max(high, plan.objective + margin)),
        xlabel="iteration",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.25)
