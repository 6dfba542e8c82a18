"""What a device gives, where that is not in proportion to its power."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Bends:
    """Broken lines over two or more rising powers. Beyond the ends they go straight on."""

    powers_kw: Sequence[float]
    # What each carrier gets at those powers; what it gives is negative.
    flows_kw: Mapping[str, Sequence[float]]

    def slopes(self, power_kw: float) -> dict[str, float]:
        """At a bend, those above it."""
        end = self._end(power_kw)
        width_kw = self.powers_kw[end] - self.powers_kw[end - 1]
        return {carrier: (kw[end] - kw[end - 1]) / width_kw for carrier, kw in self.flows_kw.items()}

    def at(self, power_kw: float) -> dict[str, float]:
        start = self._end(power_kw) - 1
        return {
            carrier: self.flows_kw[carrier][start] + slope * (power_kw - self.powers_kw[start])
            for carrier, slope in self.slopes(power_kw).items()
        }

    def stops_kw(self, from_kw: float, to_kw: float) -> list[float]:
        """The bends on the way, and then its end."""
        inner = [kw for kw in self.powers_kw if min(from_kw, to_kw) < kw < max(from_kw, to_kw)]
        return [*(inner if from_kw < to_kw else reversed(inner)), to_kw]

    def _end(self, power_kw: float) -> int:
        return bisect_right(self.powers_kw, power_kw, 1, len(self.powers_kw) - 1)
