"""Readings that were too implausible to store as values. Unlike other findings, they cannot be worked out again."""

from collections import defaultdict

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import insert_rows
from parkgrid.scheduler.series.findings import Reason
from parkgrid.scheduler.series.readings import Readings

# A meter in a wrong unit that is read every few seconds would fill the table. Beyond so many of a series in a day,
# only each hour's first is kept, which still shows how long the fault lasts.
ALL_KEPT_A_DAY = 100
_DAY_S, _HOUR_S = 86400, 3600
_LONGEST_S = 32 * _DAY_S
_FINDINGS, _REASON = tables.findings, Reason.IMPLAUSIBLE.name.lower()
_OWN = _FINDINGS.c.site == sa.bindparam("own_site"), _FINDINGS.c.reason == _REASON
_STARTING_WITHIN = (
    sa.select(*_FINDINGS.c["series", "start_s", "end_s", "value"])
    .where(*_OWN, _FINDINGS.c.start_s >= sa.bindparam("first_s"), _FINDINGS.c.start_s < sa.bindparam("until_s"))
    .order_by(_FINDINGS.c.start_s)
)
_DELETE = _FINDINGS.delete().where(
    *_OWN, _FINDINGS.c.series == sa.bindparam("own_series"), _FINDINGS.c.start_s == sa.bindparam("own_start_s")
)


def read_implausible(connection: Connection, site: str, start_s: int, end_s: int) -> dict[str, Readings]:
    """By series and in order: at least those that overlap the span."""
    return _starting_within(connection, site, start_s - _LONGEST_S, end_s)


def write_implausible(connection: Connection, site: str, name: str, implausible: Readings, accepted: Readings) -> None:
    """Both arrived together. An accepted value clears the earlier implausible ones that start within its interval.

    Mere overlap does not, since a sample may be held until after the next is due. The caller holds the site's lock.
    """
    arrived = Readings.joined([implausible, accepted])
    if not len(arrived):
        return
    first_s, until_s = int(arrived.start_s.min()) // _DAY_S * _DAY_S, (int(arrived.end_s.max()) // _DAY_S + 1) * _DAY_S
    stored = _starting_within(connection, site, first_s, until_s).get(name, Readings.joined([]))
    if not len(stored) and not len(implausible):
        return
    accepted = accepted.visible()
    begun, ended = (np.searchsorted(edges, stored.start_s, "right") for edges in (accepted.start_s, accepted.end_s))
    standing = stored[(begun == ended) & ~np.isin(stored.start_s, implausible.start_s)]
    before, after = _rows(stored), _rows(_thinned(Readings.joined([implausible, standing])))
    if outdated := before - after:
        connection.execute(_DELETE, [{"own_site": site, "own_series": name, "own_start_s": row[0]} for row in outdated])
    if fresh := sorted(after - before):
        explanation = Reason.IMPLAUSIBLE.value
        rows = ((site, start_s, name, _REASON, end_s, value, None, explanation) for start_s, end_s, value in fresh)
        insert_rows(connection, _FINDINGS, rows)


def _starting_within(connection: Connection, site: str, first_s: int, until_s: int) -> dict[str, Readings]:
    rows = defaultdict(list)
    for name, *row in connection.execute(_STARTING_WITHIN, {"own_site": site, "first_s": first_s, "until_s": until_s}):
        rows[name].append(row)
    return {name: Readings.of(*zip(*own, strict=True)) for name, own in rows.items()}


def _thinned(readings: Readings) -> Readings:
    readings = readings[np.unique(readings.start_s, return_index=True)[1]]
    days = readings.start_s // _DAY_S
    place_in_day = np.arange(len(readings)) - np.searchsorted(days, days)
    opens_hour = np.diff(readings.start_s // _HOUR_S, prepend=-1) != 0
    return readings[(place_in_day < ALL_KEPT_A_DAY) | opens_hour]


def _rows(readings: Readings) -> set[tuple[int, int, float]]:
    return set(zip(readings.start_s.tolist(), readings.end_s.tolist(), readings.value.tolist(), strict=True))
