"""Transactions and a clock that behave alike on SQLite and on PostgreSQL."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Double, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from store.settings import Settings


class Now(FunctionElement[float]):
    """The database's clock, in seconds since 1970."""

    type = Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


def new_id() -> str:
    """32 hex digits that sort by time, so that an id is also a cursor."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(9)}"


def is_id(text: str) -> bool:
    """Checked before a look-up, since PostgreSQL refuses some text outright."""
    return text.isascii() and text.isalnum()


def upsert(connection: Connection, table: Table, values: dict[str, Any], otherwise: dict[str, Any]) -> None:
    """Insert `values`, or apply `otherwise` to the row that has their primary key."""
    dialect: Any = sqlite if connection.dialect.name == "sqlite" else postgresql
    insert = dialect.insert(table).values(values)
    connection.execute(insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=otherwise))


class Database:
    def __init__(self, settings: Settings, connections: int) -> None:
        default = URL.create("sqlite", database=str(settings.data / "tomolex.db"))
        url = make_url(settings.database_url or default)
        self.is_sqlite = url.drivername == "sqlite"
        if self.is_sqlite:
            self.engine = create_engine(url, connect_args={"timeout": 30}, max_overflow=40)
            event.listen(self.engine, "connect", _set_up_sqlite)
        else:
            seconds = settings.call_seconds
            self.engine = create_engine(
                url.set(drivername="postgresql+psycopg"),
                connect_args={"connect_timeout": max(2, round(min(seconds, 5))), "keepalives_idle": 10},
                pool_pre_ping=True,
                pool_size=connections,
                max_overflow=0,
                pool_timeout=seconds,
            )

            @event.listens_for(self.engine, "do_connect")
            def connect(_dialect: Any, _record: Any, arguments: Any, options: Any) -> Any:
                return _set_up_postgresql(_TimedConnection.connect(*arguments, **options), seconds)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A connection on which each statement sees the latest commit."""
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self, *, is_durable: bool = True) -> Iterator[Connection]:
        """A transaction. SQLite has no row locks, so there it takes the one write lock from the start.

        A job that was accepted must survive a power cut. What only matters to running processes need not,
        and SQLite then does not wait for the disk, which may be busy with slabs.
        """
        with self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if is_durable else 'NORMAL'}")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A connection on which all statements see the same moment."""
        with self.engine.connect() as connection:
            repeatable = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else repeatable)
            yield connection


def _set_up_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # `Database` says BEGIN itself
    for pragma in ("journal_mode = WAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


class _TimedConnection(psycopg.Connection[Any]):
    """TCP's own limits miss a server or a proxy that is frozen, since its kernel still answers."""

    seconds: float | None = None

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        began = time.monotonic()
        try:
            return super().wait(gen, interval, timeout or self.seconds)
        except psycopg.OperationalError:
            if self.seconds and time.monotonic() - began >= self.seconds:
                self.pgconn.finish()  # its reply may still come, and would be taken for the next one's
            raise


def _set_up_postgresql(connection: _TimedConnection, seconds: float) -> _TimedConnection:
    connection.seconds = seconds
    # A process that freezes or gives up inside a transaction must not keep a job's row locked.
    for limit in ("idle_in_transaction_session_timeout", "statement_timeout"):
        connection.execute("SELECT set_config(%s, %s, false)", [limit, f"{round(2000 * seconds)}ms"])
    connection.commit()
    return connection
