"""Deletes what `rules.pruning` allows: prices that nobody holds, and old checkpoints."""

import datetime as dt
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, select

from streamrisk.config.settings import Settings
from streamrisk.rules.pruning import NeededSymbols, prunable_checkpoints
from streamrisk.store import states, tables
from streamrisk.store.batches import lock_ingest
from streamrisk.store.current import read_symbols
from streamrisk.store.database import Database
from streamrisk.store.forms.events import read_position_event
from streamrisk.store.shared_events import latest_catalogue

_SYMBOLS_AT_ONCE = 100  # so that ingest never waits long for its lock
_PRICE_TABLES = (
    tables.quotes,
    tables.replaced_quotes,
    tables.withdrawals,
    tables.readjustment_rows,
)


class PrunedPrices(NamedTuple):
    """How many prices were deleted, or would be, and of which symbols."""

    prices: int
    symbols: list[str]


def prune_prices(
    database: Database, settings: Settings, before: dt.date, dry_run: bool
) -> PrunedPrices:
    """Delete the prices dated before a day, of symbols that no portfolio has ever needed."""
    needed = NeededSymbols(settings)
    with database.read() as connection:
        seen_batch = _add_needs(connection, settings, needed, after_batch=-1)
        unheld = needed.unheld(read_symbols(connection))
    counts: dict[str, int] = {}
    for start in range(0, len(unheld), _SYMBOLS_AT_ONCE):
        with database.write() as connection:
            lock_ingest(connection)  # a position may have arrived meanwhile
            seen_batch = _add_needs(connection, settings, needed, seen_batch)
            symbols = needed.unheld(unheld[start : start + _SYMBOLS_AT_ONCE])
            counts |= _count_prices(connection, symbols, before)
            if not dry_run:
                _delete_prices(connection, symbols, before)
    return PrunedPrices(sum(counts.values()), sorted(counts))


def _add_needs(
    connection: Connection, settings: Settings, needed: NeededSymbols, after_batch: int
) -> int:
    """Add the symbols that the store needs, and give the batch of the latest position read.

    Positions up to `after_batch` have been added already.
    """
    for symbols in connection.scalars(select(tables.portfolio_rows.c.symbols)):
        needed.add_symbols(symbols)
    needed.add_symbols(latest_catalogue(connection, settings).ever_named)
    e, latest = tables.event_rows.c, after_batch
    positions = select(e.subject, e.date, e.body, e.batch)
    positions = positions.where(e.kind == "positions", e.batch > after_batch)
    for portfolio, date, body, batch in connection.execute(positions):
        needed.add_position(read_position_event(portfolio, date, body).position)
        latest = max(latest, batch)
    for text in connection.scalars(select(tables.early_message_rows.c.message)):
        needed.add_early_message(text)
    return latest


def _count_prices(
    connection: Connection, symbols: Collection[str], before: dt.date
) -> dict[str, int]:
    q = tables.quotes.c
    query = select(q.symbol, func.count()).where(q.symbol.in_(symbols), q.date < before)
    return dict(connection.execute(query.group_by(q.symbol)).all())


def _delete_prices(connection: Connection, symbols: Collection[str], before: dt.date) -> None:
    for table in _PRICE_TABLES:
        connection.execute(delete(table).where(table.c.symbol.in_(symbols), table.c.date < before))


def prune_checkpoints(database: Database, dry_run: bool) -> int:
    """Delete each portfolio's old checkpoints, and count them."""
    portfolios = tables.portfolio_rows.c
    with database.read() as connection:
        names = list(connection.scalars(select(portfolios.name)))
    count = 0
    for name in names:
        with database.write() as connection:
            # This waits for any replica that is closing the portfolio's days.
            its_row = select(portfolios.name).where(portfolios.name == name)
            connection.execute(its_row.with_for_update())
            old = prunable_checkpoints(states.list_checkpoints(connection, name))
            count += len(old)
            if not dry_run:
                states.delete_checkpoints(connection, name, old)
    return count
