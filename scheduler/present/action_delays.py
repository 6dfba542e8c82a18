"""What a hold that has just been declared cannot do at once, and from when it counts."""

import math

from parkgrid.scheduler.database.amendments import running_step
from parkgrid.scheduler.inputs.running_step import may_switch_at_s
from parkgrid.scheduler.jobs.context import JobContext
from parkgrid.scheduler.present.action_wording import local_time
from parkgrid.scheduler.site.actions import Action
from parkgrid.scheduler.times.clock import from_epoch

_NOTHING_KW = 1e-2


def action_delays(context: JobContext, action: Action) -> list[str]:
    site, name, now = context.site, action.name, context.now
    if action.kind != "hold" or not action.is_running(now) or action.quantity == "used":
        return []
    with context.database.read() as connection:
        step = running_step(connection, site.name, int(now.timestamp()))
        told_kw = step.told.get((name, str(action.quantity))) if step else None
        if step is None or told_kw is None or abs(told_kw - (action.value or 0)) <= _NOTHING_KW:
            return []
        start_s, from_s = map(int, step.edges)
        reason = "its own limits or the connection's allow no more in the running step"
        if action.quantity == "power":
            reason = "its open hours, the energy that it is owed, its runs or the connection allow no more now"
        elif action.quantity == "input" and step.told.get((name, "on"), bool(action.value)) != bool(action.value):
            free_s = may_switch_at_s(site, context.history(connection), step, name)
            if free_s > now.timestamp():
                reason, length_s = f"its shortest {'rest' if action.value else 'run'} is not over", from_s - start_s
                from_s = free_s if free_s < from_s else start_s + math.ceil((free_s - start_s) / length_s) * length_s
    moment = local_time(site, from_epoch(from_s), now)
    outlook = f"The hold counts from {moment} at the earliest."
    if from_s >= action.end.timestamp():
        outlook = f"The hold could count from {moment}, but is over by then. Hold it for longer."
    return [f"{name} is at {told_kw:,.6g} kW for now, since {reason}. {outlook}"]
