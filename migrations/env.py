"""Alembic's entry point: on the connection that parkgrid hands over, or on the one that PARKGRID_DB names."""

import os
from contextlib import closing
from pathlib import Path
from typing import Literal

from alembic import context
from sqlalchemy import Connection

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


if "connection" in context.config.attributes:
    _migrate(context.config.attributes["connection"])
else:
    url = database_url(
        context.config.get_main_option("sqlalchemy.url") or os.environ.get("PARKGRID_DB"), Path("site.toml")
    )
    with closing(Database(url)) as database, database.migrating() as own_connection:
        _migrate(own_connection)
