"""Keeps positions and P&L that were sent before their portfolio was in the settings."""

import datetime as dt
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select

from streamrisk.store.tables import early_message_rows

KEPT = 100_000
_E = early_message_rows.c


class EarlyMessage(NamedTuple):
    """A message that waits for its portfolio, with the fields of its `Stamp`."""

    portfolio: str
    date: dt.date
    message: str
    """Its fields, as JSON."""
    sent_ms: int
    kafka_offset: int
    kafka_partition: int


def keep_early_messages(connection: Connection, messages: Sequence[EarlyMessage]) -> None:
    """Add some messages, and drop all but the latest `KEPT`. Call it under the ingest lock."""
    if messages:
        connection.execute(insert(early_message_rows), [each._asdict() for each in messages])
        latest = connection.execute(select(func.max(_E.id))).scalar_one()
        connection.execute(delete(early_message_rows).where(_E.id <= latest - KEPT))


def take_early_messages(connection: Connection, portfolios: Collection[str]) -> list[EarlyMessage]:
    """Remove and give the messages of some portfolios. Call it under the ingest lock."""
    awaited = set(connection.scalars(select(_E.portfolio).distinct()))
    theirs = _E.portfolio.in_(awaited.intersection(portfolios))
    query = select(*(_E[name] for name in EarlyMessage._fields)).where(theirs)
    taken = [EarlyMessage(*row) for row in connection.execute(query)]
    connection.execute(delete(early_message_rows).where(theirs))
    return taken
