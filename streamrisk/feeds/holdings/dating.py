"""Turns a file's books into dated events. Holdings without a date are today's book."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from streamrisk.errors import some_of
from streamrisk.feeds.event_files import RowMessage, events_of
from streamrisk.feeds.holdings.books import HoldingsFile, PositionInFile
from streamrisk.feeds.known import KnownSymbols
from streamrisk.market.calendars import last_session
from streamrisk.market.cutoff import last_cutoff
from streamrisk.market.events import ALWAYS, Event

_LATE = dt.timedelta(days=7)
"""How far behind the clock prices may be and still be today's. Older ones are history."""


def for_a_backtest(file: HoldingsFile, known: KnownSymbols, now: dt.datetime) -> list[Event]:
    """Turn a file's books into the events of a backtest.

    A portfolio's only book is held throughout if it has no date, or one after the last price.
    """
    assert known.settings
    messages, undated, warnings = [], [], []
    counts = Counter(book.portfolio for book in file.books)
    last_price = _latest_price(known, {symbol for book in file.books for symbol in book.sizes})
    for book in file.books:
        is_late = bool(book.date and last_price and book.date > last_price)
        is_alone = (
            counts[book.portfolio] == 1 and not known.settings.portfolios[book.portfolio].sizes
        )
        if book.date is None or (is_late and is_alone):
            undated.append(book)
        else:
            messages.append(RowMessage(book.row, book.date, book.fields()))
        if is_late and not is_alone:
            warnings.append(
                f"{file.table.source}: the position of {book.date} comes after the last price, of "
                f"{last_price}, so it is not in these figures. Add later prices, or give it that "
                "date."
            )
        elif is_late and book.date and last_price and book.date - last_price > _LATE:
            warnings.append(
                f"{file.table.source}: the holdings of {book.date} are valued at the prices of "
                f"{last_price}, which are the latest. Add later prices."
            )
    file.table.warnings += warnings[:1]
    messages += _throughout(file, undated, known, now)
    return events_of(file.table, messages, known.values, "positions")


def for_the_store(
    file: HoldingsFile, known: KnownSymbols, now: dt.datetime, has_a_past: Callable[[str], bool]
) -> list[Event]:
    """Turn a file's books into events to be stored.

    Today's book is held throughout, as in a backtest, unless that would rewrite a past.
    """
    messages, undated = [], []
    for book in file.books:
        if book.date is None and not has_a_past(book.portfolio):
            undated.append(book)
        else:
            day = book.date or _today(book, known, now)
            messages.append(RowMessage(book.row, day, book.fields()))
            if book.date is None:
                file.table.note(f"today's book, held from the close of {day}")
    messages += _throughout(file, undated, known, now)
    return events_of(file.table, messages, known.values, "positions")


def _latest_price(known: KnownSymbols, symbols: Collection[str]) -> dt.date | None:
    latest = known.latest(known.quoted_behind(symbols), dt.date.max, 1)
    return max((dates[-1].item() for dates, _ in latest.values()), default=None)


def _today(book: PositionInFile, known: KnownSymbols, now: dt.datetime) -> dt.date:
    """Give the date of the latest price, unless a later close is due and its prices are to come."""
    assert known.settings
    calendars = {known.instrument(s).calendar for s in known.quoted_behind(book.sizes)} or {None}
    due = last_session(calendars, last_cutoff(known.settings.close, now), known.settings.holidays)
    latest = _latest_price(known, book.sizes) or _latest_price(known, known.priced)
    return due if latest is None or latest < due <= latest + _LATE else latest


def _throughout(
    file: HoldingsFile, books: Sequence[PositionInFile], known: KnownSymbols, now: dt.datetime
) -> list[RowMessage]:
    """Make the messages that hold some books from the start of history.

    Their quantities count today's shares, whatever splits came before.

    A book's own days begin once all of it has a price, so a new listing would leave it too short a
    history. Such a book is given again on the listing's first day, since the models of a dated
    position learn from the earlier prices of the rest. Its parents hold it all along.
    """
    messages, late_starts = [], []
    for book in books:
        fields = book.fields()
        if book.is_quantities:
            fields["shares_of"] = str(book.date or _today(book, known, now))
        messages.append(RowMessage(book.row, ALWAYS, fields))
        if listing := _newest_listing(book, known):
            day, symbol = listing
            messages.append(RowMessage(book.row, day, fields))
            late_starts.append(f"{book.portfolio} on {day} with the first price of {symbol}")
    if books:
        file.table.note("held throughout")
    if late_starts:
        file.table.note(f"own figures begin for {some_of(late_starts)}")
    return messages


def _newest_listing(book: PositionInFile, known: KnownSymbols) -> tuple[dt.date, str] | None:
    """Give the first day and the symbol of the newest listing that is too young for the model.

    There is none unless the rest of the book has a history to learn from.
    """
    assert known.settings
    models = known.settings.portfolios[book.portfolio].models
    needed = known.settings.model(models[0]).min_history + 1
    held = [symbol for symbol, size in book.sizes.items() if size]
    histories = known.latest(known.quoted_behind(held), dt.date.max, needed)
    listings = [
        (dates[0].item(), symbol) for symbol, (dates, _) in histories.items() if len(dates) < needed
    ]
    return max(listings) if 0 < len(listings) < len(histories) else None
