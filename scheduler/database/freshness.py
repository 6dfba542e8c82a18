"""How fresh and how faulty the readings of all sites are. A scrape must not ask a thousand sites one by one."""

from collections import defaultdict
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.series.findings import Reason

_SERIES, _VALUES, _FINDINGS = tables.series, tables.series_values, tables.findings


def last_known_ends_s(connection: Connection, now: datetime) -> dict[tuple[str, str], int | None]:
    """`last_known_end_s` by site and series."""
    known = sa.select(_VALUES.c.end_s).where(
        _VALUES.c.series_id == _SERIES.c.id, _VALUES.c.known_s <= int(now.timestamp())
    )
    latest = known.order_by(_VALUES.c.start_s.desc()).limit(1).scalar_subquery()
    rows = connection.execute(sa.select(_SERIES.c.site, _SERIES.c.name, latest))
    return {(site, name): end_s for site, name, end_s in rows}


def finding_counts_by_site(connection: Connection, since_s: int) -> defaultdict[str, dict[tuple[str, Reason], int]]:
    """`count_findings` for each site."""
    keys = _FINDINGS.c.site, _FINDINGS.c.series, _FINDINGS.c.reason
    # Naming the sites lets the index pass over their older findings.
    recent = _FINDINGS.c.site.in_(sa.select(tables.sites.c.name)), _FINDINGS.c.start_s >= since_s
    counts: defaultdict[str, dict[tuple[str, Reason], int]] = defaultdict(dict)
    for site, series, reason, count in connection.execute(
        sa.select(*keys, sa.func.count()).where(*recent).group_by(*keys)
    ):
        counts[site][series, Reason[reason.upper()]] = count
    return counts
