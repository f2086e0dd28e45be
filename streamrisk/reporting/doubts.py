"""Warnings that come from setting the settings beside what is held and priced.

Those of the store are worked out whenever results are shown, so one goes as soon as its cause is
put right.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from sqlalchemy import Connection

from streamrisk.config.settings import Settings
from streamrisk.market.events import (
    Event,
    PositionEvent,
    SplitEvent,
    positions_among,
)
from streamrisk.market.positions import Quantities
from streamrisk.meaning import currencies as money
from streamrisk.meaning import names
from streamrisk.store import current, events
from streamrisk.store.current import Entry

BookOn = Callable[[str, dt.date], PositionEvent | None]
"""From a portfolio and a date to the dated position that is in force."""


class Doubt(NamedTuple):
    text: str
    portfolio: str | None = None
    """None if it concerns them all."""


class Doubts(NamedTuple):
    found: Sequence[Doubt] = ()
    currencies: Mapping[str, str | None] = MappingProxyType({})
    """That of each portfolio's figures, where the files have said."""

    def with_warnings(self, warnings: Iterable[str]) -> "Doubts":
        """Those that came of reading files."""
        return self._replace(found=[*self.found, *map(Doubt, warnings)])


def of_store(connection: Connection, settings: Settings, entries: Sequence[Entry]) -> Doubts:
    def book_on(portfolio: str, date: dt.date) -> PositionEvent | None:
        return events.latest_position(connection, portfolio, date)

    unpriced = current.without_prices(connection, sorted(settings.instruments))
    return _doubts(settings, entries, unpriced, events.read_currencies(connection), book_on)


def of_backtest(
    settings: Settings,
    entries: Sequence[Entry],
    priced: Collection[str],
    sent: Sequence[Event] = (),
    currencies: Mapping[str, str] | None = None,
) -> Doubts:
    def book_on(portfolio: str, date: dt.date) -> PositionEvent | None:
        books = (e for e in positions_among(sent) if e.portfolio == portfolio and e.date <= date)
        return max(books, key=lambda event: event.date, default=None)

    unpriced = sorted(settings.instruments.keys() - {*priced})
    return _doubts(settings, entries, unpriced, currencies or {}, book_on)


def _doubts(
    settings: Settings,
    entries: Sequence[Entry],
    unpriced: Collection[str],
    currencies: Mapping[str, str],
    book_on: BookOn,
) -> Doubts:
    found = _of_sections(settings, entries, unpriced)
    if not currencies:
        return Doubts(found)
    found += _of_currencies(settings, entries, currencies, book_on)
    kinds = settings.instruments
    return Doubts(
        found, {e.portfolio: money.only_currency(_held(e), currencies, kinds) for e in entries}
    )


def of_what_is_sent(
    settings: Settings, books: Sequence[PositionEvent], currencies: Mapping[str, str]
) -> list[str]:
    """Of the currencies in some files, before any day has closed on them."""
    latest = {event.portfolio: event for event in sorted(books, key=lambda event: event.date)}
    warnings: list[str] = []
    for name, section in settings.portfolios.items() if currencies else ():
        book = latest.get(name)
        held = list(book.position.sizes) if book else list(section.sizes)
        counted = _counted_in_quotes(settings, name, held, book)
        warnings += money.unconverted(held, currencies, settings.instruments, counted)
    return list(dict.fromkeys(warnings))


def of_split_quantities(
    settings: Settings, portfolios: Iterable[str], sent: Sequence[Event]
) -> list[str]:
    """Quantities in the settings count the shares of the first close, and are often today's."""
    ratios: dict[str, float] = defaultdict(lambda: 1.0)
    for event in sent:
        if isinstance(event, SplitEvent):
            ratios[event.symbol] *= event.ratio
    replaced = {event.portfolio for event in positions_among(sent)}
    return [
        f"The {size:,.10g} of {symbol} in the settings of {name} count the shares before its "
        f"split, and become {size * ratios[symbol]:,.10g}. If they are today's, write "
        f"{size / ratios[symbol]:,.10g}, or give the holdings to --positions."
        for name in portfolios
        if name not in replaced
        for symbol, size in (settings.portfolios[name].quantities or {}).items()
        if size and ratios[symbol] != 1
    ]


def of_lost_multipliers(
    connection: Connection, settings: Settings, books: Sequence[PositionEvent]
) -> list[str]:
    """Of symbols that had one in the stored book before, and have none now."""
    warnings = []
    latest = {book.portfolio: book for book in sorted(books, key=lambda book: book.date)}
    for name, book in latest.items():
        before = events.latest_position(connection, name, book.date)
        counted = _counted_in_quotes(settings, name, list(book.position.sizes), book)
        for symbol, multiplier in before.multipliers.items() if before else ():
            if symbol in counted:
                warnings.append(
                    f"{symbol} had a multiplier of {multiplier:g} in the last holdings of {name}, "
                    f'and has none now. Set it under [instruments."{symbol}"], and rebuild.'
                )
    return warnings


def _held(entry: Entry) -> list[str]:
    return [line.symbol for line in (entry.status and entry.status.holdings) or ()]


def _of_sections(
    settings: Settings, entries: Sequence[Entry], unpriced: Collection[str]
) -> list[Doubt]:
    """A section that misses its symbol leaves a yield or a future valued as a plain price."""
    idle = [symbol for symbol in unpriced if settings.instrument(symbol).is_quoted]
    if not idle:
        return []
    held = {symbol for entry in entries for symbol in _held(entry)}
    held.update(*map(settings.symbols, settings.portfolios))
    undescribed = held - settings.instruments.keys()
    return [Doubt(names.of_idle_section(s, undescribed)) for s in idle if s not in held]


def _of_currencies(
    settings: Settings, entries: Sequence[Entry], currencies: Mapping[str, str], book_on: BookOn
) -> Iterator[Doubt]:
    for entry in entries:
        held, counted = _held(entry), []
        if entry.status and any(money.is_subunit(currencies.get(s, "")) for s in held):
            book = book_on(entry.portfolio, entry.status.as_of)
            counted = _counted_in_quotes(settings, entry.portfolio, held, book)
        for text in money.unconverted(held, currencies, settings.instruments, counted):
            yield Doubt(text, entry.portfolio)


def _counted_in_quotes(
    settings: Settings, portfolio: str, held: Sequence[str], book: PositionEvent | None
) -> list[str]:
    """Those that are worth their quantity times their quote, with no multiplier."""
    if book is None:
        has_quantities = bool(settings.portfolios[portfolio].quantities)
    else:
        has_quantities = isinstance(book.position, Quantities) and bool(book.position.sizes)
    scaled = book.multipliers if book else {}
    return [
        symbol
        for symbol in (held if has_quantities else ())
        if symbol not in scaled and settings.instrument(symbol).multiplier == 1
    ]
