"""The ceiling on what the meter will bill, from a plant that obeys the plan on past days."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parkgrid.models.ceiling import Ceiling
from parkgrid.models.control.bill import bill
from parkgrid.models.control.flexible_rule import movable_cost
from parkgrid.models.control.merit import stored_energy_prices
from parkgrid.models.control.plant import Plant
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule

REPLAYED_DAYS = 28
# How many hours of charging a revision may move over midnight.
_CARRIED_HOURS = 4.0


def metered_ceiling(
    park: Park, context: ModelContext, instructions: Schedule, outcomes: Sequence[Schedule], confidence: float
) -> Ceiling:
    plant = Plant(park, context, park.control.runs_rule)
    costs = [bill(park, context, plant.follow(outcome, instructions)).cost for outcome in outcomes]
    return Ceiling.from_replays(np.array(costs), confidence)


def with_revisions(park: Park, context: ModelContext, ceiling: Ceiling) -> Ceiling:
    """Revisions fill and empty the stores over midnight, which moves cost from one day's bill to the next."""
    prices, carried = stored_energy_prices(park, context, 0.5), []
    for name, store in park.store.items():
        limits = store.limits(name, context.horizon, context.conditions)
        most_kwh = limits.start_kwh - store.min_kwh + store.capacity_kwh - limits.lower_kwh[-1]
        carried.append(prices[name, "level"] * min(most_kwh, _CARRIED_HOURS * limits.charge_kw.max()))
    return replace(ceiling, spread=math.hypot(ceiling.spread, *carried, *movable_cost(park, context)))
