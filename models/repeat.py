"""The last resort: another day's schedule, bent into today's limits without any solver."""

import time
from collections import defaultdict
from dataclasses import replace

import numpy as np

from parkgrid.models.park.kinds.demand import Demand
from parkgrid.models.park.toolkit.schedule import SIGNED_QUANTITIES, Schedule
from parkgrid.models.plan import Plan, Request
from parkgrid.models.remarks import remarks


def repeat_pattern(request: Request, pattern: Schedule) -> Plan:
    """What the pattern does not mention stays idle. Raises `AuditError` if the result breaks any rule."""
    started = time.perf_counter()
    park, horizon = request.park, request.horizon
    # No new tariff is announced on a guess.
    context = park.context(
        horizon, request.method.commit, replace(request.conditions, signed=park.old_tariffs(horizon))
    )
    schedule: Schedule = {}
    for name, part in park.parts():
        part.follow(name, context, defaultdict(lambda: np.zeros(len(horizon)), pattern), schedule)
    schedule = park.completed(context, schedule)

    surpluses_kw = park.audit(context, schedule).surpluses_kw()
    # Demand goes unserved only when nothing else can close the balance.
    for name, part in sorted(park.parts(), key=lambda named: isinstance(named[1], Demand)):
        part.absorb(name, context, schedule, surpluses_kw)
    schedule |= {(carrier, "spill"): surplus_kw for carrier, surplus_kw in surpluses_kw.items()}
    dispatch = park.audit(context, park.completed(context, schedule)).finish(None)

    decided = {"mode", "on", *(SIGNED_QUANTITIES if context.signs_exchange else ["tariff"])}
    plan = Plan(
        status="fallback",
        certified=False,
        commit=context.commit,
        objective=dispatch.cost,
        lower_bound=None,
        worst_case_cost=None,
        decision={key: values for key, values in dispatch.schedule.items() if key[1] in decided},
        forecast=dispatch,
        worst_case=None,
        fitted_set=None,
        iterations=[],
        solve_seconds=time.perf_counter() - started,
        method="repeat",
    )
    return replace(plan, warnings=remarks(park, context, plan))
