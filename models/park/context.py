"""What every part of a park may know beyond its own parameters."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from parkgrid.models.arrays import Floats
from parkgrid.models.errors import InputError
from parkgrid.models.horizon import Horizon
from parkgrid.models.settings import Profile

Commit = Literal["modes", "exchange"]


@dataclass(frozen=True)
class Context:
    horizon: Horizon
    commit: Commit
    grid_carrier: str
    unserved_price: Floats
    spill_price: Floats

    @property
    def signs_exchange(self) -> bool:
        """Whether the nomination, reserves and held load are fixed the day before."""
        return self.commit == "exchange"


def fee_values(horizon: Horizon, fee: Profile, key: str) -> Floats:
    """A price that would be paid out without limit if it were negative. Only a series can still be."""
    values = horizon.values(fee)
    for step in np.flatnonzero(values < 0)[:1]:
        raise InputError(
            f'{key}: series "{fee}" is {values[step]:g} at {horizon.labels[step]}, '
            "but this price cannot be negative. Correct the series."
        )
    return values
