"""Keeps what was sent too early.

That is positions and P&L before their portfolio was in the settings, and prices of zero or less
before the terms that allow them.
"""

import datetime as dt
import json
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select

from streamrisk.config.settings import Settings
from streamrisk.store.quotes import StampedQuote, store_quotes
from streamrisk.store.shared_events import with_sent_terms
from streamrisk.store.tables import early_message_rows

KEPT = 100_000
_E = early_message_rows.c
_OF_A_SYMBOL = "\t"
"""It goes before the symbol of a price, in the place of a portfolio. No name can hold it."""


class EarlyMessage(NamedTuple):
    """A message that waits for its portfolio, with the fields of its `Stamp`."""

    portfolio: str
    date: dt.date
    message: str
    """Its fields, as JSON."""
    sent_ms: int
    kafka_offset: int
    kafka_partition: int

    @classmethod
    def of_quote(cls, quote: StampedQuote) -> "EarlyMessage":
        symbol, date, price, *stamp = quote
        return cls(_OF_A_SYMBOL + symbol, date, json.dumps({"price": price}), *stamp)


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


def store_early_quotes(connection: Connection, settings: Settings) -> None:
    """Store the prices of zero or less that terms now allow. Call it under the ingest lock.

    They keep their stamps, so any correction that has come since still wins.
    """
    awaited = connection.scalars(select(_E.portfolio).distinct())
    symbols = {name: name[1:] for name in awaited if name.startswith(_OF_A_SYMBOL)}
    if not symbols:
        return
    settings = with_sent_terms(connection, settings)
    allowed = [name for name, s in symbols.items() if not settings.instrument(s).is_positive]
    quotes = [
        StampedQuote(symbols[name], date, json.loads(text)["price"], *stamp)
        for name, date, text, *stamp in take_early_messages(connection, allowed)
    ]
    store_quotes(connection, quotes)
