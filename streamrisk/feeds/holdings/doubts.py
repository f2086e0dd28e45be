"""Signs that the rows of a date are not simply the whole book: trades, repeats, or a part of it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from streamrisk.arrays import Floats, Integers
from streamrisk.errors import InputError
from streamrisk.feeds.event_files import group_columns
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import words_of
from streamrisk.feeds.holdings.books import Book
from streamrisk.feeds.holdings.headers import Columns

_OF_A_TRADE = ({"commission"}, {"trade", "id"}, {"trade", "price"}, {"transaction"}, {"execution"})


def of_rows(
    table: Table, columns: Columns, symbols: Sequence[str], sizes: Floats, books: Sequence[Integers]
) -> list[str]:
    """Refuses what cannot be added up, and returns warnings. `books` has each one's rows."""
    _refuse_summaries_beside_lots(table)
    if columns.date is not None:
        _refuse_accounts_on_different_dates(table, columns.date, books)
    return [
        f"{table.place(int(rows[0]))}: every symbol is listed again with the same size, and the "
        "two were added up. If the book is in the file twice, remove one."
        for rows in books
        if _is_listed_twice(symbols, sizes, rows)
    ][:1]


def of_books(table: Table, books: Sequence[Book]) -> list[str]:
    """A book seldom changes all that it holds from one date to the next. A list of trades does."""
    in_order = sorted((b for b in books if b.date), key=lambda book: (book.portfolio, book.date))
    steps = [(a, b) for a, b in pairwise(in_order) if a.portfolio == b.portfolio]
    renewed = sum(a.sizes.keys().isdisjoint(b.sizes) for a, b in steps)
    headers = [words_of(table.header[index]) for index in table.unchosen()]
    names_trades = any(words >= phrase for words in headers for phrase in _OF_A_TRADE)
    if 2 * renewed <= len(steps) and not (steps and names_trades):
        return []
    return [
        f"{table.source}: the rows look like trades or lots, but each date's were taken as the "
        "whole book, in place of the one before. If they are all held now, add "
        f"{table.flag('ignore', table.names.index('date'))}."
    ]


def _refuse_summaries_beside_lots(table: Table) -> None:
    for index in table.unchosen():
        cells = {cell.lower(): cell for cell in set(table.columns[index])}
        if "summary" in cells and "lot" in cells:
            raise InputError(
                f"{table.place(None, index)}: each position is there as a summary and again as "
                f"its lots; add {table.where(index, cells['summary'])}"
            )


def _refuse_accounts_on_different_dates(table: Table, date: int, books: Sequence[Integers]) -> None:
    """Each date's rows replace all the earlier ones, so the other accounts would vanish."""
    columns = [column for column in group_columns(table) if table.names[column] != "fund"]
    are_portfolios = "portfolio" in table.chosen or any(map(table.was_read, group_columns(table)))
    for column in () if are_portfolios else columns:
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


def _is_listed_twice(symbols: Sequence[str], sizes: Floats, rows: Integers) -> bool:
    """Whether each symbol's first lot, or the first half of them, comes to as much as the rest."""
    lots = defaultdict(list)
    for row in rows.tolist():
        lots[symbols[row]].append(float(sizes[row]))
    return len(lots) > 1 and all(
        len(each) > 1
        and any(math.isclose(2 * sum(each[:cut]), sum(each)) for cut in (1, len(each) // 2))
        for each in lots.values()
    )
