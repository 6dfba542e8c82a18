"""Each settled day's peak, for each demand charge."""

from collections.abc import Sequence
from datetime import date

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import put
from parkgrid.scheduler.database.records import DemandPeak

_PEAKS = tables.settled_peaks


def save_peaks(connection: Connection, site: str, day: date, simulated: bool, peaks: Sequence[DemandPeak]) -> None:
    connection.execute(_PEAKS.delete().filter_by(site=site, day=day))
    for peak in peaks:
        put(connection, _PEAKS, site=site, day=day, simulated=simulated, **vars(peak))


def settled_peaks_kw(
    connection: Connection, site: str, charge: str, first: date, last: date, is_idle: bool = False
) -> dict[date, float]:
    query = sa.select(_PEAKS.c.day, _PEAKS.c.idle_peak_kw if is_idle else _PEAKS.c.peak_kw)
    query = query.where(_PEAKS.c.site == site, _PEAKS.c.charge == charge, _PEAKS.c.day.between(first, last))
    return {row.day: row[1] for row in connection.execute(query)}
