"""From a request that runs past midnight to an audited revision of the steps before it."""

import time
from dataclasses import replace

from parkgrid.models.control.instructions import with_rule
from parkgrid.models.control.lone_store import lone_store, revise_store
from parkgrid.models.control.merit import stored_energy_prices
from parkgrid.models.control.prospects import Prospects
from parkgrid.models.control.restraints import is_overruled
from parkgrid.models.control.store_outlook import spans_of_paths
from parkgrid.models.park.kinds.flexible_need import OPEN_END
from parkgrid.models.park.toolkit.schedule import Schedule
from parkgrid.models.plan import Plan, Request
from parkgrid.models.remarks import remarks
from parkgrid.models.repeat import bent_schedule, decisions_in

# Energy that is left at the end is valued at a cheap step's price, so that none is hoarded.
_END_QUANTILE = 0.2


def revise(request: Request, prospects: Prospects, needs_solver: bool = False) -> Plan:
    started, park = time.perf_counter(), request.park
    context = park.context(request.horizon, request.method.commit, request.conditions)
    conditions = replace(
        request.conditions, end={}, end_prices=stored_energy_prices(park, context, _END_QUANTILE) | {OPEN_END: 0.0}
    )
    conditions = replace(conditions, spans_kw=spans_of_paths(park, prospects))
    request, context = replace(request, conditions=conditions), replace(context, conditions=conditions)
    name, is_finished = None if needs_solver else lone_store(park, context), True
    if name and len(park.store) == 1 and not park.converter and not park.supply and not park.flexible:
        schedule = bent_schedule(park, context, {})
    else:
        # Late, since a lone battery needs no solver.
        from parkgrid.models.control.fan import revise_park
        from parkgrid.models.park.model import ParkModel

        schedule, is_finished = revise_park(request, ParkModel(park, context), prospects)

    count = prospects.published_steps
    published = request.first_steps(count)
    published = replace(
        published, conditions=replace(published.conditions, end=park.progress(context, schedule, count))
    )
    # The penalties stay those that the schedule was made with.
    penalties = {key: getattr(context, key)[:count] for key in ("unserved_price", "spill_price")}
    own = replace(park.context(published.horizon, context.commit, published.conditions), **penalties)
    revised, rule = {key: values[:count] for key, values in schedule.items()}, Schedule()
    if name:
        setpoints, rule = revise_store(park, context, name, prospects, schedule)
        revised = bent_schedule(park, own, revised | setpoints)
        if is_overruled(park.store[name], name, own, setpoints, revised):
            return revise(request, prospects, needs_solver=True)
    dispatch = with_rule(park, own, park.audit(own, revised).finish(None), rule)
    plan = Plan(
        status="optimal" if is_finished else "feasible",
        certified=False,
        commit=context.commit,
        objective=dispatch.cost,
        lower_bound=None,
        worst_case_cost=None,
        decision=decisions_in(own, revised),
        forecast=dispatch,
        worst_case=None,
        fitted_set=None,
        iterations=[],
        solve_seconds=time.perf_counter() - started,
        method="nowcast",
        cause=None if is_finished else "time_limit: the search was cut short",
    )
    return replace(plan, warnings=remarks(park, own, plan))
