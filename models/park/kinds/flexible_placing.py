"""Without a solver: a window's energy, placed as near to some wanted powers as its limits allow."""

from dataclasses import replace

import numpy as np

from parkgrid.models.arrays import Flags, Floats
from parkgrid.models.park.kinds.flexible_window import NOTHING_KW, LoadWindow


def placed_kw(window: LoadWindow, wanted_kw: Floats, room_kw: Floats) -> Floats:
    """All arrays are over the window's own steps. What finds no room is left out."""
    high_kw = np.clip(room_kw, 0, window.high_kw)
    if _is_valid(replace(window, high_kw=high_kw), wanted_kw):
        return np.clip(wanted_kw, 0, high_kw)
    is_usable = high_kw >= np.maximum(window.low_kw - NOTHING_KW, NOTHING_KW)
    window = replace(window, high_kw=high_kw * is_usable, low_kw=np.minimum(window.low_kw, high_kw) * is_usable)
    is_chosen = _best_run(window, wanted_kw) if window.is_batch else _best_steps(window, wanted_kw)
    return _poured_kw(window, wanted_kw, is_chosen)


def _is_valid(window: LoadWindow, power_kw: Floats) -> bool:
    is_within = (window.least_kw(power_kw) - NOTHING_KW <= power_kw) & (power_kw <= window.high_kw + NOTHING_KW)
    is_whole = not window.is_batch or window.runs(power_kw) <= 1
    return bool(is_within.all() and is_whole and abs(window.hours * power_kw.sum() - window.due_kwh) <= NOTHING_KW)


def _best_steps(window: LoadWindow, wanted_kw: Floats) -> Flags:
    """The wanted ones, and where they do not suffice, as few more as a least power allows."""
    is_wanted = (wanted_kw > NOTHING_KW) & (window.high_kw > 0)
    if window.hours * window.high_kw[is_wanted].sum() >= window.due_kwh - NOTHING_KW:
        return is_wanted
    if not window.is_switched:
        return window.high_kw > 0
    order = np.argsort(~is_wanted, kind="stable")
    before_kwh = window.hours * (np.cumsum(window.high_kw[order]) - window.high_kw[order])
    return np.isin(np.arange(len(order)), order[before_kwh < window.due_kwh - NOTHING_KW]) & (window.high_kw > 0)


def _best_run(window: LoadWindow, wanted_kw: Floats) -> Flags:
    """The run that gets most of the energy, then the one most like the wanted powers, then the earliest."""
    steps = np.arange(len(wanted_kw))
    runs = [(steps >= first) & (steps < window.run_end(first)) for first in steps[: 1 if window.was_running else None]]
    if window.goes_on and not window.was_running:
        # It must still be running at the end, and at its least power must not get too much by then.
        runs = [
            run for run in runs if run[-1] and window.hours * window.low_kw[run].sum() <= window.due_kwh + NOTHING_KW
        ]

    def merit(run: Flags) -> tuple[float, float]:
        return round(min(window.hours * window.high_kw[run].sum(), window.due_kwh), 6), wanted_kw[run].sum()

    return max(runs, key=merit, default=steps < 0)


def _poured_kw(window: LoadWindow, wanted_kw: Floats, is_chosen: Flags) -> Floats:
    low_kw, high_kw, due_kw = window.low_kw * is_chosen, window.high_kw * is_chosen, window.due_kwh / window.hours
    power_kw = np.clip(wanted_kw, low_kw, high_kw)
    room_kw = (high_kw if power_kw.sum() < due_kw else low_kw) - power_kw
    if room_kw.any():
        power_kw += room_kw * min((due_kw - power_kw.sum()) / room_kw.sum(), 1)
    # If even its least power gives too much, it stops when it has its energy.
    power_kw = np.diff(np.minimum(np.cumsum(power_kw), due_kw), prepend=0)
    return np.where(power_kw >= window.least_kw(power_kw) - NOTHING_KW, power_kw, 0)
