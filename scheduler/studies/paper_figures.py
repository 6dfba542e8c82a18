"""The paper's Figures 4, 7 and 8, drawn from a study."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parkgrid.models.uncertainty.enclosing import enclose
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.present.colours import COLOURS
from parkgrid.scheduler.present.drawing import BESIDE, as_label, draw_balance
from parkgrid.scheduler.present.wording import title_of
from parkgrid.scheduler.studies.paper import COST_GROUPS, SETS, Study


def _figure(title: str, record: PlanRecord, width: float, height: float) -> Figure:
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(as_label(f"{title}\n{title_of(record)}"))
    return figure


def errors_figure(study: Study) -> Figure:
    """The step with the widest errors, seen along its two widest plants."""
    record = study.records["hull"]
    window, plants = record.request.window, record.site.observed()
    errors_kw = window.measured_kw - window.forecast_kw
    chosen = np.sort(np.argsort(-errors_kw.std(axis=0).max(axis=0))[:2])
    slot = int(errors_kw[..., chosen].std(axis=0).prod(axis=1).argmax())
    sizes_kw = np.array([plants[index].plant_kw or window.measured_kw[..., index].max() for index in chosen])
    points = errors_kw[:, slot, chosen] / sizes_kw
    minutes = slot * record.request.horizon.step_minutes
    names = [
        as_label(f"{plants[index].key[0]} error, share of {'capacity' if plants[index].plant_kw else 'peak'}")
        for index in chosen
    ]
    if len(chosen) == 1:
        # With one plant there is no plane, so the next step's error is the second axis.
        points = np.column_stack([points, np.roll(errors_kw[..., chosen[0]], -1, axis=1)[:, slot] / sizes_kw])
        names.append("the same, one step later")

    figure = _figure(
        f"Forecast errors at {minutes // 60:02}:{minutes % 60:02}, and the sets around them", record, 8, 6.5
    )
    axes, (found,) = figure.subplots(), enclose(points[np.newaxis])
    semi_axes = np.pad(found.semi_axes, [(0, 2 - len(found.semi_axes)), (0, 0)])
    angles, diamond = np.linspace(0, 2 * np.pi, 200), np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]])
    axes.scatter(points[:, 0], points[:, 1], s=16, color=COLOURS[0], label=f"{len(points)} days", zorder=3)
    axes.plot(
        *(found.centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ semi_axes).T,
        color=COLOURS[2],
        label="ellipse",
    )
    for scale, style, label in ((1, "--", "hull, k = 1"), (found.k_min, "-", f"hull, k_min = {found.k_min:.2f}")):
        axes.plot(*(found.centre + scale * diamond @ semi_axes).T, style, color=COLOURS[3], label=label)
    axes.plot(
        *(np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]]) * np.abs(points).max(axis=0)).T,
        color="black",
        label="box",
    )
    axes.set(xlabel=names[0], ylabel=names[1], aspect="equal", adjustable="datalim")
    axes.grid(alpha=0.25)
    axes.legend(**BESIDE)
    return figure


def beta_figure(study: Study) -> Figure:
    record, rows = study.records["hull"], study.tables["figure7_beta"]
    figure = _figure("Worst-case cost against beta", record, 12, 7)
    panels = figure.subplots(2, 3).ravel()
    for axes, group in zip(panels, [*COST_GROUPS, "total"], strict=False):
        for index, (name, own) in enumerate(itertools.groupby(rows, lambda row: row["set"])):
            betas, costs = np.transpose([(float(row["beta"]), round(float(row[group]), 2)) for row in own])
            axes.plot(
                betas,
                costs,
                "--s" if name == "box" else "-o",
                color="black" if name == "box" else COLOURS[index - 1],
                ms=4,
                label=name,
            )
        axes.set(title=group, xlabel="beta", ylabel=as_label(record.site.site.currency))
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.25)
    panels[-1].axis("off")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    return figure


def dispatch_figure(study: Study) -> Figure:
    record = study.records["hull"]
    carriers = list(record.site.demand) or [record.site.grid.carrier]
    figure = _figure("Dispatch in each set's worst case, kW", record, 16, 1 + 3 * len(carriers))
    for carrier, row in zip(
        carriers, figure.subplots(len(carriers), len(SETS), sharey="row", squeeze=False), strict=True
    ):
        legend: dict[str, Any] = {}
        for axes, (kind, own) in zip(row, study.records.items(), strict=True):
            draw_balance(axes, own, own.plan.cases["worst_case"].schedule, carrier)
            axes.set_title(as_label(f"{carrier}: {kind}"))
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        row[-1].legend(legend.values(), legend, **BESIDE)
    return figure


FIGURES = {"figure4_errors": errors_figure, "figure7_beta": beta_figure, "figure8_dispatch": dispatch_figure}
