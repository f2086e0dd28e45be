"""Lets one process at a time compute on a SQLite file. On PostgreSQL, replicas lock rows."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from streamrisk.errors import StreamriskError
from streamrisk.store.database import Database


@contextmanager
def sole_use(database: Database) -> Iterator[None]:
    """Hold a SQLite store for this process alone, or refuse if another has it.

    The lock is a transaction on a file beside the store, which dies with the process.
    """
    if database.file is None:
        yield
        return
    path = f"{database.file.resolve()}.lock"
    try:
        lock = sqlite3.connect(path, timeout=0, isolation_level=None)
    except sqlite3.Error as error:
        raise StreamriskError(f"{path}: {error}") from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise StreamriskError(f"{path}: {error}") from None
            raise StreamriskError(
                f"store {database.name}: another streamrisk daemon is already running on it; "
                "stop that one, or use PostgreSQL to run replicas"
            ) from None
        yield
