"""Series that are made from others."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parkgrid.models.arrays import Flags, Floats, Integers
from parkgrid.models.settings import Role
from parkgrid.scheduler.forecast.gappy import earlier
from parkgrid.scheduler.series.history import History
from parkgrid.scheduler.series.readings import Readings
from parkgrid.scheduler.site.schema import Site

Read = Callable[[str, int, int], Readings]
_DAY_S = 86400
_DARK_DAYS = 7
# Of a plant's highest output in those days.
_DARK_SHARE = 0.02


def raw_readings(site: Site, raw: History, name: str, start_s: int, end_s: int) -> Readings:
    """Unchecked, but with sums worked out."""
    return with_sum(site, raw, partial(raw_readings, site, raw), name, start_s, end_s)


def with_sum(site: Site, raw: History, read: Read, name: str, start_s: int, end_s: int) -> Readings:
    """What is stored under a sum's own name counts where a term is missing, as in the years before a new meter."""
    stored, factors = raw.readings(name, start_s, end_s), site.sums.get(name)
    if not factors:
        return stored
    role = site.catalogue.series[name].role
    terms = {term: read(term, start_s - _DARK_DAYS * _DAY_S, end_s).visible() for term in factors}
    every = Readings.joined(list(terms.values()))
    if not len(every):
        return stored
    # A level belongs to its moment.
    edges = np.union1d(every.start_s, every.end_s) if role is Role.LEVEL else _edges_around(site, every)
    total, known_s = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1, dtype=np.int64)
    for term, readings in terms.items():
        total += factors[term] * with_dark_hours(site, term, readings, edges).step_means(edges)
        if len(readings):
            latest = np.maximum(np.searchsorted(readings.start_s, edges[1:]) - 1, 0)
            known_s = np.maximum(known_s, readings.known_s[latest])
    made = Readings.of(edges[:-1], edges[1:], np.round(total, 9), known_s)
    return Readings.joined([stored, made[~np.isnan(total) & (edges[1:] > start_s) & (edges[:-1] < end_s)]])


def with_dark_hours(site: Site, name: str, readings: Readings, edges: Integers | None = None) -> Readings:
    """A plant's readings, with zeros for the steps that its inverter slept through. Other series stay as they are."""
    if not len(readings) or all(plant.measured != name for plant in site.renewable.values()):
        return readings
    edges = _edges_around(site, readings) if edges is None else edges
    dark = Readings.of(edges[:-1], edges[1:], np.zeros(len(edges) - 1), edges[1:])
    return Readings.joined([dark[_is_asleep(readings.step_means(edges), site.calendar.slots)], readings])


def _edges_around(site: Site, readings: Readings) -> Integers:
    first, last = (site.calendar.local(moment).date() for moment in (readings.start_s.min(), readings.end_s.max()))
    return site.calendar.edges(first, (last - first).days + 1)


def _is_asleep(power_kw: Floats, slots: int) -> Flags:
    """Where an inverter that was heard within a day is silent at a time of day that has been dark all week."""
    days = -(-len(power_kw) // slots)
    by_day_kw = np.append(power_kw, np.full(days * slots - len(power_kw), np.nan)).reshape(days, slots)
    rows = np.nan_to_num(earlier(np.arange(days, dtype=float), _DARK_DAYS), nan=-1).astype(int)
    highest_kw = np.fmax.reduce(np.vstack([by_day_kw, np.full(slots, np.nan)])[rows], axis=1)
    top_kw = np.fmax.reduce(highest_kw, axis=1, keepdims=True)
    is_dark = ((np.nan_to_num(highest_kw) <= _DARK_SHARE * top_kw) | np.isnan(top_kw)).ravel()[: len(power_kw)]
    steps = np.arange(len(power_kw))
    last_heard = np.maximum.accumulate(np.where(np.isnan(power_kw), -slots, steps))
    return np.asarray(np.isnan(power_kw) & is_dark & (steps - last_heard < slots))
