"""A hybrid inverter within a step: what it lets through, and who gives way."""

from collections.abc import Sequence
from dataclasses import dataclass

from parkgrid.models.control.bends import Bends


@dataclass(frozen=True, slots=True)
class Coupling:
    """Devices are known by their indices. Their powers are on the DC side, and positive towards the AC side."""

    store: int | None
    plants: Sequence[int]
    # The limits on their sum.
    low_kw: float
    high_kw: float
    efficiency: float

    @property
    def members(self) -> list[int]:
        return [*([] if self.store is None else [self.store]), *self.plants]

    def dc_kw(self, powers_kw: Sequence[float]) -> float:
        return sum(powers_kw[index] for index in self.members)

    def loss_kw(self, dc_kw: float) -> float:
        return dc_kw - min(dc_kw * self.efficiency, dc_kw / self.efficiency)

    def fit(self, powers_kw: list[float], least_store_kw: float) -> None:
        """Brings the sum within its limits. The store gives way first, as far as that, and then plants are clipped."""
        if self.store is not None:
            store_kw, plants_kw = powers_kw[self.store], sum(powers_kw[index] for index in self.plants)
            store_kw = min(store_kw, max(self.high_kw - plants_kw, least_store_kw))
            powers_kw[self.store] = max(store_kw, min(self.low_kw - plants_kw, 0))
        for index in self.plants:
            powers_kw[index] -= max(min(self.dc_kw(powers_kw) - self.high_kw, powers_kw[index]), 0)

    def reach_kw(self, index: int, powers_kw: Sequence[float], low_kw: float, high_kw: float) -> tuple[float, float]:
        """What is left of a member's own limits while the others stay. It may always stay too."""
        own_kw = powers_kw[index]
        others_kw = self.dc_kw(powers_kw) - own_kw
        return min(max(low_kw, self.low_kw - others_kw), own_kw), max(min(high_kw, self.high_kw - others_kw), own_kw)

    def bends(self, index: int, powers_kw: Sequence[float], carrier: str) -> Bends:
        """The AC side over one member's power. It bends where the flow turns round."""
        turn_kw = powers_kw[index] - self.dc_kw(powers_kw)
        return Bends([turn_kw - 1, turn_kw, turn_kw + 1], {carrier: [-1 / self.efficiency, 0, self.efficiency]})
