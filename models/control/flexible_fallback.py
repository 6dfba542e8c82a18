"""Without a solver: move flexible loads out of the steps in which their carrier cannot supply them."""

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.demand import Demand
from parkgrid.models.park.kinds.flexible_window import NOTHING_KW
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule


def within_supply(park: Park, context: ModelContext, schedule: Schedule) -> Schedule:
    """The schedule is complete, but its carriers are not balanced yet. No demand is shed for such a load."""
    if not park.flexible:
        return schedule
    spares_kw, placed = _spares_kw(park, context, schedule), dict(schedule)
    carriers = {name: load.carrier or park.grid.carrier for name, load in park.flexible.items()}
    short = [name for name, carrier in carriers.items() if (spares_kw[carrier] < -NOTHING_KW).any()]
    for name in short:
        spares_kw[carriers[name]] += schedule[name, "power"]
    # A load that cannot be turned down has the first choice.
    for name in sorted(short, key=lambda name: not park.flexible[name].is_switched):
        park.flexible[name].place(name, context, schedule, placed, spares_kw[carriers[name]])
        spares_kw[carriers[name]] -= placed[name, "power"]
    return park.completed(context, placed)


def _spares_kw(park: Park, context: ModelContext, schedule: Schedule) -> dict[str, Floats]:
    """How much more each carrier could give, which is found by asking it for more than the loads can take."""
    asked_kw, trial = sum(load.max_kw for load in park.flexible.values()), dict(schedule)
    surpluses_kw = park.audit(context, schedule).surpluses_kw()
    surpluses_kw = {carrier: surplus_kw - asked_kw for carrier, surplus_kw in surpluses_kw.items()}
    for name, part in park.parts():
        if not isinstance(part, Demand):
            part.absorb(name, context, trial, surpluses_kw)
    return {carrier: surplus_kw + asked_kw for carrier, surplus_kw in surpluses_kw.items()}
