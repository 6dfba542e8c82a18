"""The hybrid inverter that a followed store is behind, with what its plants give just now."""

from dataclasses import dataclass, replace
from typing import Self

from parkgrid.models.control.coupling import Coupling
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.inverter import Inverter

# Clipped plants show only what the store leaves them. With this share of the limit kept free they can rise, and the
# store gives way a little more in each pass until they no longer do.
_HEADROOM_SHARE = 0.02


@dataclass(frozen=True)
class Hybrid:
    # The store is the first device, and the plants together are the second.
    coupling: Coupling
    plants_kw: float = 0.0
    # What it loses now, which the grid meter shows as load.
    loss_kw: float = 0.0

    @classmethod
    def by_step(cls, name: str, inverter: Inverter, horizon: Horizon) -> list[Self]:
        ranges_kw = zip(*(limit_kw.tolist() for limit_kw in inverter.dc_range_kw(name, horizon)), strict=True)
        return [cls(Coupling(0, [1], low_kw, high_kw, inverter.efficiency)) for low_kw, high_kw in ranges_kw]

    def as_read(self, plants_kw: float, store_kw: float) -> "Hybrid":
        coupling = self.coupling
        headroom_kw = min(_HEADROOM_SHARE * coupling.high_kw, max(plants_kw, 0))
        narrowed = replace(coupling, high_kw=coupling.high_kw - headroom_kw)
        return Hybrid(narrowed, plants_kw, coupling.loss_kw(plants_kw + store_kw))
