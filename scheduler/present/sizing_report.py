"""A sizing study as a table and as a page."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from parkgrid.scheduler.present.colours import COLOURS
from parkgrid.scheduler.present.drawing import as_label, chart
from parkgrid.scheduler.present.pages import Page, Section
from parkgrid.scheduler.present.wording import money

Study = Mapping[str, Any]
_CONTROLS = {"": "parkgrid", "perfect_": "Perfect foresight", "self_consumption_": "Self-consumption"}


def sizing_title(study: Study) -> str:
    return f"{study['site']}: yearly savings of a SIMULATED plant, in {study['currency']}"


def _is_priced(study: Study) -> bool:
    return study["baseline"]["investment"] is not None


def _named(values: Mapping[str, str]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def _years(payback: float | None) -> str:
    return "never" if payback is None else f"{payback:,.1f}"


def sizing_table(study: Study, prefixes: tuple[str, ...] = ("", "perfect_")) -> tuple[list[str], list[list[str]]]:
    columns: dict[str, Any] = {"yearly_saving": ("Saving a year", money)}
    if _is_priced(study):
        columns |= {"payback_years": ("Payback, years", _years), "net_present_value": ("NPV", money)}
    header = [*study["variants"][0]["values"], *["Investment"] * _is_priced(study)]
    header += [f"{_CONTROLS[prefix]}\n{name}" for prefix in prefixes for name, _ in columns.values()]
    return header, [
        [
            *row["values"].values(),
            *([money(row["investment"])] if _is_priced(study) else []),
            *(show(row[prefix + key]) for prefix in prefixes for key, (_, show) in columns.items()),
        ]
        for row in study["variants"]
    ]


def verdict(study: Study) -> str:
    best, baseline = study["best"], study["baseline"]["values"]
    measure = "net present value" if _is_priced(study) else "saving"
    text = f"No variant has a {measure} above 0." if best == baseline else f"{_named(best)} has the highest {measure}."
    if study["perfect_best"] != best:
        choice = "none" if study["perfect_best"] == baseline else _named(study["perfect_best"])
        text += f" Perfect foresight, which no plant has, would choose {choice}."
    return text


def assumptions(study: Study) -> list[str]:
    baseline, currency = study["baseline"], study["currency"]
    lines = [
        f"Savings are against {_named(baseline['values'])}, whose bill is {money(baseline['yearly_bill'])} {currency} "
        f"a year, with a controller that follows {'the rule' if study['controller'] == 'rule' else 'setpoints'}.",
        *study["scaling"],
    ]
    if not _is_priced(study):
        return [*lines, "Give --price for the payback and the net present value."]
    prices = [f"{price:,g} {currency} for each unit of {key}" for key, price in study["prices"].items()]
    prices += [f"{money(study['fixed_price'])} {currency} once"] * bool(study["fixed_price"])
    return [
        *lines,
        f"The investment is {' and '.join(prices)}. Its net present value (NPV) is over {study['years']} years at "
        f"{100 * study['discount_rate']:g}%, with {100 * study['upkeep']:g}% of it a year for upkeep. "
        "Tariffs stay as they are, and nothing ages.",
    ]


def sizing_page(study: Study) -> Page:
    shown = {"yearly_saving": "Saving a year"} | (
        {"net_present_value": "Net present value"} if _is_priced(study) else {}
    )
    charts = [chart(title, study["currency"], partial(_draw, study, key), 3.2) for key, title in shown.items()]
    note = "Stores hold the exchange at zero without any plan, in the baseline too."
    sections = [
        Section("Savings", " ".join(assumptions(study)), charts, *sizing_table(study)),
        Section("With self-consumption", note, [], *sizing_table(study, ("", "self_consumption_"))),
    ]
    is_worthwhile = study["best"] != study["baseline"]["values"]
    return Page(sizing_title(study), verdict(study), is_worthwhile, study["warnings"], [], sections)


def _draw(study: Study, key: str, axes: Any) -> None:
    """Lines over the value where one number varies, and else a point for each variant."""
    rows = [study["baseline"], *study["variants"]]
    labels = [" / ".join(row["values"].values()) for row in rows]
    try:
        places, line = np.array(labels, dtype=float), "-"
    except ValueError:
        places, line = np.arange(len(rows), dtype=float), "none"
        axes.set_xticks(places, [as_label(label[:24]) for label in labels], fontsize=8)
    order = np.argsort(places)
    for (prefix, name), colour, marker in zip(_CONTROLS.items(), COLOURS, "o^s", strict=False):
        amounts = np.array([row[prefix + key] for row in rows])
        axes.plot(places[order], amounts[order], marker=marker, linestyle=line, color=colour, label=name)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_xlabel(as_label(" / ".join(rows[0]["values"])), labelpad=1)
    axes.grid(alpha=0.25)
