"""Puts arriving quotes in the table `incoming`, from which SQL merges them into the store.

The table is a temporary one. A PostgreSQL role that may not make one uses the store's own table of
that name, which is safe to share because writers take turns under the ingest lock.
"""

import datetime as dt
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection

_STAGE = """
CREATE TEMPORARY TABLE IF NOT EXISTS incoming (
    symbol TEXT, date DATE, price DOUBLE PRECISION,
    sent_ms BIGINT, kafka_offset BIGINT, kafka_partition INTEGER
)"""
_EMPTY = "DELETE FROM incoming"
_MAY_USE_TEMP = "SELECT has_database_privilege(current_database(), 'TEMP')"


def stage(
    connection: Connection, arrived: Iterable[tuple[str, dt.date, float, int, int, int]]
) -> None:
    """Fill the table `incoming` by each driver's fastest way. Call it under the ingest lock."""
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(_STAGE)
        connection.exec_driver_sql(_EMPTY)
        rows = ((quote[0], quote[1].isoformat(), *quote[2:]) for quote in arrived)
        driver.executemany("INSERT INTO incoming VALUES (?, ?, ?, ?, ?, ?)", rows)
        return
    if connection.exec_driver_sql(_MAY_USE_TEMP).scalar_one():
        # In every transaction, since behind a pooler each may be in another session.
        connection.exec_driver_sql(f"{_STAGE} ON COMMIT DELETE ROWS; {_EMPTY}")
    else:
        connection.exec_driver_sql(_EMPTY)
    with driver.cursor() as cursor, cursor.copy("COPY incoming FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(["text", "date", "float8", "int8", "int8", "int4"])
        for quote in arrived:
            copy.write_row(quote)
