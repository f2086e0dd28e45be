"""Turns a file's books into dated events. Holdings without a date are today's book."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection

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
    messages, warnings = [], []
    counts = Counter(book.portfolio for book in file.books)
    last_price = _latest_price(known, {symbol for book in file.books for symbol in book.sizes})
    for book in file.books:
        is_late = bool(book.date and last_price and book.date > last_price)
        is_alone = (
            counts[book.portfolio] == 1 and not known.settings.portfolios[book.portfolio].sizes
        )
        if book.date is None or (is_late and is_alone):
            messages.append(_throughout(file, book, known, now))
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
    return events_of(file.table, messages, known.values, "positions")


def for_the_store(
    file: HoldingsFile, known: KnownSymbols, now: dt.datetime, has_a_past: Callable[[str], bool]
) -> list[Event]:
    """Turn a file's books into events to be stored.

    Today's book is held throughout, as in a backtest, unless that would rewrite a past.
    """
    messages = []
    for book in file.books:
        if book.date is None and not has_a_past(book.portfolio):
            messages.append(_throughout(file, book, known, now))
        else:
            day = book.date or _today(book, known, now)
            messages.append(RowMessage(book.row, day, book.fields()))
            if book.date is None:
                file.table.note(f"today's book, held from the close of {day}")
    return events_of(file.table, messages, known.values, "positions")


def _latest_price(known: KnownSymbols, symbols: Collection[str]) -> dt.date | None:
    latest = known.latest(symbols, dt.date.max, 1)
    return max((dates[-1].item() for dates, _ in latest.values()), default=None)


def _today(book: PositionInFile, known: KnownSymbols, now: dt.datetime) -> dt.date:
    """Give the date of the latest price, unless a later close is due and its prices are to come."""
    assert known.settings
    calendars = {known.instrument(symbol).calendar for symbol in book.sizes} or {None}
    due = last_session(calendars, last_cutoff(known.settings.close, now), known.settings.holidays)
    latest = _latest_price(known, book.sizes) or _latest_price(known, known.priced)
    return due if latest is None or latest < due <= latest + _LATE else latest


def _throughout(
    file: HoldingsFile, book: PositionInFile, known: KnownSymbols, now: dt.datetime
) -> RowMessage:
    """Make the message that holds a book from the start of history.

    Its quantities count today's shares, whatever splits came before.

    A new listing would leave the whole book too short a history. The book then begins with that
    listing, and its models learn from the earlier prices of the rest.
    """
    assert known.settings
    models = known.settings.portfolios[book.portfolio].models
    needed = known.settings.model(models[0]).min_history + 1
    held = [symbol for symbol, size in book.sizes.items() if size]
    histories = [dates for dates, _ in known.latest(held, dt.date.max, needed).values()]
    listing_dates = [dates[0].item() for dates in histories if len(dates) < needed]
    day = max(listing_dates) if 0 < len(listing_dates) < len(histories) else ALWAYS
    file.table.note(
        "held throughout" if day == ALWAYS else f"held from {day}, when all has a price"
    )
    fields = book.fields()
    if book.is_quantities:
        fields["shares_of"] = str(book.date or _today(book, known, now))
    return RowMessage(book.row, day, fields)
