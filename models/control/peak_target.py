"""The peak worth defending: one that the month is going to reach anyway."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.park.kinds.store_limits import StoreLimits

PEAK_HISTORY_DAYS = 35
_LEAST_DAYS = 5
_CAPS = 48
_MONTH_QUANTILE = 0.2
_TODAY_QUANTILE = 0.25
# Setpoints shave a peak only where it was foreseen: at least this share of what the rule could.
_FORESEEN_SHARE = 0.3


@dataclass(frozen=True)
class Shaver:
    """The stores on the grid's carrier, taken as one."""

    usable_kwh: float
    charge_kw: float
    discharge_kw: float
    # What one kW of charging adds in a step, and what one of discharging takes.
    gain_kwh: float
    loss_kwh: float

    @classmethod
    def of(cls, stores: Sequence[StoreLimits]) -> "Shaver":
        if not stores:
            return cls(0.0, 0.0, 0.0, 1.0, 1.0)
        return cls(
            sum(float(store.upper_kwh[0]) - store.min_kwh for store in stores),
            sum(float(store.charge_kw.mean()) for store in stores),
            sum(float(store.discharge_kw.mean()) for store in stores),
            float(np.mean([store.gain_kwh for store in stores])),
            float(np.mean([store.loss_kwh for store in stores])),
        )

    def overdrawn(self, net_kw: Floats, caps_kw: Floats, missing_kwh: float) -> Flags:
        """(caps, ..., steps): by how much holding each cap would overdraw it, if it always refilled at once."""
        excess_kw = net_kw - caps_kw.reshape(-1, *[1] * net_kw.ndim)
        drawn_kwh = np.maximum(excess_kw, -self.charge_kw) * np.where(excess_kw > 0, self.loss_kwh, self.gain_kwh)
        total_kwh = missing_kwh + np.cumsum(drawn_kwh, axis=-1)
        depth_kwh = total_kwh - np.minimum(np.minimum.accumulate(total_kwh, axis=-1), 0)
        return (excess_kw > self.discharge_kw) | ((depth_kwh > self.usable_kwh + 1e-9) & (excess_kw > 0))


def peak_target_kw(net_kw: Floats, shaver: Shaver, days_left: int, surprise_kw: float) -> float:
    """From past net load (days, times of day): a peak that few runs of that many days could have stayed under.

    `surprise_kw` is what the controller cannot answer, which is nothing if it runs the rule.
    """
    shaved_kw = _least_peak_kw(net_kw, shaver, days_left)
    if not surprise_kw:
        return shaved_kw
    shavable_kw = _least_peak_kw(net_kw, Shaver.of([]), days_left) - shaved_kw
    return shaved_kw + min((1 - _FORESEEN_SHARE) * shavable_kw, surprise_kw)


def largest_surprise_kw(net_kw: Floats, steps: int) -> float:
    """Of net load (days, times of day): how far its change over these steps has been from a day or a week before."""
    flat_kw, slots = net_kw.ravel(), net_kw.shape[1]
    change_kw = flat_kw[steps:] - flat_kw[:-steps]
    surprises_kw = [np.abs(change_kw[days * slots :] - change_kw[: -days * slots]) for days in (1, 7)]
    return min((float(np.nanmax(kw)) for kw in surprises_kw if not np.isnan(kw).all()), default=np.inf)


def _least_peak_kw(net_kw: Floats, shaver: Shaver, days_left: int) -> float:
    return _remembered_peak_kw(net_kw.tobytes(), len(net_kw), shaver, days_left)


@lru_cache(maxsize=8)
def _remembered_peak_kw(history: bytes, count: int, shaver: Shaver, days_left: int) -> float:
    """Each of a day's revisions asks about the same weeks."""
    net_kw = np.frombuffer(history).reshape(count, -1)
    days = net_kw[(~np.isnan(net_kw)).mean(axis=1) > 0.75]
    if len(days) < _LEAST_DAYS or np.nanmax(days) <= 0:
        return 0.0
    caps_kw = np.linspace(0, np.nanmax(days), 2 * _CAPS)
    fails = (
        shaver.overdrawn(np.where(np.isnan(days), 0, days).ravel(), caps_kw, 0)
        .reshape(len(caps_kw), *days.shape)
        .any(axis=2)
    )
    needed_kw = caps_kw[np.maximum(fails.sum(axis=0) - 1, 0)]
    # Runs as long as the history would all hold its one worst day, which says little about the next month.
    length = min(days_left, max(len(days) // 2, 1))
    return float(np.quantile(sliding_window_view(needed_kw, length).max(axis=1), _MONTH_QUANTILE))


def holdable_cap_kw(net_kw: Floats, shaver: Shaver, level_kwh: float, least_kw: float) -> float:
    """From paths of net load: a cap below which the store would more likely than not run dry.

    Giving way early and a little costs less than late and in full.
    """
    if net_kw.max() <= least_kw:
        return least_kw
    caps_kw = least_kw + (net_kw.max() - least_kw) * np.linspace(0, 1, _CAPS // 2) ** 2
    failing = shaver.overdrawn(net_kw, caps_kw, shaver.usable_kwh - level_kwh).any(axis=2)
    return float(np.quantile(caps_kw[np.minimum(failing.sum(axis=0), len(caps_kw) - 1)], _TODAY_QUANTILE))
