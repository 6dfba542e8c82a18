"""How far under a peak or limit a setpoint must stay, since it cannot answer what changes before the next revision."""

from dataclasses import dataclass

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.control.prospects import Prospects
from parkgrid.models.park.park import Park
from parkgrid.models.park.toolkit.context import ModelContext

# Machines start a little earlier or later each day, so a jump may come this far from where the paths have it.
_DRIFT_H = 1.0
# No time of day is taken to be calmer than this share of the mean.
_CALMEST_SHARE = 0.5


@dataclass(frozen=True)
class Headroom:
    # (paths, steps): the generation that may be gone within the period.
    lost_kw: Floats
    # By step: the standard deviation of the demand's change within it.
    doubt_kw: Floats

    @classmethod
    def none(cls, steps: int) -> "Headroom":
        return cls(np.zeros((1, steps)), np.zeros(steps))

    @classmethod
    def of(cls, park: Park, context: ModelContext, prospects: Prospects) -> "Headroom":
        horizon, carrier = context.horizon, park.grid.carrier
        lost_kw, doubt_kw = np.zeros((1, len(horizon))), np.zeros(len(horizon))
        for name, plant in park.grid_plants().items():
            made_kw = plant.share(horizon, f"renewable.{name}") * prospects.paths_kw[name, "available"]
            lost_kw = lost_kw + (1 - prospects.firm_shares.get(name, 0.0)) * np.maximum(made_kw, 0)
        if (carrier, "base_demand") in prospects.paths_kw:
            change_kw = change_spread_kw(prospects.paths_kw[carrier, "base_demand"], prospects.binding_steps)
            hours = np.arange(len(horizon)) * horizon.step_hours
            is_near = np.abs((hours[:, np.newaxis] - hours + 12) % 24 - 12) <= _DRIFT_H
            usual_kw = np.sqrt(is_near @ change_kw**2 / is_near.sum(axis=1))
            doubt_kw = np.maximum(np.maximum(usual_kw, change_kw), _CALMEST_SHARE * change_kw.mean())
        return cls(lost_kw, doubt_kw)


def change_spread_kw(paths_kw: Floats, steps: int) -> Floats:
    """By step: the standard deviation of how the paths' errors changed over that many steps before."""
    errors_kw = paths_kw - paths_kw.mean(axis=0)
    return (errors_kw - np.pad(errors_kw, [(0, 0), (steps, 0)])[:, : paths_kw.shape[1]]).std(axis=0)
