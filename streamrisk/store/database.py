"""Opens the database, and runs transactions on it."""

import re
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic_core import to_json
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from streamrisk.errors import InputError, StreamriskError

if TYPE_CHECKING:
    from streamrisk.store.price_cache import PriceCache

_SQLITE_WAIT_SECONDS = 60
_SQLITE_CACHE_KB = 16_000
_SQLITE_LOG_BYTES = 8_000_000
_SQLITE_PAGE_BYTES = 1024
_IS_POSTGRES = re.compile(r"postgres(ql)?(\+\w+)?://")
_EXPECTED = "sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE"


class StoreError(StreamriskError):
    """The database could not be reached, or refused. The transaction has left no trace."""


class Database:
    """A SQLite file or a PostgreSQL database.

    Use it in a `with` block, and within that `read` or `write` for each transaction. Nothing
    connects before the first one.
    """

    def __init__(self, url: str) -> None:
        self.file: Path | None = None
        """The SQLite file, or None for PostgreSQL."""
        self.latest_prices: PriceCache | None = None
        """The prices that the latest `Snapshot` has read, for the next one to take over."""
        self._one_writer: AbstractContextManager[object] = nullcontext()
        try:
            if _IS_POSTGRES.match(url):
                from streamrisk.store import postgres  # its driver is slow to import

                self._engine, self.name = postgres.open_engine(url)
                self._begin = postgres.begin
            else:
                self._engine, self.file = _open_sqlite(make_url(url))
                self._begin, self.name = _begin_sqlite, str(self.file)
                # SQLite's own lock is polled, so a busy thread could starve the other.
                self._one_writer = threading.Lock()
        except (ArgumentError, ValueError):
            raise InputError(f"store.url: is not a database URL; write {_EXPECTED}") from None

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Begin a transaction that sees one moment of the store."""
        with self._transaction(to_write=False) as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Begin a transaction that commits when its block ends without an error."""
        with self._one_writer, self._transaction(to_write=True) as connection:
            yield connection

    @contextmanager
    def _transaction(self, to_write: bool) -> Iterator[Connection]:
        driver_error = self._engine.dialect.loaded_dbapi.Error
        try:
            with self._engine.begin() as connection:
                self._begin(connection, to_write)
                yield connection
        except (DBAPIError, driver_error) as error:
            raise StoreError(f"store {self.name}: {_cause(error)}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.latest_prices = None
        self._engine.dispose()


def _cause(error: Exception) -> str:
    """Give the driver's first line, or a line for each host that it tried."""
    lines = str(getattr(error, "orig", error)).strip().splitlines() or [""]
    attempts = [line.partition(": connection ")[2] for line in lines if line.startswith("- host")]
    return "; ".join(f"connection {each}" for each in attempts if each) or lines[0]


def _open_sqlite(url: URL) -> tuple[Engine, Path]:
    if (backend := url.get_backend_name()) != "sqlite":
        raise InputError(f"store.url: {backend} is not supported; write {_EXPECTED}")
    if url.database in (None, "", ":memory:"):
        raise InputError("store.url: SQLite needs a file, such as sqlite:///streamrisk.db")
    file = Path(str(url.database))
    if not file.parent.is_dir():
        raise InputError(f"store.url: the folder {file.parent} does not exist")
    timeout = {"timeout": _SQLITE_WAIT_SECONDS}
    engine = create_engine(
        url.set(drivername="sqlite"),
        connect_args=timeout,
        json_serializer=lambda value: to_json(value).decode(),  # five times as fast on floats
    )
    event.listen(engine, "connect", _prepare_sqlite)
    return engine, file


def _begin_sqlite(connection: Connection, to_write: bool) -> None:
    driver: Any = connection.connection.driver_connection
    # Under WAL, a transaction that reads first cannot wait for the write lock.
    driver.execute("BEGIN IMMEDIATE" if to_write else "BEGIN")


def _prepare_sqlite(connection: Any, _record: Any) -> None:
    connection.isolation_level = None  # transactions are begun here, not by the driver
    # A portfolio's day adds a few bytes to each of several indexes, and the log takes whole pages.
    connection.execute(f"PRAGMA page_size = {_SQLITE_PAGE_BYTES}")  # only a new file takes it
    connection.execute("PRAGMA journal_mode = WAL")
    ((page_bytes,),) = connection.execute("PRAGMA page_size")
    connection.execute(f"PRAGMA wal_autocheckpoint = {_SQLITE_LOG_BYTES // page_bytes}")
    connection.execute("PRAGMA temp_store = MEMORY")
    # A page that leaves the cache before its commit may be written twice.
    connection.execute(f"PRAGMA cache_size = -{_SQLITE_CACHE_KB}")
    # Debian's build would otherwise write zeros over every status and checkpoint that is replaced.
    connection.execute("PRAGMA secure_delete = FAST")
