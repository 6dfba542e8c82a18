"""What a flexible load, or one group of a fleet, needs day after day, and the windows that this gives a horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.clock_times import MINUTES_PER_DAY, clock_range
from parkgrid.models.horizon import Horizon
from parkgrid.models.park.kinds.flexible_window import NOTHING_KW, LoadWindow, window_key
from parkgrid.models.park.toolkit.context import BoundaryConditions
from parkgrid.models.park.toolkit.schedule import Key
from parkgrid.models.profiles import Profile

# Among the start's conditions: 1 if the day before the first is a holiday, and the moment before which no step counts.
HOLIDAY_BEFORE: Key = ("flexible", "holiday_before")
WAITS_UNTIL_S: Key = ("flexible", "waits_until_s")
# Among the end's prices: nothing is due of a window that the horizon cuts, since only the steps long before are used.
OPEN_END: Key = ("flexible", "open_end")


def is_flexible_state(key: Key) -> bool:
    return key in (HOLIDAY_BEFORE, WAITS_UNTIL_S) or " since " in key[1]


def minutes_of(hours: str) -> tuple[int, int]:
    """When a range opens and closes, from the midnight before it opens."""
    opens, closes = clock_range(hours)
    return opens, closes if closes > opens else closes + MINUTES_PER_DAY


def local_minutes(horizon: Horizon) -> Integers:
    return horizon.day * MINUTES_PER_DAY + horizon.minute_of_day


@dataclass(frozen=True)
class Need:
    asset: str
    hours: Sequence[str]
    days: str | None
    # Of one of `count` alike; the powers are those of all.
    energy_kwh: Profile
    count: int
    min_kw: float
    max_kw: float
    is_batch: bool

    def windows(self, horizon: Horizon, conditions: BoundaryConditions, most_kw: Floats) -> list[LoadWindow]:
        """In order. `most_kw` is what the equipment can give in each step.

        A step lies in a window as far as the clock reads a time within it, so a clock change makes a night's window an
        hour longer or shorter. A step that two windows touch belongs to the earlier.
        """
        starts, length = local_minutes(horizon), horizon.step_minutes
        # Both rise, even where the clock is set back.
        latest_ends, earliest_starts = np.maximum.accumulate(starts + length), np.minimum.accumulate(starts[::-1])[::-1]
        first_open = int(np.searchsorted(horizon.start_s, conditions.start.get(WAITS_UNTIL_S, -np.inf)))
        windows: list[LoadWindow] = []
        for opens, closes, energy_kwh in self._openings(horizon, conditions):
            first, last = (
                int(np.searchsorted(latest_ends, opens, "right")),
                int(np.searchsorted(earliest_starts, closes)) - 1,
            )
            if not energy_kwh or last < first_open or first == len(horizon):
                continue
            steps = np.arange(max(first, windows[-1].last_step + 1 if windows else first_open), last + 1)
            share = (
                np.maximum(np.minimum(starts[steps] + length, closes) - np.maximum(starts[steps], opens), 0) / length
            )
            high_kw = np.minimum(self.max_kw, most_kw[steps])
            usable_share = share * (high_kw >= self.min_kw)
            window = LoadWindow(
                asset=self.asset,
                opens_minute=opens,
                closes_minute=closes,
                energy_kwh=energy_kwh,
                hours=horizon.step_hours,
                steps=steps,
                last_step=last,
                is_cut=closes > int(latest_ends[-1]),
                open_share=share,
                low_kw=usable_share * self.min_kw,
                high_kw=usable_share * high_kw,
                is_batch=self.is_batch,
                drawn_kwh=conditions.start.get(window_key(self.asset, opens, "drawn"), 0.0),
                is_guessed=window_key(self.asset, opens, "guessed") in conditions.start,
                was_running=bool(conditions.start.get(window_key(self.asset, opens, "running"))),
                due_kwh=0.0,
            )
            if opens < starts[first_open] and window.key("drawn") not in conditions.start:
                window = self._guessed(window, int(starts[first_open]))
            windows.append(replace(window, due_kwh=self._due_kwh(window, conditions, int(latest_ends[-1]))))
        return windows

    def _openings(self, horizon: Horizon, conditions: BoundaryConditions) -> Iterator[tuple[int, int, float]]:
        """From the day before the horizon: when each window opens and closes, and its energy."""
        days, firsts = np.unique(horizon.day, return_index=True)
        ranges = np.array(sorted(map(minutes_of, self.hours)))
        day = np.repeat(np.append(days[0] - 1, days), len(ranges))
        is_holiday = np.append(bool(conditions.start.get(HOLIDAY_BEFORE)), horizon.is_holiday[firsts])
        opens, closes = np.tile(ranges, (len(days) + 1, 1)).T
        moments = Horizon(1, opens % MINUTES_PER_DAY, day, [], {}, day * 0, np.repeat(is_holiday, len(ranges)))
        rules: Profile = [{"days": self.days, "value": self.energy_kwh}, {"value": 0.0}]
        midnights = day * MINUTES_PER_DAY
        energies_kwh = self.count * moments.values(rules if self.days else self.energy_kwh)
        return zip((midnights + opens).tolist(), (midnights + closes).tolist(), energies_kwh.tolist(), strict=True)

    def guess_kwh(self, window: LoadWindow, until_minute: int) -> float:
        """What it is taken to have drawn by then, where nothing says: its even share. A batch has not begun if it
        still fits."""
        passed_h, left_h = (until_minute - window.opens_minute) / 60, (window.closes_minute - until_minute) / 60
        if self.is_batch:
            share = float(window.energy_kwh > self.max_kw * left_h + NOTHING_KW)
        else:
            share = passed_h / (passed_h + left_h)
        return max(min(share * window.energy_kwh, self.max_kw * passed_h), 0.0)

    def _guessed(self, window: LoadWindow, until_minute: int) -> LoadWindow:
        drawn_kwh = self.guess_kwh(window, until_minute)
        return replace(window, drawn_kwh=drawn_kwh, is_guessed=True, was_running=self.is_batch and drawn_kwh > 0)

    def _due_kwh(self, window: LoadWindow, conditions: BoundaryConditions, end_minute: int) -> float:
        if not window.is_cut:
            return window.owed_kwh
        if window.key("drawn") in conditions.end:
            return min(max(conditions.end[window.key("drawn")] - window.drawn_kwh, 0.0), window.owed_kwh)
        if OPEN_END in conditions.end_prices:
            return 0.0
        # With no look past the end, a batch goes first, and anything else leaves the rest an even share.
        sums_kwh = window.hours * np.append(0, np.cumsum(window.high_kw[::-1]))
        if self.is_batch:
            return min(window.owed_kwh, float(sums_kwh[-1]))
        due_kwh = self.even_share_kwh(window, len(window.steps), end_minute)
        if window.is_switched:
            due_kwh = sums_kwh[np.searchsorted(sums_kwh, due_kwh - NOTHING_KW)]
        return min(window.owed_kwh, float(due_kwh))

    def even_share_kwh(self, window: LoadWindow, count: int, end_minute: int) -> float:
        """For the first so many of its steps, if all ran at one share of their power. The steps end at that minute."""
        room_kwh = window.hours * window.high_kw
        all_kwh = room_kwh.sum() + self.max_kw * max(window.closes_minute - end_minute, 0) / 60
        return float(room_kwh[:count].sum() * min(window.owed_kwh / all_kwh, 1)) if all_kwh else 0.0
