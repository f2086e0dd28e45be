"""Which lines of holdings are cash, though no section of the settings says so."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from streamrisk.arrays import Booleans
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import is_currency, words_of
from streamrisk.feeds.files.numbers import is_missing
from streamrisk.feeds.holdings.columns import Columns
from streamrisk.feeds.known import KnownSymbols

_CASH = {"cash", "kasse", "liquidität", "liquidités", "efectivo", "现金"}
_OF_CASH = {
    *("and", "or", "in", "at", "bank", "equivalents", "equivalent", "equiv", "investments"),
    *("balance", "money", "market", "sweep", "account", "other", "net", "total", "derivatives"),
}


@lru_cache(maxsize=4096)
def is_cash_label(text: str) -> bool:
    """Say whether a text is a label such as `Cash & Cash Investments` or `USD CASH`.

    `Cash Converters` is not one.
    """
    words = words_of(text)
    return (bool(words & _CASH) and words <= _CASH | _OF_CASH) or words == {"money", "market"}


def cash_lines(
    table: Table, columns: Columns, symbols: Sequence[str], known: KnownSymbols
) -> Booleans:
    """Mark the rows that are cash. A symbol that has prices never is."""
    return np.fromiter(_are_cash(table, columns, symbols, known), bool, len(table))


def _are_cash(
    table: Table, columns: Columns, symbols: Sequence[str], known: KnownSymbols
) -> Iterator[bool]:
    nothing = np.full(len(table), np.nan)
    quantities, amounts, prices = (
        nothing if column is None else table.peek(column)
        for column in (columns.quantity, columns.amount, columns.price)
    )
    for row, symbol in enumerate(symbols):
        has_a_price = prices[row] not in (0, 1, 100) and not np.isnan(prices[row])
        lacks_a_quantity = columns.quantity is not None and np.isnan(quantities[row])
        if known.has(symbol):
            yield False
        elif is_cash_label(symbol):
            yield not (has_a_price and symbol == "CASH")  # which is also a bank's ticker
        elif is_currency(symbol) and symbol.isupper() and known.priced and not has_a_price:
            yield True
        elif is_missing(symbol) and lacks_a_quantity:
            yield any(words_of(cell) & _CASH for cell in table.cells(row))
        else:
            # A broker may also call the account in which shares are held a cash account.
            is_only_money = prices[row] in (1, 100) or quantities[row] == amounts[row]
            is_only_money |= lacks_a_quantity or is_missing(symbol) or is_currency(symbol)
            yield bool(is_only_money) and any(map(_mentions_cash, table.cells(row)))


def _mentions_cash(cell: str) -> bool:
    return is_cash_label(cell) or "money market" in cell.lower()
