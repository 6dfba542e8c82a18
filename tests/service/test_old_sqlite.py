"""RHEL 9 ships SQLite 3.34, so no statement may need a later one."""

import re
import sqlite3

from tests.support.service import SMALL_SITE

# What SQLite learned from 3.35 on, by its release notes.
TOO_NEW = re.compile(
    r"\b(RETURNING|DROP COLUMN|MATERIALIZED|STRICT|(RIGHT|FULL)( OUTER)? JOIN|IS( NOT)? DISTINCT FROM)\b|->"
    r"|\b(ceil|ceiling|floor|sqrt|pow|power|exp|ln|log|mod|sign|unixepoch|format|concat|concat_ws|string_agg)\(",
    re.IGNORECASE,
)


def test_a_whole_day_needs_nothing_newer_than_sqlite_3_34(service, monkeypatch):
    statements, connect = set(), sqlite3.dbapi2.connect

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(lambda text: statements.add(re.sub(r"'[^']*'|--.*|\d", "", text)))
        return connection

    monkeypatch.setattr(sqlite3.dbapi2, "connect", traced)
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 34, 1))
    park = service(text=f"{SMALL_SITE}\n[retention]\nrevision_days = 1").load()
    assert not park.run("2024-06-11T15:00").failed and not park.run("2024-06-12T15:00").failed
    assert park.metrics()["settled_cost"]
    for table in ("leases", "series", "plans", "settlements"):
        assert any(text.startswith(f"INSERT INTO {table} ") for text in statements)
    assert not [text for text in statements if TOO_NEW.search(text)]
