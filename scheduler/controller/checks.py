"""Faults that no single reading shows: a meter that stands still, and a store that does not do as it is told."""

import math
from typing import Literal

from parkgrid.scheduler.controller.net_load import Sample

# As shares of the store's power: a move that any meter must show, and a miss that is more than its own error.
_VISIBLE_SHARE, _MISSED_SHARE = 0.05, 0.1
# Stores take a while to wake from standby.
_PATIENCE_S = 30


class MeterCheck:
    """A gateway that has lost its meter may repeat the last value, which would drive the store to its limit."""

    def __init__(self, settle_s: float, rated_kw: float) -> None:
        self._settle_s, self._visible_kw = settle_s, _VISIBLE_SHARE * rated_kw
        self._changed = Sample(-math.inf, math.nan)
        self._power_kw = math.nan
        self._is_doubted = False

    def believes(self, meter: Sample, power_kw: float) -> bool:
        """Not from when the store has moved and the meter has not, until it does."""
        if meter.value != self._changed.value:
            self._changed, self._is_doubted = meter, False
        # The store may still be reporting the move that the meter's last change showed.
        if meter.at_s - self._changed.at_s <= self._settle_s:
            self._power_kw = power_kw
        self._is_doubted |= abs(power_kw - self._power_kw) > self._visible_kw
        return not self._is_doubted


class DeliveryCheck:
    def __init__(self, settle_s: float, rated_kw: float) -> None:
        self._patience_s, self._missed_kw = max(_PATIENCE_S, 2 * settle_s), _MISSED_SHARE * rated_kw
        self._last_met_s = self._last_alike_s = math.inf

    def verdict(self, now_s: float, setpoint_kw: float, power_kw: float) -> Literal["follows", "misses", "opposes"]:
        is_met = abs(power_kw - setpoint_kw) <= self._missed_kw
        # A store that is stuck at one power misses. One that mirrors its setpoint has a sign the wrong way round.
        is_mirrored = not is_met and abs(power_kw + setpoint_kw) <= abs(setpoint_kw) / 4
        self._last_met_s = now_s if is_met else min(self._last_met_s, now_s)
        self._last_alike_s = min(self._last_alike_s, now_s) if is_mirrored else now_s
        if now_s - self._last_alike_s > self._patience_s:
            return "opposes"
        return "misses" if now_s - self._last_met_s > self._patience_s else "follows"

    def pause(self) -> None:
        """Time in which the store was not both told and heard says nothing of it."""
        self._last_met_s = self._last_alike_s = math.inf
