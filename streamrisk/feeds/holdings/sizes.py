"""How much each line holds: a quantity, an amount of money or a weight."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import names_a_currency, scale_of, words_of
from streamrisk.feeds.files.numbers import CURRENCY
from streamrisk.feeds.holdings.headers import Columns

Measure: TypeAlias = Literal["quantity", "amount", "weight"]

_WHOLE = 0.05
"""Weights that come this near to 1, or to 100, are all of a book."""


class Sizes(NamedTuple):
    measure: Measure
    figures: Floats
    column: int


def figures_of(table: Table, column: int) -> Floats:
    """In whole units, where the header says that they are in thousands or millions."""
    if (scale := scale_of(table.header[column])) != 1:
        table.note(f"{table.title(column)} times {scale:,.0f}")
    return table.fractions(column, any_size=True) * scale


def read_sizes(table: Table, columns: Columns, is_cash: Booleans, has_a_value: bool) -> Sizes:
    """Quantities say the most. Weights go before amounts only if they have a value."""
    if columns.quantity is not None:
        sizes = Sizes(
            "quantity", _quantities(table, columns, columns.quantity, is_cash), columns.quantity
        )
    elif columns.weight is not None and (
        columns.amount is None
        or has_a_value
        or columns.value is not None
        or "weight" in table.chosen
    ):
        sizes = Sizes("weight", table.fractions(columns.weight), columns.weight)
    else:
        assert columns.amount is not None
        sizes = Sizes("amount", figures_of(table, columns.amount), columns.amount)
        _refuse_amounts_in_several_currencies(table, columns, columns.amount)
    if sizes.measure != "weight":
        problem = f"is a percentage; if these are weights, add {table.flag('weight', sizes.column)}"
        table.refuse(table.in_percent(sizes.column), problem, sizes.column)
    for row in np.flatnonzero(np.isnan(sizes.figures))[:1].tolist():
        symbol = table.columns[columns.symbol][row]
        raise InputError(
            f"{table.place(row, sizes.column)}: the cell is empty; fill in the {sizes.measure}, or "
            f"leave the row out with {table.where(columns.symbol, symbol, keeps=False)}"
        )
    return sizes


def _quantities(table: Table, columns: Columns, column: int, is_cash: Booleans) -> Floats:
    """Cash often has an amount and no quantity."""
    quantities = figures_of(table, column)
    if columns.short_quantity is not None:
        shorts = np.abs(figures_of(table, columns.short_quantity))
        is_blank = np.isnan(quantities) & np.isnan(shorts)
        quantities = np.where(is_blank, np.nan, np.nan_to_num(quantities) - np.nan_to_num(shorts))
    if columns.amount is None or not is_cash.any():
        return quantities
    amounts = table.peek(columns.amount) * scale_of(table.header[columns.amount])
    has_no_quantity = np.isnan(quantities) | (quantities == 0)
    return np.where(is_cash & has_no_quantity & np.isfinite(amounts), amounts, quantities)


def _refuse_amounts_in_several_currencies(table: Table, columns: Columns, column: int) -> None:
    """An amount is in the portfolio's currency, and a file may give it in the instrument's."""
    header = table.header[column]
    if "amount" in table.chosen or names_a_currency(header) or "base" in words_of(header):
        return
    found = set(re.findall(CURRENCY, " ".join(set(table.columns[column]))))
    if len(found) < 2 and columns.currency is not None:
        found = set(table.columns[columns.currency]) - {""}
    if len(found) > 1:
        raise InputError(
            f"{table.place(None, column)}: the amounts may be in {some_of(sorted(found))}; convert "
            "them to the portfolio's currency, or if they are in it already, add "
            f"{table.flag('amount', column)}"
        )


def as_fractions(table: Table, sizes: Sizes, books: Sequence[Integers], is_money: bool) -> Floats:
    """Weights, which a header or their sum may show to be in percent. `books` has each one's rows.

    Where a portfolio's value is 1, its weights are amounts of money and may add up to anything.
    """
    weights, is_marked = sizes.figures, table.in_percent(sizes.column)
    if (is_marked | (weights == 0)).all():
        return weights
    problem = "has no % sign, as other weights have; give them all one"
    table.refuse(is_marked.any() & ~is_marked & (weights != 0), problem, sizes.column)
    if "percent" in words_of(table.header[sizes.column]):
        is_percent = not add_up_to(1, weights, books)
    else:
        is_percent = not is_money and add_up_to(100, weights, books)
    if is_percent:
        table.note("weights in percent")
    return weights / 100 if is_percent else weights


def add_up_to(whole: float, sizes: Floats, books: Sequence[Integers]) -> bool:
    """Whether most books do: net, gross, or on their long side."""

    def adds_up(book: Floats) -> bool:
        sums = book.sum(), np.abs(book).sum(), book[book > 0].sum()
        return any(abs(total / whole - 1) <= _WHOLE for total in sums)

    return 2 * sum(adds_up(sizes[rows]) for rows in books) > len(books)
