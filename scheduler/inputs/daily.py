"""From readings to the rows of local days that forecasts work on, and back."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from parkgrid.models.arrays import Floats, Integers
from parkgrid.models.park.toolkit.part import Observed
from parkgrid.scheduler.forecast.daily import HOLIDAY, SHUTDOWN, Daily
from parkgrid.scheduler.inputs.values import hidden_steps, own_effect_kw, working_share
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site
from parkgrid.scheduler.times.days import DAY, Calendar

_NOON_MINUTES = 12 * 60
_NEVER_S = 1 << 60


@dataclass(frozen=True)
class DayGrid:
    """The steps of some days, and each one's row and time of day."""

    edges: Integers
    rows: Integers
    slots: Integers
    shape: tuple[int, int]

    @classmethod
    def of(cls, calendar: Calendar, first: date, end: date) -> "DayGrid":
        starts_s = calendar.day_starts_s(first, end - DAY)
        counts = -(-np.diff(starts_s) // calendar.step_seconds)
        rows = np.repeat(np.arange(len(counts)), counts)
        slots = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        edges = np.append(starts_s[rows] + slots * calendar.step_seconds, starts_s[-1])
        # Asking the clock is slow, so it is asked only on the days that it changes.
        for row in np.flatnonzero((np.diff(starts_s) != DAY.total_seconds()) & (counts > 0)):
            slots[rows == row] = calendar.horizon(calendar.edges(first + int(row) * DAY), {}, check=False).slot
        return cls(edges, rows, slots, (len(counts), calendar.slots))

    def steps_at(self, moments_s: Integers) -> Integers:
        """Or the nearest steps, for moments outside the days."""
        return np.clip(np.searchsorted(self.edges, moments_s, side="right") - 1, 0, len(self.rows) - 1)

    def by_day(self, values: Floats) -> Floats:
        """Of an hour that the clock repeats, the first counts."""
        found = np.full(self.shape, np.nan)
        found[self.rows[::-1], self.slots[::-1]] = values[::-1]
        return found

    def readings(self, by_day: Floats) -> Readings:
        found = Readings.of(self.edges[:-1], self.edges[1:], by_day[self.rows, self.slots])
        return found[~np.isnan(found.value)]


def issue_time_s(site: Site, day: date) -> int:
    return int(site.calendar.at(day - DAY, site.plan.at_minutes).timestamp())


def without_updates(found: Readings, deadlines_s: Integers) -> Readings:
    """What came after its deadline only fills gaps, unless it came after its own time, as a correction does."""
    is_update = (found.known_s > deadlines_s) & (found.known_s < found.end_s)
    return Readings.joined([found[is_update][::-1], found[~is_update]])


def read_daily(
    site: Site, history: History, plant: Observed, first: date, end: date, planning: date | None = None
) -> Daily:
    """The days before `end`. Nothing counts that was measured after the plan for `planning` was due."""
    assert plant.measured is not None, "a built-in forecast needs measurements"
    calendar = site.calendar
    grid, days = DayGrid.of(calendar, first, end), [first + offset * DAY for offset in range((end - first).days)]
    measured_kw, capped, share = np.full((3, len(grid.rows)), np.nan)
    until_s = grid.edges[-1] if planning is None else min(grid.edges[-1], issue_time_s(site, planning))
    readings = history.readings(plant.measured, int(grid.edges[0]), int(until_s))
    # A mean over a long interval holds what happened at its end.
    readings = readings[readings.end_s <= until_s] if planning else readings
    if len(readings):
        # Curtailment and outages are slow to look up, so they are only from the first reading's day on.
        start = np.searchsorted(grid.rows, grid.rows[grid.steps_at(readings.start_s).min()])
        edges = grid.edges[start : np.searchsorted(grid.edges, until_s, side="right")]
        steps = slice(start, start + len(edges) - 1)
        if len(edges) > 1:
            share[steps] = working_share(site, history, plant, edges)
            free_kw = readings.step_means(edges) - own_effect_kw(history, plant, edges)
            measured_kw[steps] = free_kw / np.where(share[steps] > 0, share[steps], np.nan)
            capped[steps] = hidden_steps(site, history, plant, edges) & ~np.isnan(measured_kw[steps])

    kinds = np.array([kind_of_day(calendar, plant, day) for day in days])
    kinds[np.fmax.reduce(grid.by_day(share), axis=1) == 0] = SHUTDOWN
    offsets_s = [(calendar.at(day, _NOON_MINUTES).astimezone(calendar.zone).utcoffset() or 0 * DAY) for day in days]
    issue_slot = site.plan.at_minutes // calendar.step_minutes
    issues_s = np.array([issue_time_s(site, day) for day in (*days, end)])
    # A day that is being planned has its drivers' latest values.
    is_planned = [planning is not None and day >= planning for day in days]
    return Daily(
        first_day=first.toordinal(),
        measured_kw=grid.by_day(measured_kw),
        drivers=_read_drivers(site, history, plant, grid, np.where(is_planned, _NEVER_S, issues_s[:-1])),
        kinds=kinds,
        clock_slots=np.array([offset.total_seconds() // calendar.step_seconds for offset in offsets_s], dtype=np.int64),
        issue_slot=issue_slot,
        slots_at_issue=_slots_at_issue(grid, readings, issue_slot, issues_s[1:]),
        capacity_kw=plant.capacity_kw,
        is_capped=grid.by_day(capped) == 1,
    )


def kind_of_day(calendar: Calendar, plant: Observed, day: date) -> int:
    if plant.plant_kw:
        return day.weekday()
    return SHUTDOWN if calendar.is_shut_down(day) else HOLIDAY if calendar.is_holiday(day) else day.weekday()


def _slots_at_issue(grid: DayGrid, readings: Readings, issue_slot: int, issues_s: Integers) -> Integers:
    """`issues_s` holds the issue time that lies in each day."""
    slots = np.full(len(issues_s), issue_slot)
    rows = np.minimum(np.searchsorted(issues_s, readings.start_s, side="right"), len(issues_s) - 1)
    spans_issue = (readings.start_s < issues_s[rows]) & (issues_s[rows] < readings.end_s)
    rows, steps = rows[spans_issue], grid.steps_at(readings.start_s[spans_issue])
    np.minimum.at(slots, rows, np.where(grid.rows[steps] == rows, grid.slots[steps], 0))
    return slots


def _read_drivers(site: Site, history: History, plant: Observed, grid: DayGrid, deadlines_s: Integers) -> Floats:
    """Each day's as known at its deadline, since later values would flatter the forecast."""
    drivers = np.empty((*grid.shape, len(plant.drivers)))
    is_skipped = np.isnan(grid.by_day(np.zeros(len(grid.rows))))
    for index, name in enumerate(plant.drivers):
        found = history.readings(name, int(grid.edges[0]), int(grid.edges[-1]))
        found = without_updates(found, deadlines_s[grid.rows[grid.steps_at(found.start_s)]])
        values = grid.by_day(found.step_means(grid.edges))
        for row in np.flatnonzero(np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)):
            values[row] = _whole_day(values[row], site.max_gap_steps + int(is_skipped[row].sum()))
        drivers[..., index] = values
    return drivers


def _whole_day(values: Floats, most_steps: int) -> Floats:
    """Short gaps are filled from within the day, as the next may not be known yet. A long one voids the day."""
    known = np.flatnonzero(~np.isnan(values))
    if np.diff([-1, *known, len(values)]).max() - 1 > most_steps:
        return np.full(len(values), np.nan)
    return np.interp(np.arange(len(values)), known, values[known])
