"""How much each line holds: a quantity, an amount of money or a weight."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.lists import titles_of
from streamrisk.feeds.files.names import names_a_currency, scale_of, words_of
from streamrisk.feeds.files.numbers import CURRENCY, is_number
from streamrisk.feeds.holdings.columns import Columns, several

SizeKind: TypeAlias = Literal["quantity", "amount", "weight"]

_WHOLE = 0.05
"""How near to 1, or to 100, weights must come to be all of a book."""
_LEVERED = 4
"""The sum above which weights may be part of a book in percent."""
_IN_UNITS = re.compile(
    r"(?i)\bin \W?(?:[a-z]{3} )?(?:thousands|millions|billions)\b|\b000s\b|['’]000\b"
)


class Sizes(NamedTuple):
    """Each row's size as `read_sizes` gives it, and the column that it came from."""

    figures: Floats
    column: int


def figures_of(table: Table, column: int) -> Floats:
    """Read a column in whole units, though its header may say thousands or millions."""
    if (scale := scale_of(table.header[column])) != 1:
        table.note(f"{table.title(column)} times {scale:,g}")
    return table.fractions(column, any_size=True) * scale


def amounts_in(table: Table, columns: Columns) -> Floats:
    """Give each line's worth by the file, or NaN. A future may have none but its notional."""
    amounts = np.full(len(table), np.nan)
    for column in reversed(columns.amounts):
        stated = (
            table.peek(column) * scale_of(table.header[column]) * _scale_in_titles(table, column)
        )
        amounts = np.where((np.abs(stated) > 0) | np.isnan(amounts), stated, amounts)
    return amounts


def _scale_in_titles(table: Table, column: int) -> float:
    """Find a scale in a title such as `In thousands of USD`, or in units under the header."""
    if scale_of(table.header[column]) != 1:
        return 1.0
    phrases = [found for title in titles_of(table) for found in _IN_UNITS.findall(title)]
    rows = takewhile(
        lambda pair: pair[0] < table.lines[0], zip(table.grid.lines, table.grid.rows, strict=True)
    )
    units = (
        cells[column] for line, cells in rows if line > table.header_line and column < len(cells)
    )
    phrases += [cell for cell in units if not is_number(cell) and not words_of(cell) - {"in"}]
    if (scale := max(map(scale_of, phrases), default=1.0)) != 1:
        table.note(f"{table.title(column)} times {scale:,.0f}")
    return scale


def choose_kind(table: Table, columns: Columns, has_a_value: bool, adds_accounts: bool) -> SizeKind:
    """Choose the kind of size by which the books are held.

    Quantities say the most. Weights go before amounts only if they have a value to apply to.
    """
    if columns.quantity is not None:
        return "quantity"
    if columns.weight is None:
        return "amount"
    if adds_accounts and "weight" not in table.chosen:
        if columns.amounts:
            return "amount"
        raise InputError(
            f"{table.place(None, columns.weight)}: the weights of several accounts cannot be added "
            f"up; choose one with --where, or if they are of the whole, add "
            f"{table.flag('weight', columns.weight)}"
        )
    is_stated = has_a_value or columns.value is not None or "weight" in table.chosen
    return "weight" if is_stated or not columns.amounts else "amount"


def read_sizes(table: Table, columns: Columns, kind: SizeKind, is_cash: Booleans) -> Sizes:
    """Read each row's size, and refuse a row that has none."""
    by_kind = {"quantity": columns.quantity, "amount": columns.amount, "weight": columns.weight}
    column = by_kind[kind]
    assert column is not None
    figures = figures_of(table, column)
    if columns.shorts is not None:
        shorts = np.abs(figures_of(table, columns.shorts))
        is_blank = np.isnan(figures) & np.isnan(shorts)
        figures = np.where(is_blank, np.nan, np.nan_to_num(figures) - np.nan_to_num(shorts))
    if kind == "amount":
        _check_amounts(table, columns, column)
        figures = figures * _scale_in_titles(table, column)
    if kind == "quantity" and is_cash.any():
        figures = _with_cash_by_amount(figures, amounts_in(table, columns), is_cash)
    if kind != "weight":
        problem = f"is a percentage; if these are weights, add {table.flag('weight', column)}"
        table.refuse(table.in_percent(column), problem, column)
    for row in np.flatnonzero(np.isnan(figures))[:1].tolist():
        symbol = table.columns[columns.symbol][row]
        raise InputError(
            f"{table.place(row, column)}: the cell is empty; fill in the {kind}, or "
            f"leave the row out with {table.where(columns.symbol, symbol, keeps=False)}"
        )
    return Sizes(figures, column)


def _with_cash_by_amount(quantities: Floats, amounts: Floats, is_cash: Booleans) -> Floats:
    """Hold cash by its amount where its quantity is 0, 1 or missing, as it often is."""
    has_no_quantity = np.isnan(quantities) | (quantities == 0) | (quantities == 1)
    return np.where(is_cash & has_no_quantity & np.isfinite(amounts), amounts, quantities)


def _check_amounts(table: Table, columns: Columns, column: int) -> None:
    """Refuse amounts that are in several columns, or that may be in several currencies.

    An amount is in the portfolio's currency, and a file may give it in the instrument's.
    """
    if len(columns.amounts) > 1:
        raise several(table, "amount", columns.amounts)
    header = table.header[column]
    if columns.weight is not None:  # once `init` has written a value, the weights would lead
        table.hints.learnt["amount"] = table.label(column)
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
    """Give weights as fractions, though a header or their sum may show them to be in percent.

    `books` has each book's rows. Where a portfolio's value is 1, its weights are amounts of money
    and may add up to anything.
    """
    weights, header = sizes.figures, table.header[sizes.column]
    is_marked, is_written = table.in_percent(sizes.column), np.abs(table.peek(sizes.column)) > 0
    if (is_marked | ~is_written).all() or scale_of(header) != 1:
        return weights
    problem = "has no % sign, as other weights have; give them all one"
    table.refuse(is_marked.any() & ~is_marked & is_written, problem, sizes.column)
    if "percent" in words_of(header):
        is_percent = not add_up_to(1, weights, books)
    else:
        is_percent = not is_money and add_up_to(100, weights, books)
    if is_percent:
        table.note("weights in percent")
        return weights / 100
    gross = max(np.abs(weights[rows]).sum() for rows in books)
    if gross > _LEVERED and not (is_money or "weight" in table.chosen):
        table.warn(
            f"the weights add up to {gross:,.4g} times the value. If they are percent, put a % in "
            f"the header, and otherwise add {table.flag('weight', sizes.column)}."
        )
    return weights


def add_up_to(whole: float, sizes: Floats, books: Sequence[Integers]) -> bool:
    """Say whether most books add up to the whole: net, gross, or on their long side."""

    def adds_up(book: Floats) -> bool:
        sums = book.sum(), np.abs(book).sum(), book[book > 0].sum()
        return any(abs(total / whole - 1) <= _WHOLE for total in sums)

    return 2 * sum(adds_up(sizes[rows]) for rows in books) > len(books)
