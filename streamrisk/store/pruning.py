"""Deletes what nothing published rests on: prices that nobody holds, and old checkpoints."""

import datetime as dt
import json
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, Table, delete, func, select

from streamrisk.config.settings import Settings
from streamrisk.pricing.kinds import series_needed
from streamrisk.store import tables
from streamrisk.store.batches import lock_ingest
from streamrisk.store.current import read_symbols
from streamrisk.store.database import Database
from streamrisk.store.forms.events import read_position_event

CHECKPOINT_DAYS = 31
"""Corrections this far back are usual, so they keep a checkpoint to start from."""
_SYMBOLS_AT_ONCE = 100  # so that ingest never waits long for its lock
_BY_SYMBOL = (tables.replaced_quotes, tables.withdrawals, tables.readjustment_rows)


class PrunedPrices(NamedTuple):
    prices: int
    symbols: list[str]


def prune_prices(
    database: Database, settings: Settings, before: dt.date, dry_run: bool
) -> PrunedPrices:
    """Those dated before a day, of symbols that no portfolio has ever needed or been sent."""
    with database.read() as connection:
        needed = _Needed(settings)
        unheld = sorted({*read_symbols(connection)} - needed.update(connection))
    count = 0
    symbols: list[str] = []
    for start in range(0, len(unheld), _SYMBOLS_AT_ONCE):
        with database.write() as connection:
            lock_ingest(connection)  # a position may have arrived meanwhile
            some = {*unheld[start : start + _SYMBOLS_AT_ONCE]} - needed.update(connection)
            q = tables.quotes.c
            counts = select(q.symbol, func.count()).where(q.symbol.in_(some), q.date < before)
            found = dict(connection.execute(counts.group_by(q.symbol)).all())
            count, symbols = count + sum(found.values()), symbols + sorted(found)
            for table in () if dry_run else (tables.quotes, *_BY_SYMBOL):
                _delete(connection, table, some, before)
    return PrunedPrices(count, symbols)


def _delete(
    connection: Connection, table: Table, symbols: Collection[str], before: dt.date
) -> None:
    connection.execute(delete(table).where(table.c.symbol.in_(symbols), table.c.date < before))


class _Needed:
    """The symbols of the settings, of every portfolio past or present, and of every position."""

    def __init__(self, settings: Settings) -> None:
        self._batch = -1
        self._symbols = set(settings.named_symbols())
        self._symbols.update(series_needed(settings.instruments, settings.instruments))

    def update(self, connection: Connection) -> set[str]:
        for symbols in connection.scalars(select(tables.portfolio_rows.c.symbols)):
            self._symbols.update(symbols)
        e = tables.event_rows.c
        books = select(e.subject, e.date, e.body, e.batch).where(e.kind == "positions")
        for subject, date, body, batch in connection.execute(books.where(e.batch > self._batch)):
            self._symbols.update(read_position_event(subject, date, body).position.sizes)
            self._batch = max(self._batch, batch)
        for text in connection.scalars(select(tables.early_message_rows.c.message)):
            sizes = (json.loads(text).get(key) for key in ("weights", "quantities"))
            self._symbols.update(*(each for each in sizes if isinstance(each, dict)))
        return self._symbols


def prune_checkpoints(database: Database, dry_run: bool) -> int:
    """Keep those of the last month before each portfolio's latest close, and one before that."""
    s, p, count = tables.states.c, tables.portfolio_rows.c, 0
    with database.read() as connection:
        names = list(connection.scalars(select(p.name)))
    for name in names:
        with database.write() as connection:
            connection.execute(select(p.name).where(p.name == name).with_for_update())
            dates = sorted(connection.scalars(select(s.as_of).where(s.portfolio == name)))
            old = [date for date in dates if (dates[-1] - date).days > CHECKPOINT_DAYS][:-1]
            count += len(old)
            if old and not dry_run:
                connection.execute(
                    delete(tables.states).where(s.portfolio == name, s.as_of.in_(old))
                )
    return count
