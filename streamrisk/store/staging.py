"""Puts arriving quotes in the table `incoming`, from which SQL merges them into the store."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection

_STAGE = """
CREATE TEMPORARY TABLE IF NOT EXISTS incoming (
    symbol TEXT, date DATE, price DOUBLE PRECISION,
    sent_ms BIGINT, kafka_offset BIGINT, kafka_partition INTEGER
)"""


def stage(
    connection: Connection, arrived: Iterable[tuple[str, dt.date, float, int, int, int]]
) -> None:
    """Fill the table `incoming` by each driver's fastest way."""
    driver: Any = connection.connection.driver_connection
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(_STAGE)
        connection.exec_driver_sql("DELETE FROM incoming")
        rows = ((quote[0], quote[1].isoformat(), *quote[2:]) for quote in arrived)
        driver.executemany("INSERT INTO incoming VALUES (?, ?, ?, ?, ?, ?)", rows)
        return
    connection.exec_driver_sql(_STAGE + " ON COMMIT DELETE ROWS")
    with driver.cursor() as cursor, cursor.copy("COPY incoming FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(["text", "date", "float8", "int8", "int8", "int4"])
        for quote in arrived:
            copy.write_row(quote)
