"""A consistent copy of an SQLite database, taken while daemons keep writing."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from parkgrid.models.errors import InputError, OperationError
from parkgrid.scheduler.database.connection import Database


def back_up(database: Database, target: Path) -> None:
    """The target appears only once it is complete and has passed SQLite's own check."""
    if not database.is_sqlite:
        raise InputError(f"{database} is PostgreSQL. Back it up with pg_dump.")
    source = Path(str(database.url.database))
    if not source.is_file():
        raise InputError(f"{source}: there is no database yet. Name the right one with --db.")
    if target.exists():
        raise InputError(f"{target}: exists already, and a backup never overwrites. Name a new file.")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".parkgrid-backup-") as folder:
            partial_copy = Path(folder) / "copy.db"
            with closing(sqlite3.connect(source, timeout=60)) as origin, closing(sqlite3.connect(partial_copy)) as copy:
                # In one pass it reads a single snapshot; in several, every write would restart it.
                origin.backup(copy, pages=-1)
                copy.execute("PRAGMA journal_mode = DELETE")
                verdict = copy.execute("PRAGMA integrity_check").fetchone()[0]
            if verdict != "ok":
                raise OperationError(
                    f"{source} is damaged ({verdict}), so no backup was written. Restore an earlier one."
                )
            partial_copy.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise OperationError(f"The backup to {target} failed: {error}. Check the folder and its free space.") from None
