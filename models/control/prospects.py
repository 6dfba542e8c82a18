"""What a revision knows beyond its request. Light to import, and safe to pickle."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext
from parkgrid.models.park.toolkit.schedule import Schedule


@dataclass(frozen=True)
class Prospects:
    """Over the request's steps, whose expected outcome is the mean of the paths."""

    # For each uncertain quantity (paths, steps), equally likely.
    paths_kw: Schedule
    # An outcome that the day-ahead plan was made to withstand.
    adverse_kw: Schedule
    # The setpoints in force, with NaN where there are none.
    in_force: Schedule
    # How many steps are published, and how many of them will pass before the next revision.
    published_steps: int
    binding_steps: int
    # For each plant: the share of its output that is nearly always still there after those steps.
    firm_shares: Mapping[str, float] = field(default_factory=dict)


def net_load_kw(park: Park, context: ModelContext, outcome: Schedule) -> Floats:
    """The uncertain demand less the plants, on the grid's carrier. The outcome's arrays end with the steps."""
    net_kw = outcome.get((park.grid.carrier, "base_demand"), np.zeros(len(context.horizon)))
    for name, plant in park.grid_plants().items():
        net_kw = net_kw - plant.share(context.horizon, f"renewable.{name}") * outcome[name, "available"]
    return net_kw
