"""A day's cost when it is re-dispatched before every step, knowing that step's weather but none after it.

The day is compiled once, and its past steps are held. It compares day-ahead methods quickly; what the daemon's own
revisions achieve is for the simulator to say.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parkgrid.models.park.toolkit.schedule import SIGNED_QUANTITIES, Dispatch
from parkgrid.models.planner import build_model
from parkgrid.models.robust.rolling import Roller
from parkgrid.scheduler.database.records import PlanRecord
from parkgrid.scheduler.inputs.baselines import WithBaselines
from parkgrid.scheduler.inputs.cleaning.history import CleanHistory
from parkgrid.scheduler.inputs.gathering import Inputs
from parkgrid.scheduler.inputs.nowcast import nowcast
from parkgrid.scheduler.jobs.hindsight import MeasuredDay
from parkgrid.scheduler.series.history import MemoryHistory
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.times.clock import from_epoch


def rolling_dispatch(record: PlanRecord, measured: MeasuredDay, series: Mapping[str, Readings]) -> Dispatch:
    site, request = record.site, measured.request
    signed = {key: values for key, values in record.plan.decision.items() if key[1] in SIGNED_QUANTITIES}
    model = build_model(replace(request, conditions=replace(request.conditions, signed=signed)))
    problem, steps = model.problem, np.arange(len(request.horizon))
    # The peak is only paid for at the end, so it must stay free to rise.
    is_open = np.zeros(len(problem.decision) + len(problem.outcome) + len(problem.recourse), dtype=bool)
    for key in model.assembly.helpers:
        if key[1].startswith("peak_"):
            is_open[model.columns(key)] = True
    roller = Roller(problem, is_open, site.plan.gap)

    # Built-in forecasts are issued the day before, so making them once shows nothing too early.
    span = (int(record.edges[0]) - 2 * 86400, int(record.edges[-1]))
    issued = {
        name: WithBaselines(site, CleanHistory(site, MemoryHistory(series))).readings(name, *span)
        for name in site.baselines
    }
    inputs = Inputs(site, record.edges, record.request, [], [])
    for step in steps:
        end_s = int(record.edges[step + 1])
        history = CleanHistory(site, MemoryHistory({**series, **issued}, from_epoch(end_s)))
        expected = nowcast(site, history, inputs, end_s)
        outcome = [
            np.where(
                steps <= step,
                request.conditions.expected[plant.key],
                expected.get(plant.key, record.plan.forecast.schedule[plant.key]),
            )
            for plant in site.observed()
        ]
        outcome = [np.maximum(kw, exposure.floor_kw) for kw, exposure in zip(outcome, model.exposures, strict=True)]
        decision, response = roller.advance(np.ravel(outcome), int(step))
    return model.dispatch(decision, response)
