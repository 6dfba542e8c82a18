"""Connections and transactions, alike on SQLite and PostgreSQL."""

import contextlib
import itertools
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection
from sqlalchemy.dialects import postgresql, sqlite

from parkgrid.models.errors import InputError, OperationError
from parkgrid.scheduler.installation.extras import require_extra

# What the layers above pass around without knowing SQL.
Transaction = Connection

DEFAULT_FILE = "parkgrid.db"
# The newest migration. Comparing with it spares every start the import of Alembic.
SCHEMA_REVISION = "0006"

_WAIT_SECONDS = 60
_CONNECT_SECONDS = 5
# Of PostgreSQL's 100 by default. A spare one is closed after each use, which costs the server a process.
_KEPT_CONNECTIONS, _SPARE_CONNECTIONS = 12, 3
_ROWS_PER_STATEMENT = 100
_MIGRATION_LOCK = 0x7061726B


class DatabaseUnavailableError(OperationError):
    """The database did not answer, or refused the work."""

    code = "database"


def database_url(given: str | None, site_path: Path) -> sa.URL:
    """From a URL or the path of an SQLite file; by default, a file beside the site file."""
    if not given or "://" not in given:
        path = Path(given) if given else site_path.parent / DEFAULT_FILE
        return sa.URL.create("sqlite", database=str(path.absolute()))
    try:
        url = sa.make_url(given)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unreadable")
    if url.get_backend_name() in ("postgres", "postgresql"):
        require_extra("postgres", "PostgreSQL", "psycopg")
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        # The text may hold a password, so it is not repeated.
        raise InputError(
            "--db (or PARKGRID_DB): not a database that parkgrid can use. "
            "Write postgresql://USER@HOST/DATABASE, sqlite:///FILE or the path of a file."
        )
    return url


