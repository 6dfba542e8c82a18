"""What the grid would carry with the store idle, from a meter that lags.

That is the meter plus the store's power. But the two are not read in the same instant, and adding a new power to an
old meter reading counts a move twice, so the store swings. All that is certain is the range in which the store's power
lay of late. So the estimate moves only as far as the meter proves it wrong: never past the truth, at once for a large
change of load, and exactly once the store has been steady.
"""

from collections import deque
from typing import NamedTuple

# Only a meter reading drops old ones, and the meter may be away for long.
_MOST_SETPOINTS = 10_000


class Sample(NamedTuple):
    # On the monotonic clock.
    at_s: float
    value: float


class NetLoad:
    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s
        self._setpoints: deque[Sample] = deque(maxlen=_MOST_SETPOINTS)
        self._powers: deque[Sample] = deque()
        self.kw: float | None = None

    def note_setpoint(self, setpoint: Sample) -> None:
        if not self._setpoints and self._powers:
            # What the store did before counts as the setpoint that this one replaces.
            self._setpoints.append(self._powers[-1])
        self._setpoints.append(setpoint)

    def update(self, meter: Sample, power: Sample) -> None:
        if not self._powers or self._powers[-1] != power:
            self._powers.append(power)
        since_s = min(meter.at_s, power.at_s) - self._settle_s
        powers_kw = _values_since(self._powers, since_s)
        if setpoints_kw := _values_since(self._setpoints, since_s):
            # The meter may show a move before the store reports it. The move counts from what the store really
            # gives, or one that does not deliver would be asked for ever more.
            low_kw, high_kw = min(setpoints_kw), max(setpoints_kw)
            shortfall_kw = min(max(power.value, low_kw), high_kw) - power.value
            powers_kw += [low_kw - shortfall_kw, high_kw - shortfall_kw]
        before_kw = meter.value + power.value if self.kw is None else self.kw
        self.kw = min(max(before_kw, meter.value + min(powers_kw)), meter.value + max(powers_kw))


def _values_since(samples: deque[Sample], since_s: float) -> list[float]:
    """With the one that held at that time. Older ones are dropped."""
    while len(samples) > 1 and samples[1].at_s <= since_s:
        samples.popleft()
    return [sample.value for sample in samples]
