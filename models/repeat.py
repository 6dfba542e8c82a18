"""The last resort: another day's schedule, bent into today's limits without any solver."""

import time
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from parkgrid.models.control.flexible_fallback import within_supply
from parkgrid.models.control.instructions import with_rule
from parkgrid.models.control.store_fallback import within_restrictions
from parkgrid.models.control.store_outlook import with_ends_for_targets
from parkgrid.models.park.kinds.demand import Demand
from parkgrid.models.park.kinds.renewable import Renewable
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import SIGNED_QUANTITIES, Schedule
from parkgrid.models.plan import Plan, Request
from parkgrid.models.remarks import remarks


def repeat_pattern(request: Request, pattern: Schedule) -> Plan:
    """What the pattern does not mention stays idle. Raises `AuditError` if the result breaks any rule."""
    started = time.perf_counter()
    park, horizon = request.park, request.horizon
    # No new tariff is announced on a guess.
    signed = park.old_tariffs(horizon) | {
        key: values for key, values in request.conditions.signed.items() if key[1] in SIGNED_QUANTITIES
    }
    context = park.context(horizon, request.method.commit, replace(request.conditions, signed=signed))
    context = replace(context, conditions=with_ends_for_targets(park, context))
    pattern = park.holding.in_pattern(context, pattern)
    dispatch = with_rule(park, context, park.audit(context, bent_schedule(park, context, pattern)).finish(None))
    plan = Plan(
        status="fallback",
        certified=False,
        commit=context.commit,
        objective=dispatch.cost,
        lower_bound=None,
        worst_case_cost=None,
        decision=decisions_in(context, dispatch.schedule),
        forecast=dispatch,
        worst_case=None,
        fitted_set=None,
        iterations=[],
        solve_seconds=time.perf_counter() - started,
        method="repeat",
        end_levels=context.conditions.end,
    )
    return replace(plan, warnings=remarks(park, context, plan))


def bent_schedule(park: Park, context: ModelContext, pattern: Schedule) -> Schedule:
    return within_restrictions(park, pattern, partial(_bent_once, park, context))


def _bent_once(park: Park, context: ModelContext, pattern: Schedule) -> Schedule:
    for name, inverter in park.inverter.items():
        pattern = inverter.within_reach(name, park, context, pattern)
    schedule: Schedule = {}
    for name, part in park.parts():
        part.follow(name, context, defaultdict(lambda: np.zeros(len(context.horizon)), pattern), schedule)
    kept = {key: values for key, values in context.signed.items() if key[1] in SIGNED_QUANTITIES}
    schedule = park.completed(context, schedule | {key: values for key, values in kept.items() if key in schedule})
    schedule = within_supply(park, context, schedule)
    surpluses_kw = park.audit(context, schedule).surpluses_kw()
    # Demand goes unserved only when nothing else can close the balance.
    for name, part in sorted(park.parts(), key=lambda named: isinstance(named[1], Demand)):
        if not (isinstance(part, Renewable) and name in park.inverter_of_plants()):
            part.absorb(name, context, schedule, surpluses_kw)
    schedule |= {(carrier, "spill"): surplus_kw for carrier, surplus_kw in surpluses_kw.items()}
    return park.completed(context, schedule | {key: values for key, values in kept.items() if key in schedule})


def decisions_in(context: ModelContext, schedule: Schedule) -> Schedule:
    decided = {"mode", "on", *(SIGNED_QUANTITIES if context.signs_exchange else ["tariff"])}
    return {key: values for key, values in schedule.items() if key[1] in decided}
