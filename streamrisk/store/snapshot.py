"""The stored prices and events as they stood after one batch, whatever has arrived since."""

import datetime as dt
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import func, literal, select, union_all

from streamrisk.market.events import concerns_of
from streamrisk.market.prices import PriceTable, Quote
from streamrisk.store.database import Database
from streamrisk.store.events import as_of_batch
from streamrisk.store.tables import event_rows, quotes, replaced_quotes


class Change(NamedTuple):
    date: dt.date
    """The earliest that it touches."""
    kind: str
    subject: str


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
        self._changes: dict[int, dict[tuple[str, str], dt.date]] = {}
        self._later: tuple[dt.date, PriceTable] | None = None
        self._earlier: tuple[dt.date, PriceTable] | None = None
        self._depth = 0

    def changes(self, batch: int, portfolio: str, symbols: Sequence[str]) -> list[Change]:
        """What has changed since `batch` and concerns a portfolio, the earliest first."""
        if batch not in self._changes:
            q, e, old = self._quotes.c, event_rows.c, replaced_quotes.c
            prices = select(literal("price"), q.symbol, func.min(q.date)).where(q.batch > batch)
            events = select(e.kind, e.subject, func.min(e.date))
            events = events.where(e.batch > batch, as_of_batch(self.batch))
            withdrawn = select(literal("withdrawal"), old.symbol, func.min(old.date)).where(
                old.withdrawn, old.replaced_in > batch, old.replaced_in <= self.batch
            )
            rows = self._fetch(prices.group_by(q.symbol))
            rows += self._fetch(withdrawn.group_by(old.symbol))
            rows += self._fetch(events.group_by(e.kind, e.subject))
            self._changes[batch] = {(kind, subject): date for kind, subject, date in rows}
        found = self._changes[batch]
        keys = [*product(("price", "withdrawal"), symbols), *concerns_of(portfolio, symbols)]
        return sorted(Change(found[key], *key) for key in keys if key in found)

    def after(self, symbols: Sequence[str], day: dt.date | None) -> PriceTable:
        since, q = day or dt.date.min, self._quotes.c
        if not (self._later and _answers(self._later, symbols, since)):
            query = select(q.symbol, q.date, q.price).where(q.symbol.in_(symbols), q.date > since)
            self._later = since, PriceTable.from_quotes(self._fetch(query), symbols)
        return self._later[1].after(symbols, day)

    def until(self, symbols: Sequence[str], day: dt.date, count: int) -> PriceTable:
        if not self._reaches_back(symbols, day, count):
            q = self._quotes.c
            latest = select(q.symbol, q.date, q.price).where(q.date <= day).order_by(q.date.desc())
            found: list[Quote] = list(self.after(symbols, day).quotes())
            for symbol in symbols:
                found += self._fetch(latest.where(q.symbol == symbol).limit(count))
            self._earlier, self._depth = (day, PriceTable.from_quotes(found, symbols)), count
        assert self._earlier is not None
        return self._earlier[1].until(symbols, day, count)

    def _reaches_back(self, symbols: Sequence[str], day: dt.date, count: int) -> bool:
        """Whether the last answer holds each symbol's `count` prices, or all that it has."""
        if not (self._earlier and _answers(self._earlier, symbols, day)):
            return False
        read_at, table = self._earlier
        then, now = (
            np.isfinite(table.prices[table.dates <= np.datetime64(end)]).sum(axis=0)
            for end in (read_at, day)
        )
        return bool(((then < self._depth) | (now >= count)).all())

    def _fetch(self, query: Any) -> list[Any]:
        with self._database.read() as connection:
            return list(connection.execute(query).all())


def _answers(known: tuple[dt.date, PriceTable], symbols: Sequence[str], day: dt.date) -> bool:
    return known[0] <= day and known[1].symbols == tuple(symbols)
