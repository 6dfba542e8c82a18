"""What an operator must be told about a plan's schedules."""

import itertools

import numpy as np

from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.plan import Plan

_STEPS_LISTED = 3


def remarks(park: Park, context: ModelContext, plan: Plan) -> list[str]:
    labels, found = context.horizon.labels, park.doubts()
    of_demands = [short for short in plan.shortages() if not short.is_flexible]
    for (case, carrier), group in itertools.groupby(of_demands, lambda short: (short.case, short.carrier)):
        shortages = list(group)
        listed = [f"{short.unserved_kw:,.6g} kW at {labels[short.step]}" for short in shortages[:_STEPS_LISTED]]
        more = f", and in {len(shortages) - len(listed)} more steps" if len(shortages) > len(listed) else ""
        when = "under the forecast" if case == "forecast" else "in the worst case"
        found.append(f"Unserved {carrier} {when}: {', '.join(listed)}{more}.")
    for name, part in park.parts():
        found += part.remarks(name, context, plan.forecast.schedule)
        exposure = part.exposure(name, context)
        if exposure and (exposure.forecast_kw > 1.05 * exposure.capacity_kw).any():
            step = int(np.argmax(exposure.forecast_kw))
            found.append(
                f"The forecast for {name} reaches {exposure.forecast_kw[step]:,.6g} kW at {labels[step]}, above "
                f"its capacity of {exposure.capacity_kw:,.6g} kW, and was cut to it. Check its unit."
            )
    for name, load in park.flexible.items():
        found += load.shortfalls(name, context, plan.forecast.schedule, (plan.worst_case or plan.forecast).schedule)
    return found
