"""Alembic's entry point: on the connection that parkgrid hands over, or on the one that PARKGRID_DB names."""

import os
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal

from alembic import context
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from parkgrid.scheduler.database import tables
from parkgrid.scheduler.database.connection import Database, database_url


def _render(kind: str, item: object, _: object) -> str | Literal[False]:
    # A migration must not change when the application's types do.
    is_time = kind == "type" and isinstance(item, tables.UtcTime)
    return 'sa.DateTime(timezone=True).with_variant(sa.Text(), "sqlite")' if is_time else False


def _migrate(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=tables.metadata,
        render_as_batch=True,
        render_item=_render,
        transactional_ddl=True,
    )
    with context.begin_transaction():
        context.run_migrations()
    if connection.dialect.name == "sqlite":
        _give_space_back(connection)


def _give_space_back(connection: Connection) -> None:
    """SQLite keeps the pages of a dropped table in its file, until the file is written anew outside a transaction."""
    free, pages = (
        connection.exec_driver_sql(f"PRAGMA {name}").scalar_one() for name in ("freelist_count", "page_count")
    )
    if free < pages / 4:
        return
    connection.exec_driver_sql("COMMIT")
    # With a full disk or a busy file the migration stands all the same, and later rows fill the free pages.
    with suppress(OperationalError):
        connection.exec_driver_sql("VACUUM")
        connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")


if "connection" in context.config.attributes:
    _migrate(context.config.attributes["connection"])
else:
    url = database_url(
        context.config.get_main_option("sqlalchemy.url") or os.environ.get("PARKGRID_DB"), Path("site.toml")
    )
    with closing(Database(url)) as database, database.migrating() as own_connection:
        _migrate(own_connection)
