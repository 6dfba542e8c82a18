"""Room for forecast errors under peaks and limits, for a controller that only holds its setpoints."""

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.prospects import net_load_kw
from parkgrid.models.park.model import ParkModel
from parkgrid.models.park.toolkit.schedule import GRID, Dispatch
from parkgrid.models.robust.editing import with_preferences
from parkgrid.models.robust.recourse import Recourse


def with_margin(model: ParkModel, decision: Floats, expected: Floats, forecast: Dispatch, outcomes: Floats) -> Dispatch:
    """The forecast's schedule, moved where it can be so that none of the outcomes would top the peak or the limit."""
    park, context, schedule = model.park, model.context, forecast.schedule
    highest_kw = np.max([net_load_kw(park, context, model.outcome_by_key(outcome)) for outcome in outcomes], axis=0)
    cap_kw = park.import_caps_kw(context, schedule[GRID, "import"])
    most_kw = np.maximum(cap_kw - np.maximum(highest_kw - net_load_kw(park, context, schedule), 0), 0)
    if (schedule[GRID, "import"] <= most_kw + 1e-6).all():
        return forecast
    # Worth more than any trade in energy, and less than a peak or a missed end level.
    price = np.full(len(most_kw), context.dearest_price * context.horizon.step_hours)
    problem = with_preferences(
        model.problem, [(1.0, model.columns((GRID, "import")))], np.zeros(len(price)), most_kw, price
    )
    response = Recourse(problem).respond(decision, expected)
    return park.audit(context, model.schedule(decision, response)).finish(None)
