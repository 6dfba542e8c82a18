"""`solve_seconds` on the paper's park at gap 0.001, against plain one-piece MILPs of the same day."""

import statistics
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.baselines import one_piece, textbook_ccg
from benchmarks.common import median_seconds, park_site, peak_megabytes, simulated_series, verdict
from benchmarks.devices import with_split_devices
from parkgrid.models.plan import Request
from parkgrid.models.planner import build_model, fit_uncertainty, make_plan
from parkgrid.scheduler.cli.arguments import history_from_file
from parkgrid.scheduler.cli.terminal import print_table
from parkgrid.scheduler.inputs.gathering import gather_day
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.days import DAY

_CURTAILMENT = ("renewable.pv.curtailment_price=0.15", "renewable.wind.curtailment_price=0.15")
_BLEND = "plan.worst_case_weight=0.1"
_COMMITMENT = tuple(
    f"converter.{unit}.{key}"
    for unit, least_kw in (("gas_turbine", 2400), ("gas_boiler", 1200))
    for key in (f"min_on_kw={least_kw}", "min_up_h=3", "min_down_h=2", "start_price=50")
)


def main(
    data: Annotated[Path | None, typer.Option(help="A file with the park's series. Default: simulated data.")] = None,
    day: str = "2024-06-12",
    repeats: int = 5,
    patience: Annotated[float, typer.Option(help="Seconds given to each case that may not finish.")] = 60,
) -> None:
    planned = date.fromisoformat(day)
    simulated = simulated_series(park_site(), planned - 610 * DAY, 615)
    series = history_from_file(park_site(), data) if data else simulated

    def request(*overrides: str, days: int = 1, source: Mapping[str, Readings] = series) -> Request:
        return gather_day(park_site(*overrides), MemoryHistory(source), planned, days).request

    def ours(asked: Request, times: int = repeats) -> float:
        plans = [make_plan(asked, in_full=False) for _ in range(times)]
        assert all(plan.status == "optimal" for plan in plans)
        return statistics.median(plan.solve_seconds for plan in plans)

    def hard(*overrides: str) -> list[str]:
        plan = make_plan(request(*overrides, f"plan.time_limit_s={patience}"))
        return [
            f"{plan.solve_seconds:.3g}",
            f"{plan.solve_seconds / min_max:.3g}",
            "",
            f"{plan.status}, gap {plan.gap:.2%}",
        ]

    def row(name: str, seconds: float, base: float, target: float | None = None) -> list[str]:
        return [
            name,
            f"{seconds:.3g}",
            *(verdict(seconds / base, target) if target else [f"{seconds / base:.3g}", "", ""]),
        ]

    min_max, blend = ours(request()), ours(request(_BLEND))
    rows = [
        row("72 h / 24 h", ours(request(days=3)), min_max, 4),
        row("15-minute steps / hourly", ours(request("site.step=15min")), min_max, 8),
        row("blend: 72 h / 24 h", ours(request(_BLEND, days=3), 1), blend),
        row("blend: 15-minute steps / hourly", ours(request(_BLEND, "site.step=15min"), 1), blend),
        row("unit commitment / min-max", ours(request(*_COMMITMENT)), min_max, 5),
        row("blend: unit commitment / without", ours(request(_BLEND, *_COMMITMENT), 1), blend, 5),
        row(
            "10x the devices / min-max",
            ours(replace(request(), park=with_split_devices(park_site(), [0.1] * 10)), 1),
            min_max,
        ),
        row(
            "10x the window / 1x (simulated)",
            ours(request("uncertainty.window_days=600", source=simulated)),
            ours(request(source=simulated)),
        ),
        ["curtailment price, blend / min-max", *hard(*_CURTAILMENT, _BLEND)],
        ["curtailment price, modes / min-max", *hard(*_CURTAILMENT, "plan.commit=modes")],
        ["curtailment price, exchange / min-max", *hard(*_CURTAILMENT)],
        [
            "budget of 6 a day / min-max",
            *hard("uncertainty.set=budget", "uncertainty.block=day", "uncertainty.gamma=6"),
        ],
    ]
    rows.append(["peak memory, MB", "", *verdict(peak_megabytes(), 500)])

    model = build_model(request())
    uncertainty, worst_case = fit_uncertainty(request(), model), make_plan(request(_BLEND)).cases["worst_case"].schedule
    worst = np.concatenate([worst_case[exposure.key] for exposure in model.exposures])
    deterministic = median_seconds(
        lambda: one_piece(model.problem, [], 0, uncertainty.expected[np.newaxis], np.ones(1)), repeats
    )
    stochastic = one_piece(model.problem, [], 0, *uncertainty.scenarios(60))
    # It is handed the worst case for nothing, where ours has to find it and prove it.
    blend_in_one = median_seconds(lambda: one_piece(model.problem, [worst], 0.1, *uncertainty.scenarios(20)), repeats)
    textbook, textbook_gap = textbook_ccg(request(), patience)
    rows = [
        row("min-max / one deterministic MILP", min_max, deterministic, 10),
        ["60-scenario MILP / min-max", f"{stochastic:.3g}", *verdict(stochastic / min_max, 30, at_least=True)],
        row("blend / min-max", blend, min_max),
        ["blend's one-piece MILP / blend", f"{blend_in_one:.3g}", *verdict(blend_in_one / blend, 1.5, at_least=True)],
        ["textbook C&CG / min-max", f"{textbook:.3g}", f"{textbook / min_max:.3g}", "", f"gap {textbook_gap:.2%}"],
        *rows,
    ]
    print_table(
        f"{data.name if data else 'SIMULATED data'}, {planned}", ["case", "seconds", "ratio", "target", ""], rows
    )


if __name__ == "__main__":
    typer.run(main)
