"""A backtest's summary as tables, for the terminal and the page alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from parkgrid.scheduler.present.pages import Section
from parkgrid.scheduler.present.wording import money

Summary = Mapping[str, Any]


def _percent(share: float | None, digits: int = 1) -> str:
    return "-" if share is None else f"{share:.{digits}%}"


def _with_interval(value: float | None, interval: Sequence[float] | None, form: Callable[[float], str]) -> str:
    return (
        "-" if value is None else form(value) + (f" ({form(interval[0])} to {form(interval[1])})" if interval else "")
    )


def backtest_title(summary: Summary) -> str:
    span = f"{summary['days']} days from {summary['dates'][0]} to {summary['dates'][-1]}"
    return f"{summary['site']}: backtest of {span}" + " (SIMULATED data)" * summary["simulated"]


def backtest_warnings(summary: Summary) -> list[str]:
    skipped = summary["skipped"]
    found = [
        f"{len(skipped)} day(s) were left out for all methods. The first, {day}: {why}."
        for day, why in list(skipped.items())[:1]
    ]
    short = {name: figures["days_not_optimal"] for name, figures in summary["methods"].items()}
    return found + [f"{name}: {count} plan(s) were not certified optimal." for name, count in short.items() if count]


def backtest_sections(summary: Summary) -> list[Section]:
    methods, currency = summary["methods"], summary["currency"]

    def costs(prefix: str) -> list[list[str]]:
        return [
            [
                name,
                money(own[f"mean_{prefix}cost"]),
                money(own[f"tail_{prefix}cost"]),
                _percent(own[f"{prefix}excess_share"], 2),
                _with_interval(own[f"{prefix}excess_ratio"], own[f"{prefix}excess_ratio_interval"], "{:.2f}".format),
                str(own[f"{prefix}days_dearer_than_forecast"]),
            ]
            for name, own in methods.items()
            if f"mean_{prefix}cost" in own
        ]

    risks = [
        [
            name,
            _with_interval(own["ceiling_held"], own["ceiling_held_interval"], "{:.0%}".format),
            _percent(own["ceiling_above_cost"]),
            _percent(own["worst_case_held"], 0),
            _percent(own["worst_case_above_cost"]),
            f"{own['mean_imbalance_kwh']:,.0f}",
            f"{own['mean_unserved_kwh']:,.1f}",
        ]
        for name, own in methods.items()
    ]
    header = ["method", "mean", "dearest tenth", "above perfect", "x forecast-only's excess", "days dearer than it"]
    brackets = "Brackets hold 95% confidence intervals."
    return [
        Section(
            "Cost on the measured day",
            f"{currency} a day, with the whole day known once the plan is signed. {brackets}",
            [],
            header,
            costs(""),
        ),
        Section(
            "Cost with rolling re-dispatch",
            f"{currency} a day, knowing each step only as it comes.",
            [],
            header,
            costs("rolling_"),
        ),
        Section(
            "Bounds and risks",
            f"The ceiling should hold on {summary['confidence']:.0%} of days. Energies are means for a day.",
            [],
            ["method", "ceiling held", "above cost", "worst case held", "above cost", "imbalance kWh", "unserved kWh"],
            risks,
        ),
    ]
