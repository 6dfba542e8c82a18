"""Keep a schedule that was bent into shape without a solver within what the site generates and uses."""

from collections.abc import Callable

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.park.kinds.store_sources import from_grid_kw, into_grid_kw, non_exporting, non_importing
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.schedule import Schedule

# A store that is held back in one step may make up for it in another, where it must be held back in turn.
_ATTEMPTS = 200
_NOTHING_KW = 1e-5


def within_restrictions(park: Park, pattern: Schedule, bend: Callable[[Schedule], Schedule]) -> Schedule:
    """Bends the pattern anew, each time with lower `charge_high` and `discharge_high` where a store did harm."""
    schedule, pattern = bend(pattern), dict(pattern)
    for _ in range(_ATTEMPTS):
        cuts_kw = _cuts_kw(park, schedule)
        if not any((cut_kw > _NOTHING_KW).any() for cut_kw in cuts_kw.values()):
            break
        for (name, side), cut_kw in cuts_kw.items():
            high_kw = pattern.get((name, f"{side}_high"), np.inf)
            pattern[name, f"{side}_high"] = np.where(cut_kw > _NOTHING_KW, schedule[name, side] - cut_kw, high_kw)
        schedule = bend(pattern)
    return schedule


def _cuts_kw(park: Park, schedule: Schedule) -> Schedule:
    """By how much each flow of a restricted store must fall: for the grid's sake, or to shed and spill nothing."""
    cuts_kw: Schedule = {}
    for name, store in park.store.items():
        if store.is_restricted:
            charge_kw, discharge_kw = schedule[name, "charge"], schedule[name, "discharge"]
            # What keeps a leaking store at its lowest level cannot be done without.
            may_fall = schedule[name, "level"] > store.min_kwh + _NOTHING_KW
            shed_kw = np.where(may_fall, schedule.get((store.carrier, "unserved"), 0.0), 0.0)
            cuts_kw[name, "charge"] = np.minimum(shed_kw, charge_kw)
            cuts_kw[name, "discharge"] = np.minimum(schedule[store.outlet, "spill"], discharge_kw)
    for side, names, excess_kw in (
        ("charge", non_importing(park), from_grid_kw),
        ("discharge", non_exporting(park), into_grid_kw),
    ):
        for name in names:
            total_kw: Floats = np.sum([schedule[other, side] for other in names], axis=0)
            share = schedule[name, side] / np.maximum(total_kw, _NOTHING_KW)
            cuts_kw[name, side] = np.maximum(cuts_kw[name, side], share * excess_kw(park, schedule))
    return cuts_kw
