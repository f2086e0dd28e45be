"""Reads prices and events as they stood after one batch, whatever has arrived since."""

import datetime as dt
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from sqlalchemy import Connection, Executable, bindparam, func, literal, select, union_all

from streamrisk.market.events import (
    TAG_SEPARATOR,
    Event,
    EventKey,
    EventLog,
    Tags,
    concerns_of,
)
from streamrisk.market.prices import PriceTable
from streamrisk.pricing.kinds import Instruments
from streamrisk.rules.catalogue import Sections
from streamrisk.store.changed_terms import first_days_affected
from streamrisk.store.database import Database
from streamrisk.store.events import as_of_batch, changes_of_parents, own_events, read_tags
from streamrisk.store.forms.events import read_event
from streamrisk.store.price_cache import PriceCache, quotes_as_of
from streamrisk.store.shared_events import StoredTerms, read_dividends, read_terms
from streamrisk.store.tables import event_rows, replaced_quotes

_E = event_rows.c
_EVENTS = select(_E.kind, _E.subject, _E.date, _E.body).where(as_of_batch(bindparam("batch")))
_SPLITS = _EVENTS.where(_E.kind == "split")
_OF_A_PORTFOLIO = union_all(
    *own_events(_EVENTS, bindparam("batch"), bindparam("name"), bindparam("after"))
)


class Change(NamedTuple):
    """Something that has arrived about one symbol or portfolio."""

    date: dt.date
    """The earliest date that it touches."""
    kind: str
    """It is "price", "withdrawal" or a kind of event."""
    subject: str


class Snapshot:
    """The store as of one batch, which is the `PriceSource` of the daemon's engines.

    Ask for a portfolio's `changes` since the batch that it last saw, and then for its prices. Those
    come from a cache, which each snapshot of a `Database` takes over from the one before.
    """

    def __init__(self, database: Database, batch: int, sections: Sections | None = None) -> None:
        """Only with the `sections` of the settings does it know of instruments' terms."""
        self.batch = batch
        self._database, self._sections = database, sections
        self._changes: dict[int, dict[tuple[str, str], dt.date]] = {}
        self._tags: Tags | None = None
        self._splits: list[Event] | None = None

    def changes(self, batch: int, portfolio: str, symbols: Sequence[str]) -> list[Change]:
        """List what has changed since `batch` and concerns a portfolio, the earliest first."""
        found = self._changes_since(batch)
        keys = [*product(("price", "withdrawal"), symbols), *concerns_of(portfolio, symbols)]
        changes = [Change(found[key], *key) for key in keys if key in found]
        if self.terms and self.terms.may_concern(batch, symbols):
            now = self.terms.catalogue
            with self._database.read() as connection:
                seen = read_terms(connection, batch, now.own).catalogue
                days = first_days_affected(connection, self.batch, portfolio, seen, now)
            changes += [Change(day, "terms", symbol) for symbol, day in days.items()]
        return sorted(changes)

    @cached_property
    def terms(self) -> StoredTerms | None:
        if self._sections is None:
            return None
        with self._database.read() as connection:
            return read_terms(connection, self.batch, self._sections)

    def instruments(self, in_settings: Instruments) -> Instruments:
        """Give the instruments of the settings with all that were sent, if it knows of those."""
        return self.terms.catalogue.instruments if self.terms else in_settings

    def _changes_since(self, batch: int) -> dict[tuple[str, str], dt.date]:
        if batch not in self._changes:
            self._changes[batch] = self._read_changes(batch)
        return self._changes[batch]

    def _read_changes(self, batch: int) -> dict[tuple[str, str], dt.date]:
        """Read the earliest date that has changed since `batch`, by kind and subject."""
        q, e, old = quotes_as_of(self.batch).c, event_rows.c, replaced_quotes.c
        prices = select(literal("price"), q.symbol, func.min(q.date)).where(q.batch > batch)
        events = select(e.kind, e.subject, func.min(e.date))
        # The name of a curve or of an instrument says too little of whom its terms concern.
        is_of_terms = e.kind.concat("").in_(("terms", "curve"))
        events = events.where(e.batch > batch, as_of_batch(self.batch), ~is_of_terms)
        withdrawn = select(literal("withdrawal"), old.symbol, func.min(old.date)).where(
            old.withdrawn, old.replaced_in > batch, old.replaced_in <= self.batch
        )
        rows = self._fetch(prices.group_by(q.symbol))
        rows += self._fetch(withdrawn.group_by(old.symbol))
        rows += self._fetch(events.group_by(e.kind, e.subject))
        rows += self._fetch(changes_of_parents(batch, self.batch))
        # A tag changes no closed day, but is a reason to save the latest one's breakdown again.
        return {
            (kind, subject.partition(TAG_SEPARATOR)[0]): dt.date.max if kind == "tag" else date
            for kind, subject, date in rows
        }

    def tags(self, connection: Connection) -> Tags:
        """Give the tags that were sent. They are read once for all portfolios."""
        if self._tags is None:
            self._tags = read_tags(connection, self.batch)
        return self._tags

    def events_after(self, connection: Connection, portfolio: str, day: dt.date) -> EventLog:
        """Read the `own_events` of a portfolio that has closed a day, and those of the market."""
        own = self._read_events(connection, _OF_A_PORTFOLIO, name=portfolio, after=day)
        return self.market_events(connection, own)

    def market_events(self, connection: Connection, own: Sequence[Event] = ()) -> EventLog:
        """Give the splits, the dividends and the tags, with any events of one portfolio."""
        if self._splits is None:
            self._splits = self._read_events(connection, _SPLITS)
        dividends = read_dividends(connection, self.batch)
        return EventLog([*own, *self._splits], self.tags(connection), dividends)

    def _read_events(
        self, connection: Connection, query: Executable, **parameters: object
    ) -> list[Event]:
        rows = connection.execute(query, {"batch": self.batch, **parameters})
        return [
            read_event(EventKey(kind, subject, date), body) for kind, subject, date, body in rows
        ]

    def after(self, symbols: Sequence[str], day: dt.date | None) -> PriceTable:
        """Give the prices of some symbols that are later than a day, or all of them."""
        return self._prices.after(symbols, day)

    def until(self, symbols: Sequence[str], day: dt.date, count: int) -> PriceTable:
        """Give each symbol's last `count` prices up to a day."""
        return self._prices.until(symbols, day, count)

    @cached_property
    def _prices(self) -> PriceCache:
        cache, earlier = PriceCache(self._database, self.batch), self._database.latest_prices
        if earlier and earlier.batch <= self.batch:
            changed: dict[str, dt.date] = {}
            for (kind, symbol), date in self._changes_since(earlier.batch).items():
                if kind in ("price", "withdrawal"):
                    changed[symbol] = min(date, changed.get(symbol, date))
            cache.inherit(earlier, changed)
        self._database.latest_prices = cache
        return cache

    def _fetch(self, query: Executable) -> list[Any]:
        with self._database.read() as connection:
            return list(connection.execute(query).all())
