"""Connections and transactions."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from streamrisk.errors import InputError, StreamriskError

_SQLITE_WAIT_SECONDS = 60


class StoreError(StreamriskError):
    """The database could not be reached, or refused. The transaction has left no trace."""


class Database:
    def __init__(self, url: str) -> None:
        parsed = _parse(url)
        self.file = Path(parsed.database or "") if parsed.get_backend_name() == "sqlite" else None
        """None for PostgreSQL."""
        self.name = str(self.file or parsed.set(query={}).render_as_string(hide_password=True))
        self._one_writer: AbstractContextManager[Any] = nullcontext()
        if self.file:
            self._engine = create_engine(parsed, connect_args={"timeout": _SQLITE_WAIT_SECONDS})
            event.listen(self._engine, "connect", _prepare_sqlite)
            # SQLite's own lock is polled, so a busy thread could starve the other.
            self._one_writer = threading.Lock()
        else:
            patience = {"connect_timeout": 5, "keepalives_idle": 30, "tcp_user_timeout": 60_000}
            self._engine = create_engine(
                parsed,
                pool_pre_ping=True,
                connect_args={k: v for k, v in patience.items() if k not in parsed.query},
            )

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees one moment of the store."""
        with self._transaction() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.file else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self._one_writer, self._transaction() as connection:
            if self.file:
                # Under WAL, a transaction that reads first cannot wait for the write lock.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        driver_error = self._engine.dialect.loaded_dbapi.Error
        try:
            with self._engine.begin() as connection:
                yield connection
        except (DBAPIError, driver_error) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise StoreError(f"store {self.name}: {cause}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.dispose()


def _parse(url: str) -> URL:
    expected = "sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        raise InputError(f"store.url: is not a database URL; write {expected}") from None
    backend = parsed.get_backend_name()
    if backend in ("postgresql", "postgres"):
        if "@" in (parsed.host or ""):
            raise InputError("store.url: write an @ in the password as %40")
        return parsed.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise InputError(f"store.url: {backend} is not supported; write {expected}")
    if parsed.database in (None, "", ":memory:"):
        raise InputError("store.url: SQLite needs a file, such as sqlite:///streamrisk.db")
    if not (folder := Path(str(parsed.database)).parent).is_dir():
        raise InputError(f"store.url: the folder {folder} does not exist")
    return parsed.set(drivername="sqlite")


def _prepare_sqlite(connection: Any, _record: Any) -> None:
    connection.isolation_level = None  # transactions are begun here, not by the driver
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA temp_store = MEMORY")
