"""Whether a table's times start or end their intervals, where no flag or header says so."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from parkgrid.models.arrays import Integers
from parkgrid.scheduler.files.times.instants import Instants, localise
from parkgrid.scheduler.files.times.wall_times import NO_OFFSET, WallTimes, usual_length_s
from parkgrid.scheduler.times.clock import from_epoch

_DAY_S = 86400
_LONGEST_STEP_S = 6 * 3600
_NEAR_CHANGE_S = 2 * 3600


@dataclass(frozen=True)
class Verdict:
    marks_ends: bool = False
    note: str | None = None
    # Why the table cannot be read without --stamps.
    doubt: str | None = None


def step_of(times: WallTimes) -> int | None:
    return usual_length_s(_gaps_s(times))


def _gaps_s(times: WallTimes) -> Integers:
    wall_s: Integers = np.sort(times.wall_s[times.is_time], kind="stable")
    return wall_s[1:] - wall_s[:-1]


def with_midnight_as_24(times: WallTimes) -> WallTimes:
    """Tables of ends also close their day with 23:59, or with 00:00 under that same day's date."""
    rows = np.flatnonzero(times.is_time)
    wall_s, step_s = times.wall_s[rows], step_of(times)
    if times.interval_s or not step_s or not 300 <= step_s <= 3600:
        return times
    clock_s, shift_s = wall_s % _DAY_S, np.zeros(len(rows), dtype=np.int64)
    for short_s in (1, 60):
        is_short = (clock_s + short_s) % step_s == 0
        closes_day = clock_s + short_s == _DAY_S
        is_throughout = is_short.all() and wall_s.min() % _DAY_S + short_s == step_s
        if closes_day.any() and (is_throughout or (((clock_s % step_s == 0) | closes_day).all() and clock_s.all())):
            shift_s[is_short] = short_s
    for ordered_s in (wall_s, wall_s[::-1]):
        distinct_s = ordered_s[np.append(True, np.diff(ordered_s) != 0)]
        midnights = np.flatnonzero(distinct_s % _DAY_S == 0)
        back_s = distinct_s[midnights - 1] - distinct_s[midnights]
        if len(midnights) and midnights[0] and (back_s == _DAY_S - step_s).all():
            shift_s[clock_s == 0] = _DAY_S
    if not shift_s.any():
        return times
    moved_s, is_24 = times.wall_s.copy(), times.is_midnight_as_24.copy()
    moved_s[rows] += shift_s
    is_24[rows] |= (shift_s > 0) & (moved_s[rows] % _DAY_S == 0)
    return replace(times, wall_s=moved_s, is_midnight_as_24=is_24)


def by_span(times: WallTimes, zone: tzinfo, site_zone: tzinfo) -> Verdict:
    """Exports cover whole days. One that runs from a step after midnight to midnight has ends."""
    step_s = step_of(times)
    if not step_s or step_s > _LONGEST_STEP_S or _DAY_S % step_s:
        return Verdict()
    outer = times[[int(times.wall_s.argmin()), int(times.wall_s.argmax())]]
    utc_s = localise(outer, zone, "first").moment_s
    site_s = np.array([moment_s + _offset_s(moment_s, site_zone) for moment_s in utc_s.tolist()])
    is_dense = 2 * (np.count_nonzero(_gaps_s(times)) + 1) * step_s >= utc_s[1] - utc_s[0]

    def is_ends(span_s: Integers) -> bool:
        return bool(is_dense and span_s[0] % _DAY_S == step_s and span_s[1] % _DAY_S == 0)

    if outer.wall_s[0] % _DAY_S == 0 or site_s[0] % _DAY_S == 0:
        return Verdict()
    shown = f"from {step_s // 3600:02}:{step_s // 60 % 60:02} to midnight"
    if is_ends(outer.wall_s) and utc_s[0] % _DAY_S == 0:
        return Verdict(doubt=f"runs {shown}, as the ends of local days do, and as the starts of days in UTC do too")
    # Whole hours in another zone's days fit as starts just as well.
    if is_ends(outer.wall_s) or (is_ends(site_s) and step_s < 1800):
        return Verdict(True, f"The times run {shown}, so they are read as ends. If they are not, say --stamps start.")
    if is_ends(site_s) or (outer.wall_s[0] % _DAY_S == step_s and utc_s[0] % _DAY_S):
        return Verdict(
            note="The first time is one step after midnight. If times end their intervals, say --stamps end."
        )
    return Verdict()


def by_clock_change(times: WallTimes, as_starts: Instants, zone: tzinfo) -> Verdict:
    """An interval that ends as the clocks change is stamped with the old time, which no start ever is."""
    ends = Verdict(True, "The times at the clock change are those of ends. If they are not, say --stamps start.")
    if (times.offset_s != NO_OFFSET).all():
        if not np.diff(times.offset_s).any():
            return Verdict()
        order = np.argsort(as_starts.moment_s, kind="stable")
        for row in order[np.flatnonzero(np.diff(times.offset_s[order]))][:20]:
            moment_s = int(as_starts.moment_s[row])
            if _offset_s(moment_s - 1, zone) == times.offset_s[row] != _offset_s(moment_s, zone):
                return ends
        return Verdict()
    if not flaws(as_starts) or not (step_s := step_of(times)) or step_s > 3600:
        return Verdict()
    as_ends = localise(replace(times, wall_s=times.wall_s - step_s), zone, None)
    if flaws(as_ends):
        return Verdict()
    # A fixed offset, or a file that stops there, also has the skipped time. Only ends run on without a gap.
    moments_s, counts = np.unique(as_starts.moment_s, return_counts=True)
    is_flawed = as_starts.is_skipped | as_starts.is_ambiguous | np.isin(as_starts.moment_s, moments_s[counts > 1])
    ordered_s = np.sort(as_ends.moment_s)
    for moment_s in as_ends.moment_s[is_flawed][:100]:
        near_s = ordered_s[np.abs(ordered_s - moment_s) <= _NEAR_CHANGE_S]
        if (np.diff(near_s) != step_s).any() or near_s[-1] == moment_s == ordered_s[-1]:
            return Verdict()
    return ends


def flaws(found: Instants) -> int:
    is_ordered = (np.diff(found.moment_s) > 0).all()
    repeats = 0 if is_ordered else len(found.moment_s) - len(np.unique(found.moment_s))
    return int(found.is_skipped.sum() + found.is_ambiguous.sum() + repeats)


def _offset_s(moment_s: int, zone: tzinfo) -> int:
    offset = from_epoch(moment_s).astimezone(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0
