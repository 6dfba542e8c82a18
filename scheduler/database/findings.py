"""The record of the readings that were set aside or restated."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import insert_rows
from parkgrid.scheduler.series.findings import Finding, Reason

_FINDINGS = tables.findings
_OF_SITE = _FINDINGS.c.site == sa.bindparam("own_site")
_STORED = sa.select(*_FINDINGS.c["series", "reason", "start_s", "end_s", "value", "used_value"]).where(
    _OF_SITE, _FINDINGS.c.start_s >= sa.bindparam("first_s")
)
_DELETE = _FINDINGS.delete().where(
    _OF_SITE, *(_FINDINGS.c[name] == sa.bindparam(f"own_{name}") for name in ("series", "reason", "start_s"))
)
# By series and reason, then by start: the end, the value that was read and the one that is used.
_Rows = dict[tuple[str, str], dict[int, Any]]


def save_findings(connection: Connection, site: str, findings: Sequence[Finding], now: datetime) -> None:
    """Each replaces what is stored for its span, so a reading that was corrected or borne out is cleared."""
    stored: _Rows = defaultdict(dict)
    first_s = min(finding.start_s for finding in findings)
    for series, reason, start_s, *rest in connection.execute(_STORED, {"own_site": site, "first_s": first_s}):
        stored[series, reason][start_s] = tuple(rest)
    wanted: _Rows = defaultdict(dict, stored)
    for finding in findings:
        key, found = (finding.series, finding.reason.name.lower()), finding.readings
        # A job that is run for an earlier moment knows nothing of the measurements after it.
        end_s = finding.end_s if finding.reason is Reason.HELD else min(finding.end_s, now.timestamp())
        kept = {start_s: row for start_s, row in wanted[key].items() if not finding.start_s <= start_s < end_s}
        values = (map(_or_null, column.tolist()) for column in (found.value, finding.used))
        rows = zip(found.end_s.tolist(), *values, strict=True)
        wanted[key] = kept | dict(zip(found.start_s.tolist(), rows, strict=True))
    outdated = [
        {"own_site": site, "own_series": series, "own_reason": reason, "own_start_s": start_s}
        for series, reason, start_s, _ in _only_in(stored, wanted)
    ]
    if outdated:
        connection.execute(_DELETE, outdated)
    if fresh := _only_in(wanted, stored):
        insert_rows(
            connection,
            _FINDINGS,
            (
                (site, start_s, series, reason, *row, Reason[reason.upper()].value)
                for series, reason, start_s, row in fresh
            ),
        )


def _or_null(value: float) -> float | None:
    return None if math.isnan(value) else value


def _only_in(rows: _Rows, others: _Rows) -> list[tuple[str, str, int, Any]]:
    return [
        (series, reason, start_s, row)
        for (series, reason), own in rows.items()
        for start_s, row in own.items()
        if others.get((series, reason), {}).get(start_s) != row
    ]


def count_findings(connection: Connection, site: str, since_s: int) -> dict[tuple[str, Reason], int]:
    keys = _FINDINGS.c.series, _FINDINGS.c.reason
    query = sa.select(*keys, sa.func.count()).where(_FINDINGS.c.site == site, _FINDINGS.c.start_s >= since_s)
    return {(series, Reason[name.upper()]): count for series, name, count in connection.execute(query.group_by(*keys))}
