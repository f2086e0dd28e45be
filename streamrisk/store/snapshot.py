"""Reads prices and events as they stood after one batch, whatever has arrived since."""

import datetime as dt
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Executable, func, literal, select, union_all

from streamrisk.arrays import Integers
from streamrisk.market.events import concerns_of
from streamrisk.market.prices import PriceTable, Quote
from streamrisk.store.database import Database
from streamrisk.store.events import as_of_batch
from streamrisk.store.tables import event_rows, quotes, replaced_quotes


class Change(NamedTuple):
    """Something that has arrived about one symbol or portfolio."""

    date: dt.date
    """The earliest date that it touches."""
    kind: str
    """It is "price", "withdrawal" or a kind of event."""
    subject: str


class _Answer(NamedTuple):
    """The prices that were read for a question about one day."""

    day: dt.date
    table: PriceTable

    def may_serve(self, symbols: Sequence[str], day: dt.date) -> bool:
        return self.day <= day and self.table.symbols == tuple(symbols)


class Snapshot:
    """The store as of one batch, which is the `PriceSource` of the daemon's engines.

    Ask for a portfolio's `changes` since the batch that it last saw, and then for its prices. A
    snapshot remembers its last answers, from which a replay's next ones follow without a query.
    """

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
        self._later: _Answer | None = None
        self._earlier: _Answer | None = None
        self._depth = 0
        """How many prices of each symbol were asked for in `_earlier`."""

    def changes(self, batch: int, portfolio: str, symbols: Sequence[str]) -> list[Change]:
        """List what has changed since `batch` and concerns a portfolio, the earliest first."""
        if batch not in self._changes:
            self._changes[batch] = self._read_changes(batch)
        found = self._changes[batch]
        keys = [*product(("price", "withdrawal"), symbols), *concerns_of(portfolio, symbols)]
        return sorted(Change(found[key], *key) for key in keys if key in found)

    def _read_changes(self, batch: int) -> dict[tuple[str, str], dt.date]:
        """Read the earliest date that has changed since `batch`, by kind and subject."""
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
        return {(kind, subject): date for kind, subject, date in rows}

    def after(self, symbols: Sequence[str], day: dt.date | None) -> PriceTable:
        """Give the prices of some symbols that are later than a day, or all of them."""
        since, q = day or dt.date.min, self._quotes.c
        if not (self._later and self._later.may_serve(symbols, since)):
            query = select(q.symbol, q.date, q.price).where(q.symbol.in_(symbols), q.date > since)
            self._later = _Answer(since, PriceTable.from_quotes(self._fetch(query), symbols))
        return self._later.table.after(symbols, day)

    def until(self, symbols: Sequence[str], day: dt.date, count: int) -> PriceTable:
        """Give each symbol's last `count` prices up to a day."""
        if not (self._earlier and self._reaches_back(self._earlier, symbols, day, count)):
            q = self._quotes.c
            latest = select(q.symbol, q.date, q.price).where(q.date <= day).order_by(q.date.desc())
            found: list[Quote] = list(self.after(symbols, day).quotes())
            for symbol in symbols:
                found += self._fetch(latest.where(q.symbol == symbol).limit(count))
            self._earlier = _Answer(day, PriceTable.from_quotes(found, symbols))
            self._depth = count
        return self._earlier.table.until(symbols, day, count)

    def _reaches_back(
        self, answer: _Answer, symbols: Sequence[str], day: dt.date, count: int
    ) -> bool:
        """Say whether an answer holds each symbol's `count` prices, or all that the symbol has."""
        if not answer.may_serve(symbols, day):
            return False
        has_all = _count_until(answer.table, answer.day) < self._depth
        has_enough = _count_until(answer.table, day) >= count
        return bool((has_all | has_enough).all())

    def _fetch(self, query: Executable) -> list[Any]:
        with self._database.read() as connection:
            return list(connection.execute(query).all())


def _count_until(table: PriceTable, day: dt.date) -> Integers:
    """Count each symbol's prices up to a day."""
    counts: Integers = np.isfinite(table.prices[table.dates <= np.datetime64(day)]).sum(axis=0)
    return counts
