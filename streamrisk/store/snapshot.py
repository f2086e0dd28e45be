"""The stored prices as they stood after one batch, whatever has arrived since."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, func, select, union_all

from streamrisk.market.prices import PriceTable, Quote
from streamrisk.store.database import Database
from streamrisk.store.tables import quotes, replaced_quotes, store_info


def latest_batch(connection: Connection) -> int:
    batch: int = connection.execute(select(store_info.c.batch)).scalar_one()
    return batch


class Snapshot:
    """A `PriceSource`. It remembers its last answers, from which a replay's next ones follow."""

    def __init__(self, database: Database, batch: int) -> None:
        self.batch = batch
        self._database = database
        old = replaced_quotes.c
        self._quotes = union_all(
            select(quotes.c.symbol, quotes.c.date, quotes.c.price, quotes.c.batch).where(
                quotes.c.batch <= batch
            ),
            select(old.symbol, old.date, old.price, old.batch).where(
                old.batch <= batch, old.replaced_in > batch
            ),
        ).subquery()
        self._changes: dict[int, dict[str, dt.date]] = {}
        self._later: tuple[dt.date, PriceTable] | None = None
        self._earlier: dict[int | None, tuple[dt.date, PriceTable]] = {}

    def changes_since(self, batch: int) -> dict[str, dt.date]:
        """For each symbol with a new or changed price after `batch`, the earliest such date."""
        if batch not in self._changes:
            q = self._quotes.c
            query = select(q.symbol, func.min(q.date)).where(q.batch > batch).group_by(q.symbol)
            self._changes[batch] = dict(self._fetch(query))
        return self._changes[batch]

    def after(self, symbols: Sequence[str], day: dt.date | None) -> PriceTable:
        since, q = day or dt.date.min, self._quotes.c
        if not (self._later and _answers(self._later, symbols, since)):
            query = select(q.symbol, q.date, q.price).where(q.symbol.in_(symbols), q.date > since)
            self._later = since, PriceTable.from_quotes(self._fetch(query), symbols)
        return self._later[1].after(symbols, day)

    def until(self, symbols: Sequence[str], day: dt.date, count: int | None) -> PriceTable:
        if not (count in self._earlier and _answers(self._earlier[count], symbols, day)):
            q = self._quotes.c
            latest = select(q.symbol, q.date, q.price).where(q.date <= day).order_by(q.date.desc())
            found: list[Quote] = list(self.after(symbols, day).quotes())
            for symbol in symbols:
                found += self._fetch(latest.where(q.symbol == symbol).limit(count))
            self._earlier[count] = day, PriceTable.from_quotes(found, symbols)
        return self._earlier[count][1].until(symbols, day, count)

    def _fetch(self, query: Any) -> list[Any]:
        with self._database.read() as connection:
            return list(connection.execute(query).all())


def _answers(known: tuple[dt.date, PriceTable], symbols: Sequence[str], day: dt.date) -> bool:
    return known[0] <= day and known[1].symbols == tuple(symbols)
