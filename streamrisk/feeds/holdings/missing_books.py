"""Warns of the books that a file of a firm's holdings leaves out, and that still count in it."""

import datetime as dt
from collections.abc import Callable, Collection

from streamrisk.config.settings import Settings
from streamrisk.errors import some_of
from streamrisk.feeds.holdings.books import HoldingsFile
from streamrisk.market.events import ALWAYS, PositionEvent

_MOST_NAMED = 50


def warn_of_missing_books(
    file: HoldingsFile,
    settings: Settings,
    stored_position: Callable[[str, dt.date], PositionEvent | None] = lambda *_: None,
) -> None:
    """Warn of each leaf that holds something, and has no rows on the file's latest date.

    A position stands until the next, so holdings that have moved from a closed book to another
    would count twice. A book that is alone on its dates says nothing of the others, so a file of
    one book gets no warning, and nor does a record of several books' trades.
    `stored_position` gives the position in force on a date, if there is a store to ask.
    """
    if len({book.portfolio for book in file.books}) < 2:
        return
    in_order = sorted(file.books, key=lambda book: book.date or dt.date.max)
    last_in_file = {book.portfolio: book for book in in_order}
    latest = in_order[-1].date
    listed = {book.portfolio for book in file.books if book.date == latest}
    dates_of_the_listed = {book.date for book in file.books if book.portfolio in listed}

    def has_dropped_out(leaf: str) -> bool:
        book, stored = last_in_file.get(leaf), stored_position(leaf, latest or dt.date.max)
        if book and (stored is None or stored.date <= (book.date or ALWAYS)):
            return any(book.sizes.values()) and book.date in dates_of_the_listed
        held = stored.position.symbols if stored else settings.portfolios[leaf].sizes
        return bool(held) and len(listed) > 1

    absent = _leaves_beside(listed, settings) - listed
    if missing := sorted(filter(has_dropped_out, absent)):
        when = f" on its latest date, {latest}" if latest else ""
        file.table.warn(
            f"there are no rows of {some_of(missing, _MOST_NAMED)}{when}. A book that is left out "
            "keeps its last position, which still counts in its parents. To close a book, give it "
            "one row with any of its symbols and a size of 0."
        )


def _leaves_beside(books: Collection[str], settings: Settings) -> set[str]:
    """Name the leaves of every parent that has any of these books beneath it."""
    trees = (set(settings.leaves(name)) for name in settings.portfolios)
    return {leaf for leaves in trees if not leaves.isdisjoint(books) for leaf in leaves}
