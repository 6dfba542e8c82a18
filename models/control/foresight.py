"""The least that a span could have cost, had all of it been known at its start."""

from dataclasses import replace

import numpy as np

from parkgrid.models.park.model import ParkModel
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.robust.editing import without_decisions
from parkgrid.models.robust.highs import Deadline
from parkgrid.models.robust.master import Master
from parkgrid.models.robust.objective import Options

_SECONDS = 60.0


def perfect_bill(park: Park, context: ModelContext, outcome: Schedule) -> float:
    """A proven lower bound, with stores free to end at any level and to charge and discharge in one step."""
    grid, horizon = park.grid.carrier, context.horizon
    standby_kw = -sum(np.minimum(outcome[name, "available"], 0) for name in park.renewable) + np.zeros(len(horizon))
    outcome = {key: np.maximum(values, 0 if key[1] == "available" else -np.inf) for key, values in outcome.items()}
    if (grid, "base_demand") in outcome:
        # What plants draw at rest is load like any other. Where it has no place, leaving it out only lowers the bound.
        outcome[grid, "base_demand"] += standby_kw
    conditions = replace(context.conditions, expected=outcome, end_prices={(name, "level"): 0.0 for name in park.store})
    # It nominates what it draws, so it has no imbalance.
    model = ParkModel(park, replace(context, conditions=conditions, commit="modes"))
    modes = np.concatenate([np.zeros(0, dtype=np.int64), *(model.columns((name, "mode")) for name in park.store)])
    master = Master(without_decisions(model.problem, modes), 0.0)
    master.add_scenario(np.ravel([outcome[exposure.key] for exposure in model.exposures]), 1.0)
    return master.solve(Options(gap=1e-4).tolerance, Deadline(_SECONDS), insist=True)[1]
