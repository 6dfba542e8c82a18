"""Each settled day's peak, for each demand charge."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put
from parkgrid.scheduler.database.records import DemandPeak

_PEAKS = tables.settled_peaks


def save_peaks(
    connection: Connection,
    site: str,
    day: date,
    simulated: bool,
    peaks: Sequence[DemandPeak],
    meter_terms: Mapping[str, str] | None = None,
) -> None:
    """`meter_terms` has the charges whose peak is all that the grid meter has to say of the day."""
    connection.execute(_PEAKS.delete().filter_by(site=site, day=day))
    for peak in peaks:
        terms = (meter_terms or {}).get(peak.charge)
        put(connection, _PEAKS, site=site, day=day, simulated=simulated, meter_terms=terms, **vars(peak))


def final_peaks_kw(
    connection: Connection, site: str, charge: str, days: tuple[date, date], terms: str, now: datetime, is_idle: bool
) -> dict[date, float]:
    """Of the days that were settled on these terms by now, and whose readings have not changed since."""
    settled = tables.settlements
    query = sa.select(_PEAKS.c.day, _PEAKS.c.idle_peak_kw if is_idle else _PEAKS.c.peak_kw)
    query = query.filter_by(site=site, charge=charge, meter_terms=terms).where(_PEAKS.c.day.between(*days))
    query = query.join(settled, (settled.c.site == _PEAKS.c.site) & (settled.c.day == _PEAKS.c.day))
    query = query.where(~settled.c.is_outdated, settled.c.settled_at <= now)
    return dict(connection.execute(query).all())


def settled_peaks_kw(
    connection: Connection, site: str, charge: str, first: date, last: date, is_idle: bool = False
) -> dict[date, float]:
    query = sa.select(_PEAKS.c.day, _PEAKS.c.idle_peak_kw if is_idle else _PEAKS.c.peak_kw)
    query = query.where(_PEAKS.c.site == site, _PEAKS.c.charge == charge, _PEAKS.c.day.between(first, last))
    return {row.day: row[1] for row in connection.execute(query)}
