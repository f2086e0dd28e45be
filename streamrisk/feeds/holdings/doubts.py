"""Signs that the rows of a date are not simply the whole book: trades, repeats, or a part of it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamrisk.amounts import written
from streamrisk.arrays import Floats, Integers
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.event_files import group_columns
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.dates import DATE_NAMES
from streamrisk.feeds.files.names import normalise, words_of
from streamrisk.feeds.holdings.books import PositionInFile
from streamrisk.feeds.holdings.columns import Columns
from streamrisk.feeds.holdings.headers import OF_THE_BOOKS_DATE
from streamrisk.feeds.known import KnownSymbols
from streamrisk.feeds.messages import PortfolioValues

_OF_A_TRADE = (
    *({"commission"}, {"transaction"}, {"execution"}, {"trade", "id"}, {"trade", "price"}),
    *({"trade", "date"}, {"purchase"}, {"price", "date"}, {"kursdatum"}),
)


def adds_accounts(table: Table, books: Sequence[Integers]) -> bool:
    """Say whether any book is several accounts' rows together. `books` has each book's rows."""
    return any(
        len({table.columns[column][row] for row in rows.tolist()} - {""}) > 1
        for column in _accounts(table)
        for rows in books
    )


def check_rows(
    table: Table, columns: Columns, symbols: Sequence[str], sizes: Floats, books: Sequence[Integers]
) -> None:
    """Refuse what cannot be added up, and warn of what may be there twice."""
    _refuse_summaries_beside_lots(table)
    if columns.date is not None:
        _refuse_accounts_on_different_dates(table, columns.date, books)
    for rows in books:
        if twice := _listed_twice(symbols, sizes, rows):
            table.warn(
                f"the further lots of {some_of(twice)} come to as much as the first, and all were "
                "added up. If they are in the file twice, or with their sum, remove one.",
                int(rows[0]),
            )
            return


def check_dates(table: Table, books: Sequence[PositionInFile], known: KnownSymbols) -> None:
    """Warn if the dated rows look like trades.

    A book keeps most of its symbols from one date to the next. A list of trades does not.
    Options are rolled, so they go by their series.
    """
    in_order = sorted((b for b in books if b.date), key=lambda book: (book.portfolio, book.date))
    held = [
        (book.portfolio, {each for s in book.sizes for each in known.quoted_behind([s]) or [s]})
        for book in in_order
    ]
    steps = [(earlier, later) for (a, earlier), (b, later) in pairwise(held) if a == b]
    if not steps or "date" in table.chosen:
        return
    kept = sum(len(earlier & later) / len(earlier) for earlier, later in steps) / len(steps)
    headers = [words_of(table.header[index]) for index in table.unchosen()]
    date = table.names.index("date")
    is_named_so = (
        normalise(table.header[date]) in DATE_NAMES
        or words_of(table.header[date]) <= OF_THE_BOOKS_DATE
    )
    names_trades = any(words >= phrase for words in headers for phrase in _OF_A_TRADE)
    if kept <= 0.5 or names_trades or not is_named_so:
        table.warn(
            "the rows look like trades or lots, but each date's were taken as the whole book, in "
            f"place of the one before. If they are all held now, add {table.flag('ignore', date)}, "
            f"and otherwise {table.flag('date', date)}."
        )


def check_weights(
    table: Table, columns: Columns, book: PositionInFile, value: float | None, amounts: Floats
) -> None:
    """Warn if a book's weights of its value are not the `amounts` beside them."""
    stated = float(np.nansum(np.abs(amounts)))
    held = sum(map(abs, book.sizes.values())) * (book.value or value or 0)
    if not stated or "weight" in table.chosen or math.isclose(held, stated, rel_tol=0.05):
        return
    assert columns.weight is not None
    flags = [table.flag("amount", column) for column in columns.amounts]
    table.warn(
        f"the weights come to {written(held)}, and the file's own amounts to {written(stated)}. "
        f"Choose with {' or '.join(flags)} or {table.flag('weight', columns.weight)}."
    )


def check_value(
    table: Table, column: int, books: Sequence[PositionInFile], values: PortfolioValues
) -> None:
    """Drop a file's value of the portfolio, with a warning, where the settings give another.

    A column such as NAV gives way to a value in the settings, unless --column names it.
    """
    if table.names[column] in ("value", ""):
        return
    for book in books:
        in_settings = values.get(book.portfolio)
        if in_settings and book.value not in (None, in_settings):
            book.value = None
            table.warn(
                f"the weights apply to the settings' value of {written(in_settings)}, and not to "
                f"{table.title(column)}. Add {table.flag('value', column)} or "
                f"{table.flag('ignore', column)}."
            )


def _accounts(table: Table) -> list[int]:
    """Find the columns of accounts or desks, unless one has named the portfolios."""
    columns = group_columns(table)
    if "portfolio" in table.chosen or any(map(table.was_read, columns)):
        return []
    return [column for column in columns if table.names[column] != "fund"]


def _refuse_summaries_beside_lots(table: Table) -> None:
    for index in table.unchosen():
        cells = {cell.lower(): cell for cell in set(table.columns[index])}
        if "summary" in cells and "lot" in cells:
            raise InputError(
                f"{table.place(None, index)}: each position is there as a summary and again as "
                f"its lots; add {table.where(index, cells['summary'])}"
            )


def _refuse_accounts_on_different_dates(table: Table, date: int, books: Sequence[Integers]) -> None:
    """Refuse accounts that take turns from one date to the next.

    Each date's rows replace all the earlier ones, so the other accounts would vanish.
    """
    for column in _accounts(table):
        accounts = [{table.columns[column][row] for row in rows.tolist()} for rows in books]
        for (earlier, later), rows in zip(pairwise(accounts), books[1:], strict=True):
            if earlier.isdisjoint(later):
                account = min(later)
                raise InputError(
                    f"{table.place(int(rows[0]), column)}: {account!r} has other dates than "
                    f"{min(earlier)!r}, so no date has the whole book; choose one with "
                    f"{table.where(column, account)}, or hold them all with "
                    f"{table.flag('ignore', date)}"
                )


def _listed_twice(symbols: Sequence[str], sizes: Floats, rows: Integers) -> list[str]:
    """Find the symbols whose first lot is the sum of several more, or all if the book repeats."""
    lots = defaultdict(list)
    for row in rows.tolist():
        lots[symbols[row]].append(float(sizes[row]))

    def is_halved_at(cut: int, each: list[float]) -> bool:
        return len(each) > 1 and math.isclose(2 * sum(each[:cut]), sum(each))

    if len(lots) > 1 and all(is_halved_at(len(each) // 2, each) for each in lots.values()):
        return list(lots)
    return [symbol for symbol, each in lots.items() if len(each) > 2 and is_halved_at(1, each)]
