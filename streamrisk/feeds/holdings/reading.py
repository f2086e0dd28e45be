"""From a file of holdings to each portfolio's book on each date."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.config.instruments import cash_symbol
from streamrisk.errors import InputError, sentence, suggest
from streamrisk.feeds.event_files import portfolios_in
from streamrisk.feeds.files import Hints, Table
from streamrisk.feeds.files.lists import read_list
from streamrisk.feeds.holdings import doubts, headers, lines, multipliers, sizes, wide
from streamrisk.feeds.holdings.books import Book, HoldingsFile
from streamrisk.feeds.holdings.headers import Columns
from streamrisk.feeds.holdings.signs import with_signs
from streamrisk.feeds.holdings.titles import date_in_title
from streamrisk.feeds.known import Known
from streamrisk.meaning.currencies import currency_code

Groups: TypeAlias = dict[tuple[str, dt.date | None], Integers]
"""The rows of each portfolio and date."""


def read_holdings(path: Path, hints: Hints, known: Known) -> HoldingsFile:
    table, columns = _find_lines(read_list(path, hints, headers.roles_in), known)
    dates = _dates(table, columns)
    codes = _currencies(table, columns)
    symbols, is_cash = _symbols(table, columns, codes, known)
    groups = _groups(portfolios_in(table, known.values), dates)

    values = {known.values.get(portfolio) for portfolio, _ in groups}
    read = sizes.read_sizes(table, columns, is_cash, has_a_value=None not in values)
    figures = read.figures
    if read.measure == "weight":
        figures = sizes.as_fractions(table, read, list(groups.values()), is_money=1 in values)
    figures = with_signs(table, columns, figures, has_several_dates=len(set(dates)) > 1)
    scales, warnings = np.ones(len(table)), []
    if read.measure == "quantity":
        warnings += multipliers.check_other_columns(table, columns, symbols, known)
        held = multipliers.Lines(symbols, dates, figures)
        figures, scales, of_worth = multipliers.value_lines(table, columns, held, known)
        warnings += of_worth
    if known.is_complete:
        _refuse_unpriced(table, columns, symbols, figures, known)

    books = [Book(*key, int(rows[0]), read.measure == "quantity") for key, rows in groups.items()]
    totals = None
    if read.measure == "weight" and columns.value is not None:
        totals = sizes.figures_of(table, columns.value)
    for book, rows in zip(books, groups.values(), strict=True):
        _add_lots(table, book, rows, symbols, figures, scales)
        if read.measure == "amount":
            _as_weights(book)
        elif totals is not None:
            book.value = _value(table, book, totals[rows])
    if added := len(table) - sum(len(book.sizes) for book in books):
        table.note(f"{added:,} further lot{'s' * (added > 1)} added to the first")
    warnings += doubts.of_rows(table, columns, symbols, figures, list(groups.values()))
    warnings += doubts.of_books(table, books)
    currencies = {symbol: code for symbol, code in zip(symbols, codes, strict=True) if code}
    return HoldingsFile(table, books, currencies, warnings)


def _find_lines(table: Table, known: Known) -> tuple[Table, Columns]:
    """The table with a row for each holding, and no other."""
    date = headers.date_column(table)
    if by_symbol := wide.symbol_columns(table, date, known):
        table = wide.as_long(table, date, by_symbol, known)
        date = headers.date_column(table)
    symbol = headers.symbol_column(table, known)
    if symbol is None:
        texts = [i for i in table.unchosen() if i != date and not table.holds_numbers(i)]
        advice = "holdings have a symbol, and a quantity, an amount or a weight"
        raise table.lacks("symbol", advice, texts)
    table = lines.holdings_only(table, headers.find_columns(table, date, symbol), known)
    return table, headers.find_columns(table, date, symbol)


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
    table: Table, columns: Columns, currencies: Sequence[str], known: Known
) -> tuple[list[str], Booleans]:
    """Each row's symbol, and whether it is cash."""
    written = table.texts(columns.symbol)
    symbols = known.spelt(written)
    if symbols != written:
        table.note("symbols in the letter case of the prices and the settings")
    is_cash = lines.cash_lines(table, columns, symbols, known)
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
    table: Table, columns: Columns, symbols: Sequence[str], figures: Floats, known: Known
) -> None:
    for row, symbol in enumerate(symbols):
        if figures[row] and symbol not in known.priced and not known.instrument(symbol).is_cash:
            written = table.texts(columns.symbol)[row]
            raise InputError(
                f"{table.place(row)}: {symbol!r} is not among the prices; "
                f"{sentence(suggest(symbol, known.priced))} Add a file of its prices, give it "
                'kind = "cash" in the settings if it is cash, or leave its risk out with '
                f"{table.where(columns.symbol, written, keeps=False)}"
            )


def _add_lots(
    table: Table, book: Book, rows: Integers, symbols: Sequence[str], sizes: Floats, scales: Floats
) -> None:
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


def _as_weights(book: Book) -> None:
    """Amounts are held as shares of their gross worth."""
    book.value = sum(map(abs, book.sizes.values())) or 1.0
    book.sizes = {symbol: amount / book.value for symbol, amount in book.sizes.items()}


def _value(table: Table, book: Book, totals: Floats) -> float | None:
    if len(stated := set(totals[np.isfinite(totals)].tolist())) > 1:
        raise InputError(
            f"{table.place(book.row)}: the value is the whole portfolio's, one for a date; name "
            "a column of each line's worth with --column amount=HEADER"
        )
    return stated.pop() if stated else None
