"""Reads a file of holdings as each portfolio's book on each date."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.errors import InputError, sentence, suggest
from streamrisk.feeds.event_files import portfolios_in
from streamrisk.feeds.files import Hints, Table
from streamrisk.feeds.files.lists import read_list
from streamrisk.feeds.files.names import currency_in
from streamrisk.feeds.holdings import (
    cash,
    doubts,
    headers,
    lines,
    multipliers,
    other_columns,
    parents,
    signs,
    sizes,
    tags,
    wide,
)
from streamrisk.feeds.holdings.books import HoldingsFile, PositionInFile
from streamrisk.feeds.holdings.columns import Columns, find_columns
from streamrisk.feeds.holdings.titles import date_in_title
from streamrisk.feeds.known import KnownSymbols
from streamrisk.meaning.currencies import currency_code
from streamrisk.pricing.cash import cash_symbol

Groups: TypeAlias = dict[tuple[str, dt.date | None], Integers]
"""The rows of each portfolio and date."""


def read_holdings(path: Path, hints: Hints, known: KnownSymbols) -> HoldingsFile:
    """Read a file of holdings, and refuse or warn of whatever may have been misread."""
    table, columns, links = _find_lines(read_list(path, hints, headers.roles_in), known)
    dates = _dates(table, columns)
    codes = _currencies(table, columns)
    symbols, is_cash = _symbols(table, columns, codes, known)
    portfolios = portfolios_in(table, known.values)
    groups = _groups(portfolios, dates)
    rows_of_books = list(groups.values())

    values = {known.values.get(portfolio) for portfolio, _ in groups}
    adds_accounts = doubts.adds_accounts(table, rows_of_books)
    kind = sizes.choose_kind(table, columns, None not in values, adds_accounts)
    read = sizes.read_sizes(table, columns, kind, is_cash)
    figures, scales = read.figures, np.ones(len(table))
    if kind == "weight":
        figures = sizes.as_fractions(table, read, rows_of_books, is_money=1 in values)
    sized = signs.SizedLines(figures, is_cash, has_several_dates=len(set(dates)) > 1)
    figures = signs.with_signs(table, columns, sized)
    other_columns.check(table, columns, kind, symbols, known)
    if kind == "quantity":
        held = multipliers.QuantityLines(symbols, dates, figures)
        figures, scales = multipliers.value_lines(table, columns, held, known)
    if known.is_complete:
        _refuse_unpriced(table, columns, symbols, figures, known)

    books = [PositionInFile(*key, int(rows[0]), kind == "quantity") for key, rows in groups.items()]
    for book, rows in zip(books, rows_of_books, strict=True):
        _add_lots(table, book, rows, symbols, figures, scales)
    if added := len(table) - sum(len(book.sizes) for book in books):
        plural = "s" if added > 1 else ""
        table.note(f"{added:,} further lot{plural} added to the first")
    if kind == "amount":
        for book in books:
            _as_weights(book)
    elif kind == "weight":
        _give_values(table, columns, books, rows_of_books, known)
    doubts.check_rows(table, columns, symbols, figures, rows_of_books)
    doubts.check_dates(table, books, known)
    currencies = {symbol: code for symbol, code in zip(symbols, codes, strict=True) if code}
    links += parents.links_in(table, portfolios)
    if known.settings:
        parents.check_against(table, links, known.settings)
    tree = {} if known.settings else parents.parent_of_each(table, links)
    of_symbols = tags.read_tags(table, columns, symbols, dates, codes)
    return HoldingsFile(table, books, currencies, of_symbols, tree)


def _find_lines(table: Table, known: KnownSymbols) -> tuple[Table, Columns, list[parents.Link]]:
    """Give the table with a row for each holding and no other, and its columns.

    The links of the tree come with them, since a desk's row has one and is no holding.
    """
    links = parents.links_in(table)
    date = headers.date_column(table)
    if by_symbol := wide.symbol_columns(table, date, known):
        table = wide.as_long(table, date, by_symbol, known)
        date = headers.date_column(table)
    symbol = headers.symbol_column(table, known)
    if symbol is None:
        texts = [i for i in table.unchosen() if i != date and not table.holds_numbers(i)]
        advice = "holdings have a symbol, and a quantity, an amount or a weight"
        raise table.lacks("symbol", advice, texts)
    columns = find_columns(table, date, symbol)
    table = lines.holdings_only(parents.without_bare_links(table, columns, links), columns, known)
    return table, find_columns(table, date, symbol), links


def _dates(table: Table, columns: Columns) -> list[dt.date | None]:
    if columns.date is None:
        return [date_in_title(table)] * len(table)
    return list(table.dates(columns.date).tolist())


def _groups(portfolios: Sequence[str], dates: Sequence[dt.date | None]) -> Groups:
    rows = defaultdict(list)
    for row, key in enumerate(zip(portfolios, dates, strict=True)):
        rows[key].append(row)
    return {key: np.array(its) for key, its in rows.items()}


def _currencies(table: Table, columns: Columns) -> list[str]:
    if columns.currency is None:
        return [""] * len(table)
    return [currency_code(cell) for cell in table.texts(columns.currency)]


def _symbols(
    table: Table, columns: Columns, currencies: list[str], known: KnownSymbols
) -> tuple[list[str], Booleans]:
    """Give each row's symbol, and whether it is cash.

    Cash whose label has a currency is given that one, in `currencies`.
    """
    written = table.texts(columns.symbol)
    symbols = known.spelt(written)
    if symbols != written:
        table.note("symbols in the letter case of the prices and the settings")
    is_cash = cash.cash_lines(table, columns, symbols, known)
    for row in np.flatnonzero(is_cash).tolist():
        currencies[row] = currencies[row] or currency_in(symbols[row])
    has_several_currencies = len(set(currencies) - {""}) > 1
    for row in np.flatnonzero(is_cash).tolist():
        table.note(f"{symbols[row] or 'a line without a symbol'} as cash")
        code = currencies[row] if has_several_currencies and currencies[row].isalpha() else ""
        symbols[row] = cash_symbol(code)
    for row in (row for row, symbol in enumerate(symbols) if not symbol):
        raise InputError(
            f"{table.place(row, columns.symbol)}: the cell is empty; fill in the symbol, or leave "
            f"such rows out with {table.where(columns.symbol, '', keeps=False)}"
        )
    is_cash |= np.array([known.instrument(symbol).is_cash for symbol in symbols], bool)
    return symbols, is_cash


def _refuse_unpriced(
    table: Table, columns: Columns, symbols: Sequence[str], figures: Floats, known: KnownSymbols
) -> None:
    for row, symbol in enumerate(symbols):
        if figures[row] and symbol not in known.priced and known.instrument(symbol).is_quoted:
            written = table.texts(columns.symbol)[row]
            raise InputError(
                f"{table.place(row)}: {symbol!r} is not among the prices; "
                f"{sentence(suggest(symbol, known.priced))} Add a file of its prices, or of its "
                'terms with --instruments, give it kind = "cash" in the settings if it is cash, or '
                "leave its risk out with "
                f"{table.where(columns.symbol, written, keeps=False)}"
            )


def _add_lots(
    table: Table,
    book: PositionInFile,
    rows: Integers,
    symbols: Sequence[str],
    sizes: Floats,
    scales: Floats,
) -> None:
    """Add up a book's rows, into one size and one multiplier for each symbol."""
    multiplier_of: dict[str, float] = {}
    for row, size, scale in zip(
        rows.tolist(), sizes[rows].tolist(), scales[rows].tolist(), strict=True
    ):
        symbol = symbols[row]
        if multiplier_of.setdefault(symbol, scale) != scale:
            raise InputError(
                f"{table.place(row)}: {symbol} has the multiplier {scale:g} here, and "
                f"{multiplier_of[symbol]:g} above; give different contracts different symbols"
            )
        book.sizes[symbol] = book.sizes.get(symbol, 0.0) + size
    book.multipliers = {symbol: scale for symbol, scale in multiplier_of.items() if scale != 1}


def _as_weights(book: PositionInFile) -> None:
    """Turn a book's amounts into shares of their gross worth."""
    book.value = sum(map(abs, book.sizes.values())) or 1.0
    book.sizes = {symbol: amount / book.value for symbol, amount in book.sizes.items()}


def _give_values(
    table: Table,
    columns: Columns,
    books: Sequence[PositionInFile],
    rows: Sequence[Integers],
    known: KnownSymbols,
) -> None:
    """Give books of weights their values, from a column that has them."""
    if columns.value is not None:
        totals = sizes.figures_of(table, columns.value)
        for book, its_rows in zip(books, rows, strict=True):
            stated = {total for total in totals[its_rows].tolist() if not np.isnan(total)}
            if len(stated) > 1:
                raise InputError(
                    f"{table.place(book.row)}: the value is the whole portfolio's, one for a date; "
                    f"if it is each line's, add {table.flag('amount', columns.value)}"
                )
            book.value = stated.pop() if stated else None
        doubts.check_value(table, columns.value, books, known.values)
    amounts = sizes.amounts_in(table, columns)[rows[-1]]
    doubts.check_weights(table, columns, books[-1], known.values.get(books[-1].portfolio), amounts)