class Database:
    """Created and migrated on first use."""

    def __init__(self, url: sa.URL) -> None:
        self.url = url
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._engine = (
            _sqlite_engine(url) if self.is_sqlite else _postgres_engine(url, _KEPT_CONNECTIONS, _SPARE_CONNECTIONS)
        )
        self._reserved = self._engine if self.is_sqlite else _postgres_engine(url, 1, 0)
        # SQLite has one writer at a time, and its busy timeout does not take turns.
        self._writer: Any = threading.Lock() if self.is_sqlite else contextlib.nullcontext()
        self._migration = threading.Lock()
        self._is_current = False

    def __str__(self) -> str:
        return str(self.url.database) if self.is_sqlite else self.url.set(query={}).render_as_string()

    def close(self) -> None:
        self._engine.dispose()
        self._reserved.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view of the database."""
        self._ensure_current()
        options: dict[str, Any] = {} if self.is_sqlite else {"isolation_level": "REPEATABLE READ"}
        with self._transaction(self._engine, **options) as connection:
            yield connection

    @contextmanager
    def write(self, without_queueing: bool = False) -> Iterator[Connection]:
        """All of the block's changes are committed, or none.

        `without_queueing` takes a connection that is kept for leases, which must not run out while all others are busy.
        """
        self._ensure_current()
        engine = self._reserved if without_queueing else self._engine
        with self._writer, self._transaction(engine, writes=True) as connection:
            yield connection

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        """A transaction that no other migration runs beside."""
        with self._writer, self._transaction(self._engine, writes=True, alters=True) as connection:
            if not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            try:
                yield connection
            finally:
                # It has foreign keys switched off, so it must not be used again.
                connection.detach()

    @contextmanager
    def _transaction(self, engine: sa.Engine, **options: Any) -> Iterator[Connection]:
        try:
            with engine.connect() as connection, connection.execution_options(**options).begin():
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).strip().split("\n")[0]
            suspect = "its folder exists and can be written to" if self.is_sqlite else "it is running"
            raise DatabaseUnavailableError(
                f"Database {self}: {cause}. Check that {suspect}, and that --db or PARKGRID_DB is right."
            ) from error

    def _ensure_current(self) -> None:
        if self._is_current:
            return
        with self._transaction(self._engine) as connection:
            has_version = sa.inspect(connection).has_table("alembic_version")
            revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version")) if has_version else None
        with self._migration:
            if revision != SCHEMA_REVISION and not self._is_current:
                self._migrate()
            self._is_current = True

    def _migrate(self) -> None:
        from alembic import command
        from alembic.config import Config
        from alembic.util import CommandError

        configuration = Config()
        configuration.set_main_option("script_location", "parkgrid.migrations:.")
        with self.migrating() as connection:
            configuration.attributes["connection"] = connection
            try:
                command.upgrade(configuration, "head")
            except CommandError as error:
                raise InputError(
                    f"Database {self} belongs to a newer parkgrid, or to another program ({error}). "
                    "Upgrade parkgrid, or name another database with --db."
                ) from None


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    # Without an isolation level the driver leaves BEGIN to us, which also makes DDL roll back.
    arguments = {"timeout": _WAIT_SECONDS, "isolation_level": None, "check_same_thread": False}
    engine = sa.create_engine(url, connect_args=arguments, max_overflow=-1)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                # Two processes that both switch a new file to WAL fail at once, whatever the timeout.
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)
        connection.execute("PRAGMA foreign_keys = ON")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        options = connection.get_execution_options()
        if options.get("alters"):
            # Rebuilding a table with foreign keys on would delete its children.
            connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
        # A read that turns into a write fails at once, so writers take the lock first.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writes") else "BEGIN")

    return engine


def _postgres_engine(url: sa.URL, kept: int, spare: int) -> sa.Engine:
    defaults = {"connect_timeout": _CONNECT_SECONDS, "tcp_user_timeout": 30_000, "application_name": "parkgrid"}
    arguments = {name: value for name, value in defaults.items() if name not in url.query}
    # A pooler like PgBouncer may give each transaction another session, so nothing is kept in one:
    # no prepared statement, and no setting.
    engine = sa.create_engine(
        url,
        connect_args={**arguments, "prepare_threshold": None},
        pool_pre_ping=True,
        pool_timeout=_WAIT_SECONDS,
        pool_size=kept,
        max_overflow=spare,
    )

    @sa.event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A daemon that stalls inside a transaction must not keep its locks from the others for ever.
        connection.exec_driver_sql(
            f"SET LOCAL idle_in_transaction_session_timeout = '{_WAIT_SECONDS}s'; "
            f"SET LOCAL lock_timeout = '{2 * _WAIT_SECONDS}s'"
        )

    return engine


def upsert(connection: Connection, table: sa.Table, **values: Any) -> Any:
    """An INSERT to which `on_conflict_do_update` or `on_conflict_do_nothing` can be added."""
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table).values(**values)


def inserted_id(connection: Connection, insert: sa.Insert) -> int:
    """Runs the insert. Not by RETURNING, which needs SQLite 3.35, while RHEL 9 ships 3.34."""
    key = connection.execute(insert).inserted_primary_key
    assert key is not None
    return int(key[0])


def put(connection: Connection, table: sa.Table, **values: Any) -> None:
    """Insert a row, or overwrite the one with its primary key."""
    statement = upsert(connection, table, **values)
    connection.execute(statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=values))


def insert_rows(connection: Connection, table: sa.Table, rows: Iterable[Sequence[Any]]) -> None:
    """Many rows of plain numbers and text, in the table's column order, by the driver's fastest route."""
    names = ", ".join(table.columns.keys())
    driver = connection.dialect.loaded_dbapi
    with closing(connection.connection.cursor()) as cursor:
        try:
            if connection.dialect.name == "sqlite":
                # Many rows in one statement take half the time of one each.
                remaining, places = iter(rows), f"({', '.join('?' * len(table.columns))})"
                while batch := list(itertools.islice(remaining, _ROWS_PER_STATEMENT)):
                    statement = f"INSERT INTO {table.name} ({names}) VALUES {', '.join([places] * len(batch))}"
                    cursor.execute(statement, list(itertools.chain.from_iterable(batch)))
            else:
                with cursor.copy(f"COPY {table.name} ({names}) FROM STDIN") as copy:
                    for row in rows:
                        copy.write_row(row)
        except driver.Error as error:
            raise sa.exc.DBAPIError(f"insert into {table.name}", None, error) from error


def storable(text: str) -> str:
    """PostgreSQL refuses NUL, and both databases refuse the stray bytes of a file name in another encoding."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")
